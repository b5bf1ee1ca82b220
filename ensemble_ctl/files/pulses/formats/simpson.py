"""SIMPSON's shapes: a row of `amplitude_in_Hz phase_in_degrees` per step, and nothing else."""

import re

import numpy as np

from ensemble_ctl.errors import InputError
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
)
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import hertz_in, seconds_in

# SIMPSON allows no header, but a copy may be given this one to tell it from a table.
_HEADER = re.compile(r"[#\s]*amplitude[ \t]+phase[ \t]*\n", re.IGNORECASE)
_ROW = re.compile(r"^[ \t]*[-+−]?[.,]?[0-9]", re.MULTILINE)
_TWO_HEADINGS = re.compile(r"\w+[ \t]+\w+")
_LEAST_TURNS = 0.01  # a pulse that would turn a spin by less is not meant in hertz


def recognises(text: str, system: System) -> bool:
    """The file has no mark, so its columns must tell it from a table without a header."""
    names = {name.lower() for name in system.control_names}
    if _HEADER.match(text):
        return not {"amplitude", "phase"} & names
    first_row = _ROW.search(text)
    if first_row is None:
        return False
    above = text[: first_row.start()].strip().lower()
    if names & set(re.findall(r"\w+", above)) or _TWO_HEADINGS.fullmatch(above.split("\n")[-1]):
        return False
    numbers = first_numbers(text[first_row.start() :], (2,))
    verdict = False if numbers is None else _is_polar(numbers[:, 0], numbers[:, 1], system)
    if verdict is None or (verdict and above):
        raise InputError(
            "its two columns have no header, and may be the controls or a SIMPSON shape. Above "
            f"them, write only `{' '.join(system.control_names)}` or `amplitude phase`."
        )
    return verdict


def _is_polar(amplitudes: np.ndarray, phases: np.ndarray, system: System) -> bool | None:
    """Whether the columns are hertz and degrees; None if they may be controls just as well."""
    if len(system.controls) == 1:
        return bool((phases % 180 == 0).all()) and not counts_steps(amplitudes, system.duration)
    if len(system.controls) > 2:
        return True
    if amplitudes.min() < 0:
        return False
    hertz, seconds = hertz_in(system.units.control), seconds_in(system.units.time)
    weak = seconds and float(amplitudes.max()) * system.duration * seconds < _LEAST_TURNS
    if weak or hertz is None:
        return False if abs(phases).max() < 45 else None
    return None if abs(phases).max() > 360 else True


def read(text: str, source: str) -> Shape:
    header = _HEADER.match(text)
    if header:
        text = "\n" * header[0].count("\n") + text[header.end() :]
    hertz, degrees = read_columns(blank_separated(text, source), ("amplitude", "phase"), source)
    return Shape(from_polar(hertz, degrees))


def caveat(text: str) -> str | None:
    if _HEADER.match(text):
        return None
    return (
        "was read as a SIMPSON shape, in hertz and degrees. "
        "If its columns are controls, add a first line that names them."
    )


def write(samples: np.ndarray, setting: Setting) -> str:
    rows = zip(abs(samples), degrees_of(samples, 6), strict=True)
    return "".join(f"{hertz:.10g} {degrees:.6f}\n" for hertz, degrees in rows)


FORMAT = ShapeFormat(
    "simpson", relative=False, recognises=recognises, read=read, write=write, caveat=caveat
)
