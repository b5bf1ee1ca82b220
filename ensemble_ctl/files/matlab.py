"""The numeric arrays in a MATLAB file, as `save -v6` and `save -v7` write it.

SciPy's `loadmat` trusts the sizes and type codes in a file: it unpacks without limit, and a damaged
code can crash the interpreter. So the few kinds of element that hold numbers are read here, each
checked against the bytes that are really there. Text, cells, sparse matrices and objects are
passed over.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.files.text import listed

_HEADER_BYTES = 128  # a description, and then the version and the byte order
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_HDF5_VERSIONS = (b"\x00\x02IM", b"\x02\x00MI")  # `save -v7.3`

# An element is a type code and some bytes. An array is an element that holds further elements.
_NUMBER_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"},
    **{7: "f4", 9: "f8"},
}
_ARRAY, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES = 2, range(6, 16)
_COMPLEX_FLAG = 0x800
_MOST_ARRAYS = 10_000  # far more than a saved workspace holds; it bounds the time spent
_MOST_AXES = 32  # NumPy's own limit

Element = tuple[int, memoryview]


def is_matlab(data: bytes) -> bool:
    version = data[_HEADER_BYTES - 4 : _HEADER_BYTES]
    return version in _BYTE_ORDERS or version in _HDF5_VERSIONS


def matlab_arrays(data: bytes, source: str) -> dict[str, np.ndarray]:
    """The numeric arrays that are not empty, by name. A field of a struct is `name.field`.

    Each has MATLAB's shape, so a vector is a row or a column. A real array keeps the type in which
    it is stored. Entries may be NaN or infinite.
    """
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        found = "in MATLAB's format 7.3" if is_matlab(data) else "no MATLAB file of format 6 or 7"
        raise InputError(f"{source}: it is {found}. Save it with save(file, name, '-v7').")
    try:
        return dict(_Reader(order, source).variables(memoryview(data)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, LookupError, struct.error, zlib.error):
        raise InputError(f"{source}: this MATLAB file is cut or damaged. Save it again.") from None


def matlab_array(
    data: bytes, source: str, name: str | None = None, remedy: str = "Name one with array=NAME."
) -> np.ndarray:
    """The array called `name`, or else the only one. `remedy` says how to name one of several."""
    return choose_array(matlab_arrays(data, source), source, name, remedy)


def choose_array(
    arrays: Mapping[str, np.ndarray], source: str, name: str | None, remedy: str
) -> np.ndarray:
    """As `matlab_array`, among arrays that have been read already."""
    if not arrays:
        raise InputError(f"{source}: it holds no full numeric array. Save one, outside any cell.")
    if name is None and len(arrays) > 1:
        raise InputError(f"{source}: it holds several arrays: {listed(arrays)}. {remedy}")
    if name is not None and name not in arrays:
        raise InputError(
            f"{source}: it holds no full numeric array {shown(name)}. {suggestion(name, arrays)}"
        )
    return arrays[name or next(iter(arrays))]


class _Reader:
    """One pass over a file, which counts what it unpacks. Damage raises a built-in exception."""

    def __init__(self, order: str, source: str) -> None:
        self.order, self.source = order, source
        self.unpacked_bytes = self.arrays_seen = 0

    def variables(self, content: memoryview) -> Iterator[tuple[str, np.ndarray]]:
        while len(content):
            element, content = self.take(content)
            if element[0] == _COMPRESSED:
                element, _ = self.take(self.inflate(element[1]))
            yield from self.arrays(element, ())

    def take(self, content: memoryview) -> tuple[Element, memoryview]:
        """The first element, and what follows it."""
        code, size = struct.unpack_from(self.order + "II", content)
        if code >> 16:  # up to four bytes are packed into the tag, with their count in the code
            return (code & 0xFFFF, content[4:8][: code >> 16]), content[8:]
        if 8 + size > len(content):
            raise ValueError("an element reaches past the end")
        padding = 0 if code == _COMPRESSED else -size % 8
        return (code, content[8 : 8 + size]), content[8 + size + padding :]

    def inflate(self, packed: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        content = stream.decompress(packed, limits.FILE_BYTES - self.unpacked_bytes + 1)
        self.count_unpacked(len(content))
        if not stream.eof:
            raise ValueError("the stream ends before its checksum")
        return memoryview(content)

    def count_unpacked(self, size: int) -> None:
        self.unpacked_bytes += size
        limits.require(
            self.unpacked_bytes,
            limits.FILE_BYTES,
            f"or more unpacked bytes in {self.source}",
            "Save only the arrays that are needed.",
        )

    def arrays(self, element: Element, path: tuple[str, ...]) -> Iterator[tuple[str, np.ndarray]]:
        """The numeric arrays in one variable, or in the field of a struct that `path` names."""
        self.arrays_seen += 1
        limits.require(self.arrays_seen, _MOST_ARRAYS, f"arrays in {self.source}", "Save fewer.")
        limits.require(len(path), limits.NESTING, f"nested structs in {self.source}", "Nest less.")
        code, content = element
        if code != _ARRAY:
            raise ValueError("expected an array")
        if not len(content):
            return
        description, content = self.take(content)
        flags = int(self.numbers(description, whole=True)[0])
        array_class = flags & 0xFF
        if array_class != _STRUCT_CLASS and array_class not in _NUMERIC_CLASSES:
            return
        sizes, content = self.take(content)
        (_, name), content = self.take(content)
        axes = self.numbers(sizes, whole=True)
        if not 2 <= len(axes) <= _MOST_AXES or axes.min() < 0:
            raise ValueError("no array has this shape")
        shape, path = axes.tolist(), path or (_name(name),)
        if not path[0]:  # MATLAB's own notes on the objects in the file
            return
        if array_class == _STRUCT_CLASS:
            if math.prod(shape) == 1:
                yield from self.fields(content, path)
        elif math.prod(shape):
            values = self.values(content, bool(flags & _COMPLEX_FLAG))
            yield ".".join(path), values.reshape(shape, order="F")

    def fields(
        self, content: memoryview, path: tuple[str, ...]
    ) -> Iterator[tuple[str, np.ndarray]]:
        longest, content = self.take(content)
        (_, names), content = self.take(content)
        width = max(int(self.numbers(longest, whole=True)[0]), 1)
        for start in range(0, len(names), width):
            element, content = self.take(content)
            yield from self.arrays(element, (*path, _name(names[start : start + width])))

    def values(self, content: memoryview, is_complex: bool) -> np.ndarray:
        first, content = self.take(content)
        real = self.numbers(first)
        if not is_complex:
            return real
        imaginary = self.numbers(self.take(content)[0])
        if len(imaginary) != len(real):
            raise ValueError("the two parts differ in length")
        # MATLAB stores whole numbers in as few bytes as it can, so they grow as they are joined.
        kind = np.result_type(real, imaginary, np.complex64)
        self.count_unpacked(len(real) * kind.itemsize - real.nbytes - imaginary.nbytes)
        values = np.empty(len(real), kind)
        with np.errstate(invalid="ignore"):
            values.real, values.imag = real, imaginary
        return values

    def numbers(self, element: Element, whole: bool = False) -> np.ndarray:
        code, content = element
        numbers = np.frombuffer(content, self.order + _NUMBER_TYPES[code])
        if whole and numbers.dtype.kind == "f":
            raise ValueError("expected whole numbers")
        return numbers


def _name(stored: memoryview) -> str:
    """A name ends at a zero byte. MATLAB allows 63 characters."""
    name = bytes(stored[:63]).partition(b"\0")[0].decode()
    if not name.isprintable():
        raise ValueError("this is no name")
    return name
