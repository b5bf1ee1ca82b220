"""Reading a pulse from a file of any format, which is told by its content."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.npy import is_npy
from ensemble_ctl.files.pulses.formats import SHAPES, array, columns
from ensemble_ctl.files.pulses.formats.shape import Shape, ShapeFormat
from ensemble_ctl.files.pulses.transmitters import siblings, transmitters
from ensemble_ctl.files.tables.rows import is_workbook
from ensemble_ctl.files.text import PathLike, decode, plain_spaces, read_bytes
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import seconds_in

_ROUNDING = 1e-5  # of a shape's phase, in radians


def read_pulse(path: PathLike, system: System, peak: float | None = None) -> np.ndarray:
    """The controls, [step, control], in the system's units. The file sets the number of steps.

    `peak` is what full scale means, for a file of relative amplitudes.
    """
    if peak is not None and not 0 < peak < math.inf:
        raise InputError(f"peak: found {peak}, and expected a finite number above 0.")
    data, source = read_bytes(path), str(path)
    kind = None
    with np.errstate(all="ignore"):
        if not is_npy(data) and not is_workbook(data):
            text = _text(data, source)
            kind = _recognise(text, source, system)
            if kind and (caveat := kind.caveat(text)):
                notice(f"{source} {caveat}")
        if kind is not None:
            pulse = _read_shapes(kind, Path(path), system, peak)
        else:
            pulse = (array if is_npy(data) else columns).read(data, source, system)
    if peak is not None and not (kind and kind.relative):
        notice(f"{source} holds absolute amplitudes, so peak={peak:g} was not used.")
    limits.require(len(pulse), limits.STEPS, f"steps in {source}", "Use a shorter pulse.")
    if not np.isfinite(pulse).all():
        raise InputError(f"{source}: its amplitudes overflow in the system's unit. Check them.")
    return np.ascontiguousarray(pulse)


def join_shapes(
    shapes: Sequence[Shape], sources: Sequence[str], system: System, scale: float
) -> np.ndarray:
    """The pulse that a shape for each transmitter makes, when 1 in a shape means `scale`."""
    pulse = np.zeros((len(shapes[0].samples), len(system.controls)))
    for channel, shape, source in zip(transmitters(system), shapes, sources, strict=True):
        samples = shape.samples * scale
        if len(samples) != len(pulse):
            raise InputError(
                f"{source} has {len(samples)} steps, but {sources[0]} has {len(pulse)}. "
                "Give every channel the same number."
            )
        pulse[:, channel.x] = samples.real
        if channel.y is not None:
            pulse[:, channel.y] = samples.imag
        elif (turned := abs(samples.imag) > _ROUNDING * abs(samples).max()).any():
            raise InputError(
                f"{source}: step {np.argmax(turned) + 1} has a phase other than 0 or 180°, which "
                f"the one control {channel.name} can't hold. Give the system a channel of two."
            )
    return pulse


def _text(data: bytes, source: str) -> str:
    return plain_spaces(decode(data, source))


def _recognise(text: str, source: str, system: System) -> ShapeFormat | None:
    try:
        return next((kind for kind in SHAPES.values() if kind.recognises(text, system)), None)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _read_shapes(kind: ShapeFormat, path: Path, system: System, peak: float | None) -> np.ndarray:
    what = f"{path} is a {kind.name.capitalize()} shape"
    try:
        channels = transmitters(system)
    except InputError as error:
        raise InputError(f"{what}, but {error}") from None
    sources = [str(each) for each in siblings(path, channels)]
    shapes = [kind.read(_text(read_bytes(source), source), source) for source in sources]
    if not kind.relative:
        scale = 1 / system.units.hertz(f"{what} in hertz. Reading it")
    elif peak is not None:
        scale = peak
    else:
        unit = f"in {system.units.control}" if system.units.control else "in the controls' unit"
        raise InputError(
            f"{what}, whose amplitudes are relative. "
            f"Add peak=VALUE to say what full scale means, {unit}."
        )
    system.mention_units(exactly=True)
    if not system.channels and len(system.controls) == 2:
        notice(
            f"the system has no `channels`, so {path} was read as {channels[0].describe(system)}."
        )
    for shape, source in zip(shapes, sources, strict=True):
        if shape.seconds is not None:
            _check_duration(shape.seconds, source, system)
    return join_shapes(shapes, sources, system, scale)


def _check_duration(seconds: float, source: str, system: System) -> None:
    said = f"{source}: its pulse lasts {seconds:.6g} s, but the system's duration"
    unit = seconds_in(system.units.time)
    if unit is None:
        notice(f"{said} of {system.duration:.6g}, which has no known unit, was used.")
    elif not math.isclose(seconds, system.duration * unit, rel_tol=1e-6):
        notice(
            f"{said} of {system.duration:.6g} {system.units.time} was used. "
            f"To keep the file's, add system.duration={seconds / unit:.6g}."
        )
