"""How far to carry the Taylor series of a step, from a bound on the norm of A = Δt X."""

import math
import weakref
from collections.abc import Sequence

import numpy as np

from ensemble_ctl.model.linear.form import LinearForm, Sparse

LARGEST_NORM = 4.0  # a longer step is split: beyond it cancellation costs more than two digits
SPLIT_ORDERS = 3  # added in a split step, whose many parts each contribute an error
HIGHEST_ORDER = 40
INVERSE_FACTORIALS = np.array([1 / math.factorial(k) for k in range(HIGHEST_ORDER + 8)])

# Eigenvalues give the tightest bounds, and are taken where that costs some milliseconds: for pairs
# of terms up to this size and number, and for single terms up to so many multiplications.
_EXACT_SIZE, _PAIRED_TERMS, _EXACT_WORK = 128, 16, 4e9
_SPARSE_ROW = 8  # entries in a row, up to which its sum bounds a matrix well
_BOUNDS: "weakref.WeakKeyDictionary[LinearForm, NormBound]" = weakref.WeakKeyDictionary()
SLOPE_TOLERANCE = 1e-11  # of a step's derivative


def step_tolerance(steps: int) -> float:
    """Of a step, so that the state's error stays near 1e-12 over the whole pulse."""
    return min(max(1e-12 / steps, 1e-16), 1e-13)


def reaches(steps: int) -> np.ndarray:
    """For each order, the largest norm at which it is accurate enough.

    The derivative is a series one order shorter.
    """
    tolerance = step_tolerance(steps)
    p = np.arange(1, HIGHEST_ORDER + 1)
    state = (tolerance / INVERSE_FACTORIALS[p + 1]) ** (1 / (p + 1))
    slope = (SLOPE_TOLERANCE / INVERSE_FACTORIALS[p]) ** (1 / p)
    return np.r_[-1.0, np.minimum(state, slope)]


def plan(norms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of each step, and the number of parts that it is split into."""
    splits = np.maximum(np.ceil(norms / LARGEST_NORM), 1).astype(int)
    orders = np.searchsorted(reaches(len(norms)), norms / splits)
    return orders + SPLIT_ORDERS * (splits > 1), splits


class NormBound:
    """‖Σ c_k G_k‖ ≤ Σ |c_k| norms[k], and its square ≤ Σ |c_j| |c_k| pairs[j, k].

    The second is the tighter, since anticommuting terms add in quadrature. It is kept for a few
    small matrices only.
    """

    def __init__(self, matrices: Sequence[Sparse], size: int) -> None:
        self.pairs: np.ndarray | None = None
        if size > _EXACT_SIZE or len(matrices) > _PAIRED_TERMS:
            affordable = len(matrices) * size**3 <= _EXACT_WORK
            self.norms = np.array([_norm(matrix, size, affordable) for matrix in matrices])
            return
        dense = [matrix.dense(size) for matrix in matrices]
        self.pairs = np.zeros((len(dense), len(dense)))
        for j, left in enumerate(dense):
            for k, right in enumerate(dense[: j + 1]):
                product = left.T @ right
                if (symmetric := (product + product.T) / 2).any():
                    self.pairs[j, k] = np.abs(np.linalg.eigvalsh(symmetric)).max()
                    self.pairs[k, j] = self.pairs[j, k]
        self.norms = np.sqrt(self.pairs.diagonal())

    def __call__(self, sizes: np.ndarray) -> np.ndarray:
        """The bound at each step, from `sizes[term, step]` ≥ |c_k|."""
        with np.errstate(all="ignore"):
            if self.pairs is None:
                return self.norms @ sizes
            return np.sqrt(np.sum(sizes * (self.pairs @ sizes), axis=0))


def bound_of(form: LinearForm, matrices: Sequence[Sparse]) -> NormBound:
    """Of the form's scaled `matrices`. A run makes several engines, which share it."""
    if form not in _BOUNDS:
        _BOUNDS[form] = NormBound(matrices, form.size)
    return _BOUNDS[form]


def _norm(matrix: Sparse, size: int, affordable: bool) -> float:
    """Sums over rows and columns bound a sparse matrix well, and a dense one badly."""
    if affordable and len(matrix.values) > _SPARSE_ROW * size:
        dense = matrix.dense(size)
        return math.sqrt(np.linalg.eigvalsh(dense.T @ dense)[-1])
    sums = [
        np.bincount(i, np.abs(matrix.values), size).max() for i in (matrix.rows, matrix.columns)
    ]
    return min(math.sqrt(sums[0] * sums[1]), float(np.linalg.norm(matrix.values)))
