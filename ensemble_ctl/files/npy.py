"""NumPy's .npy files, read without pickles and without trusting their headers."""

import io
import math
import warnings

import numpy as np

from ensemble_ctl.errors import InputError, shown


def is_npy(data: bytes) -> bool:
    return data.startswith(np.lib.format.MAGIC_PREFIX)


def parse_npy(data: bytes, source: str) -> np.ndarray:
    """A vector or matrix of finite numbers, as floats or complex numbers."""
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
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(f"{source}: it has the shape {shown(shape)}. Save a vector or a matrix.")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise InputError(
            f"{source}: it declares the shape {shown(shape)}, which its {len(data):,} bytes do "
            "not match. Save the array again."
        )
    stored = np.frombuffer(data, dtype, offset=stream.tell())
    with np.errstate(all="ignore"):
        array = stored.astype(complex if dtype.kind == "c" else float)
    array = array.reshape(tuple(map(int, shape)), order="F" if fortran else "C")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{source}: entry {index} is {array[tuple(index)]}. It must be finite.")
    return np.ascontiguousarray(array)
