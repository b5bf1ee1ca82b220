"""From columns of numbers, each with a known meaning, to a pulse. Tables and arrays share this."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ensemble_ctl.errors import InputError, notice, shown, suggestion
from ensemble_ctl.files.pulses.formats.rows import repeats_for
from ensemble_ctl.model.drives.transmitters import Transmitter, rf_controls, transmitters
from ensemble_ctl.model.system import System

# What `columns=` may list beside the controls, whose names win.
MEANINGS = ("t", "amplitude", "degrees", "radians", "ticks", "skip")

_ROUNDING = 1e-5  # of a shape's phase, in radians


def listed_columns(
    meanings: Sequence[str], count: int, system: System, source: str
) -> dict[str, int]:
    """The column of each meaning in `columns=`, for a file with `count` of them."""
    known = dict.fromkeys([*system.control_names, *MEANINGS])
    found: dict[str, int] = {}
    for column, meaning in enumerate(meanings):
        if meaning not in known:
            is_phase = meaning.lower().startswith("phase")
            remedy = "Write degrees or radians." if is_phase else suggestion(meaning, known)
            raise InputError(f"columns: unknown meaning {shown(meaning)}. {remedy}")
        if meaning in found:
            raise InputError(f"columns: {meaning} is given twice. Write skip for one of them.")
        if meaning != "skip" or meaning in system.control_names:
            found[meaning] = column
    if len(meanings) != count:
        raise InputError(
            f"{source} has {count} columns, and columns= names {len(meanings)}. "
            "Name each of them, with skip for those that are not needed."
        )
    return found


def pulse_of_columns(columns: Mapping[str, np.ndarray], system: System, source: str) -> np.ndarray:
    """From the values of each meaning. The caller has checked the times."""
    names = system.control_names
    others = {meaning: values for meaning, values in columns.items() if meaning not in names}
    rows = len(next(iter(columns.values()), ()))
    pulse, given = np.zeros((rows, len(names))), set(columns)
    for index, name in enumerate(names):
        pulse[:, index] = columns.get(name, 0)
    if others.keys() & {"amplitude", "degrees", "radians"}:
        channel = _only_free_channel(system, given, source)
        put_samples(_from_polar(others), channel, pulse, source)
        given |= {names[index] for index in channel.controls}
    if missing := [names[index] for index in rf_controls(system) if names[index] not in given]:
        raise InputError(f"{source}: no column is the control {missing[0]}. Add it to columns=.")
    if "ticks" in others:
        pulse = np.repeat(pulse, _repeats(others, source), axis=0)
    absent = [each.control for each in system.gradients if names[each.control] not in given]
    put_guesses(absent, pulse, system, source)
    return pulse


def put_samples(samples: np.ndarray, channel: Transmitter, pulse: np.ndarray, source: str) -> None:
    """Set a channel's columns of `pulse`, unless that would lose a phase."""
    turned = abs(samples.imag) > _ROUNDING * abs(samples).max()
    if channel.y is None and turned.any():
        raise InputError(
            f"{source}: step {np.argmax(turned) + 1} has a phase other than 0 or 180°, which "
            f"the one control {channel.name} can't hold. Give the system a channel of two."
        )
    channel.put(samples, pulse)


def guess_of(control: int, steps: int, system: System) -> np.ndarray:
    return system.controls[control].guess_on(np.arange(steps) * (system.duration / steps))


def put_guesses(gradients: Sequence[int], pulse: np.ndarray, system: System, source: str) -> None:
    """Set the columns of the gradients that a file does not hold."""
    for control in gradients:
        pulse[:, control] = guess_of(control, len(pulse), system)
        if not system.controls[control].frozen:
            name = system.control_names[control]
            notice(f"{source} does not hold the gradient {name}, so its guess was used.")


def check_duration(duration: float, source: str, system: System, tolerance: float) -> None:
    """Warn if a file implies another `duration`, which is in the system's unit."""
    if not math.isclose(duration, system.duration, rel_tol=tolerance):
        unit = f" {system.units.time}" if system.units.time else ""
        notice(
            f"{source}: its pulse lasts {duration:.7g}{unit}, but the system's duration of "
            f"{system.duration:.7g}{unit} was used. "
            f"To keep the file's, add system.duration={duration:.7g}."
        )


def _only_free_channel(system: System, given: set[str], source: str) -> Transmitter:
    names = system.control_names
    free = [t for t in transmitters(system) if given.isdisjoint(names[n] for n in t.controls)]
    if len(free) != 1:
        raise InputError(
            f"{source}: an amplitude and a phase are those of one channel, and the system has "
            f"{len(free)} that no other column sets. Name the controls in columns=."
        )
    return free[0]


def _from_polar(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    if "amplitude" not in columns or columns.keys() >= {"degrees", "radians"}:
        raise InputError("columns: expected amplitude, with either degrees or radians. Correct it.")
    radians = np.radians(columns["degrees"] % 360) if "degrees" in columns else 0
    return np.asarray(columns["amplitude"] * np.exp(1j * columns.get("radians", radians)))


def _repeats(columns: Mapping[str, np.ndarray], source: str) -> np.ndarray:
    ticks = columns["ticks"]
    if "t" in columns:
        raise InputError("columns: both t and ticks say how long a row lasts. Skip one of them.")
    if not (ticks > 0).all():
        row = int(np.argmin(ticks > 0))
        raise InputError(
            f"{source}: row {row + 1} of the numbers lasts {ticks[row]:g} ticks, and expected was "
            "more than 0. If it sets a Varian pattern's full scale, use input_format=varian."
        )
    return repeats_for(ticks, source)
