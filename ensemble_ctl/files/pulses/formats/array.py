"""A pulse as a .npy array of steps × controls."""

import io

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.files.npy import parse_npy
from ensemble_ctl.model.system import System


def read(data: bytes, source: str, system: System) -> np.ndarray:
    array = parse_npy(data, source)
    if array.imag.any():
        raise InputError(
            f"{source}: it is complex, and controls are real. "
            "Save numpy.column_stack([a.real, a.imag])."
        )
    pulse = array.real.reshape(len(array), -1)
    count = len(system.controls)
    if pulse.shape[1] != count:
        remedy = "Save its transpose." if len(pulse) == count else "Save a column per control."
        raise InputError(
            f"{source}: it has the shape {array.shape}, and expected was (steps, {count}), for "
            f"{', '.join(system.control_names)}. {remedy}"
        )
    return pulse


def write(pulse: np.ndarray, system: System) -> bytes:
    stream = io.BytesIO()
    np.save(stream, pulse, allow_pickle=False)
    return stream.getvalue()
