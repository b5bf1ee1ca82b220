"""Comparing runs and sweeps, each known by the keys in which it differs from the others."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files import presets
from ensemble_ctl.files.folders import run_folder, sweep_folder
from ensemble_ctl.files.folders.sweep_folder import Outcome
from ensemble_ctl.report.study import Group, grouped, label, value_text
from ensemble_ctl.runner.sweep.study import write_study

# These change how a run is reported, and not its pulse.
_INCIDENTAL = ("output", "plots", "threads", "eval_every", "format_version", "alpha_source")
_LONGEST_LABEL = 60  # a longer one is cut in a plot, so it begins with the folder


@dataclass(frozen=True)
class Comparison:
    folder: Path
    groups: Sequence[Group]


def compare(folders: Sequence[Path], output: str | None = None, plots: bool = True) -> Comparison:
    """Write a table and plots of these runs and sweeps into a new folder."""
    folders = list({os.path.realpath(folder): folder for folder in folders}.values())
    runs = [(folder, outcome) for folder in folders for outcome in _read(folder)]
    settings = _settings([outcome.keys for _, outcome in runs], [folder for folder, _ in runs])
    outcomes = [
        replace(outcome, keys=setting) for (_, outcome), setting in zip(runs, settings, strict=True)
    ]
    # Runs that were named one by one each keep their own line.
    groups = grouped(outcomes, ("seed",) if any(map(sweep_folder.is_sweep, folders)) else ())
    folder = run_folder.new_folder(output, "compare")
    write_study(folder, outcomes, groups, plots)
    return Comparison(folder, groups)


def _settings(
    runs: Sequence[Mapping[str, object]], folders: Sequence[Path]
) -> list[dict[str, object]]:
    """What sets each run apart. Of an evaluation, only the system is known."""
    searches = [run for run in runs if "optimizer" in run]
    keys = [*_differing([{"system": run["system"]} for run in runs]), *_differing(searches)]
    settings = [{key: run.get(key) for key in keys} for run in runs]
    distinct = 1 < len(runs) == len(searches) == len({repr(setting) for setting in settings})
    if distinct and all(len(label(setting)) <= _LONGEST_LABEL for setting in settings):
        return settings
    return [{"folder": str(folder), **each} for folder, each in zip(folders, settings, strict=True)]


def _read(folder: Path) -> list[Outcome]:
    if sweep_folder.is_sweep(folder):
        listed = [folder / name for name, _ in sweep_folder.read_plan(folder).runs()]
    elif (folder / run_folder.CONFIG).is_file() and not run_folder.is_evaluation(folder):
        listed = [folder]
        run_folder.read_summary(folder)  # a run that was asked for by name must be readable
    elif folder.is_dir() and (summary := run_folder.read_summary(folder)):
        return [_evaluation(folder, summary)]
    else:
        found = "holds no config.yaml or sweep.yaml" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {found}. Give runs, sweeps or evaluations.")
    outcomes = [sweep_folder.read_outcome(run, str(run), {}) for run in listed]
    usable = [
        replace(outcome, keys=_keys(Path(outcome.name))) for outcome in outcomes if outcome.history
    ]
    if not usable:
        advice = outcomes[0].message or "If it is a run that was cut short, resume it first."
        raise InputError(f"{folder} holds no history to compare. {advice}")
    if len(usable) < len(listed):
        notice(f"{len(listed) - len(usable)} runs of {folder} have no results and are left out.")
    return usable


def _evaluation(folder: Path, summary: Mapping[str, Any]) -> Outcome:
    """A pulse that `evaluate` scored counts as a run of no iterations."""
    facts = {**summary, "iterations": 0, "gradient_evals": 0}
    columns = ("gradient_evals", "mean_error", "max_error")
    if not all(isinstance(facts.get(column), int | float) for column in columns):
        raise InputError(f"{folder / run_folder.SUMMARY} is damaged. Evaluate the pulse again.")
    keys = {"system": summary.get("system")}
    history = {column: np.array([facts[column]]) for column in columns}
    return Outcome(str(folder), keys, sweep_folder.DONE, "", facts, history)


def _keys(run: Path) -> dict[str, object]:
    keys = {"system": None, **presets.flattened(run_folder.read_config(run).data)}
    # A derived rate follows from the other keys, and would keep equal settings apart.
    return {**keys, "alpha": "derived"} if keys.get("alpha_source") == "derived" else keys


def _differing(settings: Sequence[Mapping[str, object]]) -> list[str]:
    """The keys that differ, less the fields that merely follow from a choice, such as a system."""

    def varies(key: str, among: Sequence[Mapping[str, object]]) -> bool:
        return len({value_text(setting.get(key)) for setting in among}) > 1

    def is_own(key: str) -> bool:
        if key == "alpha" and all(setting.get("alpha_source") != "given" for setting in settings):
            return False
        choice, dot, _ = key.partition(".")
        if not dot:
            return varies(key, settings)
        alike: dict[str, list[Mapping[str, object]]] = {}
        for setting in settings:
            alike.setdefault(value_text(setting.get(choice)), []).append(setting)
        return any(varies(key, among) for among in alike.values())

    keys = dict.fromkeys(key for setting in settings for key in setting)
    return [key for key in keys if key not in _INCIDENTAL and is_own(key)]
