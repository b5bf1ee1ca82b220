"""The laws that parameters follow.

Each law is one axis of the unit cube. It maps quantiles to values (`at`), and stands in for itself
with a few weighted members: evenly spread ones (`grid`), or those of a Gauss rule (`gauss`).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ensemble_ctl.model.ensemble import quadrature, thinning
from ensemble_ctl.model.ensemble.members import Members

FAR_TAIL = 3e-7
"""Five standard deviations. A long run may draw such a member, so the equation must hold there."""

_EDGE = 2.0**-53  # the gap between 1 and the number below it
_MOST_COUNTED = 100_000  # whole numbers that are listed for a Gauss rule; more are a continuum


def inside(units: np.ndarray) -> np.ndarray:
    """Quantiles kept off 0 and 1, where an unbounded law is infinite."""
    return np.clip(units, _EDGE, 1 - _EDGE)


@dataclass(frozen=True, eq=False)
class Law:
    """`width` parameters that vary together. `bounded` says whether each end is finite."""

    _rules: dict[int, Members] = field(default_factory=dict, init=False, repr=False)
    bounded: tuple[bool, bool] = field(default=(True, True), kw_only=True)

    @property
    def width(self) -> int:
        return 1

    @property
    def size(self) -> float:
        """The number of its members."""
        return math.inf

    def at(self, units: np.ndarray) -> np.ndarray:
        """The values [member, parameter] at these quantiles."""
        raise NotImplementedError

    def grid(self, points: int) -> Members:
        """The midpoints of equally likely cells."""
        return Members.of(self.at((np.arange(points) + 0.5) / points))

    def gauss(self, nodes: int) -> Members:
        """About so many members with positive weights, which give the mean of a smooth function
        far better than a grid does. All of them lie where the law itself may put a member.
        """
        if nodes not in self._rules:
            self._rules[nodes] = self._gauss(nodes)
        return self._rules[nodes]

    def central(self) -> np.ndarray:
        """The median of each parameter."""
        return self.at(np.array([0.5]))[0]

    def edges(self, tail: float) -> np.ndarray:
        """The quantiles at which its range ends, rising; an infinite end is cut at `tail`."""
        low, high = np.where(self.bounded, 0.0, tail)
        return np.array([low, 1 - high])

    def extremes(self, tail: float) -> np.ndarray:
        """The values [member, parameter] at the ends of its range."""
        return self.at(self.edges(tail))

    def _gauss(self, nodes: int) -> Members:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Continuous(Law):
    """One parameter with endless values, known by its quantile function."""

    quantile: Callable[[np.ndarray], np.ndarray]

    def at(self, units: np.ndarray) -> np.ndarray:
        return self.quantile(units)[:, None]

    def _gauss(self, nodes: int) -> Members:
        return _column(*quadrature.of_quantiles(self.quantile, self.bounded, FAR_TAIL, nodes))


@dataclass(frozen=True, eq=False)
class Normal(Continuous):
    def _gauss(self, nodes: int) -> Members:
        units, weights = quadrature.hermite(nodes, FAR_TAIL)
        return Members.of(self.at(units), weights)


@dataclass(frozen=True, eq=False)
class Counted(Continuous):
    """A law on more whole numbers than can be listed, with the `chance` of each."""

    chance: Callable[[np.ndarray], np.ndarray]

    def _gauss(self, nodes: int) -> Members:
        low, high = self.quantile(np.array([FAR_TAIL, 1 - FAR_TAIL]))
        if high - low < _MOST_COUNTED:
            values = low + np.arange(round(high - low) + 1)
            return Discrete.of(values[:, None], self.chance(values)).gauss(nodes)
        rule = super()._gauss(nodes)
        return Members(low + np.round(rule.values - low), rule.weights)


@dataclass(frozen=True, eq=False)
class Uniform(Continuous):
    """Equally likely anywhere in its `intervals`, which are in the file's order."""

    intervals: tuple[tuple[float, float], ...]

    @classmethod
    def over(cls, intervals: Sequence[tuple[float, float]]) -> "Uniform":
        lows, highs = np.array(sorted(intervals)).T
        total, starts = (highs - lows).sum(), _starts(intervals)

        def quantile(units: np.ndarray) -> np.ndarray:
            if len(lows) == 1:
                return lows[0] + total * units
            which = np.searchsorted(starts[1:], units, side="right")
            return np.minimum(lows[which] + total * (units - starts[which]), highs[which])

        return cls(quantile, tuple(intervals))

    def central(self) -> np.ndarray:
        """The middle of the first interval."""
        low, high = self.intervals[0]
        return np.array([low + (high - low) / 2])

    def edges(self, tail: float) -> np.ndarray:
        """Both ends of every interval."""
        starts = _starts(self.intervals)
        return np.column_stack([starts, [*np.nextafter(starts[1:], 0), 1]]).ravel()

    def _gauss(self, nodes: int) -> Members:
        return _column(*quadrature.of_intervals(sorted(self.intervals), nodes))


def _starts(intervals: Sequence[tuple[float, float]]) -> np.ndarray:
    """The quantile at which each interval starts, from the lowest one up."""
    lengths = np.diff(sorted(intervals)).ravel()
    return np.r_[0, np.cumsum(lengths)[:-1]] / lengths.sum()


def _column(values: np.ndarray, weights: np.ndarray) -> Members:
    return Members.of(values[:, None], weights)


@dataclass(frozen=True, eq=False)
class Discrete(Law):
    """The values of one parameter, or a table of several. Expressions read the `used` ones."""

    members: Members
    used: tuple[int, ...]

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        weights: np.ndarray | None = None,
        used: Sequence[int] | None = None,
    ) -> "Discrete":
        if weights is not None:
            values, weights = values[weights > 0], weights[weights > 0]
        columns = range(values.shape[1]) if used is None else used
        return cls(Members.of(values, weights), tuple(columns))

    @property
    def width(self) -> int:
        return self.members.values.shape[1]

    @property
    def size(self) -> int:
        return len(self.members)

    @cached_property
    def _ascending(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in order, and the quantiles at which one gives way to the next."""
        order = np.lexsort(self.members.values.T[::-1])
        return self.members.values[order], np.cumsum(self.members.weights[order])[:-1]

    def at(self, units: np.ndarray) -> np.ndarray:
        values, changes = self._ascending
        return values[np.searchsorted(changes, units, side="right")]

    def grid(self, points: int) -> Members:
        """All of its members."""
        return self.members

    def central(self) -> np.ndarray:
        weights = self.members.weights
        return np.array([thinning.median(column, weights) for column in self.members.values.T])

    def extremes(self, tail: float) -> np.ndarray:
        """The rows in which a column that is used is lowest or highest."""
        values = self.members.values
        used = values[:, self.used]
        return values[np.unique([used.argmin(axis=0), used.argmax(axis=0)])]

    def _gauss(self, nodes: int) -> Members:
        values, weights = self.members.values, self.members.weights
        if nodes >= len(values):
            return self.members
        used = values[:, self.used]
        if len(self.used) == 1 and quadrature.is_continuum(used[:, 0], weights):
            points, weights = quadrature.of_points(used[:, 0], weights, nodes)
            rows = values[[np.abs(used[:, 0] - point).argmin() for point in points]]
            rows[:, self.used[0]] = points
            return Members.of(rows, weights)
        kept, weights = thinning.thinned(used, weights, nodes)
        return Members.of(values[kept], weights)
