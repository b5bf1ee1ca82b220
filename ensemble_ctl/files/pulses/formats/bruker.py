"""Bruker's JCAMP-DX shapes: `##KEY= value` lines, then rows of percent and degrees."""

import re
import time

from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files.pulses.formats.rows import (
    OVERSHOOT,
    pair_of_cells,
    read_columns,
    require_rows,
)
from ensemble_ctl.files.pulses.formats.shape import (
    Setting,
    Shape,
    ShapeFormat,
    Written,
    degrees_of,
    from_polar,
)
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.pulses.spin_response import inverts
from ensemble_ctl.files.tables.rows import Row, numbered_lines
from ensemble_ctl.files.text import mistake

_MARK = re.compile(r"^[ \t]*##[ \t]*(?:XYPOINTS|JCAMP.?DX)[ \t]*=", re.MULTILINE | re.IGNORECASE)


def read(file: PulseFile) -> Shape:
    source = file.name
    declared: tuple[int, str] | None = None
    rows: list[Row] = []
    opened = closed = False
    number = 1
    for number, whole in numbered_lines(file.text, source):
        line = whole.partition("$$")[0].strip()
        if line.startswith("##"):
            label, _, value = line.partition("=")
            key = re.sub(r"[#\s_-]", "", label).upper()
            if key == "XYPOINTS" and opened:
                raise mistake(source, number, "a second shape begins. Keep one shape to a file.")
            if key == "NPOINTS" and not opened:
                declared = number, value.strip()  # of two such lines, the last is the count
            opened = opened or key == "XYPOINTS"
            closed = closed or (opened and key == "END")
        elif line and opened and not closed:
            rows.append((number, pair_of_cells(line)))
    if not opened:
        raise InputError(
            f"{source}: this JCAMP-DX file has no ##XYPOINTS= line, so it is not an RF shape, "
            "or it was cut short. Give a whole file from a `wave` folder."
        )
    if declared and declared[1].lstrip("0") != str(len(rows)).lstrip("0"):
        raise mistake(
            source,
            declared[0],
            f"NPOINTS declares {shown(declared[1])} points, but the file holds {len(rows)}. "
            "Copy the whole file again, or correct the count.",
        )
    if not closed:
        raise mistake(source, number, "the file stops without ##END. Copy the whole file again.")
    percent, degrees = read_columns(rows, ("amplitude", "phase"), source)
    require_rows(abs(percent) <= 100 * OVERSHOOT, percent, rows, source, "at most 100 percent")
    return Shape(from_polar(percent / 100, degrees))


def write(shape: Shape, setting: Setting) -> Written:
    samples = shape.samples
    percent, degrees = 100 * abs(samples), degrees_of(samples, 4)
    turns = setting.peak_hertz * setting.seconds  # that a rectangle at full scale would make
    is_inversion = inverts(samples * turns)
    rotation = 180.0 if is_inversion else 90.0
    header = {
        "TITLE": setting.safe_title,
        "JCAMP-DX": "5.00 Bruker JCAMP library",
        "DATA TYPE": "Shape Data",
        "ORIGIN": "ensemble-ctl",
        "OWNER": "<ensemble-ctl>",
        "DATE": time.strftime("%Y/%m/%d"),
        "TIME": time.strftime("%H:%M:%S"),
        "$SHAPE_PARAMETERS": setting.how_to_play,
        "MINX": f"{percent.min():.6E}",
        "MAXX": f"{percent.max():.6E}",
        "MINY": f"{degrees.min():.6E}",
        "MAXY": f"{degrees.max():.6E}",
        "$SHAPE_EXMODE": "Inversion" if is_inversion else "Excitation",
        "$SHAPE_TOTROT": f"{rotation:.6E}",
        "$SHAPE_BWFAC": f"{0:.6E}",
        # The spectrometer derives the power from this, so it is not the shape's mean.
        "$SHAPE_INTEGFAC": f"{rotation / 360 / turns:.6E}",
        "$SHAPE_MODE": "0",
        "NPOINTS": str(len(samples)),
        "XYPOINTS": "(XY..XY)",
    }
    lines = [f"##{key}= {value}" for key, value in header.items()]
    lines += [f"{a:.6E}, {p:.6E}" for a, p in zip(percent, degrees, strict=True)]
    note = f"{rotation:g} degrees in a power calculation gives the peak below"
    return Written("\n".join([*lines, "##END=", ""]), {"rotation": note})


FORMAT = ShapeFormat("bruker", "a Bruker shape", relative=True, read=read, write=write, mark=_MARK)
