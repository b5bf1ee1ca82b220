"""The law of the parameters, and members drawn from it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_EDGE = 2.0**-53


@dataclass(frozen=True, eq=False)
class Members:
    """`values[member, parameter]`, and weights that sum to 1."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray | None = None) -> "Members":
        if weights is None:
            return cls(values, np.full(len(values), 1 / len(values)))
        return cls(values, normalised(weights))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.weights))


def normalised(weights: np.ndarray) -> np.ndarray:
    if abs(weights.sum() - 1) < 1e-12:  # weights that were saved come back unchanged
        return weights
    relative = weights / weights.max()
    return relative / relative.sum()


@dataclass(frozen=True, eq=False)
class Continuous:
    """One parameter, known by its quantile function, and whether each end of it is finite."""

    quantile: Callable[[np.ndarray], np.ndarray]
    bounded: tuple[bool, bool]
    width = 1

    def at(self, units: np.ndarray) -> np.ndarray:
        return self.quantile(units)[:, None]

    def grid(self, points: int) -> Members:
        return Members.of(self.at((np.arange(points) + 0.5) / points))


@dataclass(frozen=True, eq=False)
class Uniform(Continuous):
    """Equally likely anywhere in its `intervals`, which are in the file's order."""

    intervals: tuple[tuple[float, float], ...]

    @classmethod
    def over(cls, intervals: Sequence[tuple[float, float]]) -> "Uniform":
        lows, highs = np.array(sorted(intervals)).T
        total, starts = (highs - lows).sum(), _shares_below(lows, highs)

        def quantile(units: np.ndarray) -> np.ndarray:
            if len(lows) == 1:
                return lows[0] + total * units
            which = np.searchsorted(starts[1:], units, side="right")
            return np.minimum(lows[which] + total * (units - starts[which]), highs[which])

        return cls(quantile, (True, True), tuple(intervals))


def _shares_below(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The quantile at which each of some ascending intervals starts."""
    lengths = highs - lows
    return np.r_[0, np.cumsum(lengths)[:-1]] / lengths.sum()


@dataclass(frozen=True, eq=False)
class Discrete:
    """A list of values of one parameter, or of several together."""

    members: Members
    bounded = (True, True)

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray | None = None) -> "Discrete":
        if weights is not None:
            values, weights = values[weights > 0], weights[weights > 0]
        return cls(Members.of(values, weights))

    @property
    def width(self) -> int:
        return self.members.values.shape[1]

    @cached_property
    def _ascending(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.lexsort(self.members.values.T[::-1])
        return self.members.values[order], np.cumsum(self.members.weights[order])[:-1]

    def at(self, units: np.ndarray) -> np.ndarray:
        values, edges = self._ascending
        return values[np.searchsorted(edges, units, side="right")]

    def grid(self, points: int) -> Members:
        return self.members


Law = Continuous | Discrete


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Independent laws. Every sampler draws points of the unit cube, and `at` maps them."""

    names: tuple[str, ...]
    laws: tuple[Law, ...]

    @cached_property
    def _random(self) -> list[Law]:
        return [law for law in self.laws if isinstance(law, Continuous) or len(law.members) > 1]

    @property
    def dimensions(self) -> int:
        return len(self._random)

    @cached_property
    def law_of(self) -> dict[str, Law]:
        laws = [law for law in self.laws for _ in range(law.width)]
        return dict(zip(self.names, laws, strict=True))

    @cached_property
    def constants(self) -> dict[str, float]:
        """The parameters that have one value only."""
        values = self.at(np.full((1, self.dimensions), 0.5))[0]
        return {
            name: float(value)
            for name, value in zip(self.names, values, strict=True)
            if self.law_of[name] not in self._random
        }

    @property
    def size(self) -> float:
        """The number of members; infinite if any law is continuous."""
        finite = all(isinstance(law, Discrete) for law in self.laws)
        return self.grid_size(1) if finite else math.inf

    def at(self, units: np.ndarray) -> np.ndarray:
        """The values [member, parameter] at the quantiles `units[member, dimension]`."""
        values = np.empty((len(self.names), len(units))).T
        column, axes = 0, iter(units.T)
        for law in self.laws:
            block = law.at(next(axes)) if law in self._random else law.grid(1).values
            values[:, column : column + law.width] = block
            column += law.width
        return values

    def draw(self, count: int, random: np.random.Generator) -> Members:
        return Members.of(self.at(random.random((count, self.dimensions))))

    def grid_size(self, points: int) -> int:
        return math.prod(
            points if isinstance(law, Continuous) else len(law.members) for law in self.laws
        )

    def grid(self, points: int) -> Members:
        """Midpoints of equally likely cells; a discrete law gives all of its values."""
        values, weights = np.empty((1, 0)), np.ones(1)
        for axis in (law.grid(points) for law in self.laws):
            values = np.hstack(
                [np.repeat(values, len(axis), axis=0), np.tile(axis.values, (len(values), 1))]
            )
            weights = np.outer(weights, axis.weights).ravel()
        return Members.of(values, weights)

    def span(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest quantile on each axis; an infinite end is cut at `tail`."""
        cut = np.where([law.bounded for law in self._random], 0.0, tail).reshape(-1, 2)
        return cut[:, 0], 1 - cut[:, 1]

    def corners(self, tail: float, most: int = 256) -> np.ndarray:
        """The quantiles of every corner, or of `most` scattered ones if there are more."""
        count = self.dimensions
        if 2**count <= most:
            upper = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        else:
            upper = np.random.default_rng(0).integers(0, 2, (most, count))
        low, high = self.span(tail)
        return np.where(upper, high, low)

    def typical(self) -> Members:
        """A few fixed members, for judging scales; the first is the median."""
        units = np.random.default_rng(0).uniform(0.05, 0.95, (8, self.dimensions))
        units[0] = 0.5
        return Members.of(self.at(units[: 8 if self.dimensions else 1]))


def inside(units: np.ndarray) -> np.ndarray:
    """Quantiles kept off 0 and 1, where an unbounded law is infinite."""
    return np.clip(units, _EDGE, 1 - _EDGE)
