"""Products of the equation's matrices, and of the running cost, with many states at once.

States are arrays [coordinate, column, member] here, so that one matrix product serves them all.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ensemble_ctl.engine.costs import SPARSE_FROM_ENTRIES
from ensemble_ctl.model.linear.form import RunningCost, Sparse


class Stack:
    """Matrices one above the other, so that one product applies each of them."""

    def __init__(self, matrices: Sequence[Sparse], size: int, sparse: bool) -> None:
        self._count, self._size = len(matrices), size
        self._plain = self._stack(matrices, sparse)
        flipped = [Sparse(m.columns, m.rows, m.values) for m in matrices]
        self._transposed = self._stack(flipped, sparse)

    def _stack(self, matrices: Sequence[Sparse], sparse: bool) -> Any:
        size = self._size
        if not sparse:
            return np.array([matrix.dense(size) for matrix in matrices]).reshape(-1, size)
        from scipy.sparse import csr_matrix, vstack

        blocks = [csr_matrix((m.values, (m.rows, m.columns)), (size, size)) for m in matrices]
        return vstack(blocks, "csr")

    def apply(self, states: np.ndarray, transposed: bool = False) -> np.ndarray:
        """G_k x, or G_kᵀ x, for every k."""
        matrix = self._transposed if transposed else self._plain
        return (matrix @ states.reshape(len(states), -1)).reshape(self._count, *states.shape)


def combine(c: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Σ_k c[k, member] · images[k, coordinate, column, member]"""
    return np.einsum("km,kncm->ncm", c, images)


class StateCost:
    """The running cost of the states at one edge."""

    def __init__(self, cost: RunningCost | None, size: int) -> None:
        quadratic, linear = cost or (None, None)
        sparse = size**2 > SPARSE_FROM_ENTRIES
        self._quadratic = None if quadratic is None else Stack([quadratic], size, sparse)
        self._linear = 0.0 if linear is None else linear.T[:, :, None]

    def of(self, x: np.ndarray) -> np.ndarray:
        """[member]"""
        return np.sum(x * (self._image(x) + self._linear), axis=(0, 1))

    def slope(self, x: np.ndarray) -> np.ndarray:
        return 2 * self._image(x) + self._linear

    def with_slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        image = self._image(x)
        half = image + self._linear
        return np.einsum("ncm,ncm->m", x, half), image + half

    def _image(self, x: np.ndarray) -> np.ndarray:
        return self._quadratic.apply(x)[0] if self._quadratic else np.zeros(x.shape)
