"""Numbers that are read from a state in the engines' coordinates, with their derivatives.

`values` also takes states with leading axes, such as a trajectory's [time, member, column, n].
"""

import abc

import numpy as np

from ensemble_ctl.model.goals.base import Linearised
from ensemble_ctl.model.goals.varying import Varying

# A transverse part below this is rounding. It has no direction, and so gets no slope.
_NO_DIRECTION = 1e-14


class Readout(abc.ABC):
    @abc.abstractmethod
    def values(self, x: np.ndarray) -> np.ndarray:
        """[…, member]"""

    @abc.abstractmethod
    def linearised(self, x: np.ndarray) -> Linearised:
        """The values with their derivatives, as one row."""


class Linear(Readout):
    """weights · x, summed over the columns."""

    def __init__(self, weights: Varying, unknowns: int) -> None:
        self.weights, self._unknowns = weights, unknowns

    def values(self, x: np.ndarray) -> np.ndarray:
        return _dot(self.weights.value, x)

    def linearised(self, x: np.ndarray) -> Linearised:
        by_unknown = np.zeros((len(x), 1, self._unknowns))
        for unknown, slope in enumerate(self.weights.slopes):
            by_unknown[:, 0, unknown] = _dot(slope, x)
        by_state = np.broadcast_to(self.weights.value, x.shape)
        return Linearised(self.values(x)[:, None], by_state[:, None], by_unknown)


class Quadratic(Readout):
    """xᵀ matrix x, summed over the columns. The matrix is symmetric."""

    def __init__(self, matrix: Varying, unknowns: int) -> None:
        self.matrix, self._unknowns = matrix, unknowns

    def values(self, x: np.ndarray) -> np.ndarray:
        return _dot(image(self.matrix.value, x), x)

    def linearised(self, x: np.ndarray) -> Linearised:
        by_unknown = np.zeros((len(x), 1, self._unknowns))
        for unknown, slope in enumerate(self.matrix.slopes):
            by_unknown[:, 0, unknown] = _dot(image(slope, x), x)
        moved = image(self.matrix.value, x)
        return Linearised(_dot(moved, x)[:, None], 2 * moved[:, None], by_unknown)


class _OfTransverse(Readout):
    """A function of Mx and My."""

    def __init__(self, mx: Readout, my: Readout) -> None:
        self.mx, self.my = mx, my

    def components(self, x: np.ndarray) -> Linearised:
        return Linearised.stacked([self.mx.linearised(x), self.my.linearised(x)])


class Magnitude(_OfTransverse):
    def values(self, x: np.ndarray) -> np.ndarray:
        return np.hypot(self.mx.values(x), self.my.values(x))

    def linearised(self, x: np.ndarray) -> Linearised:
        both = self.components(x)
        size = np.hypot(*both.values.T)
        return both.summed(size, both.values / np.maximum(size, _NO_DIRECTION)[:, None])


class Phase(_OfTransverse):
    """In degrees."""

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.degrees(np.arctan2(self.my.values(x), self.mx.values(x)))

    def linearised(self, x: np.ndarray) -> Linearised:
        both = self.components(x)
        mx, my = both.values.T
        size = np.hypot(mx, my)
        turning = (
            np.column_stack([-my, mx]) / np.where(size > _NO_DIRECTION, size**2, np.inf)[:, None]
        )
        return both.summed(np.degrees(np.arctan2(my, mx)), np.degrees(turning))


def image(matrices: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each member's symmetric matrix, or the one that all share, times each of its columns."""
    if len(matrices) == 1:
        return (x.reshape(-1, x.shape[-1]) @ matrices[0]).reshape(x.shape)
    return x @ matrices


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...cn,...cn->...", left, right)
