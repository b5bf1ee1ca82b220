"""SIMPSON's shapes: a row of `amplitude_in_Hz phase_in_degrees` per step, and nothing else."""

import re

from ensemble_ctl.files.pulses.formats.rows import blank_separated, read_columns
from ensemble_ctl.files.pulses.formats.shape import (
    Setting,
    Shape,
    ShapeFormat,
    Written,
    degrees_of,
    from_polar,
)
from ensemble_ctl.files.pulses.source import PulseFile

# SIMPSON allows no header, but a copy may be given this one to tell it from a table.
HEADER = re.compile(r"[#\s]*amplitude[ \t]+phase[ \t]*\n", re.IGNORECASE)


def read(file: PulseFile) -> Shape:
    header = HEADER.match(file.text)
    header_lines = header[0].count("\n") if header else 0
    rows = [row for row in blank_separated(file) if row[0] > header_lines]
    return Shape(from_polar(*read_columns(rows, ("amplitude", "phase"), file.name)))


def write(shape: Shape, setting: Setting) -> Written:
    rows = zip(abs(shape.samples), degrees_of(shape.samples, 6), strict=True)
    return Written("".join(f"{hertz:.10g} {degrees:.6f}\n" for hertz, degrees in rows))


FORMAT = ShapeFormat("simpson", "a SIMPSON shape", relative=False, read=read, write=write)
