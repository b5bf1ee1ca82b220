"""Whether a score holds in continuous time.

An engine takes `t`, noise and filters as constant on each part of a step. A search exploits that
freely: a carrier that is sampled once a step is no carrier. So the pulse is scored again on ever
finer parts, until the figure settles.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, NOISE, PARAMETER, TIME
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.budget import Budget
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
    change: float  # the mean over the members of its size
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
    for fineness in _FINENESS:
        parts = system.steps * system.substeps * fineness
        work = len(members) * fineness
        fits = parts <= limits.STEPS and parts * len(system.inputs) <= limits.PULSE_NUMBERS
        if not fits or work > _MOST_WORK * max(scorer.affordable_members(), _FEWEST_MEMBERS):
            break
        if work > budget.members(scorer, pulse) and (len(scorers) > 1 or not budget.seconds):
            break
        scorers.append(make(system.with_timing(substeps=parts // system.steps), len(members)))
        errors.append(TestSet(scorers[-1], members).scores(pulse).errors)
        change = members.weights @ np.abs(errors[-1] - errors[-2])
        close = change <= _SETTLED * abs(members.weights @ errors[-1]) + _SETTLED_ERROR * unit
        agreements = agreements + 1 if close and _is_resolved(scorers[-1].system, pulse) else 0
        if agreements == 2:
            break
    if len(scorers) == 1:
        return None

    shift, change = (
        members.weights @ (errors[-1] - errors[0]),
        members.weights @ np.abs(errors[-1] - errors[0]),
    )
    # The members left out are taken to change like their neighbours, and no error falls below 0.
    mean = float(max(scores.mean_error + shift, min(errors[-1].min(), 0)))
    largest = float(errors[-1].max())
    differs = _differ(scores.mean_error, mean, _ROUNDING * unit)
    matters = abs(shift) > _LARGE_ERROR * unit or any(
        _differ(coarse, fine, _TINY_ERROR * unit)
        for coarse, fine in ((scores.mean_error, mean), (scores.max_error, largest))
    )
    wanted = max(_SETTLED * min(scores.mean_error, mean) / unit, _ADVISED_ERROR)
    advised = _advice(scorers, errors, members, pulse, wanted) if matters else system.substeps
    return Refinement(
        scorers[-1],
        mean,
        largest,
        len(members),
        agreements > 0,
        float(change),
        bool(differs or matters),
        bool(matters),
        advised,
    )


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


def _advice(
    scorers: list[Scorer],
    errors: list[np.ndarray],
    members: Members,
    pulse: np.ndarray,
    wanted: float,
) -> int:
    """The substeps at which the parts add at most the `wanted` error to a pulse like this one.

    That error is the square of the state's, which falls as 1/substeps².
    """
    system, distance = scorers[0].system, 0.0
    for pair in zip(by_goal(scorers[-2]), by_goal(scorers[-1]), strict=True):
        typical = pair[0].system.ensemble.typical().values
        coarse, fine = (one.follow(pulse, one.load(typical)).states for one in pair)
        distance = max(distance, float(np.sum((fine - coarse) ** 2) / max(np.sum(fine**2), 1e-300)))
    before, last = (scorer.system.substeps for scorer in scorers[-2:])
    for_states = before * (distance / (1 - (before / last) ** 2) ** 2 / wanted) ** 0.25
    final = members.weights @ errors[-1]
    for_score = next(
        scorer.system.substeps
        for scorer, each in zip(scorers[1:], errors[1:], strict=True)
        if not _differ(members.weights @ each, final, 0.0)
    )
    most = min(limits.STEPS, limits.PULSE_NUMBERS // len(system.inputs)) // system.steps
    return min(max(math.ceil(for_states), for_score), most)
