"""Scoring a pulse as it is, on the members of a system."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.engine.choice import make_engine
from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.files import presets
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.system_file import columns_of
from ensemble_ctl.files.tables.tables import read_members
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.schema import SCORE_COLUMNS
from ensemble_ctl.model.system import System
from ensemble_ctl.runner import results, sources
from ensemble_ctl.runner.checks import feasibility, pulse_warnings
from ensemble_ctl.runner.keys import EVALUATE, checked
from ensemble_ctl.runner.plots import draw_plots
from ensemble_ctl.runner.results import Result
from ensemble_ctl.scoring.test_set import Panel, draw_test_members

_INHERITED: tuple[str, ...] = ("M_test", "test_seed")


@dataclass(frozen=True, eq=False)
class Subject:
    """A pulse with the system, of as many steps, and the members that it is judged on."""

    system: System
    pulse: np.ndarray
    members: Members
    keys: Mapping[str, Any]

    def engine(self, pulse: np.ndarray) -> Engine:
        system, count = self.system.with_steps(len(pulse)), len(self.members)
        engine = make_engine(system, self.keys["engine"], count, self.keys["threads"])
        feasibility.check_memory(engine, count, count)
        feasibility.check_strength(engine, pulse)
        return engine

    def errors(self, pulse: np.ndarray) -> tuple[float, float]:
        """The mean and the largest error of a pulse of any number of steps."""
        scores = Panel(self.engine(pulse), self.members).scores(pulse)
        return scores.mean_error, scores.max_error


def open_subject(source: Any, given: Mapping[str, Any]) -> Subject:
    """A run brings its own system and test members, unless the keys name others."""
    keys = checked(given, EVALUATE, "evaluate")
    defaults, stored = presets.completed({}), None
    if folder := sources.run_of(source):
        stored, saved = sources.stored_source(folder), run_folder.read_keys(folder)
        inherited = {key: value for key, value in saved.items() if key in _INHERITED}
        keys = {**checked(inherited), **keys}
    elif keys.get("system") is None and keys.get("system_file") is None:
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
        members = _members_of(keys["members"], system)
    return Subject(system.with_steps(len(pulse)), pulse, members, keys)


def evaluate(source: Any, given: Mapping[str, Any], always_write: bool = False) -> Result:
    subject = open_subject(source, given)
    system, pulse, members, keys = subject.system, subject.pulse, subject.members, subject.keys
    engine = subject.engine(pulse)
    pulse_warnings.mention_ringing(system, pulse)
    folder = None
    if always_write or keys["output"] is not None:
        folder = run_folder.new_folder(keys["output"], f"evaluate_{system.name}")
    panel = Panel(engine, members)
    scores, own = panel.scores(pulse), keys["members"] is not None
    tables = {run_folder.MEMBERS: results.member_columns(system, members, scores)}
    if keys["gradient"]:
        tables[run_folder.GRADIENT] = results.over_time(
            system, engine.gradient(pulse, panel.batch)[1]
        )
    seen = None if own else (members, scores)  # the user's own may lie outside the law
    certificate = results.certificate_of(engine, pulse, keys["test_seed"], seen)
    summary = results.summary_of(engine, scores, certificate)
    if folder:
        results.write_results(folder, tables, summary)
        if keys["plots"]:
            draw_plots(folder, engine, pulse, tables[run_folder.MEMBERS], None, own)
    return Result(system, pulse, summary, tables, folder)


def _members_of(given: Any, system: System) -> Members:
    constants = system.ensemble.constants
    names = [name for name in system.parameter_names if name not in constants]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        order = names if given.shape[1] == len(names) else system.parameter_names
        if given.shape[1] != len(order):
            raise InputError(
                f"members: found {given.shape[1]} columns, and expected {', '.join(order)}."
            )
        given = dict(zip(order, given.T, strict=True))
    if isinstance(given, str | os.PathLike):
        columns, weights = read_members(given, names, list(constants), system.units.control)
    elif hasattr(given, "keys"):
        if missing := [name for name in names if name not in given]:
            raise InputError(
                f"members: there is no column for the parameter {missing[0]}. Add one."
            )
        wanted = [name for name in (*system.parameter_names, "weight") if name in given]
        known = (*wanted, *SCORE_COLUMNS)
        if others := [shown(name) for name in given if name not in known]:
            notice(f"members: ignored {', '.join(others[:12])}: the system has no such parameter.")
        columns = columns_of({name: given[name] for name in wanted})
        weights = columns.pop("weight", None)
    else:
        raise InputError("members: expected a path, a data frame, a mapping or a 2D array.")
    count = max(map(len, [*columns.values(), [0] if weights is None else weights]))
    values = np.empty((count, len(system.parameter_names)))
    for index, name in enumerate(system.parameter_names):
        values[:, index] = columns[name] if name in columns else constants[name]
    return Members.of(values, weights)
