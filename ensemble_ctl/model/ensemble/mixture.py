"""The ensemble of a system with several goals: each goal's own ensemble, in equal shares.

A member's row has a column for every parameter of any goal (NaN where its own goal lacks it), then
its noise, and last the number of its goal. Samplers treat it like any ensemble: the first axis of
the unit cube picks the goal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Continuous, Ensemble, Law, Members


@dataclass(frozen=True, eq=False)
class Mixture(Ensemble):
    """`laws` are those of the goal with the most continuous ones, which sets a grid's cost.

    Ranges, corners, the central member and Gauss rules belong to one goal. Take them from
    `shares`, and `join` the results.
    """

    shares: tuple[Ensemble, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, shares: Sequence[Ensemble]) -> "Mixture":
        names = tuple(dict.fromkeys(name for share in shares for name in share.names))
        richest = max(shares, key=lambda s: sum(isinstance(law, Continuous) for law in s.laws))
        return cls(names, richest.laws, shares=tuple(shares))

    @property
    def axes(self) -> tuple[Law, ...]:  # type: ignore[override]
        raise TypeError("several goals have no common range; ask each of `shares`")

    @property
    def dimensions(self) -> int:
        return 1 + max(share.dimensions for share in self.shares)

    @property
    def width(self) -> int:
        return len(self.names) + max(map(len, self._noise_ranges)) + 1

    @cached_property
    def law_of(self) -> dict[str, Law]:
        """Each parameter's law in the first goal that has it."""
        return {name: s.law_of[name] for s in reversed(self.shares) for name in s.names}

    @cached_property
    def constants(self) -> dict[str, float]:
        """The parameters that have one and the same value in every goal."""
        first, *others = (share.constants for share in self.shares)
        return {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}

    @property
    def size(self) -> float:
        return sum(share.size for share in self.shares)

    def goal_of(self, values: np.ndarray) -> np.ndarray:
        return values[:, -1].astype(int)

    def own(self, values: np.ndarray, goal: int) -> np.ndarray:
        """Rows of one goal, as that goal's own ensemble writes them."""
        return values[:, self._columns[goal]]

    def rows(self, own: np.ndarray, goal: int) -> np.ndarray:
        """The reverse of `own`."""
        values = np.full((len(own), self.width), np.nan)
        values[:, self._columns[goal]], values[:, -1] = own, goal
        return values

    def join(self, members: Sequence[Members | None]) -> Members:
        """Members of each goal in turn. The goals that have any get equal weight."""
        given = [(goal, each) for goal, each in enumerate(members) if each is not None]
        values = np.vstack([self.rows(each.values, goal) for goal, each in given])
        return Members.of(values, np.concatenate([each.weights for _, each in given]) / len(given))

    def at(self, units: np.ndarray) -> np.ndarray:
        goals = np.minimum(units[:, 0] * len(self.shares), len(self.shares) - 1).astype(int)
        values = np.empty((len(units), self.width))
        for goal, share in enumerate(self.shares):
            if (chosen := goals == goal).any():
                values[chosen] = self.rows(share.at(units[chosen, 1 : 1 + share.dimensions]), goal)
        return values

    def draw(self, count: int, random: np.random.Generator) -> Members:
        """An equal number from each goal, at least one. A finite goal of no more comes whole."""
        each = max(count // len(self.shares), 1)
        return self.join(
            [s.grid(1) if s.size <= each else s.draw(each, random) for s in self.shares]
        )

    def grid_size(self, points: int) -> int:
        return sum(share.grid_size(points) for share in self.shares)

    def grid(self, points: int) -> Members:
        return self.join([share.grid(points) for share in self.shares])

    def typical(self) -> Members:
        return self.join([share.typical() for share in self.shares])

    @cached_property
    def _noise_ranges(self) -> list[range]:
        first = len(self.names)
        return [range(first, first + share.width - len(share.names)) for share in self.shares]

    @cached_property
    def _columns(self) -> list[list[int]]:
        return [
            [*map(self.names.index, share.names), *noise]
            for share, noise in zip(self.shares, self._noise_ranges, strict=True)
        ]
