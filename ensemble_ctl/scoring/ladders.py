"""Whether a cut ladder puts the reported error in doubt.

A populated top level is only a suspicion: a transmon's may hold a thousandth and change nothing.
So a suspect ladder is made longer, and the pulse is scored again on a few members.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.expressions.operators import Ladder
from ensemble_ctl.model.longer_ladder import LongerLadder
from ensemble_ctl.scoring.budget import Budget
from ensemble_ctl.scoring.continuous_time import MakeScorer
from ensemble_ctl.scoring.one_goal import GoalOutcome, OneGoal
from ensemble_ctl.scoring.readings import Reader, followed
from ensemble_ctl.scoring.several_goals import by_goal

_WATCHED_EDGES = 400  # of the pulse; a level that fills and empties between two is no danger
_FEWEST_ADDED, _ADDED_SHARE = 2, 0.3  # levels
_HARMLESS_SHARE = 0.003  # of the error: a top level with less can't change it by a quarter
_MATTERS = 0.25  # a change of the error by this share
_NEGLIGIBLE_ERROR = 1e-7  # no model of a real device is that good, with any ladder
_VISIBLE_POPULATION = 1e-3  # without a goal, a profile could show so much


class LadderCheck(NamedTuple):
    """The errors are means over a few typical members, if the ladder was made longer."""

    name: str
    levels: int
    top_population: float  # its largest along the pulse
    matters: bool
    longer_levels: int | None = None
    error: float | None = None
    longer_error: float | None = None


def check_ladders(
    scorer: OneGoal, pulse: np.ndarray, make: MakeScorer, budget: Budget
) -> list[LadderCheck]:
    goal = scorer.system
    if not goal.equation.ladders:
        return []
    ensemble = goal.ensemble
    typical = ensemble.typical()
    members = (ensemble.grid(1) if ensemble.size <= len(typical) else typical).values
    tops = zip(goal.equation.ladders, _top_populations(scorer, pulse, members), strict=True)
    if not goal.has_goal:
        return [
            LadderCheck(each.name, each.levels, top, top > _VISIBLE_POPULATION)
            for each, top in tops
        ]

    error = float(scorer.follow(pulse, scorer.load(members)).errors.mean())
    # A requirement's error is a square over `within`², which the goal's curvature holds.
    unit = goal.goal.curvature if goal.goal.requirements else goal.goal.scale
    noticed = max(_MATTERS * abs(error), _NEGLIGIBLE_ERROR * unit)
    checks = []
    for ladder, top in tops:
        check = LadderCheck(ladder.name, ladder.levels, top, False)
        if top * unit > _HARMLESS_SHARE * noticed / _MATTERS:
            levels = ladder.levels + max(_FEWEST_ADDED, math.ceil(_ADDED_SHARE * ladder.levels))
            longer = (
                _error_on(scorer, pulse, members, ladder, levels, make) if budget.seconds else None
            )
            if longer is None:
                check = check._replace(matters=top * unit > noticed)
            else:
                check = LadderCheck(
                    *check[:3], abs(longer - error) > noticed, levels, error, longer
                )
        checks.append(check)
    return checks


def _top_populations(scorer: OneGoal, pulse: np.ndarray, members: np.ndarray) -> list[float]:
    goal = scorer.system
    reader, parts = Reader(goal, goal.split(pulse)[1]), goal.steps * goal.substeps
    edges = np.unique(np.linspace(0, parts, _WATCHED_EDGES).round().astype(int))
    indices, peaks = np.arange(reader.level_count), np.zeros(len(goal.equation.ladders))
    for _, _, x in followed(scorer, pulse, members, edges):
        states = reader.states(x)
        if goal.goal.start.traceless:  # it has no populations; its rows' weights stand in
            populations = np.sum(np.abs(states) ** 2, axis=-1)
        elif goal.goal.start.density:
            populations = np.einsum("...ii->...i", states).real
        else:
            populations = np.abs(states) ** 2
        for number, (levels, stride, _) in enumerate(goal.equation.ladders):
            top = populations[..., indices // stride % levels == levels - 1].sum(axis=-1)
            peaks[number] = max(peaks[number], top.max())
    return peaks.tolist()


def _error_on(
    scorer: OneGoal,
    pulse: np.ndarray,
    members: np.ndarray,
    ladder: Ladder,
    levels: int,
    make: MakeScorer,
) -> float | None:
    """The mean error with so many levels; None if that system is too large to follow."""
    try:
        longer = LongerLadder(scorer.system, ladder, levels)
        (other,) = by_goal(make(longer.system, len(members)))
        x = other.final_states(pulse, other.load(members))
    except InputError:
        return None
    states = scorer.system.form.space.vectors(longer.cut(longer.system.form.space.states(x)))
    return float(GoalOutcome(scorer, pulse, scorer.load(members), states).errors.mean())
