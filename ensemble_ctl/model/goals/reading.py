"""What the pulse must do, as states to start from and states to compare them with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.expressions.scalars import PARAMETER
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.goals import fidelity
from ensemble_ctl.model.goals.fidelity import Fidelity

_TOLERANCE = 1e-6

States = Callable[[np.ndarray], np.ndarray]
"""From members to states [member, column, level] or [member, column, level, level]."""


@dataclass(frozen=True, eq=False)
class Goal:
    """z = Σ_column ⟨target|state at the end⟩; states are density matrices if `density`."""

    start: States
    target: States
    density: bool
    varies: bool
    fidelity: Fidelity
    hermitian: bool = True  # whether every member's density matrices start so


def read_goal(root: Field, scope: Scope, levels: int, member: np.ndarray) -> Goal:
    """`member` is a typical one, on which the kind of each state is judged."""
    if root["gate"]:
        for other in ("initial", "target"):
            if root[other]:
                raise root[other].error("found beside gate. Give a gate, or initial and target.")
        return _gate(root, scope, levels)
    if root["subspace"]:
        raise root["subspace"].error("it belongs to a gate, and there is none. Remove it.")
    initial, target = (_state(root[name], scope, levels) for name in ("initial", "target"))
    varies = bool(initial.depends | target.depends)
    start = _checked(root["initial"], initial)
    end = _checked(root["target"], target)
    if initial.shape[1] == 1:
        if target.shape[1] != 1:
            raise root["target"].error(
                "found an operator, but initial is a vector. Give two vectors, or write initial "
                "as a density matrix, such as basis(2, 0)*dag(basis(2, 0))."
            )
        if root["hamiltonian"]:
            start, end = _normalised(start), _normalised(end)
        return _of_vectors(root, start, end, varies)
    if root["generator"]:
        raise root["initial"].error(
            "found an operator, but a generator acts on vectors. Use hamiltonian, or give vectors."
        )
    first = start(member)
    if _traceless(first).all():
        start = _required(root["initial"], start, _traceless, "traceless for every member")
        end = _required(root["target"], end, _traceless, "a traceless operator, as initial is")
        kind = Fidelity(_fidelity_name(root, "projection"), False)
        return Goal(_normalised(start), _normalised(end), True, varies, kind, _hermitian(initial))
    wanted = "a traceless operator, such as Iz, or a density matrix (Hermitian and positive)"
    mixed = _required(root["initial"], start, _positive, wanted)
    if target.shape[1] == 1:
        projector = _projectors(_normalised(end))
    else:
        wanted = "a vector or a projector (P*P = P), as initial is a density matrix"
        projector = _required(root["target"], end, _is_projector, wanted)
    return Goal(
        lambda members: _over(mixed(members), _trace),
        lambda members: _over(projector(members), _eigenvalue),
        True,
        varies,
        Fidelity(_fidelity_name(root, "probability"), True),
    )


def _fidelity_name(root: Field, default: str) -> str:
    return root["fidelity"].choice(fidelity.NAMES) if root["fidelity"] else default


def _state(field: Field, scope: Scope, levels: int) -> Operator:
    if not field:
        raise field.error("this field is missing. Give initial and target, or a gate.")
    state = scope.operator(field, PARAMETER)
    if state.shape not in ((levels, 1), (levels, levels)):
        remedy = "Write decimals with a point."
        if state.shape[0] < levels:
            remedy = "kron() extends it to a larger space."
        raise field.error(
            f"found {state.describe()}, and expected a vector of {levels} entries or a "
            f"{levels} × {levels} matrix, to agree with the equation. {remedy}"
        )
    return state


def _checked(field: Field, operator: Operator) -> States:
    def states(members: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = operator.at(members)
            size = np.sum(np.abs(values) ** 2, axis=(1, 2))
        if not (np.isfinite(size) & (size > 0)).all():
            whom = " for some member" if operator.depends else ""
            raise field.error(f"it is zero or not finite{whom}. Give it a finite length above 0.")
        return values[:, None, :, 0] if operator.shape[1] == 1 else values[:, None]

    return states


def _required(
    field: Field, states: States, holds: Callable[[np.ndarray], np.ndarray], wanted: str
) -> States:
    def checked(members: np.ndarray) -> np.ndarray:
        values = states(members)
        if values.ndim != 4 or not holds(values).all():
            raise field.unexpected(wanted)
        return values

    return checked


def _norm(states: np.ndarray) -> np.ndarray:
    return np.linalg.norm(states.reshape(len(states), -1), axis=1)


def _trace(states: np.ndarray) -> np.ndarray:
    return np.einsum("mcii->m", states)


def _eigenvalue(projectors: np.ndarray) -> np.ndarray:
    return _norm(projectors) ** 2 / _trace(projectors)


def _over(states: np.ndarray, size: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return states / size(states).reshape(-1, *[1] * (states.ndim - 1))


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _traceless(states: np.ndarray) -> np.ndarray:
    return np.abs(_trace(states)) <= _TOLERANCE * _norm(states)


def _hermitian(operator: Operator) -> bool:
    return all(
        np.abs(matrix - _adjoint(matrix)).max() <= 1e-15 * np.abs(matrix).max()
        for matrix in operator.with_real_coefficients().terms.values()
    )


def _positive(states: np.ndarray) -> np.ndarray:
    states = _over(states, _norm)
    hermitian = _norm(states - _adjoint(states)) <= _TOLERANCE
    return hermitian & (np.linalg.eigvalsh(states).min(axis=(1, 2)) >= -_TOLERANCE)


def _is_projector(states: np.ndarray) -> np.ndarray:
    """A pure state may have any size. Scaled, a larger projector is a mixed state: eye(2)/2."""
    if not _positive(states).all():
        return np.array(False)
    scaled = _over(states, _eigenvalue)
    sized = (_trace(scaled).real < 1.5) | (np.abs(_eigenvalue(states) - 1) <= _TOLERANCE)
    return sized & (_norm(scaled @ scaled - scaled) <= _TOLERANCE)


def _normalised(states: States) -> States:
    return lambda members: _over(states(members), _norm)


def _projectors(kets: States, weight: float = 1.0) -> States:
    """A Hermitian basis of the operators on the span of the kets, with the same weight on each."""

    def operators(members: np.ndarray) -> np.ndarray:
        vectors = kets(members)
        outer = np.einsum("mai,mbj->mabij", vectors, vectors.conj())
        # The real and imaginary parts of |a⟩⟨b|, added, run through an orthonormal basis.
        basis = (outer * (1 + 1j) + _adjoint(outer) * (1 - 1j)) * (weight / 2)
        return basis.reshape(len(vectors), -1, *outer.shape[-2:])

    return operators


def _of_vectors(root: Field, start: States, end: States, varies: bool, count: int = 1) -> Goal:
    name = _fidelity_name(root, "probability")
    if not root["jumps"].value:
        return Goal(
            start, lambda members: end(members) / count, False, varies, Fidelity(name, False)
        )
    if name == "projection":
        raise root["fidelity"].error(
            "with jumps a vector or gate has no phase, so projection is undefined. "
            "Use probability or overlap."
        )
    return Goal(_projectors(start), _projectors(end, count**-2), True, varies, Fidelity(name, True))


def _gate(root: Field, scope: Scope, levels: int) -> Goal:
    field = root["gate"]
    gate = scope.operator(field, PARAMETER)
    kept = list(range(levels))
    if root["subspace"]:
        kept = [scope.count(item, 0) for item in root["subspace"].items("[0, 1]")]
        if not kept or max(kept) >= levels or len(set(kept)) < len(kept):
            raise root["subspace"].unexpected(f"different levels from 0 to {levels - 1}")
    count = len(kept)
    if gate.shape != (count, count):
        raise field.error(
            f"found {gate.describe()}, and expected {count} × {count}. "
            "Under subspace, list exactly the levels that the gate acts on."
        )
    with field.blamed():
        numbers = (count * levels) ** 2 if root["jumps"].value else 2 * count * levels
        limits.require(
            numbers, limits.STATE_NUMBERS, "numbers in a state", "Use fewer levels or a subspace."
        )
    matrices, embedding = _checked(field, gate), np.eye(levels)[kept]

    def images(members: np.ndarray) -> np.ndarray:
        given = matrices(members).reshape(-1, count, count)
        left, lengths, right = np.linalg.svd(given)
        if (off := np.abs(lengths - 1).max()) > _TOLERANCE:
            raise field.error(
                f"it is not unitary: it changes a vector's length by {off:.2g}. "
                "Check its normalisation, and write 1/sqrt(2) rather than its digits."
            )
        return (left @ right if off > 1e-14 else given).swapaxes(1, 2) @ embedding

    def sources(members: np.ndarray) -> np.ndarray:
        return np.broadcast_to(embedding.astype(complex), (len(members), count, levels))

    return _of_vectors(root, sources, images, bool(gate.depends), count)
