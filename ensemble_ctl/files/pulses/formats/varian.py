"""Varian and Agilent .RF patterns: rows of `phase amplitude duration [gate]`."""

import re
from collections.abc import Sequence

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.pulses.formats.rows import (
    OVERSHOOT,
    blank_separated,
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
    from_polar,
)
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.pulses.spin_response import bandwidths
from ensemble_ctl.files.tables.rows import Row

FULL_SCALE = 1023
HEADER = "# phase amplitude duration"

_MOST_TICKS = 255
_STEPS = re.compile(r"^#[ \t]*STEPS[ \t]+([0-9]{1,9})[ \t]*$", re.MULTILINE)
_SMALL_TIP = 1e-3  # turns, at which a shape of unknown power is taken for its bandwidths
_PLANE = 1e-6  # a shape whose phases are this near to two opposite ones is amplitude modulated
_UNKNOWN_WIDTH = -1.0  # as the console's own Pbox writes it


def read(file: PulseFile) -> Shape:
    rows, source = blank_separated(file), file.name
    if all(len(cells) == 2 for _, cells in rows):  # the console gives each such row one tick
        rows = [(line, [*cells, "1"]) for line, cells in rows]
    rows = [(line, [*cells, "1"] if len(cells) == 3 else cells) for line, cells in rows]
    degrees, amplitudes, ticks, gates = read_columns(
        rows, ("phase", "amplitude", "duration", "optional gate"), source
    )
    require_rows(are_ticks(ticks), ticks, rows, source, f"a whole duration up to {_MOST_TICKS}")
    shares = shares_of_full_scale(amplitudes, ticks > 0, gates, rows, source)
    limits.require(ticks.sum(), limits.STEPS, f"ticks in {source}", "Use a shorter pattern.")
    require_declared(_STEPS, int(ticks.sum()), file)
    return Shape(np.repeat(from_polar(shares, degrees), ticks.astype(int)))


def shares_of_full_scale(
    amplitudes: np.ndarray, played: np.ndarray, gates: np.ndarray, rows: Sequence[Row], source: str
) -> np.ndarray:
    """A row that is not `played` sets the full scale of the rows after it."""
    require_rows(gates % 1 == 0, gates, rows, source, "a whole number as the gate")
    require_rows(played | (amplitudes > 0), amplitudes, rows, source, "a full scale above 0")
    scales = np.append(FULL_SCALE, amplitudes[~played])[np.cumsum(~played)]
    inside = (amplitudes >= 0) & (amplitudes / OVERSHOOT <= scales)
    require_rows(inside, amplitudes, rows, source, "an amplitude from 0 to full scale")
    if not played.any():
        raise InputError(f"{source}: every duration is 0, so nothing is played. Check the file.")
    gated = played & (gates % 2 == 0) & (amplitudes > 0)
    if gated.any():
        notice(
            f"{source}, line {rows[int(np.argmax(gated))][0]}: the gate is off, so the amplitude "
            "was taken as 0. For a console that ignores the gate, delete that column."
        )
    return np.where(gated, 0, amplitudes / scales)


def write(shape: Shape, setting: Setting) -> Written:
    samples, integral = shape.samples, flip_integral(shape.samples)
    widths = bandwidths(samples * (setting.turns or _SMALL_TIP))
    excited, inverted = (width or _UNKNOWN_WIDTH for width in widths)
    is_plane = abs(np.sum(samples**2)) >= (1 - _PLANE) * np.sum(abs(samples) ** 2)
    # The imaging software takes the first word that holds a key, so these precede the title.
    header = [
        "# TYPE        selective",
        f"# MODULATION  {'amplitude' if is_plane else 'phase'}",
        f"# EXCITEWIDTH {excited:.2f}",
        f"# INVERTWIDTH {inverted:.2f}",
        f"# INTEGRAL    {integral:.6g}",
        f"# STEPS       {len(samples)}",
        f"# {setting.safe_title.replace('STEPS', 'Steps')}",
        f"# {setting.how_to_play}",
        HEADER,
        # Without this row an INOVA scales the pattern to its own largest amplitude.
        f"{0:9.3f} {FULL_SCALE:9.3f} 0.0",
    ]
    rows = zip(degrees_of(samples, 3), FULL_SCALE * abs(samples), strict=True)
    lines = [f"{phase:9.3f} {amplitude:9.3f} 1.0" for phase, amplitude in rows]
    return Written("\n".join([*header, *lines, ""]), flip_note(integral, setting))


def are_ticks(values: np.ndarray) -> np.ndarray:
    return (values % 1 == 0) & (values >= 0) & (values <= _MOST_TICKS)


FORMAT = ShapeFormat("varian", "a Varian .RF pattern", relative=True, read=read, write=write)
