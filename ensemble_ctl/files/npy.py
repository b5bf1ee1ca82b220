"""NumPy's .npy files, read without pickles and without trusting their headers."""

import io
import math
import warnings

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown

_MOST_AXES = 32  # NumPy's own limit


def is_npy(data: bytes) -> bool:
    return data.startswith(np.lib.format.MAGIC_PREFIX)


def parse_npy(data: bytes, source: str) -> np.ndarray:
    """A vector or matrix of finite numbers, as floats or complex numbers."""
    return finite_matrix(npy_array(data, source), source)


def npy_array(data: bytes, source: str) -> np.ndarray:
    """The numbers in any shape, in the type in which they are stored. Some may be NaN."""
    stream = io.BytesIO(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, fortran, dtype = np.lib.format.read_array_header_2_0(stream)
    except Exception:  # the header is a Python literal, whose parsing can raise nearly anything
        raise InputError(f"{source}: its .npy header is damaged. Save the array again.") from None
    if dtype.kind not in "biufc":
        raise InputError(
            f"{source}: it holds {shown(dtype)} entries, not numbers, and pickles are never "
            "loaded. Save a plain array: numpy.save(path, numpy.asarray(a, dtype=complex))."
        )
    if not 1 <= len(shape) <= _MOST_AXES or min(shape) < 1:
        raise InputError(f"{source}: it has the shape {shown(shape)}. Save an array with entries.")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise InputError(
            f"{source}: it declares the shape {shown(shape)}, which its {len(data):,} bytes do "
            "not match. Save the array again."
        )
    stored = np.frombuffer(data, dtype, offset=stream.tell())
    return stored.reshape(tuple(map(int, shape)), order="F" if fortran else "C")


def finite_matrix(stored: np.ndarray, source: str) -> np.ndarray:
    """A vector or matrix from a file, checked, and as floats or complex numbers."""
    if stored.ndim > 2:
        raise InputError(f"{source}: it has the shape {stored.shape}. Save a vector or a matrix.")
    limits.require(stored.size, limits.OPERATOR_NUMBERS, f"entries in {source}", "Use fewer.")
    array = in_double_precision(stored)
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{source}: entry {index} is {array[tuple(index)]}. It must be finite.")
    return np.ascontiguousarray(array)


def in_double_precision(array: np.ndarray) -> np.ndarray:
    """A copy as floats or complex numbers. What is too large for them becomes infinite."""
    with np.errstate(all="ignore"):
        return np.array(array, complex if array.dtype.kind == "c" else float)


def npy_bytes(array: np.ndarray) -> bytes:
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=False)
    return stream.getvalue()
