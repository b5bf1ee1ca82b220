"""From the shape files of all channels, and their gradients, to a pulse."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.pulses import own_header, tables
from ensemble_ctl.files.pulses.columns import check_duration, put_guesses, put_samples
from ensemble_ctl.files.pulses.file_names import common_path, gradient_table, paths_for
from ensemble_ctl.files.pulses.formats.shape import Shape, ShapeFormat
from ensemble_ctl.files.pulses.resampling import on_steps
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.text import read_bytes
from ensemble_ctl.model.drives.judgement import judge_drives
from ensemble_ctl.model.drives.transmitters import (
    largest_amplitude,
    rf_hertz,
    rf_unit,
    transmitters,
)
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import hertz_in, seconds_in

_ROUNDING = 1e-6  # of a stated duration
_ROUNDED_PEAK = 1e-3  # of a duration that follows from a typed peak


def read_shapes(kind: ShapeFormat, file: PulseFile, system: System) -> np.ndarray:
    """`file` is that of any one channel. The others are found by their names."""
    what = f"{file.name} is {kind.label}"
    try:
        channels = transmitters(system)
    except InputError as error:
        raise InputError(f"{what}, but {error}") from None
    path = common_path(Path(file.name), channels)
    files = [
        file if str(each) == file.name else PulseFile(str(each), read_bytes(each), file.keys)
        for each in paths_for(path, channels)
    ]
    shapes = [kind.read(each) for each in files]
    scale = _scale(kind, file, system)
    pulse = join_shapes(shapes, [each.name for each in files], system, scale)
    if not np.isfinite(pulse).all():
        return pulse
    if kind.holds_gradients:
        _mention_unmatched(shapes[0].gradients, file.name, system)
    elif system.gradients:
        _put_gradients_beside(path, pulse, system)

    system.mention_units(exactly=True)
    for obstacle in judge_drives(system, pulse).obstacles[:1]:
        notice(
            f"{file.name} was read as {channels[0].describe(system)}, so its score is not what "
            f"an instrument would give: {obstacle}"
        )
    if not system.channels and channels[0].y is not None:
        notice(
            f"the system has no `channels`, so {file.name} was read as "
            f"{channels[0].describe(system)}."
        )
    own_header.mention_disagreements(file, scale, system)
    if kind.name == "iq" and file.keys.full_scale is None:
        _mention_headroom(largest_amplitude(pulse, system), scale, file.name)
    for shape, each in zip(shapes, files, strict=True):
        _check_duration(shape, scale, each.name, system)
    return pulse


def join_shapes(
    shapes: Sequence[Shape], sources: Sequence[str], system: System, scale: float
) -> np.ndarray:
    """The pulse that a shape for each transmitter makes, when 1 in a shape means `scale`.

    It has the gradients of the first shape.
    """
    steps = len(shapes[0].samples)
    remedy = "Use a shorter pulse."
    limits.require(
        steps * len(system.controls), limits.PULSE_NUMBERS, f"values in {sources[0]}", remedy
    )
    pulse = np.zeros((steps, len(system.controls)))
    for channel, shape, source in zip(transmitters(system), shapes, sources, strict=True):
        samples = shape.samples * scale
        # A long sequence is read on the fewest steps, of which each channel may have its own.
        if shape.seconds and shape.seconds == shapes[0].seconds and len(samples) != len(pulse):
            steps = int(np.lcm(len(samples), len(pulse)))
            limits.require(steps, limits.STEPS, f"steps in {source}", remedy)
            samples, pulse = on_steps(samples, steps), np.repeat(pulse, steps // len(pulse), axis=0)
        if len(samples) != len(pulse):
            raise InputError(
                f"{source} has {len(samples)} steps, but {sources[0]} has {len(pulse)}. "
                "Give every channel the same number."
            )
        put_samples(samples, channel, pulse, source)
    for gradient in system.gradients:
        if (values := shapes[0].gradients.get(gradient.axis)) is not None:
            pulse[:, gradient.control] = on_steps(values, len(pulse)) / gradient.hertz_per_metre
    return pulse


def _scale(kind: ShapeFormat, file: PulseFile, system: System) -> float:
    """What 1 in a shape means, in the unit of the system's RF."""
    what, keys = f"{file.name} is {kind.label}", file.keys
    if not kind.relative:
        if keys.peak is not None:
            notice(f"{file.name} holds absolute amplitudes, so peak={keys.peak:g} was not used.")
        return 1 / rf_hertz(system, f"{what} in hertz. Reading it")
    if keys.full_scale and keys.peak and keys.full_scale != keys.peak:
        raise InputError(
            f"{what}, whose full scale is given by full_scale= and by peak=. Keep one."
        )
    if scale := keys.full_scale or keys.peak:
        return scale
    unit = f"in {rf_unit(system)}" if rf_unit(system) else "in the controls' unit"
    key = "full_scale=VALUE or peak=VALUE" if kind.name == "iq" else "peak=VALUE"
    raise InputError(
        f"{what}, whose amplitudes are relative. Add {key} to say what full scale means, {unit}."
    )


def _mention_headroom(largest: float, scale: float, source: str) -> None:
    if largest < (1 - _ROUNDED_PEAK) * scale:
        notice(
            f"{source}: peak={scale:g} was taken as the generator's full scale, of which the pulse "
            f"reaches {largest:.6g}. Write full_scale= in its place if that is meant."
        )


def _mention_unmatched(held: Mapping[str, np.ndarray], source: str, system: System) -> None:
    declared = {each.axis: system.control_names[each.control] for each in system.gradients}
    if lost := [axis for axis in held if axis not in declared]:
        notice(
            f"{source}: the gradient on {' and '.join(lost)} during the RF event was left out, "
            f"since the system has none there. Name its control: `gradients: {{{lost[0]}: NAME}}`."
        )
    for axis, name in declared.items():
        if axis not in held:
            notice(f"{source} has no gradient on {axis} during the RF event, so {name} is 0.")


def _put_gradients_beside(path: Path, pulse: np.ndarray, system: System) -> None:
    """From the table that `export` wrote beside the shape, or else from the system."""
    controls, table = [gradient.control for gradient in system.gradients], gradient_table(path)
    if not table.is_file():
        put_guesses(controls, pulse, system, str(path))
        return
    names = [system.control_names[control] for control in controls]
    columns = tables.read_named(PulseFile(str(table), read_bytes(table)), names, system)
    for control, values in zip(controls, columns, strict=True):
        pulse[:, control] = on_steps(values, len(pulse))


def _check_duration(shape: Shape, scale: float, source: str, system: System) -> None:
    seconds, tolerance = shape.seconds, _ROUNDING
    if shape.turns and (hertz := hertz_in(rf_unit(system))):
        seconds, tolerance = shape.turns / (scale * hertz), _ROUNDED_PEAK
    if seconds is None:
        return
    if unit := seconds_in(system.units.time):
        check_duration(seconds / unit, source, system, tolerance)
    else:
        notice(
            f"{source}: its pulse lasts {seconds:.6g} s, but the system's duration of "
            f"{system.duration:.6g}, which has no known unit, was used."
        )
