"""Whether a score holds in continuous time.

An engine takes `t`, noise and filters as constant on each part of a step. A search exploits that
freely: a carrier that is sampled once a step is no carrier. So the pulse is scored again on ever
finer parts, until the figure settles.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, NOISE, PARAMETER, TIME
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.budget import UNLIMITED, Budget
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.several_goals import by_goal
from ensemble_ctl.scoring.test_set import Scores, TestSet

# The file's substeps are multiplied by these. They are prime, so that a carrier which the parts
# alias at one fineness is not aliased at the next.
_FINENESS = (3, 7, 17, 37, 79, 167, 353, 743, 1571, 3299, 6947, 14_591, 30_631, 64_327)
# Two scores agree within this share, or within this error, before the goal's weight or tolerance.
_SETTLED, _SETTLED_ERROR = 0.005, 1e-11
# A difference matters from a share of the error on, unless it is tiny; and from a size on, always.
_MATTERS, _TINY_ERROR, _LARGE_ERROR = 0.1, 1e-7, 0.005
_ROUNDING = 1e-12
# With no goal, states count as settled within this share, and a profile shows this change.
_SETTLED_STATE, _VISIBLE_STATE = 1e-3, 1e-2
_ADVISED_ERROR = 1e-8  # that the parts may add, for a pulse whose own error is less
_USUAL_PASSES = 64  # over the pulse, in all finenesses together; it sizes the members
_FEWEST_MEMBERS = 8
_MOST_WORK = 400  # twentieths of a second for one fineness, judged by sizes alone
_PROBED_TIMES = 4096
_UNRESOLVED = 0.3  # a coefficient that changes by this share within a part is not yet followed

MakeScorer = Callable[[System, int], Scorer]
"""From a system, and the usual size of a sample."""


class Refinement(NamedTuple):
    """The test members' errors on the finest parts that were tried."""

    scorer: Scorer
    mean_error: float
    max_error: float
    members: int  # that were scored again; the mean is corrected by their change
    settled: bool
    differs: bool  # by more than rounding and a tenth of the error
    matters: bool
    advised_substeps: int


def depends_on_parts(system: System) -> bool:
    """Whether finer parts could change a score."""
    filters = [each.filter for each in system.controls] + [each.filter for each in system.channels]
    in_equation = any(p.depends & (TIME | NOISE) for g in system.goals for p in g.equation.parts)
    return in_equation or any(each and each.kind != "impulse" for each in filters)


def refine(
    test_set: TestSet, scores: Scores, pulse: np.ndarray, make: MakeScorer, budget: Budget
) -> Refinement | None:
    """None if not even one finer score could be afforded."""
    scorer, system = test_set.scorer, test_set.scorer.system
    allowed = min(4 * scorer.affordable_members(), budget.members(scorer, pulse))
    rows, members = _spread(test_set.members, scores, max(allowed / _USUAL_PASSES, _FEWEST_MEMBERS))
    scale = np.array([goal.goal.scale for goal in system.goals])[test_set.sample.goals[rows]]
    unit = float(members.weights @ scale)

    scorers, errors, agreements = [scorer], [scores.errors[rows]], 0
    for finer in _finer_scorers(scorer, pulse, len(members), make, budget):
        scorers.append(finer)
        errors.append(TestSet(scorers[-1], members).scores(pulse).errors)
        change = members.weights @ np.abs(errors[-1] - errors[-2])
        close = change <= _SETTLED * abs(members.weights @ errors[-1]) + _SETTLED_ERROR * unit
        agreements = agreements + 1 if close and _is_resolved(scorers[-1].system, pulse) else 0
        if agreements == 2:
            break
    if len(scorers) == 1:
        return None

    shift = members.weights @ (errors[-1] - errors[0])
    # The members left out are taken to change like their neighbours, and no error falls below 0.
    mean = float(max(scores.mean_error + shift, min(errors[-1].min(), 0)))
    largest = float(errors[-1].max())
    differs = _differ(scores.mean_error, mean, _ROUNDING * unit)
    matters = abs(shift) > _LARGE_ERROR * unit or any(
        _differ(coarse, fine, _TINY_ERROR * unit)
        for coarse, fine in ((scores.mean_error, mean), (scores.max_error, largest))
    )
    wanted = max(_SETTLED * min(scores.mean_error, mean) / unit, _ADVISED_ERROR)
    means = [float(members.weights @ each) for each in errors]
    advised = _advice(scorers, means, pulse, wanted) if matters else system.substeps
    return Refinement(
        scorers[-1],
        mean,
        largest,
        len(members),
        agreements > 0,
        bool(differs or matters),
        bool(matters),
        advised,
    )


def refine_states(scorer: Scorer, pulse: np.ndarray, make: MakeScorer) -> dict[str, Any] | None:
    """The same check for a system with no goal: by how much finer parts move the final states."""
    scorers, agreements = [scorer], 0
    for finer in _finer_scorers(scorer, pulse, _FEWEST_MEMBERS, make, UNLIMITED):
        close = _distance(scorers[-1], finer, pulse) <= _SETTLED_STATE**2
        agreements = agreements + 1 if close and _is_resolved(finer.system, pulse) else 0
        scorers.append(finer)
        if agreements == 2:
            break
    if len(scorers) == 1:
        return None
    change = _distance(scorer, scorers[-1], pulse) ** 0.5
    advised = _substeps_for(_SETTLED_STATE**2, scorers, pulse)
    return {
        "state_change": change,
        "substeps": scorers[-1].system.substeps,
        "settled": agreements > 0,
        "matters": change > _VISIBLE_STATE,
        "advised_substeps": max(advised, _first_resolved(scorers, pulse)),
    }


def _finer_scorers(
    scorer: Scorer, pulse: np.ndarray, members: int, make: MakeScorer, budget: Budget
) -> Iterator[Scorer]:
    """On ever finer parts, for as long as so many members can be afforded on them."""
    system = scorer.system
    for fineness in _FINENESS:
        substeps, work = system.substeps * fineness, members * fineness
        if substeps > most_substeps(system) or not budget.seconds:
            return
        if work > _MOST_WORK * max(scorer.affordable_members(), _FEWEST_MEMBERS):
            return
        if fineness > _FINENESS[0] and work > budget.members(scorer, pulse):
            return
        yield make(system.with_timing(substeps=substeps), members)


def most_substeps(system: System) -> int:
    return min(limits.STEPS, limits.PULSE_NUMBERS // len(system.inputs)) // system.steps


def _differ(coarse: float, fine: float, floor: float) -> bool:
    return abs(fine - coarse) > max(_MATTERS * min(abs(coarse), abs(fine)), floor)


def _spread(members: Members, scores: Scores, count: float) -> tuple[np.ndarray, Members]:
    """The rows of a few members that stand for all, each for those of about its error."""
    counted = np.flatnonzero(members.weights > 0)
    if len(counted) <= count:
        return counted, Members.of(members.values[counted], members.weights[counted])
    order = counted[np.argsort(scores.errors[counted], kind="stable")]
    groups = [*np.array_split(order[:-1], int(count) - 1), order[-1:]]  # the worst stands alone
    rows = np.array([group[len(group) // 2] for group in groups])
    weights = np.array([members.weights[group].sum() for group in groups])
    return rows, Members.of(members.values[rows], weights)


def _is_resolved(system: System, pulse: np.ndarray) -> bool:
    """Whether each coefficient, at scattered times, is near its value at that part's middle."""
    parts = system.steps * system.substeps
    places = np.random.default_rng(0).random(_PROBED_TIMES) * parts
    inputs = pulse[places.astype(int) // system.substeps].T
    for goal in system.goals:
        members = goal.ensemble.typical().values
        fixed = {
            PARAMETER: members.T[:, :, None],
            CONTROL: inputs,
            FIELD: np.ones(len(goal.mean_fields)),
            NOISE: np.ones(len(goal.fields.get("noise") or ())),
        }
        for _, program in goal.sources:
            true, taken = (
                program({**fixed, TIME: [at * system.duration / parts]}, (len(members), len(at)))
                for at in (places, np.floor(places) + 0.5)
            )
            missed, size = (np.linalg.norm(each, axis=(1, 2)) for each in (true - taken, true))
            if (missed > _UNRESOLVED * size).any():
                return False
    return True


def _advice(scorers: list[Scorer], errors: list[float], pulse: np.ndarray, wanted: float) -> int:
    """Substeps whose mean error is the true one, and which add at most the `wanted` error."""
    agreeing = (
        each for each, mean in zip(scorers, errors, strict=True) if not _differ(mean, errors[-1], 0)
    )
    least = max(next(agreeing).system.substeps, _first_resolved(scorers, pulse))
    return max(least, _substeps_for(wanted, scorers, pulse))


def _first_resolved(scorers: list[Scorer], pulse: np.ndarray) -> int:
    """The fewest of the finer substeps that follow every coefficient."""
    resolved = (each for each in scorers[1:] if _is_resolved(each.system, pulse))
    return next(resolved, scorers[-1]).system.substeps


def _substeps_for(wanted: float, scorers: list[Scorer], pulse: np.ndarray) -> int:
    """Where the states' squared distance from the true ones is as `wanted`.

    The distance falls as 1/substeps², so the two finest scorers tell it at any number.
    """
    before, last = (scorer.system.substeps for scorer in scorers[-2:])
    at_before = _distance(scorers[-2], scorers[-1], pulse) / (1 - (before / last) ** 2) ** 2
    return min(math.ceil(before * (at_before / wanted) ** 0.25), most_substeps(scorers[0].system))


def _distance(coarse: Scorer, fine: Scorer, pulse: np.ndarray) -> float:
    """The squared distance of typical members' final states, over their squared length."""
    distances = []
    for pair in zip(by_goal(coarse), by_goal(fine), strict=True):
        typical = pair[0].system.ensemble.typical().values
        rough, true = (one.final_states(pulse, one.load(typical)) for one in pair)
        distances.append(np.sum((true - rough) ** 2) / max(np.sum(true**2), np.finfo(float).tiny))
    return float(max(distances))
