"""From what a user names, to a system or a pulse. Every command and function finds them here."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.files import presets
from ensemble_ctl.files.folders import run_folder, sweep_folder
from ensemble_ctl.files.pulses.resampling import on_steps
from ensemble_ctl.files.system_file import Source
from ensemble_ctl.files.tables.frames import columns_of
from ensemble_ctl.files.yaml.documents import Document
from ensemble_ctl.model.drives.judgement import judge_drives
from ensemble_ctl.model.drives.transmitters import phase_negated
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import frequencies_differ
from ensemble_ctl.runner.keys import READING

_OF_FILES = [key for key in READING if key != "negate_phase"]


def system_of(keys: Mapping[str, Any], fallback: Source | None = None) -> System:
    """The system that `system_file`, `system` or else `fallback` gives, with its overrides."""
    given = keys.get("system")
    overrides = {k.removeprefix("system."): v for k, v in keys.items() if k.startswith("system.")}
    if keys.get("system_file") is not None:
        source = Source.of_file(keys["system_file"])
    elif isinstance(given, System):
        if not overrides:
            return given
        source = Source(given.name, given.fields, given.name)
    elif isinstance(given, Mapping):
        source = Source("system", given, "the system")
    elif given is None and fallback:
        source = fallback
    else:
        source = Source.of_file(presets.path_of("system", given), f"system {given}")
    source.override(overrides)
    return source.build()


def stored_source(folder: Path) -> Source:
    """The system that a run folder holds."""
    return source_in(run_folder.read_config(folder), folder / run_folder.CONFIG)


def source_in(document: Document, config: Path) -> Source:
    fields = dict(document.data["system"])
    lines = {path[1:]: line for path, line in document.lines.items() if path[:1] == ("system",)}
    name = str(fields.pop("name", "system"))
    return Source(name, fields, str(config), config.parent, lines)


def run_of(source: Any) -> Path | None:
    """The run folder that `source` is, or whose controls.csv it is."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path):
        if sweep_folder.is_sweep(path):
            raise InputError(f"{path} is a sweep. Give one of the numbered runs in it.")
        return path
    is_beside = path.name == run_folder.CONTROLS and os.path.isfile(path.parent / run_folder.CONFIG)
    records = (path.parent / name for name in (run_folder.HISTORY, run_folder.SUMMARY))
    return path.parent if is_beside and any(map(os.path.isfile, records)) else None


def _pulse_of_run(folder: Path, system: System) -> np.ndarray:
    """Another unit is not converted: the system's may be a mere correction of the run's label."""
    saved, path = run_folder.read_keys(folder), folder / run_folder.CONTROLS
    if not path.exists():
        raise InputError(f"{folder} holds no pulse yet. Finish it with `resume` first.")
    for name in system.control_names:
        own = str(saved.get(f"system.units.of.{name}", saved.get("system.units.control")))
        if frequencies_differ(own, ours := system.units.unit_of(name)):
            notice(
                f"the pulse of {folder} is in {own}, and the system in {ours}. It was used as "
                "written; to convert it, export it with format=simpson and give that file."
            )
            break
    from ensemble_ctl.files.pulses.reading import read_pulse  # most runs read no pulse

    return read_pulse(path, system, input_format="csv")


def pulse_of(given: Any, system: System, keys: Mapping[str, Any]) -> np.ndarray:
    """A pulse of any length, from a file, a run folder, a result, a data frame or an array.

    `keys` may hold those that say how a file is to be read.
    """
    from ensemble_ctl.files.pulses.reading import read_pulse, scaled_to

    reading = {key: keys[key] for key in _OF_FILES if keys.get(key) is not None}
    if folder := run_of(given):
        pulse = _pulse_of_run(folder, system)
        _mention_unused(reading, f"{folder} is a run, whose pulse is taken as it is")
    elif isinstance(given, str | os.PathLike):
        reading["negate_phase"] = bool(keys.get("negate_phase"))
        pulse = read_pulse(Path(os.path.expanduser(given)), system, **reading)
    else:
        pulse = _pulse_of_object(given, system)
        if "peak" in reading and not hasattr(given, "summary"):
            pulse = scaled_to(reading.pop("peak"), pulse, system, "the pulse")
        _mention_unused(reading, "the pulse is no file")
    return _negated(pulse, system) if keys.get("negate_phase") else pulse


def _mention_unused(reading: Mapping[str, Any], reason: str) -> None:
    for key, value in reading.items():
        notice(f"{reason}, so {key}={f'{value:g}' if key == 'peak' else value} was not used.")


def _negated(pulse: np.ndarray, system: System) -> np.ndarray:
    try:
        negated = phase_negated(pulse, system)
    except InputError as error:
        raise InputError(f"negate_phase needs to know x and y: {error}") from None
    for obstacle in judge_drives(system, pulse).obstacles[:1]:
        notice(f"negate_phase changed the sign of each y, which may be no phase: {obstacle}")
    return negated


def _pulse_of_object(given: Any, system: System) -> np.ndarray:
    names = system.control_names
    given = getattr(given, "pulse", given) if not hasattr(given, "keys") else given
    if hasattr(given, "keys"):
        if missing := [name for name in names if name not in given]:
            raise InputError(f"the pulse has no column for the control {missing[0]}. Add one.")
        given = np.column_stack(list(columns_of({name: given[name] for name in names}).values()))
    try:
        pulse = np.asarray(given).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"found {shown(given)} as a pulse, and expected real numbers.") from None
    if pulse.ndim == 1 and len(names) == 1:
        pulse = pulse[:, None]
    if pulse.ndim != 2 or pulse.shape[1] != len(names) or not len(pulse):
        raise InputError(
            f"found a pulse of shape {pulse.shape}, and expected (steps, {len(names)}): "
            f"a column for each of {', '.join(names)}."
        )
    if not np.isfinite(pulse).all():
        raise InputError("the pulse holds a value that is not finite. Correct it.")
    limits.require(pulse.size, limits.PULSE_NUMBERS, "pulse values", "Use fewer steps.")
    return pulse


def resampled(pulse: np.ndarray, steps: int) -> np.ndarray:
    """The mean of the pulse over each new step, which keeps its area."""
    return np.column_stack([on_steps(column, steps) for column in pulse.T])
