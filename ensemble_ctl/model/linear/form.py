"""The one form that every problem takes: dx/dt = Σ_k c_k(θ, u, t) G_k x, all of it real."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ensemble_ctl.expressions.operators import Coefficient
from ensemble_ctl.expressions.scalars import CONTROL
from ensemble_ctl.model.linear.fidelity import Fidelity


@dataclass(frozen=True, eq=False)
class Sparse:
    """The nonzero entries of a real square matrix, row by row."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Sparse":
        rows, columns = np.nonzero(matrix)
        return cls(rows, columns, matrix[rows, columns])

    def dense(self, size: int) -> np.ndarray:
        matrix = np.zeros((size, size))
        matrix[self.rows, self.columns] = self.values
        return matrix

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """The matrix times each row of `vectors`."""
        size = vectors.shape[1]
        return np.array(
            [np.bincount(self.rows, self.values * v[self.columns], size) for v in vectors]
        )

    def within(self, kept: np.ndarray) -> "Sparse":
        index, inside = np.cumsum(kept) - 1, kept[self.rows] & kept[self.columns]
        return Sparse(index[self.rows[inside]], index[self.columns[inside]], self.values[inside])


class Term(NamedTuple):
    coefficient: Coefficient
    matrix: Sparse

    @property
    def steered(self) -> bool:
        return bool((self.coefficient.drive.depends | self.coefficient.joint.depends) & CONTROL)


class Ends(NamedTuple):
    """`start[member, column, n]`, and `readout[member, 2, column, n]` for Re z and Im z.

    The member axis has length 1 where all members share them.
    """

    start: np.ndarray
    readout: np.ndarray


class Observable(NamedTuple):
    """An `expect(...)`, as xᵀ quadratic x + linear · x."""

    quadratic: np.ndarray | None
    linear: np.ndarray | None


class StateSpace(Protocol):
    """Between states in the user's own basis and the form's coordinates `x[…, column, n]`."""

    def vectors(self, states: np.ndarray) -> np.ndarray:
        """From kets […, column, level], or density matrices […, column, level, level]."""

    def states(self, x: np.ndarray) -> np.ndarray:
        """The reverse of `vectors`."""

    def quadratic(self, hermitian: np.ndarray) -> np.ndarray:
        """For kets: the symmetric Q[…, n, n] with xᵀQx = ⟨ψ|hermitian|ψ⟩."""


class RunningCost(NamedTuple):
    """A cost of the state along the way: Σ_column (xᵀ quadratic x + linear[column] · x).

    An engine takes its mean over the pulse. `quadratic` is symmetric.
    """

    quadratic: Sparse | None
    linear: np.ndarray | None


@dataclass(frozen=True, eq=False)
class LinearForm:
    size: int
    terms: tuple[Term, ...]
    space: StateSpace
    typical_ends: Ends
    varying_ends: Callable[[np.ndarray], Ends] | None
    fidelity: Fidelity | None  # None, with a readout of 0, unless the kernel judges the goal
    observables: tuple[Observable, ...]
    running_cost: RunningCost | None = None

    @property
    def columns(self) -> int:
        return self.typical_ends.start.shape[1]

    @cached_property
    def nonzeros(self) -> int:
        return sum(len(term.matrix.values) for term in self.terms)

    def ends(self, members: np.ndarray) -> Ends:
        return self.varying_ends(members) if self.varying_ends else self.typical_ends
