"""The allowed pulses of one control or one channel, as a list of concave slacks that stay above 0.

Everything is a function of the *rows*: each control's value at every step, and then the rises from
step to step. A slack is about the distance of the rows from one limit, in units of `unit`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl.search.constraints.free_control import FreeControl

_MARGIN = 1e-13  # in units: a limit is drawn in by more than the rounding of a pulse
_PINNED = 1e-9  # in units: a range narrower than this counts as one value
# The most steps over which a push on one step is spread by the limit on the rises. The natural
# figure, the length of a full ramp, would cost the solver its precision on very long pulses.
_LONGEST_RAMP = 100
_RAMPS = 8  # where only `slew` limits a control, its unit is the rise over 1/_RAMPS of the pulse


class NoRoom(Exception):
    """The limits contradict each other, or allow just one pulse."""


class Ranges(NamedTuple):
    """The rows that have a bound on one side or both."""

    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    weight: np.ndarray  # of its barrier
    reach: np.ndarray  # the number of steps over which a change of the row adds up
    control: np.ndarray  # its place in the region's list of controls

    @property
    def room(self) -> np.ndarray:
        """The slack in the middle of the range, or a unit if that is less."""
        return np.minimum((self.high - self.low) / 2, 1)


class Region:
    """The slacks come in this order: lower bounds, upper bounds, circles, and the rms."""

    def __init__(
        self, controls: Sequence[FreeControl], steps: int, radius: float, rms: float
    ) -> None:
        from scipy import sparse

        if not rms:
            raise NoRoom
        self.steps, self.unit = steps, _unit(controls, steps, radius, rms)
        self._radius, self._rms = radius / self.unit - _MARGIN, rms / self.unit - _MARGIN
        shapes = [_shape(each, steps, self.unit) for each in controls]
        self.sizes = [matrix.shape[1] for matrix, _, _ in shapes]
        self.values = slice(steps * len(controls))
        values = sparse.csr_array(sparse.block_diag([matrix for matrix, _, _ in shapes]))
        offset = np.concatenate([offset for _, offset, _ in shapes])
        slewed = [k for k, each in enumerate(controls) if math.isfinite(each.largest_rise)]
        before = (steps * np.array(slewed, int)[:, None] + np.arange(steps - 1)).ravel()
        self.matrix = sparse.csr_array(sparse.vstack([values, values[before + 1] - values[before]]))
        self.matrix.eliminate_zeros()
        self.transpose = sparse.csr_array(self.matrix.T)
        self.offset = np.concatenate([offset, offset[before + 1] - offset[before]])
        self.mass = np.concatenate([mass for _, _, mass in shapes])

        moving = np.diff(self.matrix.indptr) > 0
        rises = np.repeat([controls[k].largest_rise / self.unit for k in slewed], steps - 1)
        self.ranges = ranges = self._ranges(controls, rises, moving)
        self.lower, self.upper = (np.flatnonzero(np.isfinite(s)) for s in (ranges.low, ranges.high))
        self._rows = ranges.rows[np.concatenate([self.lower, self.upper])]
        self._signs = np.repeat([1.0, -1.0], [len(self.lower), len(self.upper)])
        self._edges = np.concatenate([ranges.low[self.lower], ranges.high[self.upper]])
        self.circles = self._circles(moving) if math.isfinite(radius) else np.zeros(0, int)
        self.has_rms = math.isfinite(rms)
        self.flat = slice(len(self._rows))  # the slacks that are linear
        self.curved = slice(len(self._rows), None)
        self._round = slice(len(self._rows), len(self._rows) + len(self.circles))
        self._x, self._y = self.circles, self.circles + steps
        self.weights = np.concatenate(
            [
                ranges.weight[self.lower],
                ranges.weight[self.upper],
                np.ones(len(self.circles)),
                [steps] * self.has_rms,
            ]
        )
        # The slack of each limit in the middle of its range.
        self.room = np.ones(len(self.weights))
        self.room[self.flat] = ranges.room[np.concatenate([self.lower, self.upper])]

    def _ranges(
        self, controls: Sequence[FreeControl], rises: np.ndarray, moving: np.ndarray
    ) -> Ranges:
        sides = np.zeros((2, len(controls), self.steps))
        for k, each in enumerate(controls):
            sides[:, k, each.steps] = each.low / self.unit, each.high / self.unit
        low, high = np.append(sides[0], -rises), np.append(sides[1], rises)
        pinned = high - low < _PINNED
        pinned[self.values.stop :] = False
        excess = np.maximum(low - self.offset, self.offset - high)
        if (
            not moving.any()
            or (excess[~moving | pinned] > _PINNED * pinned[~moving | pinned]).any()
        ):
            raise NoRoom
        ramp = np.minimum(1 / rises, _LONGEST_RAMP)
        ones = np.ones(self.values.stop)
        weight, reach = np.append(ones, ramp**2 * rises), np.append(ones, ramp)
        rows = np.flatnonzero(moving & ~pinned & (np.isfinite(low) | np.isfinite(high)))
        slewed = np.flatnonzero([math.isfinite(each.largest_rise) for each in controls])
        control = np.append(np.arange(len(ones)) // self.steps, np.repeat(slewed, self.steps - 1))
        low, high = low + _MARGIN, high - _MARGIN
        return Ranges(rows, *(each[rows] for each in (low, high, weight, reach, control)))

    def _circles(self, moving: np.ndarray) -> np.ndarray:
        """The steps at which a channel's amplitude can change."""
        moves = moving[self.values].reshape(2, -1).any(axis=0)
        amplitude = np.hypot(*self.offset[self.values].reshape(2, -1))
        if (amplitude[~moves] > self._radius + _MARGIN).any():
            raise NoRoom
        return np.flatnonzero(moves)

    def rows(self, coefficients: np.ndarray) -> np.ndarray:
        return self.matrix @ coefficients + self.offset

    def slacks(self, rows: np.ndarray) -> np.ndarray:
        slacks = np.empty(len(self.weights))
        slacks[self.flat] = self._signs * (rows[self._rows] - self._edges)
        if len(self.circles):
            squares = rows[self._x] ** 2 + rows[self._y] ** 2
            slacks[self._round] = (self._radius**2 - squares) / (2 * self._radius)
        if self.has_rms:
            mean_square = rows[self.values] @ rows[self.values] / self.steps
            slacks[-1] = (self._rms**2 - mean_square) / (2 * self._rms)
        return slacks

    def slack_changes(self, rows: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """To first order, for changes of the rows that may have a leading axis."""
        result = np.empty((*changes.shape[:-1], len(self.weights)))
        result[..., self.flat] = self._signs * changes[..., self._rows]
        if len(self.circles):
            along = rows[self._x] * changes[..., self._x] + rows[self._y] * changes[..., self._y]
            result[..., self._round] = along / -self._radius
        if self.has_rms:
            along = changes[..., self.values] @ rows[self.values]
            result[..., -1] = along / (-self._rms * self.steps)
        return result

    def gradient(self, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Of Σ factor · slack, by the rows."""
        gradient = -self.bending(factors) * rows
        return gradient + np.bincount(self._rows, self._signs * factors[self.flat], len(rows))

    def bending(self, factors: np.ndarray) -> np.ndarray:
        """Minus the second derivative of Σ factor · slack by each row; no two rows mix."""
        bending = np.zeros(len(self.offset))
        if len(self.circles):
            bending[self._x] = bending[self._y] = factors[self._round] / self._radius
        if self.has_rms:
            bending[self.values] += factors[-1] / (self._rms * self.steps)
        return bending

    def stiffness(
        self, rows: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Σ factor · ∇slack ∇slackᵀ, in three parts.

        They are the diagonal, the entry that joins x and y on each circle, and a vector whose
        outer product is the part of the rms.
        """
        diagonal = np.bincount(self._rows, factors[self.flat], len(rows)).astype(float, copy=False)
        joining, outer = np.zeros(0), None
        if len(self.circles):
            x, y, scaled = rows[self._x], rows[self._y], factors[self._round] / self._radius**2
            diagonal[self._x] += scaled * x * x
            diagonal[self._y] += scaled * y * y
            joining = scaled * x * y
        if self.has_rms:
            outer = np.zeros(len(rows))
            outer[self.values] = rows[self.values] * (factors[-1] ** 0.5 / (self._rms * self.steps))
        return diagonal, joining, outer


def _unit(controls: Sequence[FreeControl], steps: int, radius: float, rms: float) -> float:
    """About the amplitude that the limits allow."""
    reaches = []
    for each in controls:
        sides = np.abs(np.concatenate([each.low, each.high]))
        two_sided = np.isfinite(sides).all()
        furthest = float(sides[np.isfinite(sides)].max(initial=0))
        ramp = each.largest_rise * max(steps / _RAMPS, 1)
        least = float(np.abs(np.clip(0, each.low, each.high)).max())
        reach = min(furthest if two_sided else math.inf, ramp + least)
        reaches.append(reach if math.isfinite(min(reach, radius, rms)) else furthest)
    return min(max(reaches), radius, rms) or 1.0


def _shape(free: FreeControl, steps: int, unit: float) -> tuple[Any, np.ndarray, np.ndarray]:
    """A matrix and an offset that give a control's values at all steps, and each column's mass.

    Where min meets max there is no room for a barrier, so the basis is cut down to the functions
    that vanish there, and the offset holds the value.
    """
    from scipy import linalg, sparse

    matrix, mass, offset = free.basis.matrix(), free.basis.mass, np.zeros(len(free.low))
    pinned = np.flatnonzero((free.high - free.low) / unit < _PINNED)
    if len(pinned):
        levels = (free.low[pinned] + free.high[pinned]) / (2 * unit)
        touching = np.isin(np.arange(len(mass)), matrix[pinned].indices)
        touched, matrix, mass = matrix[:, touching], matrix[:, ~touching], mass[~touching]
        if free.stepwise:
            offset[pinned] = levels
        else:
            there = touched[pinned].toarray()
            offset = touched @ linalg.lstsq(there, levels, cond=1e-12)[0]
            vanishing = touched @ linalg.null_space(np.linalg.qr(there, mode="r"), rcond=1e-14)
            vanishing[pinned] = 0
            matrix = sparse.hstack([matrix, sparse.csr_array(vanishing)])
            mass = np.append(mass, np.sum(vanishing**2, axis=0))
    placing = sparse.csr_array(sparse.eye(steps, len(free.low), -free.steps.start))
    return placing @ matrix, placing @ offset, mass
