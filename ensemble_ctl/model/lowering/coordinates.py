"""Real coordinates for kets and for density matrices, and the equation written in them."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.model.lowering.form import Ends, Observable, Sparse, Term

_NOISE = 1e-15  # of a matrix's largest entry: what rounding leaves of an exact zero


class KetCoordinates:
    """The real parts, then the imaginary parts."""

    def __init__(self, levels: int) -> None:
        self.size = 2 * levels

    @staticmethod
    def _real(matrix: np.ndarray) -> np.ndarray:
        real = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
        return np.where(np.abs(real) > _NOISE * np.abs(real).max(), real, 0.0)

    def terms(self, generator: Operator, jumps: Sequence[Operator]) -> Iterator[Term]:
        return (Term(key, Sparse.of(self._real(m))) for key, m in generator.terms.items())

    def ends(self, start: np.ndarray, target: np.ndarray) -> Ends:
        def split(kets: np.ndarray) -> np.ndarray:
            return np.concatenate([kets.real, kets.imag], axis=-1)

        return Ends(split(start), np.stack([split(target), split(1j * target)], axis=1))

    def observable(self, hermitian: np.ndarray, kept: np.ndarray) -> Observable:
        return Observable(self._real(hermitian)[np.ix_(kept, kept)], None)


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
        yield cls(sparse.csr_matrix(entries), 2, hermitian)

    def _real(self, superoperator: Any) -> Sparse:
        matrix = (self._basis.conj() @ superoperator @ self._basis.T / self._square_norm).tocsr()
        matrix.sum_duplicates()
        entries = matrix.tocoo()
        kept = np.abs(entries.data.real) > _NOISE * abs(superoperator).max()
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

    def _components(self, matrices: np.ndarray) -> np.ndarray:
        flat = self._basis.conj() @ matrices.reshape(-1, self.size).T
        return flat.T.reshape(*matrices.shape[:-2], self.size) / self._square_norm**0.5

    def ends(self, start: np.ndarray, target: np.ndarray) -> Ends:
        x, weights = self._components(start), self._components(target).conj()
        if not self._hermitian:  # the Hermitian and anti-Hermitian parts evolve apart
            x = np.concatenate([x.real, x.imag], axis=1)
            weights = np.concatenate([weights, 1j * weights], axis=1)
        return Ends(x.real, np.stack([weights.real, weights.imag], axis=1))

    def observable(self, hermitian: np.ndarray, kept: np.ndarray) -> Observable:
        return Observable(None, self._components(hermitian).real[kept])
