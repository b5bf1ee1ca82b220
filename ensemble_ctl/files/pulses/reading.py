"""Reading a pulse from a file of any format. What had to be assumed is said aloud."""

import math
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError
from ensemble_ctl.files.pulses import arrays, tables
from ensemble_ctl.files.pulses.formats import SHAPES
from ensemble_ctl.files.pulses.recognition import TABLE, format_of, holds_iq
from ensemble_ctl.files.pulses.shapes import read_shapes
from ensemble_ctl.files.pulses.source import PulseFile, ReadingKeys
from ensemble_ctl.files.text import PathLike, read_bytes
from ensemble_ctl.model.drives.transmitters import largest_amplitude, rf_controls
from ensemble_ctl.model.system import System

_OF_SOME_FORMATS = ("event", "array", "full_scale", "sample_rate")


def read_pulse(
    path: PathLike, system: System, peak: float | None = None, **keys: Any
) -> np.ndarray:
    """The controls, [step, control], in the system's units. The file sets the number of steps.

    `peak` is what full scale means in a relative shape, and the largest amplitude of a table or an
    array. `keys` are the other `ReadingKeys`.
    """
    if peak is not None and not 0 < peak < math.inf:
        raise InputError(f"peak: found {peak}, and expected a finite number above 0.")
    file = PulseFile(str(path), read_bytes(path), ReadingKeys(peak, **keys))
    with np.errstate(all="ignore"):
        pulse = _read(file, system)
    limits.require(len(pulse), limits.STEPS, f"steps in {path}", "Use a shorter pulse.")
    if not np.isfinite(pulse).all():
        raise InputError(f"{path}: its amplitudes overflow in the system's unit. Check them.")
    return np.ascontiguousarray(pulse)


def scaled_to(peak: float, pulse: np.ndarray, system: System, source: str) -> np.ndarray:
    """The pulse with RF whose largest amplitude is `peak`. Gradients stay as they are."""
    largest = largest_amplitude(pulse, system)
    if not 0 < largest < math.inf:
        raise InputError(
            f"{source}: its largest amplitude is {largest:g}, so peak= can't scale it."
        )
    scaled = pulse.copy()
    scaled[:, rf_controls(system)] *= peak / largest
    return scaled


def _read(file: PulseFile, system: System) -> np.ndarray:
    name = format_of(file, system)
    table = tables.parse(file, system) if name == TABLE else None
    if table and holds_iq(table, file, system):
        name = "iq"
    taken = SHAPES[name].reading_keys if name in SHAPES else ("array",) * (name == "mat")
    for key in _OF_SOME_FORMATS:
        if key not in taken and getattr(file.keys, key) is not None:
            raise InputError(
                f"{file.name} is read as {name}, which takes no {key}=. Remove the key."
            )
    if name in SHAPES:
        return read_shapes(SHAPES[name], file, system)
    if table:
        pulse = tables.read(table, file, system)
    elif name == "mat":
        pulse = arrays.read_matlab(file, system)
    else:
        pulse = arrays.read_npy(file, system)
    return scaled_to(file.keys.peak, pulse, system, file.name) if file.keys.peak else pulse
