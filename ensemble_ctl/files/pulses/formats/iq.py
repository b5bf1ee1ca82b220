"""Samples for a waveform generator, in parts of its full scale: a complex .npy, or a CSV of I,Q."""

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.files.npy import is_npy, npy_bytes, parse_npy
from ensemble_ctl.files.pulses.formats.rows import OVERSHOOT
from ensemble_ctl.files.pulses.formats.shape import Setting, Shape, ShapeFormat, Written
from ensemble_ctl.files.pulses.resampling import on_raster
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.tables.layout import parse_table
from ensemble_ctl.files.tables.selection import select
from ensemble_ctl.files.tables.writing import format_table

COLUMNS = ("I", "Q")


def read(file: PulseFile) -> Shape:
    if is_npy(file.data):
        samples = _from_array(parse_npy(file.data, file.name), file.name)
        otherwise = "A system's controls are real: to read it as x + iy, add input_format=npy."
    else:
        table = parse_table(file.data, file.name, COLUMNS)
        found = select(table, COLUMNS, (), "quadrature")
        samples = table.numbers(found["I"]) + 1j * table.numbers(found["Q"])
        otherwise = "If they are in the system's unit, name their controls with columns=."
    if (largest := max(abs(samples.real).max(), abs(samples.imag).max())) > OVERSHOOT:
        raise InputError(
            f"{file.name}: samples of I and Q are parts of full scale, and these reach "
            f"{largest:.6g}. {otherwise}"
        )
    rate = file.keys.sample_rate
    return Shape(samples, len(samples) / rate if rate else None)


def _from_array(array: np.ndarray, source: str) -> np.ndarray:
    if array.size == max(array.shape) and (array.ndim == 1 or np.iscomplexobj(array)):
        return array.ravel().astype(complex)
    if array.shape[1] == len(COLUMNS) and not np.iscomplexobj(array):
        return np.asarray(array @ [1, 1j])
    raise InputError(
        f"{source}: it has the shape {array.shape}, and samples of I + iQ are a vector. "
        "For a column of x + iy for each channel, add input_format=npy."
    )


def write(shape: Shape, setting: Setting) -> Written:
    rate = setting.options.get("sample_rate")
    if rate is None:
        raise InputError(
            "format=iq needs sample_rate=, the generator's rate in Hz. Add it, as in "
            "sample_rate=1e9."
        )
    samples = on_raster(shape.samples, setting.seconds, 1 / rate, "at this sample_rate")
    if len(samples) == 1 < len(shape.samples):
        raise InputError(
            f"sample_rate: at {rate:g} Hz, the pulse of {setting.seconds:g} s is a single sample. "
            "The rate is in Hz, whatever the system's units: write 1e9 for 1 GS/s."
        )
    samples = samples / np.maximum(abs(samples), 1)  # rounding may not lift one over full scale
    notes = {"rate": f"{rate:.7g} samples a second"}
    if setting.path.suffix.lower() == ".npy":
        return Written(npy_bytes(samples), notes)
    return Written(format_table({"I": samples.real, "Q": samples.imag}), notes)


FORMAT = ShapeFormat(
    "iq",
    "a file of I and Q",
    relative=True,
    read=read,
    write=write,
    reading_keys=("sample_rate", "full_scale"),
    writing_keys=("sample_rate", "full_scale"),
)
