"""Varian and Agilent .DEC patterns: rows of `tip_angle phase [amplitude [gate]]`.

A row lasts as long as its tip angle takes at full scale, whatever its own amplitude.
"""

import numpy as np

from ensemble_ctl.files.pulses.formats import varian
from ensemble_ctl.files.pulses.formats.rows import (
    blank_separated,
    read_columns,
    repeats_for,
    require_rows,
)
from ensemble_ctl.files.pulses.formats.shape import Shape, ShapeFormat, from_polar
from ensemble_ctl.files.pulses.source import PulseFile

_DEFAULTS = [str(varian.FULL_SCALE), "1"]  # of the amplitude and the gate


def read(file: PulseFile) -> Shape:
    rows = [
        (line, cells + _DEFAULTS[len(cells) - 2 :] if len(cells) > 1 else cells)
        for line, cells in blank_separated(file)
    ]
    names = "tip angle", "phase", "optional amplitude", "optional gate"
    angles, degrees, amplitudes, gates = read_columns(rows, names, file.name)
    require_rows(angles >= 0, angles, rows, file.name, "a tip angle of at least 0")
    shares = varian.shares_of_full_scale(amplitudes, angles > 0, gates, rows, file.name)
    samples = np.repeat(from_polar(shares, degrees), repeats_for(angles, file.name))
    return Shape(samples, turns=float(angles.sum()) / 360)


FORMAT = ShapeFormat("dec", "a Varian .DEC pattern", relative=True, read=read)
