"""Varian and Agilent .RF patterns: rows of `phase amplitude duration [gate]`."""

import re

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.pulses.formats.shape import (
    Setting,
    Shape,
    ShapeFormat,
    blank_separated,
    counts_steps,
    degrees_of,
    first_numbers,
    from_polar,
    read_columns,
    require_rows,
)
from ensemble_ctl.model.system import System

_FULL_SCALE = 1023
_MOST_TICKS = 255
_HEADER = "# phase amplitude duration"


def recognises(text: str, system: System) -> bool:
    """The file has no mark, so its columns must tell it from a table without a header."""
    numbers = first_numbers(text, (3, 4))
    if numbers is None:
        return False
    comments = [set(re.findall(r"\w+", line.lower())) for line in re.findall("#.*", text[:10_000])]
    if any({name.lower() for name in system.control_names} <= words for words in comments):
        return _HEADER in text
    if any({"phase", "amplitude"} <= words for words in comments):
        return True
    phases, amplitudes, ticks = numbers.T
    likely = _are_ticks(ticks) & (ticks > 0) & (amplitudes >= 0) & (amplitudes <= _FULL_SCALE + 1)
    return bool(
        likely.mean() >= 0.5
        and amplitudes.max() >= _FULL_SCALE / 20
        and not counts_steps(phases, system.duration)
    )


def read(text: str, source: str) -> Shape:
    rows = [(n, [*c, "1"] if len(c) == 3 else c) for n, c in blank_separated(text, source)]
    degrees, amplitudes, ticks, gates = read_columns(
        rows, ("phase", "amplitude", "duration", "optional gate"), source
    )
    require_rows(_are_ticks(ticks), ticks, rows, source, f"a whole duration up to {_MOST_TICKS}")
    require_rows(gates % 1 == 0, gates, rows, source, "a whole number as the gate")
    played = ticks > 0
    require_rows(played | (amplitudes > 0), amplitudes, rows, source, "a full scale above 0")
    # A row of duration 0 is not played: it sets the full scale of the rows after it.
    scales = np.append(_FULL_SCALE, amplitudes[~played])[np.cumsum(~played)]
    inside = (amplitudes >= 0) & (amplitudes / 1.01 <= scales)
    require_rows(inside, amplitudes, rows, source, "an amplitude from 0 to full scale")
    if not played.any():
        raise InputError(f"{source}: every duration is 0, so nothing is played. Check the file.")
    limits.require(ticks.sum(), limits.STEPS, f"ticks in {source}", "Use a shorter pattern.")
    gated = played & (gates % 2 == 0) & (amplitudes > 0)
    if gated.any():
        notice(
            f"{source}, line {rows[int(np.argmax(gated))][0]}: the gate is off, so the amplitude "
            "was taken as 0. For a console that ignores the gate, delete that column."
        )
    samples = from_polar(np.where(gated, 0, amplitudes / scales), degrees)
    return Shape(np.repeat(samples, ticks.astype(int)))


def write(samples: np.ndarray, setting: Setting) -> str:
    rows = zip(degrees_of(samples, 3), _FULL_SCALE * abs(samples), strict=True)
    lines = [f"{phase:9.3f} {amplitude:9.3f} 1.0" for phase, amplitude in rows]
    return "\n".join([f"# {setting.safe_title}", f"# {setting.how_to_play}", _HEADER, *lines, ""])


def _are_ticks(values: np.ndarray) -> np.ndarray:
    return (values % 1 == 0) & (values >= 0) & (values <= _MOST_TICKS)


FORMAT = ShapeFormat("varian", relative=True, recognises=recognises, read=read, write=write)
