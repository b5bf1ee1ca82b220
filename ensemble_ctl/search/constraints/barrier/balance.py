"""Where a spring and the barriers of a region balance, by a primal–dual interior-point method.

The point minimises ½ Σ mass · c² − force · c − Σ weight · gap · log slack(c) over the coefficients
c. That is strictly convex, so the point is unique, lies strictly inside the region, and is a
smooth function of the force and the gaps. A barrier pushes with the `pressure` gap / slack.
"""

from typing import NamedTuple

import numpy as np

from ensemble_ctl.search.constraints.barrier.newton_matrix import NewtonMatrix, Solve
from ensemble_ctl.search.constraints.barrier.region import Region

_MOST_ITERATIONS = 100  # it takes about ten; this many means that there is no such point
_TOLERANCE = 1e-12  # in units: how far the point may lie from the true one
_TO_BOUNDARY = 0.995  # of the way to a zero slack or pressure, in one iteration
_FIRST_SLACK = 0.01  # of a limit's room: closer to it, the first iterations would be cut short


class Balance(NamedTuple):
    """While it is being sought, `slacks` are unknowns that may differ from those of the `rows`."""

    coefficients: np.ndarray
    rows: np.ndarray
    slacks: np.ndarray
    pressures: np.ndarray


class _Step(NamedTuple):
    """Newton's changes, and the share of them that keeps slacks and pressures above 0."""

    coefficients: np.ndarray
    slacks: np.ndarray
    pressures: np.ndarray
    length: float


class Balancer:
    def __init__(self, region: Region) -> None:
        self._region, self.matrix = region, NewtonMatrix(region)

    def solver(self, at: Balance) -> Solve:
        """Multiplication by the inverse of the second derivative at a point."""
        region = self._region
        pushes = region.weights * at.pressures
        diagonal, joining, outer = region.stiffness(at.rows, pushes / at.slacks)
        return self.matrix.factor(diagonal + region.bending(pushes), joining, outer)

    def balance(self, force: np.ndarray, gaps: np.ndarray, start: np.ndarray) -> Balance | None:
        """`start` need not be allowed. The result depends on the arguments alone.

        Where rounding stops the iteration short, it is the last point that kept the limits. It is
        None if none did.
        """
        region, allowed = self._region, None
        slacks = np.maximum(gaps, _FIRST_SLACK * region.room)
        at = Balance(start, region.rows(start), slacks, np.ones(len(gaps)))
        true_slacks = region.slacks(at.rows)
        for _ in range(_MOST_ITERATIONS):
            try:
                solve = self.solver(at)
            except np.linalg.LinAlgError:
                break
            step = self._newton(at, true_slacks, solve, force, gaps)
            if not (direct := step.length == 1):
                # Mehrotra's way: aim at wider gaps first, and allow for the step's second order.
                excess = np.mean(np.maximum(at.slacks * at.pressures - gaps, 0) / region.room)
                aim = np.maximum(gaps, (1 - step.length) ** 2 * excess * region.room)
                aim -= step.length * step.slacks * step.pressures
                step = self._newton(at, true_slacks, solve, force, aim)
            point = at.coefficients + step.length * step.coefficients
            slacks = at.slacks + step.length * step.slacks
            pressures = at.pressures + step.length * step.pressures
            at = Balance(point, region.rows(point), slacks, pressures)
            true_slacks = region.slacks(at.rows)
            if true_slacks.min() > 0:
                allowed = at
                error = np.abs(true_slacks * pressures - gaps) / (pressures + slacks)
                if direct and error.max() < _TOLERANCE:
                    break
        return allowed

    def _newton(
        self, at: Balance, true_slacks: np.ndarray, solve: Solve, force: np.ndarray, aim: np.ndarray
    ) -> _Step:
        """Toward the balance at which each slack times its pressure is `aim`."""
        region, shortfall = self._region, true_slacks - at.slacks
        pushes = region.weights * (aim - at.pressures * shortfall) / at.slacks
        spring = force - region.mass * at.coefficients
        move = solve(spring + region.transpose @ region.gradient(at.rows, pushes))
        opening = shortfall + region.slack_changes(at.rows, region.matrix @ move)
        rising = (aim - at.pressures * opening) / at.slacks - at.pressures
        worst = -min((opening / at.slacks).min(), (rising / at.pressures).min())
        return _Step(move, opening, rising, 1.0 if worst < _TO_BOUNDARY else _TO_BOUNDARY / worst)
