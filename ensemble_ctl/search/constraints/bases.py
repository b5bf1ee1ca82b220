"""The shapes that a control is a sum of: single steps, a constant, splines or cosines.

A basis takes coefficients to the values at a control's free steps, along the last axis, in time
and memory that grow about linearly. Checkpoints hold coefficients, so the order and the scale of
the functions in a basis must never change.
"""

import abc
from functools import cached_property
from typing import Any

import numpy as np

from ensemble_ctl.model.controls.controls import Control, shaped_steps

# Up to so many entries, a dense product is quicker than a sparse one or a transform.
_DENSE_ENTRIES = 40_000
# With nearly a spline for each step, some sums of splines all but vanish at every step. This
# share of the diagonal keeps them out of a fit, and the refinements undo its bias on the rest.
_RIDGE, _REFINEMENTS = 1e-13, 3


class Basis(abc.ABC):
    mass: np.ndarray  # for each coefficient, how many steps' worth of the pulse it moves
    averages = True  # each value is an average of coefficients, and so keeps their bounds

    @abc.abstractmethod
    def values(self, coefficients: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def pull(self, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `values`."""

    @abc.abstractmethod
    def fit(self, values: np.ndarray) -> np.ndarray:
        """The coefficients whose values are nearest to these."""

    @abc.abstractmethod
    def matrix(self) -> Any:
        """[step, coefficient], as a sparse array."""

    @abc.abstractmethod
    def box(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the coefficients that keep each step in its own, if the basis `averages`."""


class Steps(Basis):
    """A coefficient for each step."""

    def __init__(self, steps: int) -> None:
        self.mass = np.ones(steps)

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        return gradient

    def fit(self, values: np.ndarray) -> np.ndarray:
        return values

    def matrix(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(sparse.identity(len(self.mass)))

    def box(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return low, high


class Constant(Basis):
    def __init__(self, steps: int) -> None:
        self._ones = np.ones(steps)
        self.mass = np.array([float(steps)])

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients * self._ones

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        return (gradient @ self._ones)[..., None]

    def fit(self, values: np.ndarray) -> np.ndarray:
        return values[:1] + np.mean(values - values[0])  # exact if they are all equal

    def matrix(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self._ones[:, None])

    def box(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return low.max(keepdims=True), high.min(keepdims=True)


class Splines(Basis):
    """Cubic B-splines on even knots. Zero ends drop the first and last spline, and step."""

    def __init__(self, steps: int, size: int, zero_ends: bool) -> None:
        from scipy import sparse
        from scipy.interpolate import BSpline

        knots = np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1]
        matrix = sparse.csr_array(BSpline.design_matrix(np.linspace(0, 1, steps), knots, 3))
        matrix.eliminate_zeros()
        self._sparse = matrix[1:-1, 1:-1] if zero_ends else matrix
        self._small = steps * size <= _DENSE_ENTRIES
        self._matrix = self._sparse.toarray() if self._small else self._sparse
        self._transpose = self._matrix.T
        self.mass = self._matrix.sum(axis=0)

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        return (self._matrix @ coefficients.T).T

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        return (self._transpose @ gradient.T).T

    def fit(self, values: np.ndarray) -> np.ndarray:
        from scipy.linalg import cho_solve_banded

        if self._small:
            return np.linalg.lstsq(self._matrix, values, rcond=None)[0]
        coefficients = np.zeros(len(self.mass))
        for _ in range(_REFINEMENTS):
            missing = self.pull(values - self.values(coefficients))
            coefficients += cho_solve_banded((self._normal_factor, True), missing)
        return coefficients

    @cached_property
    def _normal_factor(self) -> np.ndarray:
        from scipy.linalg import cholesky_banded

        overlaps = self._sparse.T @ self._sparse  # a cubic spline meets three on each side
        band = np.array(
            [np.pad(overlaps.diagonal(k), (0, k)) for k in range(min(4, len(self.mass)))]
        )
        band[0] += _RIDGE * band[0].max()
        return cholesky_banded(band, lower=True)

    def matrix(self) -> Any:
        return self._sparse

    def box(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_spline = self._sparse.tocsc()
        steps, firsts = by_spline.indices, by_spline.indptr[:-1]
        return np.maximum.reduceat(low[steps], firsts), np.minimum.reduceat(high[steps], firsts)


class Cosines(Basis):
    """Orthogonal sums of the slowest cosines, scaled so that unit coefficients give values near 1.

    With zero ends, function k is cosine k + 2, less as much of the slower cosines of the same
    symmetry as makes it vanish at the first and the last step, which are then dropped.
    """

    averages = False

    def __init__(self, steps: int, size: int, zero_ends: bool) -> None:
        self._steps, self._size, self._zero_ends = steps, size, zero_ends
        count = max(size - 2, 0) if zero_ends else size
        self.mass = np.full(count, steps / max(count, 1))
        self._scale = np.sqrt(self.mass)
        self._norms = np.sqrt(np.where(np.arange(size), 2, 1) / steps)  # of orthonormal cosines
        if zero_ends:
            self._at_end = self._norms * np.cos(np.pi * np.arange(size) / (2 * steps))
            slower = _sums_by_parity(self._at_end**2)[:-2]
            self._shares = self._at_end[2:] / slower
            self._scale = self._scale / np.sqrt(1 + self._shares * self._at_end[2:])
        self._dense = self._table() if steps * size <= _DENSE_ENTRIES else None

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        if self._dense is not None:
            return coefficients @ self._dense
        from scipy.fft import idct

        return self._trimmed(idct(self._spectrum(coefficients), n=self._steps, norm="ortho"))

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        if self._dense is not None:
            return gradient @ self._dense.T
        from scipy.fft import dct

        if not self._zero_ends:
            return self._scale * dct(gradient, norm="ortho")[..., : self._size]
        spectrum = dct(_padded(gradient, 1, 1), norm="ortho")[..., : self._size]
        slower = _sums_by_parity(self._at_end * spectrum)[..., :-2]
        return self._scale * (self._shares * slower - spectrum[..., 2:])

    def fit(self, values: np.ndarray) -> np.ndarray:
        return self.pull(values) / self.mass

    def matrix(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self._table().T)

    def box(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.full(len(self.mass), -np.inf), np.full(len(self.mass), np.inf)

    def _spectrum(self, coefficients: np.ndarray) -> np.ndarray:
        """The amount of each orthonormal cosine."""
        scaled = self._scale * coefficients
        if not self._zero_ends:
            return scaled
        from_faster = _sums_by_parity((self._shares * scaled)[..., ::-1])[..., ::-1]
        return self._at_end * _padded(from_faster, 0, 2) - _padded(scaled, 2, 0)

    def _table(self) -> np.ndarray:
        """[coefficient, step]"""
        if not len(self.mass):
            return np.empty((0, 0))
        angles = np.pi * np.outer(np.arange(self._size), np.arange(self._steps) + 0.5) / self._steps
        cosines = self._norms[:, None] * np.cos(angles)
        return self._trimmed(self._spectrum(np.eye(len(self.mass))) @ cosines).copy()

    def _trimmed(self, values: np.ndarray) -> np.ndarray:
        return values[..., 1:-1] if self._zero_ends else values


def _sums_by_parity(terms: np.ndarray) -> np.ndarray:
    """Running sums along the last axis, over every second term."""
    sums = np.empty_like(terms)
    for parity in (0, 1):
        sums[..., parity::2] = np.cumsum(terms[..., parity::2], axis=-1)
    return sums


def _padded(values: np.ndarray, before: int, after: int) -> np.ndarray:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(before, after)])


def make_basis(control: Control, steps: int) -> Basis:
    """It has no coefficient if `zero_ends` leaves nothing to shape."""
    free_steps = len(range(steps)[control.free(steps)])
    if control.constant:
        return Constant(steps)
    if not control.basis or not free_steps:
        return Steps(free_steps)
    kind = Splines if control.basis.kind == "splines" else Cosines
    return kind(shaped_steps(steps, control.zero_ends), control.basis.size, control.zero_ends > 0)
