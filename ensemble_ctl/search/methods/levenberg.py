"""One Gauss–Newton step, damped as Levenberg and Marquardt do, and bent along the valley.

Where the error can get small it is a sum of squares, whose Jacobian also gives the curvature. The
bend is Transtrum and Sethna's geodesic acceleration (2012): one more forward pass tells how the
residuals curve along the step, and the step is corrected for that.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.scoring.scorer import Sample, Squares
from ensemble_ctl.search.methods.free_variables import FreeVariables
from ensemble_ctl.search.objectives import Measure, Objective
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.refinement import ROUNDING

# The damping is a share of the objective, which keeps it apt while that falls by many decades.
FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1.0, 1e-7, 1e12
_AFTER_SUCCESS, _AFTER_FAILURE = 1 / 2.5, 3.0
_GOOD_RATIO, _POOR_RATIO = 0.6, 0.2  # of the promised gain, that a step must bring
_MOST_TRIALS = 8  # of one iteration
_PROBE = 0.1  # of the step, at which the residuals' bend is measured
_LARGEST_BEND = 0.75  # of the step; a larger correction means that the step is too long
_NEGLIGIBLE_WEIGHT = 1e-6  # of the heaviest row: a lighter one adds no curvature that counts
_MOST_PENALISED = 2000  # pulse values, up to which the penalties' own squares join the rows


class Step(NamedTuple):
    v: np.ndarray
    value: float
    damping: float


def step(
    problem: Problem,
    free: FreeVariables,
    v: np.ndarray,
    damping: float,
    sample: Sample,
    objective: Objective,
) -> Step:
    """It stays at `v` if no trial is lower."""
    model = _Model(problem, free, v, sample, objective)
    for _ in range(_MOST_TRIALS):
        try:
            move, promised = model.move(damping * (abs(model.value) + ROUNDING))
            value = (
                math.inf if move is None else problem.value(free.x(v + move)[0], sample, objective)
            )
        except (InputError, np.linalg.LinAlgError):  # a trial that went too far
            move, value = None, math.inf
        if move is not None and value < model.value:
            ratio = (model.value - value) / promised
            factor = _AFTER_SUCCESS if ratio > _GOOD_RATIO else 1 if ratio > _POOR_RATIO else 1.5
            return Step(v + move, value, max(damping * factor, _LEAST_DAMPING))
        damping = min(damping * _AFTER_FAILURE, _MOST_DAMPING)
    return Step(v, model.value, damping)


class _Model:
    """value + (‖r + J·move‖² − ‖r‖²)/2 + slope · move + Σ bends · move²/2"""

    def __init__(
        self,
        problem: Problem,
        free: FreeVariables,
        v: np.ndarray,
        sample: Sample,
        objective: Objective,
    ) -> None:
        self._problem, self._free, self._v, self._sample = problem, free, v, sample
        x, by_v = free.x(v)
        pulse, scorer = problem.space.pulse(x), problem.scorer
        outcome = scorer.follow(pulse, sample)
        measure = objective.of_losses(outcome, sample)
        heaviest = float(measure.slopes.max())
        self._goals = [_Rows(squares, measure, heaviest) for squares in outcome.squares()]
        self._penalties = _penalty_rows(problem, pulse)
        self.value = float(measure.value) + problem.penalty(pulse)

        # The rows that were left out, and the costs that are no squares, still have a slope.
        slope = np.sum([goal.left_out for goal in self._goals], axis=0).reshape(pulse.shape)
        if self._penalties is None and problem.system.penalties:
            slope += problem.system.penalties.cost(pulse, problem.system.dt)[1]
        if problem.system.occupation:
            occupation, of_occupation = outcome.gradient(np.zeros(measure.slopes.shape))
            self.value, slope = self.value + occupation, slope + of_occupation
        slope = problem.space.pull(x, slope)

        rows = [part for goal in self._goals for part in goal.jacobians]
        residuals = [goal.residuals for goal in self._goals]
        if self._penalties is not None:
            rows.append(self._penalties.toarray())
            residuals.append(self._penalties @ pulse.ravel())
        by_pulse = rows[0] if len(rows) == 1 else np.concatenate(rows)
        jacobian = problem.space.pull_rows(x, by_pulse.reshape(len(by_pulse), *pulse.shape))
        self._residuals, self._pulse = np.concatenate(residuals), pulse
        by_x = self._residuals @ jacobian + slope
        jacobian *= by_v
        self._slope, self._gradient = slope * by_v, by_x * by_v
        self._jacobian = jacobian
        # At a bound the Jacobian vanishes, and the map's own bend holds the variable there.
        self._solver = _Solver(jacobian, np.maximum(by_x * free.bends(v), 0))

    def move(self, damping: float) -> tuple[np.ndarray | None, float]:
        """The move, or None if it bends too much; and the gain that it promises."""
        self._solver.factorise(damping)
        velocity = -self._solver.solve(self._residuals, self._slope)
        promised = (damping * (velocity @ velocity) - self._gradient @ velocity) / 2
        if not promised > 0:
            return None, 0.0
        slopes = self._changes(self._v + _PROBE * velocity) / _PROBE
        bend = (slopes - self._jacobian @ velocity) / _PROBE  # half the second derivative
        correction = -self._solver.solve(bend, None)
        if not np.linalg.norm(correction) <= _LARGEST_BEND * np.linalg.norm(velocity):
            return None, 0.0
        return velocity + correction, promised

    def _changes(self, v: np.ndarray) -> np.ndarray:
        """Of the residuals, from the model's own point."""
        pulse = self._problem.space.pulse(self._free.x(v)[0])
        moved = self._problem.scorer.follow(pulse, self._sample).residuals()
        changes = [goal.changes(each) for goal, each in zip(self._goals, moved, strict=True)]
        if self._penalties is not None:
            changes.append(self._penalties @ (pulse - self._pulse).ravel())
        return np.concatenate(changes)


class _Rows:
    """One goal's residuals, weighted so that their squares have the objective's derivatives.

    A power mean also curves with each term's own size. That adds a row for each term, with the
    term's gradient as its Jacobian and a residual of 0.
    """

    def __init__(self, squares: Squares, measure: Measure, heaviest: float) -> None:
        members, terms, self._values, jacobian = squares
        jacobian = jacobian.reshape(*self._values.shape, -1)
        weights = measure.slopes[members][:, terms]
        self._kept = weights > _NEGLIGIBLE_WEIGHT * heaviest
        self._roots = np.sqrt(2 * weights[self._kept])
        self.left_out = np.zeros(jacobian.shape[2])
        self._bends: tuple[np.ndarray, np.ndarray] | None = None
        more = []
        if measure.bends is not None:
            of_term = terms == np.arange(terms.max() + 1)[:, None]
            roots = np.sqrt(measure.bends[members, : len(of_term)])
            sums = 2 * roots[:, :, None] * of_term * self._values[:, None]  # [member, term, row]
            counted = (self._kept[:, None] & of_term).any(axis=2) & (roots > 0)
            self._bends, more = (sums, counted), [(sums @ jacobian)[counted]]
        if self._kept.all():
            kept = jacobian.reshape(self._kept.size, -1)
        else:
            self.left_out = np.tensordot(2 * weights * self._values * ~self._kept, jacobian, 2)
            kept = jacobian[self._kept]
        kept *= self._roots[:, None]
        self.jacobians = [kept, *more]
        self.residuals = np.pad(self._roots * self._values[self._kept], (0, sum(map(len, more))))

    def changes(self, moved: np.ndarray) -> np.ndarray:
        change = moved - self._values
        own = self._roots * change[self._kept]
        if self._bends is None:
            return own
        sums, counted = self._bends
        return np.r_[own, (sums @ change[:, :, None])[counted, 0]]


def _penalty_rows(problem: Problem, pulse: np.ndarray) -> Any:
    if not problem.system.penalties or pulse.size > _MOST_PENALISED:
        return None
    return math.sqrt(2) * problem.system.penalties.squares(pulse.shape, problem.system.dt)


class _Solver:
    """Solves (JᵀJ + bends + damping) · move = Jᵀr + slope, in the smaller of J's two sizes."""

    def __init__(self, jacobian: np.ndarray, bends: np.ndarray) -> None:
        self._jacobian, self._bends = jacobian, bends
        self._is_wide = len(jacobian) < len(bends)
        self._gram: np.ndarray | None = None

    def factorise(self, damping: float) -> None:
        from scipy.linalg.lapack import dpotrf

        jacobian, diagonal = self._jacobian, self._bends + damping
        if not self._is_wide:
            self._gram = jacobian.T @ jacobian if self._gram is None else self._gram
            matrix, added = self._gram.copy(), diagonal
        elif self._bends.any():
            scaled = jacobian * np.sqrt(damping / diagonal)
            matrix, added = scaled @ scaled.T, np.full(len(jacobian), damping)
        else:
            self._gram = jacobian @ jacobian.T if self._gram is None else self._gram
            matrix, added = self._gram.copy(), np.full(len(jacobian), damping)
        matrix.flat[:: len(matrix) + 1] += added
        self._factor, failure = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if failure:
            raise np.linalg.LinAlgError
        self._damping, self._shares = damping, damping / diagonal

    def solve(self, residuals: np.ndarray, slope: np.ndarray | None) -> np.ndarray:
        from scipy.linalg.lapack import dpotrs

        jacobian = self._jacobian
        if not self._is_wide:
            pulled = residuals @ jacobian + (0 if slope is None else slope)
            return dpotrs(self._factor, pulled, lower=True)[0]
        # By Woodbury's identity. The residuals go in apart from the slope, so that nothing cancels.
        plain = (
            np.zeros(len(self._shares)) if slope is None else slope * self._shares / self._damping
        )
        weights = dpotrs(self._factor, residuals - jacobian @ plain, lower=True)[0]
        return plain + self._shares * (weights @ jacobian)
