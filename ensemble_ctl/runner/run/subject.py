"""A given pulse, with the system, the unknowns and the members that it is judged on.

`evaluate`, `export` and `report` all begin here. A run brings its own system, unknowns and test
members; for a bare pulse they come from the keys.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl.errors import notice
from ensemble_ctl.files import presets
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.system import System
from ensemble_ctl.runner import sources
from ensemble_ctl.runner.checks import feasibility, pulse_warnings
from ensemble_ctl.runner.inspection import Inspection
from ensemble_ctl.runner.keys import EVALUATE, checked
from ensemble_ctl.runner.results import Result
from ensemble_ctl.runner.run.own_members import members_of
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.several_goals import make_scorer
from ensemble_ctl.scoring.test_set import TestSet, draw_test_members
from ensemble_ctl.scoring.unknowns import fit_unknowns, in_equation
from ensemble_ctl.scoring.verdict import all_met, goal_verdicts, hunt_goals, with_tested

_INHERITED: tuple[str, ...] = ("M_test", "test_seed")  # from a run's config.yaml


class Judgement(NamedTuple):
    mean_error: float
    max_error: float
    met: bool | None  # None if no goal has a tolerance or a requirement
    goals: dict[str, dict[str, Any]]  # as in summary.json


@dataclass(frozen=True, eq=False)
class Subject:
    """`system` has as many steps as `pulse` [step, control]; `as_written` has the file's own."""

    system: System
    as_written: System
    pulse: np.ndarray
    unknowns: np.ndarray
    members: Members
    keys: Mapping[str, Any]

    @property
    def inputs(self) -> np.ndarray:
        return self.system.with_unknowns(self.pulse, self.unknowns)

    @property
    def has_own_members(self) -> bool:
        return self.keys["members"] is not None

    def inspection(self) -> Inspection:
        own = self.members.values if self.has_own_members else None
        return Inspection(self.system, self.inputs, self.keys, own)

    def scorer(self, pulse: np.ndarray, duration: float | None = None) -> Scorer:
        """For a pulse of any number of steps, played over the system's duration or another."""
        system, count = self.system.with_steps(len(pulse)), len(self.members)
        if duration is not None:
            system = system.with_timing(duration=duration)
        scorer = make_scorer(system, self.keys["engine"], count, self.keys["threads"])
        for engine in scorer.engines:
            feasibility.check_memory(engine, count, count)
            feasibility.check_strength(engine, system.with_unknowns(pulse, self.unknowns))
        return scorer

    def errors(self, pulse: np.ndarray, duration: float | None = None) -> tuple[float, float]:
        """The mean and the largest error on the members. The system must have a goal."""
        test_set = TestSet(self.scorer(pulse, duration), self.members)
        scores = test_set.scores(self.system.with_unknowns(pulse, self.unknowns))
        return scores.mean_error, scores.max_error

    def judged(self, pulse: np.ndarray, duration: float | None = None) -> Judgement:
        """The errors, and whether the goals are met, with a hunt for a member that breaks one."""
        scorer, inputs = (
            self.scorer(pulse, duration),
            self.system.with_unknowns(pulse, self.unknowns),
        )
        test_set, searched = TestSet(scorer, self.members), None
        scores = test_set.scores(inputs)
        if self.system.has_limits:
            searched = with_tested(hunt_goals(scorer, inputs), scorer, inputs, test_set, scores)
        goals = goal_verdicts(scorer.system, self.members, scores, searched)
        return Judgement(scores.mean_error, scores.max_error, all_met(scorer.system, goals), goals)


def open_subject(source: Any, given: Mapping[str, Any]) -> Subject:
    keys, defaults = checked(given, EVALUATE, "evaluate"), presets.completed({})
    names_a_system = keys.get("system") is not None or keys.get("system_file") is not None
    stored = None
    if folder := sources.run_of(source):
        stored, saved = sources.stored_source(folder), run_folder.read_keys(folder)
        inherited = checked({key: value for key, value in saved.items() if key in _INHERITED})
        if saved.get("own_members") and not names_a_system and keys.keys().isdisjoint(_INHERITED):
            inherited["members"] = folder / run_folder.MEMBERS
        keys = {**inherited, **keys}
    elif not names_a_system:
        keys["system"] = source.system if isinstance(source, Result) else defaults["system"]
        if not isinstance(source, Result):
            notice(f"no system or system_file was given, so the pulse drives {keys['system']}.")
    system = sources.system_of(keys, stored)
    keys = {**defaults, "members": None, "gradient": False, **keys}
    pulse = sources.pulse_of(source, system, keys)
    if "system.steps" in keys and system.steps != len(pulse):
        notice(
            f"system.steps has no effect: the pulse has {len(pulse)} steps, and keeps them. "
            "To resample it, make a run with init=PULSE iterations=0."
        )
    pulse_warnings.mention_excess(system, pulse)
    if keys["members"] is None:
        members = draw_test_members(system.ensemble, keys["M_test"], keys["test_seed"])
    else:
        members = members_of(keys["members"], system, keys["test_seed"])
    unknowns, are_saved = saved_unknowns(source, system)
    subject = Subject(system.with_steps(len(pulse)), system, pulse, unknowns, members, keys)
    return _with_fitted_unknowns(subject, ~are_saved)


def saved_unknowns(source: Any, system: System) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns as a run or a result has them, or else their guesses; and which it has."""
    saved: Mapping[str, Any] = {}
    if system.unknowns and isinstance(source, Result):
        saved = source.summary.get("unknowns") or {}
    elif system.unknowns and (folder := sources.run_of(source)):
        saved = (run_folder.read_summary(folder) or {}).get("unknowns") or {}
    values, are_saved = system.unknown_guesses.copy(), np.zeros(len(system.unknowns), bool)
    for index, unknown in enumerate(system.unknowns):
        value = saved.get(unknown.name)
        if not isinstance(value, int | float) or not math.isfinite(value):
            continue
        if unknown.low <= value <= unknown.high:
            values[index], are_saved[index] = value, True
        else:
            notice(f"the run has {unknown.name} = {value:.6g}, out of bounds here: not used.")
    return values, are_saved


def _with_fitted_unknowns(subject: Subject, missing: np.ndarray) -> Subject:
    """Of the `missing` unknowns, those that only a goal uses are fitted, and the rest guessed."""
    if not missing.any():
        return subject
    system = subject.system
    acting = in_equation(system)
    for index in np.flatnonzero(missing & acting):
        notice(
            f"the pulse came without the unknown {system.unknowns[index].name}, which stands in "
            f"the equation, so its guess, {subject.unknowns[index]:.6g}, is used. If it was "
            "designed with another value, give that as the guess."
        )
    if not system.has_goal or not (free := missing & ~acting).any():
        return subject
    fitted = fit_unknowns(subject.scorer(subject.pulse), subject.inputs, subject.members, free)
    return dataclasses.replace(subject, unknowns=fitted)
