"""Members of an ensemble with their weights: what samplers give, and what engines take."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Members:
    """`values[member, column]`, and weights that sum to 1.

    The columns are the named parameters, and after them any that fix a realisation of noise.
    """

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray | None = None) -> "Members":
        """The weights are relative, and equal if absent."""
        if weights is None:
            return cls(values, np.full(len(values), 1 / len(values)))
        return cls(values, _normalised(weights))

    @classmethod
    def product(cls, factors: Iterable["Members"]) -> "Members":
        """Every combination of one member of each factor; the last factor changes fastest."""
        values, weights = np.empty((1, 0)), np.ones(1)
        for factor in factors:
            earlier = np.repeat(values, len(factor), axis=0)
            values = np.hstack([earlier, np.tile(factor.values, (len(values), 1))])
            weights = np.outer(weights, factor.weights).ravel()
        return cls.of(values, weights)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def weighted(self) -> bool:
        """Whether some members count for more than others."""
        return bool(np.ptp(self.weights))


def _normalised(weights: np.ndarray) -> np.ndarray:
    if abs(weights.sum() - 1) < 1e-12:  # weights that were saved come back unchanged
        return weights
    relative = weights / weights.max()  # so that the sum cannot overflow
    return relative / relative.sum()
