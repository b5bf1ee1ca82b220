"""The error of one goal over that goal's own range: on an even grid, or on the test members."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.engine.base import TooStrong
from ensemble_ctl.errors import InputError
from ensemble_ctl.model.ensemble.ensemble import Discrete, Members
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring import scans
from ensemble_ctl.scoring.one_goal import OneGoal
from ensemble_ctl.scoring.test_set import TestSet

Grid = tuple[list[np.ndarray], np.ndarray]
"""The values along each axis, and the error at every combination: NaN between two bands."""

_FEWEST_MEMBERS, _MOST_MEMBERS, _MOST_POINTS = 200, 4000, 401  # of a grid, and along one axis
_MOST_DISCRETE = 64  # values of one of two parameters; alone, a parameter may have their square
_GAINS = np.linspace(0.95, 1.05, 21)  # by which the amplitude of a pulse is commonly off


@dataclass(frozen=True, eq=False)
class Robustness:
    name: str  # of the goal; empty in a file without `goals`
    goal: System
    members: dict[str, np.ndarray]  # the test members' parameters that vary
    errors: np.ndarray
    scan: Grid | None  # over those parameters; without any, over a gain on the pulse
    discrete: tuple[str, ...] = ()  # parameters between whose values nothing is interpolated
    is_picture: bool = False  # the two parameters are positions

    @property
    def is_judged(self) -> bool:
        return self.goal.goal.has_limit

    @property
    def is_noisy(self) -> bool:
        return bool(self.goal.ensemble.noise_width)


def find_robustness(
    name: str,
    scorer: OneGoal,
    goals: Sequence[System],
    pulse: np.ndarray,
    tested: Mapping[str, np.ndarray],
    are_own: bool,
    allowed: float,
) -> Robustness:
    """`tested` are the goal's rows of members.csv. If they `are_own`, they alone are drawn."""
    goal, ensemble = scorer.system, scorer.system.ensemble
    if are_own:
        varied = [each for each in goal.parameter_names if np.ptp(tested[each])]
    else:
        varied = [each for each in goal.parameter_names if each not in ensemble.constants]
    positions = scans.picture_axes({each: tested[each] for each in varied})[:2]
    is_table = are_own or all(isinstance(ensemble.law_of[each], Discrete) for each in positions)
    if positions and is_table:
        return Robustness(
            name, goal, {n: tested[n] for n in positions}, tested["error"], None, (), True
        )
    names = scans.as_axes(goal, goals, varied)
    discrete = [each for each in names if isinstance(ensemble.law_of[each], Discrete)]
    scan = None
    is_affordable = allowed >= (_FEWEST_MEMBERS if names else len(_GAINS))
    if not are_own and not ensemble.noise_width and is_affordable:
        with contextlib.suppress(InputError, TooStrong):  # then the test members are drawn
            scan = _grid(scorer, pulse, names, allowed) if names else _over_gains(scorer, pulse)
    members = {each: tested[each] for each in names}
    return Robustness(name, goal, members, tested["error"], scan, () if are_own else (*discrete,))


def _grid(scorer: OneGoal, pulse: np.ndarray, names: list[str], allowed: float) -> Grid | None:
    """Over one or two independent parameters."""
    goal, ensemble = scorer.system, scorer.system.ensemble
    if len(names) > 2 or any(ensemble.law_of[name].width > 1 for name in names):
        return None
    count = min(np.clip(scorer.affordable_members(), _FEWEST_MEMBERS, _MOST_MEMBERS), allowed)
    points = min(int(count ** (1 / len(names))), _MOST_POINTS)
    axes = []
    for name in names:
        law = ensemble.law_of[name]
        if not isinstance(law, Discrete):
            axes.append(_across_bands(scans.bands(goal, name), points))
        elif law.size <= _MOST_DISCRETE ** (3 - len(names)):
            axes.append(np.unique(law.members.values))
        else:
            return None
    grids = np.meshgrid(*axes, indexing="ij")
    inside = np.ones(grids[0].shape, bool)
    members = np.tile(ensemble.central(), (inside.size, 1))
    for name, values in zip(names, grids, strict=True):
        inside &= scans.is_within(scans.bands(goal, name), values)
        members[:, goal.parameter_names.index(name)] = values.ravel()
    errors = np.full(inside.shape, np.nan)
    errors[inside] = TestSet(scorer, Members.of(members[inside.ravel()])).scores(pulse).errors
    return axes, errors


def _across_bands(bands: list[scans.Interval], points: int) -> np.ndarray:
    """About so many values, and two just within each gap, which keep a picture of it empty."""
    total, values = sum(high - low for low, high in bands), []
    for low, high in bands:
        count = max(math.ceil(points * (high - low) / total), 2)
        values += [
            np.nextafter(low, -np.inf),
            *np.linspace(low, high, count),
            np.nextafter(high, np.inf),
        ]
    return np.unique(values[1:-1])


def _over_gains(scorer: OneGoal, pulse: np.ndarray) -> Grid:
    goal = scorer.system
    sample = scorer.load(goal.ensemble.central())
    is_played = [not control.frozen for control in goal.controls] + [False] * len(goal.unknowns)
    errors = [
        scorer.follow(pulse * np.where(is_played, gain, 1), sample).errors[0] for gain in _GAINS
    ]
    return [_GAINS], np.array(errors)
