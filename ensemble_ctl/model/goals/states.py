"""Reading the states and operators of a goal, checked for every member as they are computed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.expressions.scalars import PARAMETER, UNKNOWN
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.goals.base import Start
from ensemble_ctl.model.goals.varying import Quantity, Varying

# How far a state may miss a property, such as being Hermitian. Six typed digits pass.
TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class GoalFields:
    """The fields of one goal, with all that is needed to read them."""

    root: Field
    scope: Scope
    levels: int
    controls: int  # their number
    member: np.ndarray  # a typical one, on which the kind of each state is judged
    guesses: np.ndarray  # of the unknowns

    def __getitem__(self, name: str) -> Field:
        return self.root[name]

    @property
    def has_jumps(self) -> bool:
        return bool(self.root["jumps"].value)

    def operator(self, field: Field) -> Operator:
        return self.scope.operator(field, PARAMETER | UNKNOWN)

    def quantity(self, operator: Operator) -> Quantity:
        return Quantity.of(operator, self.controls, len(self.guesses))

    def typical(self, quantity: Quantity) -> np.ndarray:
        return quantity.at(self.member, self.guesses).value

    def state_operator(self, field: Field) -> Operator:
        """A vector or a square matrix of the equation's size."""
        if not field:
            raise field.error("this field is missing. Give initial and target, or a gate.")
        state, levels = self.operator(field), self.levels
        if state.shape not in ((levels, 1), (levels, levels)):
            remedy = "Write decimals with a point."
            if state.shape[0] < levels:
                remedy = "kron() extends it to a larger space."
            raise field.error(
                f"found {state.describe()}, and expected a vector of {levels} entries or a "
                f"{levels} × {levels} matrix, to agree with the equation. {remedy}"
            )
        return state

    def states(self, field: Field, operator: Operator) -> Quantity:
        """[member, 1, level] for a vector, and [member, 1, level, level] for a matrix."""

        def checked(matrices: Varying) -> Varying:
            with np.errstate(all="ignore"):
                size = np.sum(np.abs(matrices.value) ** 2, axis=(1, 2))
            if not (np.isfinite(size) & (size > 0)).all():
                whom = " for some member" if operator.depends else ""
                raise field.error(
                    f"it is zero or not finite{whom}. Give it a finite length above 0."
                )
            is_vector = operator.shape[1] == 1
            return matrices.mapped(lambda m: m[:, None, :, 0] if is_vector else m[:, None])

        return self.quantity(operator).then(checked)


def read_initial(fields: GoalFields) -> Start:
    """The field `initial`, normalised. With jumps, a vector becomes its density matrix."""
    field = fields["initial"]
    operator = fields.state_operator(field)
    states = fields.states(field, operator)
    if operator.shape[1] == 1:
        if fields["generator"]:
            return Start(states, density=False)
        kets = Start(states.then(Varying.normalised), density=False)
        return as_density(kets) if fields.has_jumps else kets
    if fields["generator"]:
        raise field.error(
            "found an operator, but a generator acts on vectors. Use hamiltonian, or give vectors."
        )
    if is_traceless(fields.typical(states)).all():
        states = required(field, states, is_traceless, "traceless for every member")
        hermitian = _is_always_hermitian(operator)
        return Start(states.then(Varying.normalised), True, hermitian, traceless=True)
    wanted = "a traceless operator, such as Iz, or a density matrix (Hermitian and positive)"
    return Start(required(field, states, is_positive, wanted).then(of_unit_trace), density=True)


def as_density(start: Start) -> Start:
    return (
        start if start.density else start._replace(states=outer_basis(start.states), density=True)
    )


def outer_basis(kets: Quantity, weight: float = 1.0) -> Quantity:
    """A Hermitian basis of the operators on the kets' span. For one ket, its projector."""

    def basis(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        outer = np.einsum("mai,mbj->mabij", left, right.conj())
        # The real and imaginary parts of |a⟩⟨b|, added, run through an orthonormal basis.
        hermitian = (outer * (1 + 1j) + adjoint(outer) * (1 - 1j)) * (weight / 2)
        return hermitian.reshape(len(outer), -1, *outer.shape[-2:])

    return kets.times(basis, kets)


def required(
    field: Field, states: Quantity, holds: Callable[[np.ndarray], np.ndarray], wanted: str
) -> Quantity:
    """Matrices that are refused for any member for which they lack a property."""

    def checked(matrices: Varying) -> Varying:
        if matrices.value.ndim != 4 or not holds(matrices.value).all():
            raise field.unexpected(wanted)
        return matrices

    return states.then(checked)


def of_unit_trace(matrices: Varying) -> Varying:
    return matrices.divided_by(matrices.mapped(_trace))


def as_projector(matrices: Varying) -> Varying:
    """A multiple c·P of a projector, divided by c = ‖cP‖²/tr(cP)."""
    return matrices.normalised().divided_by(matrices.norm().divided_by(matrices.mapped(_trace)))


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def is_traceless(states: np.ndarray) -> np.ndarray:
    return np.abs(_trace(states)) <= TOLERANCE * _norm(states)


def is_hermitian(states: np.ndarray) -> np.ndarray:
    return _norm(states - adjoint(states)) <= TOLERANCE * _norm(states)


def is_positive(states: np.ndarray) -> np.ndarray:
    lowest = np.linalg.eigvalsh(states).min(axis=(1, 2))
    return is_hermitian(states) & (lowest >= -TOLERANCE * _norm(states))


def is_projector(states: np.ndarray) -> np.ndarray:
    """A pure state may have any size. Scaled, a larger projector is a mixed state: eye(2)/2."""
    if not is_positive(states).all():
        return np.array(False)
    scaled = as_projector(Varying.fixed(states)).value
    is_pure = np.round(_trace(scaled).real) == 1
    is_unscaled = _norm(states - scaled) <= TOLERANCE * _norm(scaled)
    return (is_pure | is_unscaled) & (_norm(scaled @ scaled - scaled) <= TOLERANCE)


def _norm(states: np.ndarray) -> np.ndarray:
    return np.linalg.norm(states.reshape(len(states), -1), axis=1)


def _trace(states: np.ndarray) -> np.ndarray:
    return np.einsum("mcii->m", states)


def _is_always_hermitian(operator: Operator) -> bool:
    rounding = 1e-15
    return all(
        np.abs(matrix - adjoint(matrix)).max() <= rounding * np.abs(matrix).max()
        for matrix in operator.with_real_coefficients().terms.values()
    )
