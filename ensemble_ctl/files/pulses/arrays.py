"""A pulse as an array of steps × controls, in a .npy or a MATLAB file.

A complex array has a column of x + iy for each channel.
"""

import io

import numpy as np

from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.matlab import choose_array, matlab_arrays
from ensemble_ctl.files.npy import finite_matrix, parse_npy
from ensemble_ctl.files.pulses.columns import (
    check_duration,
    listed_columns,
    pulse_of_columns,
    put_guesses,
    put_samples,
)
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.model.drives.transmitters import rf_controls, transmitters
from ensemble_ctl.model.system import System

_ROUNDING = 1e-6  # of a duration that was stored in single precision


def read_npy(file: PulseFile, system: System) -> np.ndarray:
    return _pulse_of(parse_npy(file.data, file.name), file, system, may_lie=False)


def read_matlab(file: PulseFile, system: System) -> np.ndarray:
    """The array that `array=` names, or vectors named as the controls, or the only waveform."""
    arrays, name = matlab_arrays(file.data, file.name), file.keys.array
    if name is None and not file.keys.columns and (vectors := _by_control(arrays, file, system)):
        return pulse_of_columns(vectors, system, file.name)
    if name is None and arrays.keys() == {"pulse", "duration"} and arrays["duration"].size == 1:
        name = "pulse"  # as `write_matlab` has it
        check_duration(float(arrays["duration"].real.item()), file.name, system, _ROUNDING)
    waveforms = {key: array for key, array in arrays.items() if array.size > 1}
    choices = arrays if name else waveforms or arrays
    stored = choose_array(choices, file.name, name, "Name one with array=NAME.")
    return _pulse_of(finite_matrix(stored, file.name), file, system, may_lie=True)


def write_matlab(pulse: np.ndarray, system: System) -> bytes:
    from scipy.io import savemat  # SciPy is slow to import, and few runs need this part

    units = [system.units.unit_of(name) or "" for name in system.control_names]
    variables = {
        "pulse": pulse,
        "duration": system.duration,
        "controls": np.array(system.control_names, object),
        "control_units": np.array(units, object),
        "time_unit": system.units.time or "",
    }
    stream = io.BytesIO()
    savemat(stream, variables)
    return stream.getvalue()


def _by_control(
    arrays: dict[str, np.ndarray], file: PulseFile, system: System
) -> dict[str, np.ndarray]:
    """The vectors that have the controls' names, if all of the RF has one."""
    names = system.control_names
    if not all(names[control] in arrays for control in rf_controls(system)):
        return {}
    found = {name: finite_matrix(arrays[name], file.name) for name in names if name in arrays}
    sizes = {size for array in found.values() for size in (array.size, max(array.shape))}
    if len(sizes) > 1 or any(array.imag.any() for array in found.values()):
        return {}
    return {name: array.real.ravel() for name, array in found.items()}


def _pulse_of(array: np.ndarray, file: PulseFile, system: System, may_lie: bool) -> np.ndarray:
    """If it `may_lie` on its side, as is usual in MATLAB, its rows may be the controls."""
    names, source = system.control_names, file.name
    rf = [names[control] for control in rf_controls(system)]
    matrix = array.reshape(len(array), -1)
    is_complex = np.iscomplexobj(array) and (array.imag.any() or len(rf) not in matrix.shape)
    if file.keys.columns is not None:
        if array.imag.any():
            raise InputError(f"{source}: it is complex, so its parts are x and y. Remove columns=.")
        is_complex, widths = False, [len(file.keys.columns)]
    else:
        widths = [len(transmitters(system))] if is_complex else [len(names), len(rf)]
    if may_lie and len(matrix) in widths:
        if matrix.shape[1] not in widths:
            matrix = matrix.T
        elif matrix.size > 1:
            notice(f"{source}: its array fits either way round. Each row was read as a step.")

    if file.keys.columns is not None:
        found = listed_columns(file.keys.columns, matrix.shape[1], system, source)
        columns = {meaning: matrix[:, column].real for meaning, column in found.items()}
        if "t" in found and "ticks" not in found and len(matrix) > 1:
            _check_times(columns["t"], source, system)
        return pulse_of_columns(columns, system, source)
    if matrix.shape[1] not in widths:
        remedy = "Save a column for each, or say what its columns are with columns=."
        what = "x + iy of each channel" if is_complex else ", ".join(names[:12])
        raise InputError(
            f"{source}: it has the shape {array.shape}, and expected was (steps, {widths[0]}), for "
            f"{what}. {'Save its transpose.' if len(matrix) in widths else remedy}"
        )
    if not is_complex:
        held = names if matrix.shape[1] == len(names) else rf
        return pulse_of_columns(dict(zip(held, matrix.real.T, strict=True)), system, source)
    pulse = np.zeros((len(matrix), len(names)))
    for channel, samples in zip(transmitters(system), matrix.T, strict=True):
        put_samples(samples, channel, pulse, source)
    put_guesses([gradient.control for gradient in system.gradients], pulse, system, source)
    return pulse


def _check_times(times: np.ndarray, source: str, system: System) -> None:
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not (step > 0 and np.allclose(np.diff(times), step, rtol=1e-3, atol=0)):
        raise InputError(f"{source}: its times must rise in even steps. Resample the pulse.")
    check_duration(step * len(times), source, system, _ROUNDING)
