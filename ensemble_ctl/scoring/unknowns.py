"""The unknowns that only a goal uses: their natural sizes, and their fit to a given pulse."""

from collections.abc import Callable

import numpy as np

from ensemble_ctl.expressions import scalars
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.one_goal import GoalOutcome
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.several_goals import by_goal
from ensemble_ctl.scoring.verdict import of_goal
from ensemble_ctl.scoring.worst_case import across_range

_FITTED_MEMBERS = 1000  # of each goal; a few numbers need no more
# An unbounded unknown is scanned so many radians of its effect either way, in such strides.
_REACH, _STRIDE, _MOST_POINTS = 30.0, 0.25, 400
_SCANS = 2  # over each unknown in turn
# This norm of the errors is smooth, and within 1% of the largest of a thousand.
_WORST_POWER = 1000
_MEAN_SHARE = 1e-4  # beside the worst error, it settles the unknowns that this leaves free
_TIE = 1e-10  # a periodic unknown has many best values, and the one near its guess is kept


def in_equation(system: System) -> np.ndarray:
    """For each unknown, whether the equation of some goal uses it."""
    factors = [k.whole() for goal in system.goals for p in goal.equation.parts for k in p.terms]
    nodes, first = set(scalars.in_order(factors)), len(system.controls)
    indices = range(first, len(system.inputs))
    return np.array([scalars.variable(scalars.CONTROL, k) in nodes for k in indices], bool)


def goal_scales(system: System) -> np.ndarray:
    """For each unknown, the change that turns some goal by a radian; infinite if none feels it."""
    rates = np.zeros(len(system.unknowns))
    for goal in system.goals:
        at = goal.conditions(goal.ensemble.typical().values)
        start = at.vectors(goal.goal.start.states)
        size = np.linalg.norm(start.value[0])
        for unknown, slope in enumerate(start.slopes):
            rates[unknown] = max(
                rates[unknown], np.linalg.norm(slope) / np.linalg.norm(start.value)
            )
        if goal.goal.judge and goal.goal.uses_unknowns:
            # On scattered states, compare the slope by the unknown with that by one coordinate.
            shape = (len(at.members), *start.value.shape[1:])
            judge, random = goal.goal.judge(at), np.random.default_rng(0)
            rows = [
                judge.slopes(random.normal(size=shape) * size / np.sqrt(start.value[0].size))
                for _ in range(8)
            ]
            by_unknown = np.sqrt(np.mean([np.sum(r.by_unknown**2, axis=1) for r in rows], (0, 1)))
            by_state = np.sqrt(np.mean([np.sum(r.by_state**2, axis=1) for r in rows]))
            rates = np.maximum(rates, by_unknown / max(by_state * size, 1e-300))
    with np.errstate(divide="ignore"):
        return 1 / rates


def fit_unknowns(
    scorer: Scorer, pulse: np.ndarray, members: Members, free: np.ndarray
) -> np.ndarray:
    """The unknowns that suit `pulse` best. Those that are not `free` keep their values in it.

    Best is the least mean loss; but where goals can be met, first the least worst error.
    """
    from scipy.optimize import minimize

    system = scorer.system
    given, scales = system.split(pulse)[1], goal_scales(system)
    low, high = np.array([(each.low, each.high) for each in system.unknowns]).T
    # A slope of 0 at the guess says nothing of the size; then the range, or else 1, stands in.
    fallback = np.where(np.isfinite(high - low), (high - low) / _REACH, 1.0)
    free = np.flatnonzero(free & (low < high))
    if not len(free):
        return given
    scales = np.where(np.isfinite(scales), scales, fallback)[free]
    bounds = np.column_stack([low[free] - given[free], high[free] - given[free]]) / scales[:, None]
    loss_at = _loss_by_unknowns(scorer, pulse, members)

    def unknowns_at(shifts: np.ndarray) -> np.ndarray:
        values = given.copy()
        values[free] += shifts * scales
        return np.clip(values, low, high)

    def loss(shifts: np.ndarray) -> float:
        return loss_at(unknowns_at(shifts))

    options = {"ftol": 0, "gtol": 1e-12, "maxiter": 100}
    near, far = (
        minimize(loss, start, jac="3-point", method="L-BFGS-B", bounds=bounds, options=options)
        for start in (np.zeros(len(free)), _scanned(loss, bounds))
    )
    return unknowns_at(far.x if far.fun < near.fun - _TIE * max(near.fun, 1) else near.x)


def _scanned(loss: Callable[[np.ndarray], float], bounds: np.ndarray) -> np.ndarray:
    """The best of a coarse scan along each unknown in turn."""
    shifts = np.zeros(len(bounds))
    for _ in range(_SCANS if len(bounds) > 1 else 1):
        for axis, ends in enumerate(bounds):
            low, high = np.where(np.isfinite(ends), ends, (-_REACH, _REACH))
            points = np.linspace(low, high, int(min((high - low) / _STRIDE, _MOST_POINTS)) + 2)
            trials = np.repeat(shifts[None], len(points), axis=0)
            trials[:, axis] = points
            shifts = min(trials, key=loss)
    return shifts


def _loss_by_unknowns(
    scorer: Scorer, pulse: np.ndarray, members: Members
) -> Callable[[np.ndarray], float]:
    """The final states are computed once, unless the start itself depends on the unknowns."""
    system, shares = scorer.system, []
    for number, one in enumerate(by_goal(scorer)):
        chosen, own = of_goal(system, number, members.values)
        if one.is_fused:  # no unknown moves its error
            continue
        rows = slice(None, None, max(-(-len(own) // _FITTED_MEMBERS), 1))
        values = own[rows]
        weights = members.weights[chosen][rows] * (len(own) / max(len(values), 1))
        if one.goal.has_limit:
            values = np.vstack([values, across_range(one.system.ensemble, _FITTED_MEMBERS)[1]])
            weights = np.pad(weights, (0, len(values) - len(weights)))
        if len(values):
            sample = one.load(values, weights)
            start_moves = one.goal.start.states.uses_unknowns
            shares.append((one, sample, None if start_moves else one.final_states(pulse, sample)))

    def loss(unknowns: np.ndarray) -> float:
        inputs = system.with_unknowns(system.split(pulse)[0], unknowns)
        mean, limited = 0.0, []
        for one, sample, states in shares:
            outcome = GoalOutcome(one, inputs, sample, states)
            mean += outcome.weighted_loss
            limited += [outcome.terms.ravel()] if one.goal.has_limit else []
        if not limited:
            return mean
        terms = np.concatenate(limited)
        worst = max(terms.max(), np.finfo(float).tiny)
        return float(worst * np.linalg.norm(terms / worst, _WORST_POWER) + _MEAN_SHARE * mean)

    return loss
