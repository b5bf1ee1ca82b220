"""`members=`: the user's own members, from a file, a data frame, a mapping or an array."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files.tables.frames import members_of_mapping
from ensemble_ctl.files.tables.members import read_members
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.ensemble.mixture import Mixture
from ensemble_ctl.model.schema import VOXEL_COLUMNS
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring import streams


def members_of(given: Any, system: System, test_seed: int) -> Members:
    """Each row gets a realisation of any noise. Rows keep their order within a goal."""
    columns, weights, goals = _read(given, system)
    given_columns = [each for each in (*columns.values(), weights, goals) if each is not None]
    count = max(map(len, given_columns), default=1)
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
    places = system.unused & set(VOXEL_COLUMNS) & set(system.fields.get("maps") or ())
    needs = {
        goal.goal_name: set(goal.parameter_names) - goal.ensemble.constants.keys() - places
        for goal in system.goals
    }
    names = [name for name in system.parameter_names if any(name in n for n in needs.values())]
    optional = [name for name in system.parameter_names if name not in names]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        order = names if given.shape[1] == len(names) else system.parameter_names
        if given.shape[1] != len(order):
            raise InputError(
                f"members: found {given.shape[1]} columns, and expected {', '.join(order)}."
            )
        given = dict(zip(order, given.T, strict=True))
    is_path = isinstance(given, str | os.PathLike)
    if not is_path and not hasattr(given, "items"):
        raise InputError("members: expected a path, a data frame, a mapping or a 2D array.")
    read = read_members if is_path else members_of_mapping
    goals = needs if isinstance(system.ensemble, Mixture) else {}
    observables = [name for goal in system.goals for name in goal.observables]
    columns, weights = read(given, names, optional, system.units.control, goals, observables)
    return columns, weights, columns.pop("goal", None) if goals else None
