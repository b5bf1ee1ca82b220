"""Siemens .pta shapes: `KEY: value` lines, then rows of `amplitude phase ; (index)`.

Amplitudes go from 0 to 1, and phases are in radians. The file has no end mark, so a missing row is
found by the indices, and a cut by the integrals in the header.
"""

import math
import re

import numpy as np

from ensemble_ctl.errors import notice
from ensemble_ctl.files.pulses.formats.rows import (
    OVERSHOOT,
    pair_of_cells,
    read_columns,
    require_declared,
    require_rows,
)
from ensemble_ctl.files.pulses.formats.shape import (
    Setting,
    Shape,
    ShapeFormat,
    Written,
    degrees_of,
    flip_integral,
    flip_note,
)
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.pulses.spin_response import bandwidths, inverts
from ensemble_ctl.files.tables.rows import Row, numbered_lines
from ensemble_ctl.files.text import mistake
from ensemble_ctl.model.gradients import PROTON

_MARK = re.compile(
    r"^[ \t]*(?:PULSENAME|REFGRAD|AMPINT|POWERINT|ABSINT)[ \t]*:", re.MULTILINE | re.IGNORECASE
)
_KEY = re.compile(r"\s*([A-Za-z_]\w*)\s*:(.*)")
_INDEX = re.compile(r"\s*\(\s*([0-9]{1,9})\s*\)")
_POINTS = re.compile(r"^COMMENT:.*; ([0-9]{1,9}) points[ \t]*$", re.MULTILINE)  # in our own files
_ROUNDING = 1e-5  # of an integral, in a header that was computed in single precision
# REFGRAD is the gradient, in mT/m, that selects this slice if the pulse has this duration.
_REFERENCE_METRES, _REFERENCE_SECONDS = 0.01, 5.12e-3


def read(file: PulseFile) -> Shape:
    header: dict[str, tuple[int, str]] = {}
    rows: list[Row] = []
    indices: list[int | None] = []
    for number, line in numbered_lines(file.text, file.name):
        numbers, _, remark = line.partition(";")
        if not rows and (key := _KEY.match(line)):
            header[key[1].upper()] = number, key[2].strip()
        elif numbers.strip() and not (line.lstrip().startswith("#") and not rows):
            rows.append((number, pair_of_cells(numbers)))
            indices.append(int(index[1]) if (index := _INDEX.match(remark)) else None)
    amplitudes, radians = read_columns(rows, ("amplitude", "phase"), file.name)
    require_rows(abs(amplitudes) <= OVERSHOOT, amplitudes, rows, file.name, "at most 1")
    _check_indices(indices, rows, file.name)
    require_declared(_POINTS, len(rows), file)
    _check_integrals(header, amplitudes, rows, file.name)
    if abs(radians).max() > 4 * math.pi and not (radians % 1).any():
        notice(f"{file.name}: its phases look like degrees, and were read as radians.")
    return Shape(amplitudes * np.exp(1j * radians))


def _check_indices(indices: list[int | None], rows: list[Row], source: str) -> None:
    first = indices[0]
    if first is None:
        return
    for expected, index, (line, _) in zip(
        range(min(first, 1), len(rows) + 1), indices, rows, strict=False
    ):
        if index != expected:
            found = "none" if index is None else f"({index})"
            raise mistake(
                source,
                line,
                f"expected the index ({expected}), and found {found}. A row is missing or cut. "
                "Copy the whole file again.",
            )


def _check_integrals(
    header: dict[str, tuple[int, str]], amplitudes: np.ndarray, rows: list[Row], source: str
) -> None:
    """Rows that were cut off lower ABSINT, and POWERINT by no more than that."""
    try:
        stated, power = (float(header[key][1].replace(",", ".")) for key in ("ABSINT", "POWERINT"))
    except (KeyError, ValueError):
        return
    decimals = max(len(re.sub(r"^[^.,]*[.,]?|[eE].*", "", cells[0])) for _, cells in rows)
    found = float(abs(amplitudes).sum())
    rounding = _ROUNDING * found + (len(rows) * 10.0**-decimals / 2 if decimals > 2 else 0)
    missing, missing_power = stated - found, power - float(np.sum(amplitudes**2))
    text = f"ABSINT is {stated:.7g}, but the amplitudes add up to {found:.7g}."
    line = header["ABSINT"][0]
    if missing > rounding and -2 * rounding <= missing_power <= missing + 2 * rounding:
        raise mistake(source, line, f"{text} Copy the whole file again, or delete that line.")
    if abs(missing) > max(rounding, 0.01 * found):
        notice(f"{source}, line {line}: {text} The rows were read as they are.")


def write(shape: Shape, setting: Setting) -> Written:
    samples, integral = shape.samples, flip_integral(shape.samples)
    header = {
        "PULSENAME": setting.safe_title,
        "COMMENT": f"{setting.how_to_play}; {len(samples)} points",
        "REFGRAD": f"{_reference_gradient(samples, setting):.6f}",
        "MINSLICE": f"{1:.6f}",  # in millimetres: a range that restricts no slice
        "MAXSLICE": f"{200:.6f}",
        "AMPINT": f"{integral * len(samples):.9f}",
        "POWERINT": f"{np.sum(abs(samples) ** 2):.9f}",
        "ABSINT": f"{abs(samples).sum():.9f}",
    }
    rows = enumerate(zip(abs(samples), np.radians(degrees_of(samples, 7)), strict=True))
    lines = [
        *(f"{key}:\t{value}" for key, value in header.items()),
        "",
        *(f"{amplitude:.9f}\t{phase:.9f}\t; ({index})" for index, (amplitude, phase) in rows),
    ]
    return Written("\n".join([*lines, ""]), flip_note(integral, setting))


def _reference_gradient(samples: np.ndarray, setting: Setting) -> float:
    """1, as other writers have it, for a pulse without a known bandwidth."""
    if setting.turns is None:
        return 1.0
    turns = samples * setting.turns
    excited, inverted = bandwidths(turns)
    width = inverted if inverts(turns) else excited
    return 1e3 * width / (_REFERENCE_SECONDS * PROTON * _REFERENCE_METRES) if width else 1.0


FORMAT = ShapeFormat(
    "siemens", "a Siemens .pta shape", relative=True, read=read, write=write, mark=_MARK
)
