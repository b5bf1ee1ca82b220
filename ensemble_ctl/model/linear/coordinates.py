"""Real coordinates for kets and for density matrices, and the equation written in them.

All are orthonormal, so one map, `vectors`, serves both for a state and for the weights that read
a number from it: Re⟨a|b⟩ = vectors(a) · vectors(b).
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.model.linear.form import Observable, Sparse, Term

_ROUNDING = 1e-15  # of a matrix's largest entry: what rounding leaves of an exact zero


class KetCoordinates:
    """The real parts, then the imaginary parts."""

    def __init__(self, levels: int) -> None:
        self.size = 2 * levels

    @staticmethod
    def real(matrix: np.ndarray) -> np.ndarray:
        """Complex matrices, as they act on these coordinates."""
        return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])

    def terms(self, generator: Operator, jumps: Sequence[Operator]) -> Iterator[Term]:
        for key, matrix in generator.terms.items():
            real = self.real(matrix)
            real[np.abs(real) <= _ROUNDING * np.abs(real).max()] = 0
            yield Term(key, Sparse.of(real))

    def vectors(self, kets: np.ndarray) -> np.ndarray:
        return np.concatenate([kets.real, kets.imag], axis=-1)

    def states(self, x: np.ndarray) -> np.ndarray:
        return x[..., : self.size // 2] + 1j * x[..., self.size // 2 :]


class DensityCoordinates:
    """Components along a Hermitian basis. Matrices are flattened row by row."""

    def __init__(self, basis: Any, square_norm: int, hermitian: bool) -> None:
        self.size = basis.shape[0]
        self._basis = basis
        self._square_norm = square_norm
        self._hermitian = hermitian

    @classmethod
    def candidates(cls, levels: int, hermitian: bool) -> Iterator["DensityCoordinates"]:
        """Products of Pauli matrices for a few qubits, and in any case matrix units."""
        from scipy import sparse

        if levels in (2, 4, 8):
            pauli = np.array(
                [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
            )
            strings = itertools.product(pauli, repeat=levels.bit_length() - 1)
            rows = np.array([functools.reduce(np.kron, string).ravel() for string in strings])
            yield cls(sparse.csr_matrix(rows), levels, hermitian)
        own = np.arange(levels**2)
        i, j = np.divmod(own, levels)
        weight = np.select([i < j, i > j], [1, 1j], 0.5**0.5)
        entries = np.r_[weight, weight.conj()], (np.r_[own, own], np.r_[own, j * levels + i])
        # All real parts, then all imaginary ones, so that the equation lies along a few diagonals.
        order = np.lexsort((np.maximum(i, j), np.minimum(i, j), i > j))
        yield cls(sparse.csr_matrix(entries)[order], 2, hermitian)

    def _real(self, superoperator: Any) -> Sparse:
        matrix = (self._basis.conj() @ superoperator @ self._basis.T / self._square_norm).tocsr()
        matrix.sum_duplicates()
        entries = matrix.tocoo()
        kept = np.abs(entries.data.real) > _ROUNDING * abs(superoperator).max()
        return Sparse(entries.row[kept], entries.col[kept], entries.data.real[kept])

    def terms(self, generator: Operator, jumps: Sequence[Operator]) -> Iterator[Term]:
        from scipy import sparse

        identity, spent = np.eye(generator.shape[0]), 0

        def sandwich(left: np.ndarray, right: np.ndarray) -> Any:
            """ρ ↦ left · ρ · right†"""
            nonlocal spent
            spent += 1000 + int(np.count_nonzero(left) * np.count_nonzero(right))
            limits.require(
                spent,
                limits.NONZEROS,
                "nonzero entries in the equation",
                "Use fewer levels or jumps.",
            )
            return sparse.kron(sparse.csr_matrix(left), sparse.csr_matrix(right.conj()), "csr")

        for key, matrix in generator.terms.items():
            yield Term(key, self._real(sandwich(matrix, identity) + sandwich(identity, matrix)))
        for jump in jumps:
            for (a, left), (b, right) in itertools.product(jump.terms.items(), repeat=2):
                drain = right.conj().T @ left / 2
                lost = sandwich(drain, identity) + sandwich(identity, drain.conj().T)
                yield Term(a.times(b), self._real(sandwich(left, right) - lost))

    def vectors(self, matrices: np.ndarray) -> np.ndarray:
        """Where the state is not Hermitian, its two parts evolve apart, as twice the columns."""
        flat = self._basis.conj() @ matrices.reshape(-1, self.size).T
        parts = flat.T.reshape(*matrices.shape[:-2], self.size) / self._square_norm**0.5
        return parts.real if self._hermitian else np.concatenate([parts.real, parts.imag], axis=-2)

    def states(self, x: np.ndarray) -> np.ndarray:
        if not self._hermitian:
            real, imaginary = np.split(x, 2, axis=-2)
            x = real + 1j * imaginary
        flat = self._basis.T @ x.reshape(-1, self.size).T / self._square_norm**0.5
        levels = math.isqrt(self.size)
        return flat.T.reshape(*x.shape[:-1], levels, levels)


class Reachable:
    """Coordinates, less those that the equation never carries the state into."""

    def __init__(self, coordinates: KetCoordinates | DensityCoordinates, kept: np.ndarray) -> None:
        self._whole, self._kept = coordinates, np.flatnonzero(kept)

    def vectors(self, states: np.ndarray) -> np.ndarray:
        return self._whole.vectors(states).take(self._kept, axis=-1)

    def states(self, x: np.ndarray) -> np.ndarray:
        whole = np.zeros((*x.shape[:-1], self._whole.size))
        whole[..., self._kept] = x
        return self._whole.states(whole)

    def quadratic(self, hermitian: np.ndarray) -> np.ndarray:
        return KetCoordinates.real(hermitian).take(self._kept, axis=-1).take(self._kept, axis=-2)

    def mean_field(self, hermitian: np.ndarray) -> Observable:
        if isinstance(self._whole, KetCoordinates):
            return Observable(self.quadratic(hermitian), None)
        return Observable(None, self.vectors(hermitian[None])[0])
