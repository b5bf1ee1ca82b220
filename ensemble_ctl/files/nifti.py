"""NIfTI images (.nii, .nii.gz), read by nibabel within the limits on size.

nibabel unpacks and allocates whatever a header declares, so the file is unpacked here, and the
header is checked against the bytes that are really there.
"""

import contextlib
import gzip
import io
import logging
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, import_extra, shown

_GZIP = b"\x1f\x8b"
_MARKS = {"Nifti1Image": (344, b"n+1\0"), "Nifti2Image": (4, b"n+2\0")}  # where, and which bytes
_METRES = {1: 1.0, 2: 1e-3, 3: 1e-6}  # by the code in the low three bits of xyzt_units
_USUAL_METRES = 1e-3  # most programs mean millimetres when they state no unit


class Grid(NamedTuple):
    """Where an image's voxels lie."""

    shape: tuple[int, ...]
    affine: np.ndarray  # [3, 4]: from (i, j, k, 1) to (x, y, z) in metres
    has_unit: bool
    has_origin: bool  # without one, the image is centred on 0


def is_nifti(data: bytes) -> bool:
    """Whether `data` is an image, or is packed and so can't be any other kind of map."""
    return data.startswith(_GZIP) or _image_class(data) is not None


def parse_nifti(data: bytes, source: str) -> tuple[np.ndarray, Grid]:
    """The voxels' values, scaled as the header says, and their places."""
    nibabel = import_extra("nibabel", "nifti", f"Reading {source}")
    try:
        with _silenced():
            data = _unpacked(data, source)
            if (image_class := _image_class(data)) is None:
                raise InputError(f"{source}: it is packed, but holds no NIfTI image. Unpack it.")
            image = getattr(nibabel, image_class).from_bytes(data)
            _check_size(image.dataobj, len(data), source)
            return values_and_grid(image)
    except InputError:
        raise
    except Exception:  # damage can raise nearly anything, in gzip, nibabel or NumPy
        raise InputError(f"{source}: this NIfTI file is cut or damaged. Save it again.") from None


def values_and_grid(image: Any) -> tuple[np.ndarray, Grid]:
    """As `parse_nifti`, for one of nibabel's images."""
    header = image.header
    metres = _METRES.get(int(header["xyzt_units"]) & 0b111)
    affine = header.get_best_affine() if image.affine is None else image.affine
    has_origin = bool(header["sform_code"] or header["qform_code"])
    grid = Grid(image.shape, affine[:3] * (metres or _USUAL_METRES), bool(metres), has_origin)
    return np.asarray(image.dataobj), grid


def _image_class(data: bytes) -> str | None:
    return next((name for name, (at, mark) in _MARKS.items() if data.startswith(mark, at)), None)


def _unpacked(data: bytes, source: str) -> bytes:
    if not data.startswith(_GZIP):
        return data
    with gzip.open(io.BytesIO(data)) as stream:
        data = stream.read(limits.FILE_BYTES + 1)
    what, remedy = f"or more unpacked bytes in {source}", "Crop the image, or use larger voxels."
    limits.require(len(data), limits.FILE_BYTES, what, remedy)
    return data


def _check_size(voxels: Any, size: int, source: str) -> None:
    if voxels.dtype.kind not in "biufc":
        raise InputError(f"{source}: it holds colours. Save an image with one number per voxel.")
    declared = voxels.offset + math.prod(voxels.shape) * voxels.dtype.itemsize
    if min(voxels.shape, default=0) < 1 or declared > size:
        raise InputError(
            f"{source}: it declares the shape {shown(voxels.shape)}, which its {size:,} bytes do "
            "not hold. It is cut or damaged: save it again."
        )


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """nibabel logs each flaw of a header that it mends, in words meant for programmers."""
    logger = logging.getLogger("nibabel.global")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.disabled = was_disabled
