"""Comparing runs and sweeps, each known by the keys in which it differs from the others."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble_ctl.display.study import Group, grouped, label, ranking, summary_columns, value_text
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files import presets
from ensemble_ctl.files.folders import run_folder, sweep_folder
from ensemble_ctl.files.folders.sweep_folder import Outcome
from ensemble_ctl.runner.plots import drawing, warned_of
from ensemble_ctl.runner.results import Result
from ensemble_ctl.runner.run.saved import load_result
from ensemble_ctl.runner.sweep.study import write_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These change how a run is reported, and not its pulse.
_INCIDENTAL = ("output", "plots", "threads", "eval_every", "format_version", "alpha_source")
_LONGEST_LABEL = 60  # a longer one is cut in a plot, so it begins with the folder
_MOST_OVERLAID = 12  # pulses; more curves can't be told apart


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several runs side by side, as `compare` returns them. As text, it is their ranking.

    Attributes:
        folder: The folder that was written, or None.
        table: A data frame with the content of summary.csv.
    """

    folder: Path | None
    groups: Sequence[Group]
    _outcomes: Sequence[Outcome]
    _pulses: Mapping[str, Path | Result]

    def __repr__(self) -> str:
        return "\n".join(ranking(self.groups, most=20)) if self.groups else "no pulse has a goal"

    @property
    def table(self) -> Any:
        from pandas import DataFrame

        return DataFrame(summary_columns(self._outcomes) if self._outcomes else {})

    def plot(self) -> "Figure | None":
        """The profiles of the pulses over each other; None if they share no parameter to scan."""
        from ensemble_ctl.display.plots.overlay import overlay_figure

        profiles = {}
        for name, pulse in list(self._pulses.items())[:_MOST_OVERLAID]:
            result = pulse if isinstance(pulse, Result) else load_result(pulse)
            profiles[name] = result._inspection.profiles
        return overlay_figure(profiles)


def compare(
    sources: Sequence[Path | Result], output: Any = None, plots: bool = True, writes: bool = True
) -> Comparison:
    """Rank runs, sweeps, evaluations and results, and write a table and plots into a new folder."""
    given = [s.folder or s if isinstance(s, Result) else s for s in sources]
    unique = {os.path.realpath(s) if isinstance(s, Path) else id(s): s for s in given}
    runs: list[tuple[Path, Outcome]] = []
    pulses: dict[str, Path | Result] = {}
    for number, source in enumerate(unique.values(), 1):
        if isinstance(source, Result):
            name = f"result {number}"
            own, pulses[name] = _of_result(name, source), source
        else:
            name, own = str(source), _read(source)
            done = [each for each in own if each.status == sweep_folder.DONE] or own
            best = min(done, key=lambda each: each.summary["mean_error"]).name if own else name
            if (Path(best) / run_folder.CONFIG).exists():  # an evaluation of 1.0.0 has none
                pulses[best] = Path(best)
        runs += [(Path(name), outcome) for outcome in own]
    settings = _settings([outcome.keys for _, outcome in runs], [folder for folder, _ in runs])
    outcomes = [
        replace(outcome, keys=setting) for (_, outcome), setting in zip(runs, settings, strict=True)
    ]
    # Runs that were named one by one each keep their own line.
    has_sweep = any(isinstance(s, Path) and sweep_folder.is_sweep(s) for s in given)
    groups = grouped(outcomes, ("seed",) if has_sweep else ())
    folder = run_folder.new_folder(output, "compare") if writes else None
    comparison = Comparison(folder, groups, outcomes, pulses)
    if folder and outcomes:
        write_study(folder, outcomes, groups, plots)
    if folder and plots and pulses:
        _write_overlay(folder / "profile.png", comparison)
    return comparison


def _write_overlay(path: Path, comparison: Comparison) -> None:
    with warned_of(f"could not draw {path}"), drawing():
        from ensemble_ctl.display import style

        if figure := comparison.plot():
            style.save(figure, path)


def _of_result(name: str, result: Result) -> list[Outcome]:
    if (history := result._tables.get(run_folder.HISTORY)) is None:
        return _evaluation(Path(name), result.summary)
    return [
        Outcome(
            name, {"system": result.system.name}, sweep_folder.DONE, "", result.summary, history
        )
    ]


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
        return _evaluation(folder, summary)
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


def _evaluation(folder: Path, summary: Mapping[str, Any]) -> list[Outcome]:
    """A pulse that `evaluate` scored counts as a run of no iterations. Without a goal, as none."""
    if summary.get("goals") == {}:
        return []
    facts = {**summary, "iterations": 0, "gradient_evals": 0}
    columns = ("gradient_evals", "mean_error", "max_error")
    if not all(isinstance(facts.get(column), int | float) for column in columns):
        raise InputError(f"{folder / run_folder.SUMMARY} is damaged. Evaluate the pulse again.")
    keys = {"system": summary.get("system")}
    history = {column: np.array([facts[column]]) for column in columns}
    return [Outcome(str(folder), keys, sweep_folder.DONE, "", facts, history)]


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
