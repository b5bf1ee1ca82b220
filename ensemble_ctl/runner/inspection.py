"""What a finished pulse does, worked out when it is first asked for, and then kept.

A run that writes a folder asks for the tables at once. A result in Python may never be asked.
"""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ensemble_ctl.engine.base import TooStrong
from ensemble_ctl.errors import InputError, Notice, shown, suggestion
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.budget import UNLIMITED, Budget
from ensemble_ctl.scoring.dynamics import Dynamics, Paths, follow_central, follow_spread
from ensemble_ctl.scoring.one_goal import OneGoal
from ensemble_ctl.scoring.one_member import Follower
from ensemble_ctl.scoring.profiles import Profile, make_profile
from ensemble_ctl.scoring.robustness import Robustness, find_robustness
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.several_goals import by_goal, make_scorer
from ensemble_ctl.scoring.verdict import of_goal

Columns = Mapping[str, np.ndarray]

_USUAL_MEMBERS = 64  # at a time, for which the engine is chosen
# Of the time that is left when each begins. The profile comes first, and matters most.
_PROFILE_SHARE, _SPREAD_SHARE, _ROBUSTNESS_SHARE = 0.5, 0.3, 0.5


class Inspection:
    """`inputs` is the pulse with its unknowns. `own_members` are those of `members=`, if any."""

    def __init__(
        self,
        system: System,
        inputs: np.ndarray,
        keys: Mapping[str, Any],
        own_members: np.ndarray | None = None,
    ) -> None:
        """Of the `keys`, it heeds engine, threads and limit."""
        self.system, self.inputs, self._own_members = system, inputs.copy(), own_members
        self._engine, self._threads = keys.get("engine", "auto"), keys.get("threads")
        self.limit: float | None = keys.get("limit")
        self._scorers: Sequence[OneGoal] = ()
        self._followers: dict[str, Follower] = {}
        self._budget = UNLIMITED

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scorers": (), "_followers": {}}  # compiled code can't be pickled

    @contextlib.contextmanager
    def using(self, scorer: Scorer, budget: Budget) -> Iterator[None]:
        """For a while, work with the engines that a run has made already, and within its time."""
        self._scorers, self._budget = by_goal(scorer), budget
        try:
            yield
        finally:
            self._scorers, self._budget = (), UNLIMITED

    @property
    def names(self) -> Sequence[str]:
        """Of the goals, as tables and plots have them: a file without `goals` has none."""
        return self.system.goal_names or ("",)

    def goal_number(self, name: str | None) -> int:
        known = [goal.goal_name for goal in self.system.goals]
        if name is not None and name not in known:
            remedy = suggestion(str(name), self.system.goal_names)
            raise InputError(f"goal: the system has no goal {shown(name)}. {remedy}")
        return 0 if name is None else known.index(name)

    def follower(self, goal: System) -> Follower:
        return self._followers.setdefault(
            goal.goal_name, Follower(goal, self.inputs, self._new_scorer)
        )

    def _new_scorer(self, goal: System, members: int = 1) -> OneGoal:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # the run has given them
            return by_goal(make_scorer(goal, self._engine, members, self._threads))[0]

    @cached_property
    def dynamics(self) -> list[Dynamics]:
        with explained():
            return [follow_central(name, each, self.inputs) for name, each, _ in self._goals()]

    @cached_property
    def profiles(self) -> list[Profile]:
        """A goal to which no row of the user's members belongs has none."""
        goals, found = self.system.goals, []
        for (name, scorer, own), central in zip(self._goals(), self.dynamics, strict=True):
            if own is None or len(own):
                allowed = self._allowed(scorer, _PROFILE_SHARE)
                with explained():
                    found += [
                        make_profile(name, scorer, goals, self.inputs, central.levels, own, allowed)
                    ]
        return found

    @cached_property
    def spreads(self) -> list[Paths | None]:
        return [
            follow_spread(central, scorer, self.inputs, own, self._allowed(scorer, _SPREAD_SHARE))
            for (_, scorer, own), central in zip(self._goals(), self.dynamics, strict=True)
        ]

    def robustness(self, tested: Columns) -> list[Robustness]:
        """`tested` are the columns of members.csv."""
        goals, found = self.system.goals, []
        for name, scorer, own in self._goals():
            rows = tested["goal"] == name if name else np.ones(len(tested["error"]), bool)
            if rows.any():
                columns = {column: values[rows] for column, values in tested.items()}
                allowed = self._allowed(scorer, _ROBUSTNESS_SHARE)
                found += [
                    find_robustness(
                        name, scorer, goals, self.inputs, columns, own is not None, allowed
                    )
                ]
        return found

    def profile_table(self) -> Columns:
        table = joined([(each.name, each.table()) for each in self.profiles], "goal")
        order = self._own_order()
        return {name: values[order] for name, values in table.items()}

    def dynamics_table(self) -> Columns:
        return joined([(each.name, each.table()) for each in self.dynamics], "goal")

    def _own_order(self) -> np.ndarray | slice:
        """From goal after goal back to the order of the user's rows."""
        if self._own_members is None:
            return slice(None)
        goals = range(len(self.names))
        places = [np.flatnonzero(of_goal(self.system, n, self._own_members)[0]) for n in goals]
        return np.argsort(np.concatenate(places))

    def _goals(self) -> Iterator[tuple[str, OneGoal, np.ndarray | None]]:
        """Each goal's name, its scorer, and its rows of the user's members."""
        if not self._scorers:
            self._scorers = [self._new_scorer(goal, _USUAL_MEMBERS) for goal in self.system.goals]
        for number, (name, scorer) in enumerate(zip(self.names, self._scorers, strict=True)):
            own = self._own_members
            yield name, scorer, None if own is None else of_goal(self.system, number, own)[1]

    def _allowed(self, scorer: OneGoal, share: float) -> float:
        """What takes a twentieth of a second is never cut."""
        in_time = self._budget.share(share / len(self.names)).members(scorer, self.inputs)
        return max(in_time, scorer.affordable_members())


def joined(tables: Sequence[tuple[str, Columns]], label: str) -> Columns:
    """Named tables below each other, with their names in the column `label`, unless they have none.

    A column that one of them lacks is NaN there.
    """
    names = dict.fromkeys(name for _, table in tables for name in table)
    lengths = [len(next(iter(table.values()))) for _, table in tables]
    columns = {
        name: np.concatenate(
            [t.get(name, np.full(n, np.nan)) for (_, t), n in zip(tables, lengths, strict=True)]
        )
        for name in names
    }
    if tables[0][0]:
        columns[label] = np.repeat([name for name, _ in tables], lengths)
    return columns


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """A member that can't be followed is the user's choice here, and no search that diverged."""
    try:
        yield
    except TooStrong as error:
        raise InputError(f"this member can't be followed: {error}") from None
