"""`members=`: the user's own members, from a file, a data frame, a mapping or an array."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.files.system_file import columns_of
from ensemble_ctl.files.tables.tables import read_members
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.ensemble.mixture import Mixture
from ensemble_ctl.model.schema import SCORE_COLUMNS
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring import streams


def members_of(given: Any, system: System, test_seed: int) -> Members:
    """Each row gets a realisation of any noise. Rows keep their order within a goal."""
    columns, weights, goals = _read(given, system)
    count = max(map(len, [*columns.values(), [0] if weights is None else weights]))
    random, shares = streams.stream(streams.TESTING, test_seed), []
    for number, goal in enumerate(system.goals):
        rows = np.arange(count) if goals is None else np.flatnonzero(goals == number)
        named = _parameters(
            goal, {name: column[rows] for name, column in columns.items()}, len(rows)
        )
        shares.append((rows, goal.ensemble.with_noise(named, random)))
    if not isinstance(system.ensemble, Mixture):
        return Members.of(shares[0][1], weights)
    rows = np.concatenate([rows for rows, _ in shares])
    values = np.vstack([system.ensemble.rows(own, goal) for goal, (_, own) in enumerate(shares)])
    order = np.argsort(rows, kind="stable") if goals is not None else slice(None)
    return Members.of(values[order], None if weights is None else weights[rows][order])


def _parameters(goal: System, columns: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """[member, parameter] of one goal. A parameter with one value only needs no column."""
    constants, values = goal.ensemble.constants, np.empty((count, len(goal.parameter_names)))
    for index, name in enumerate(goal.parameter_names):
        column = columns.get(name, np.full(count, np.nan))
        if name in constants:
            column = np.where(np.isnan(column), constants[name], column)
        if name in goal.fixed_parameters and (column != constants[name]).any():
            raise InputError(
                f"members: {name} serves as a fixed number in the system, so it can't differ from "
                f"{constants[name]:g}. Remove the column, and set system.parameters.{name} instead."
            )
        if np.isnan(column).any() and name not in goal.unused:
            raise InputError(
                f"members: a row of the goal {shown(goal.goal_name)} lacks {name}. Give it."
            )
        values[:, index] = np.nan_to_num(column)
    return values


def _read(given: Any, system: System) -> tuple[dict[str, np.ndarray], Any, Any]:
    """The parameters' columns, the weights, and the number of each row's goal."""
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
        return *read_members(given, names, list(constants), system.units.control), None
    if not hasattr(given, "keys"):
        raise InputError("members: expected a path, a data frame, a mapping or a 2D array.")
    if missing := [name for name in names if name not in given]:
        raise InputError(f"members: there is no column for the parameter {missing[0]}. Add one.")
    wanted = [name for name in (*system.parameter_names, "weight") if name in given]
    if others := [shown(name) for name in given if name not in (*wanted, *SCORE_COLUMNS)]:
        notice(f"members: ignored {', '.join(others[:12])}: the system has no such parameter.")
    columns = columns_of({name: given[name] for name in wanted})
    return columns, columns.pop("weight", None), None
