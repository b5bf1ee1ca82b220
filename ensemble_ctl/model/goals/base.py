"""What every kind of goal provides: where the members start, and a judge of where they end.

A judge works on the engines' real coordinates, `x[member, column, n]`. Its slopes are the end
condition of the adjoint. A kind of goal is a file here with a `Judge` and a function `read`, and
one line in `reading.py`.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_ctl.model.goals.varying import Quantity, Varying
from ensemble_ctl.model.linear.fidelity import Fidelity
from ensemble_ctl.model.linear.form import LinearForm, StateSpace

# What is left of a loss beside its squares counts as rounding below this, and gets no slope.
_SMALLEST_REMAINDER = 1e-13


class Conditions(NamedTuple):
    """The members to be judged, the values of the unknowns, and the states' coordinates."""

    members: np.ndarray
    unknowns: np.ndarray
    space: StateSpace

    def of(self, quantity: Quantity) -> Varying:
        return quantity.at(self.members, self.unknowns)

    def vectors(self, states: Quantity) -> Varying:
        """States in the engines' coordinates."""
        return self.of(states).mapped(self.space.vectors)


class Linearised(NamedTuple):
    """Several numbers for each member, with their derivatives."""

    values: np.ndarray  # [member, row]
    by_state: np.ndarray  # [member, row, column, n]
    by_unknown: np.ndarray  # [member, row, unknown]

    @classmethod
    def stacked(cls, parts: "list[Linearised]") -> "Linearised":
        return cls(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))

    def chained(self, values: np.ndarray, slopes: np.ndarray | float) -> "Linearised":
        """A function of each row, from its values and its slopes."""
        slopes = np.broadcast_to(slopes, self.values.shape)
        return Linearised(
            values, self.by_state * slopes[..., None, None], self.by_unknown * slopes[..., None]
        )

    def summed(self, values: np.ndarray, slopes: np.ndarray) -> "Linearised":
        """One function of all the rows, from its values [member] and its slopes [member, row]."""
        return Linearised(
            values[:, None],
            np.einsum("mr,mrcn->mcn", slopes, self.by_state)[:, None],
            np.einsum("mr,mru->mu", slopes, self.by_unknown)[:, None],
        )


class Judge(abc.ABC):
    """A goal made ready for certain members. A member's loss is the largest of its terms."""

    @abc.abstractmethod
    def losses(self, x: np.ndarray) -> np.ndarray:
        """[member, term]"""

    @abc.abstractmethod
    def slopes(self, x: np.ndarray) -> Linearised:
        """The losses with their derivatives, a row for each term."""

    def residuals(self, x: np.ndarray) -> Linearised:
        """Rows whose squares sum to their term's loss, but for a constant.

        Gauss–Newton needs them. It is quickest where they are nearly linear in the state, so a
        goal that has such rows gives them in place of this root.
        """
        return _root(self.slopes(x))

    def residual_values(self, x: np.ndarray) -> np.ndarray:
        """The residuals alone, [member, row]."""
        return self.residuals(x).values

    def term_of_rows(self, rows: int) -> np.ndarray:
        """The term that each of so many residuals belongs to."""
        return np.zeros(rows, int)


def with_remainder(squares: Linearised, loss: Linearised) -> Linearised:
    """Residuals, and one more row for the part of a one-term loss that they leave out."""
    held = squares.summed(np.sum(squares.values**2, axis=1), 2 * squares.values)
    rest = Linearised(*(whole - part for whole, part in zip(loss, held, strict=True)))
    return Linearised.stacked([squares, _root(rest)])


def _root(loss: Linearised) -> Linearised:
    counted = loss.values > _SMALLEST_REMAINDER
    roots = np.sqrt(np.where(counted, loss.values, 0))
    return loss.chained(roots, counted / (2 * np.where(counted, roots, 1)))


class Requirement(NamedTuple):
    """An observable that must end within a distance of a value."""

    name: str
    near: Quantity  # [member]
    near_text: str  # as the file has it
    within: float


class Start(NamedTuple):
    """The starting states: [member, column, level], or with two level axes if `density`."""

    states: Quantity
    density: bool
    hermitian: bool = True  # whether every member's density matrices start so
    traceless: bool = False
    gate_size: int = 0  # of the gate's subspace; 0 for a single state


@dataclass(frozen=True, eq=False)
class Goal:
    """What one set of members must do."""

    start: Start
    judge: Callable[[Conditions], Judge] | None  # None in a file that only shows a pulse's effect
    uses_unknowns: bool = False  # in the judge
    fidelity: Fidelity | None = None  # of the kinds that have one; else it is 1 − error
    target: Quantity | None = None  # of an overlap, which the kernel can judge by itself
    subspaces: tuple[Quantity, Quantity] | None = None  # of a gate: its kets before and after
    requirements: tuple[Requirement, ...] = ()
    tolerance: float | None = None
    weight: float = 1.0
    curvature: float = 2.0  # of the loss, by a turn of the state; it sets the derived rate

    @property
    def scale(self) -> float:
        """What the plain error and loss are multiplied by."""
        return 1 / self.tolerance if self.tolerance else self.weight

    @property
    def has_limit(self) -> bool:
        """Whether it is met or not: a member keeps it with an error of 1 or less."""
        return bool(self.requirements or self.tolerance)

    @property
    def terms(self) -> int:
        return len(self.requirements) or 1

    def rows(self, form: LinearForm) -> int:
        """About how many residuals a member has."""
        return len(self.requirements) * 2 or form.size * form.columns

    @property
    def is_fused(self) -> bool:
        """Whether the kernel judges it, which spares a gradient one pass over the pulse."""
        return self.target is not None and not (
            self.uses_unknowns or self.start.states.uses_unknowns
        )

    @property
    def counts_phase(self) -> bool:
        """Whether a ket's global phase changes its error."""
        return bool(self.target and self.fidelity and self.fidelity.name == "projection")

    @property
    def has_free_phase(self) -> bool:
        """Whether it is a gate that each member may reach with a global phase of its own."""
        if self.target is None or self.fidelity is None or not self.fidelity.gain.quadratic:
            return False
        return self.start.gate_size > 1 or not self.start.hermitian
