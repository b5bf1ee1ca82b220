"""The mean of each penalised observable over the pulse's time and the members.

The search takes that mean from the edges of the parts, and a strong pulse can be elsewhere between
them. The figure that is reported comes from parts that are halved until it settles.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.goals.occupation import running_cost
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.budget import Budget
from ensemble_ctl.scoring.continuous_time import MakeScorer, most_substeps
from ensemble_ctl.scoring.test_set import TestSet
from ensemble_ctl.scoring.verdict import of_goal

_SETTLED, _ROUNDING = 1e-4, 1e-13  # a share of the mean, and a mean that is nothing
_LONGEST_PART = 1.0  # radians; on longer parts the edges may all miss an oscillation alike
_USUAL_PASSES = 15  # over the pulse, with three halvings
_FEWEST_MEMBERS, _MOST_HALVINGS = 16, 10


class Occupation(NamedTuple):
    mean: float
    as_searched: float  # on the file's own parts
    substeps: int  # at which it settled


def occupations(
    test_set: TestSet, pulse: np.ndarray, make: MakeScorer, budget: Budget
) -> dict[str, Occupation]:
    scorer, system, members = test_set.scorer, test_set.scorer.system, test_set.members
    allowed = min(40 * scorer.affordable_members(), budget.members(scorer, pulse))
    count = int(max(allowed / _USUAL_PASSES / len(system.occupation), _FEWEST_MEMBERS))
    counted = np.flatnonzero(members.weights > 0)
    rows = counted[:: math.ceil(len(counted) / count)]
    some = Members.of(members.values[rows], members.weights[rows])
    return {name: _settled(system, name, some, pulse, make, budget) for name in system.occupation}


def _settled(
    system: System, name: str, members: Members, pulse: np.ndarray, make: MakeScorer, budget: Budget
) -> Occupation:
    substeps = system.substeps
    first, _ = _on_parts(system, name, members, pulse, make)
    last = estimate = first
    for _ in range(_MOST_HALVINGS):
        if 2 * substeps > most_substeps(system) or not budget.seconds:
            break
        substeps *= 2
        finer, longest = _on_parts(
            system.with_timing(substeps=substeps), name, members, pulse, make
        )
        change, last = finer - last, finer
        estimate = finer + change / 3  # the trapezoid rule's error falls fourfold with each halving
        if abs(change) <= _SETTLED * abs(finer) + _ROUNDING and longest <= _LONGEST_PART:
            break
    return Occupation(estimate, first, substeps)


def _on_parts(
    system: System, name: str, members: Members, pulse: np.ndarray, make: MakeScorer
) -> tuple[float, float]:
    """The mean by the trapezoid rule, and the radians that the longest part turns through."""
    total = longest = 0.0
    for number, goal in enumerate(system.goals):
        chosen, own = of_goal(system, number, members.values)
        if not len(own):
            continue
        cost = running_cost({name: 1.0}, goal.observables, goal.conditions(own[:1]))
        scorer = make(
            dataclasses.replace(goal, form=dataclasses.replace(goal.form, running_cost=cost)),
            len(own),
        )
        total += scorer.occupation_cost(pulse, scorer.load(own, members.weights[chosen]))
        engine = scorer.engines[0]
        longest = max(longest, engine.step_norms(pulse, engine.load(own)).max() / system.substeps)
    return total, longest
