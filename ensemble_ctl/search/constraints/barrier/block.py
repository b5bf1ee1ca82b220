"""A box of variables whose smooth image is a whole convex region of pulses, boundary included.

The variables say what is wished for: the coefficients, and for each limit the gap to be left to
it. The pulse is where a spring toward the wished coefficients balances a logarithmic barrier at
each limit, whose strength is the wished gap. Wishes that agree with each other are granted exactly;
others give a compromise, which the barriers keep within every limit.

A gap at the lower end of its range lets the pulse lie against that limit and slide along it, and
the gradient by the gap says whether to leave it again. So an optimizer that keeps to a box finds
the active limits by itself, and has no flat ground outside the region on which to get stuck.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ensemble_ctl.search.constraints.barrier.balance import Balance, Balancer
from ensemble_ctl.search.constraints.barrier.region import NoRoom, Region
from ensemble_ctl.search.constraints.blocks import Block
from ensemble_ctl.search.constraints.free_control import FreeControl

# Of a limit's room: about how close the pulse comes to it. The solver's error grows as its inverse.
_LEAST_GAP = 1e-6
_PROJECTION_GAP = 1e-9  # the same, for the allowed pulse that is nearest to a guess
# A gradient is pulled at variables whose pulse was just made, for one start or for many in turn.
_MOST_REMEMBERED, _REMEMBERED_ROWS = 128, 1_000_000
# A fit solves (mass + weight · PᵀP) c = …, and then again for what is left, so many times.
_FIT_WEIGHT, _FITS = 1e8, 3
_HALVINGS = 60  # of a distance to the centre: past that, nothing of a double is left


class BarrierBlock(Block):
    """The variables: coefficients, a value for each row with a range, and a gap for each circle."""

    costly = True

    def __init__(
        self, controls: Sequence[FreeControl], steps: int, radius: float, rms: float
    ) -> None:
        """Raises NoRoom unless some pulse lies strictly within all the limits."""
        self._region = region = Region(controls, steps, radius, rms)
        self._balancer, self._columns = Balancer(region), [each.index for each in controls]
        ranges, size = region.ranges, len(region.mass)
        self._wished, self._valued = slice(size), slice(size, size + len(ranges.rows))
        self._gapped = slice(self._valued.stop, None)
        round_weights = region.weights[region.curved]
        self.mass = np.concatenate([region.mass, np.ones(len(ranges.rows)), round_weights])
        self.owner = np.full(len(self.mass), self._columns[0])
        self.owner[self._wished] = np.repeat(self._columns, region.sizes)
        self.owner[self._valued] = np.array(self._columns)[ranges.control]

        self._scale = np.full(len(self.mass), region.unit)  # from a wish to its variable
        self._scale[self._valued] *= ranges.reach
        self.low, self.high = np.full(len(self.mass), -np.inf), np.full(len(self.mass), np.inf)
        least = _LEAST_GAP * ranges.room
        self.low[self._valued], self.high[self._valued] = ranges.low + least, ranges.high - least
        self.low[self._gapped] = _LEAST_GAP
        self.low, self.high = self.low * self._scale, self.high * self._scale

        with np.errstate(all="ignore"):  # with no room, pressures grow past all bounds
            centre = self._balancer.balance(np.zeros(size), region.room, np.zeros(size))
        if centre is None:
            raise NoRoom
        self._centre = centre
        remembered = min(max(_REMEMBERED_ROWS // len(region.offset), 1), _MOST_REMEMBERED)
        self._balance_of = functools.lru_cache(remembered)(self._find_balance)

    def write(self, x: np.ndarray, pulse: np.ndarray) -> None:
        region = self._region
        values = self._balance_of(x.tobytes()).rows[region.values]
        pulse[:, self._columns] = region.unit * values.reshape(-1, region.steps).T

    def pull(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """By the implicit function theorem: one solve with the second derivative at the balance."""
        region, at = self._region, self._balance_of(x.tobytes())
        leading = gradient.shape[:-2]
        by_rows = np.zeros((*leading, len(at.rows)))
        by_values = gradient[..., self._columns].swapaxes(-1, -2)
        by_rows[..., region.values] = by_values.reshape(*leading, -1)
        try:
            by_force = self._balancer.solver(at)(region.transpose @ by_rows.T).T
        except np.linalg.LinAlgError:  # pressed so hard against the limits that it can't move
            return np.zeros((*leading, len(x)))
        moved = (region.matrix @ by_force.T).T
        by_gaps = region.slack_changes(at.rows, moved) * (region.weights / at.slacks)

        pulled = np.zeros((*leading, len(x)))
        bent = region.transpose @ (region.bending(region.weights) * moved).T
        pulled[..., self._wished] = region.mass * by_force + bent.T
        by_valued, lowers = pulled[..., self._valued], len(region.lower)
        by_valued[..., region.lower] += by_gaps[..., :lowers]
        by_valued[..., region.upper] -= by_gaps[..., lowers : region.flat.stop]
        pulled[..., self._gapped] = by_gaps[..., region.curved]
        return pulled * (region.unit / self._scale)

    def variables(self, pulse: np.ndarray) -> np.ndarray:
        region = self._region
        point = self._fit(pulse[:, self._columns].T.ravel() / region.unit)
        if region.slacks(region.rows(point)).min() < -_PROJECTION_GAP:
            gaps = _PROJECTION_GAP * region.room
            point = self._surely_balance(region.mass * point, gaps, point).coefficients
        rows = region.rows(point)
        wishes = [point, rows[region.ranges.rows], region.slacks(rows)[region.curved]]
        return self.project(self._scale * np.concatenate(wishes))

    def _fit(self, values: np.ndarray) -> np.ndarray:
        """The coefficients whose values are nearest to these, whatever the limits."""
        region = self._region
        weights, wanted = np.zeros((2, len(region.offset)))
        weights[region.values], wanted[region.values] = _FIT_WEIGHT, values
        solve = self._balancer.matrix.factor(weights, np.zeros(len(region.circles)), None)
        point = np.zeros(len(region.mass))
        for _ in range(_FITS):
            point += solve(region.transpose @ (weights * (wanted - region.rows(point))))
        return point

    def _find_balance(self, variables: bytes) -> Balance:
        region, ranges = self._region, self._region.ranges
        wishes = self.project(np.frombuffer(variables)) / self._scale
        wished, values = wishes[self._wished], wishes[self._valued]
        above, below = (values - ranges.low)[region.lower], (ranges.high - values)[region.upper]
        gaps = np.concatenate([above, below, wishes[self._gapped]])
        # The force that holds `wished` in place, if its slacks are these gaps and each pressure 1.
        inward = region.transpose @ region.gradient(region.rows(wished), region.weights)
        return self._surely_balance(region.mass * wished - inward, gaps, wished)

    def _surely_balance(self, force: np.ndarray, gaps: np.ndarray, start: np.ndarray) -> Balance:
        """Even a force that is too wild for the solver gives a pulse within the limits."""
        region, centre = self._region, self._centre
        with np.errstate(all="ignore"):
            if found := self._balancer.balance(force, gaps, start):
                return found
            for share in 0.5 ** np.arange(_HALVINGS):
                point = centre.coefficients + share * (start - centre.coefficients)
                if (slacks := region.slacks(rows := region.rows(point))).min() > 0:
                    return Balance(point, rows, slacks, np.ones(len(slacks)))
        return centre
