"""The named quantities that are read from a state: the file's own, and those of two levels."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import shown, suggestion
from ensemble_ctl.expressions import syntax
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.model.goals import readouts
from ensemble_ctl.model.goals.base import Conditions, Start
from ensemble_ctl.model.goals.readouts import Readout
from ensemble_ctl.model.goals.states import GoalFields, adjoint, is_hermitian, required
from ensemble_ctl.model.goals.varying import Quantity, Varying

_PAULI = {"Mx": [[0, 1], [1, 0]], "My": [[0, -1j], [1j, 0]], "Mz": [[1, 0], [0, -1]]}
# Columns of profile.csv and dynamics.csv, and entries of a goal in summary.json.
_RESERVED = (
    *("t", "goal", "weight", "error"),
    *("mean_error", "max_error", "met", "tolerance", "worst_error", "worst_member", "requirements"),
)


@dataclass(frozen=True, eq=False)
class Observable:
    """`readout(conditions)` reads it from those members' states."""

    readout: Callable[[Conditions], Readout]
    # The Hermitian matrix whose expectation it is, [member, 1, level, level], if there is one.
    operator: Quantity | None = None
    uses_unknowns: bool = False
    varies: bool = False  # with the member or the unknowns
    is_angle: bool = False  # in degrees, around the circle
    is_length: bool = False  # of the transverse part of a Bloch vector, so from 0 to 1


def read_observables(
    fields: GoalFields, start: Start, taken: Collection[str]
) -> dict[str, Observable]:
    """The file's own come first. `taken` are the parameters, whose names win over built-in ones."""
    own = {}
    for name, field in fields["observables"].entries("excited: diag([0, 1])").items():
        if name in _RESERVED or name in taken or not syntax.is_name(name):
            raise field.error(
                f"{shown(name)} can't name an observable, since it is a parameter, a column of "
                "the results, or no plain name. Rename it."
            )
        own[name] = read_observable(field, fields, start)
    offered = {}
    if fields.levels == 2 and fields["hamiltonian"]:
        offered = _of_two_levels(fields, start)
    elif {"Mx", "My"} <= own.keys():
        offered = _transverse(own["Mx"], own["My"], is_bloch_vector=False)
    return own | {k: v for k, v in offered.items() if k not in own and k not in taken}


def named(name: str, field: Field, observables: Mapping[str, Observable]) -> Observable:
    """The observable that a field is named after."""
    if name not in observables:
        remedy = f" {suggestion(name, observables)}" if observables else ""
        raise field.error(
            f"there is no observable {shown(name)}. Name it under observables.{remedy}"
        )
    return observables[name]


def read_observable(field: Field, fields: GoalFields, start: Start) -> Observable:
    operator = fields.state_operator(field)
    states = fields.states(field, operator)
    if fields["generator"]:
        if operator.shape[1] != 1:
            raise field.error(
                "found an operator, but under a generator an observable is a vector O, which "
                "reads Re(O†C). Give one, such as [0, 0, 1]."
            )
        return _linear(states.mapped(lambda o: _mean_over_columns(o, start)), None)
    if operator.shape[1] == 1:
        raise field.error(
            "found a vector, and expected a Hermitian operator. For the population of a vector v, "
            "write v*dag(v)."
        )
    hermitian = required(field, states, is_hermitian, "a Hermitian operator")
    return _expectation(hermitian.mapped(lambda o: (o + adjoint(o)) / 2), start)


def _expectation(operator: Quantity, start: Start) -> Observable:
    if start.traceless:
        operator = operator.then(Varying.normalised)
    if start.density:
        return _linear(operator.mapped(lambda o: _mean_over_columns(o, start)), operator)

    def readout(conditions: Conditions) -> Readout:
        share = 1 / (start.gate_size or 1)
        matrix = conditions.of(operator).mapped(
            lambda o: conditions.space.quadratic(o[:, 0] * share)
        )
        return readouts.Quadratic(matrix, len(conditions.unknowns))

    return Observable(readout, operator, operator.uses_unknowns, bool(operator.depends))


def _linear(weights: Quantity, operator: Quantity | None) -> Observable:
    def readout(conditions: Conditions) -> Readout:
        return readouts.Linear(conditions.vectors(weights), len(conditions.unknowns))

    return Observable(readout, operator, weights.uses_unknowns, bool(weights.depends))


def _mean_over_columns(weights: np.ndarray, start: Start) -> np.ndarray:
    """From one column's weights, those of the mean over a gate's starting vectors."""
    size = start.gate_size or 1
    # With jumps, column a·size + a of a gate starts as the projector on its vector a.
    shares = (np.eye(size).ravel() if start.density else np.ones(size)) / size
    return weights * shares.reshape(-1, *[1] * (weights.ndim - 2))


def _of_two_levels(fields: GoalFields, start: Start) -> dict[str, Observable]:
    pauli = {name: Quantity.fixed(np.array([matrix], complex)) for name, matrix in _PAULI.items()}
    if not start.gate_size:
        axes = {name: _expectation(matrix, start) for name, matrix in pauli.items()}
    elif start.gate_size == 2 and not start.states.depends:
        columns = fields.typical(start.states)[0]
        axes = {name: _from_spin_up(fields.typical(m), columns) for name, m in pauli.items()}
    else:  # the gate's columns don't tell what becomes of a spin along +z
        return {}
    return axes | _transverse(axes["Mx"], axes["My"], is_bloch_vector=True)


def _from_spin_up(operator: np.ndarray, columns: np.ndarray) -> Observable:
    """The reading of a spin that starts along +z, which is a sum of a gate's starting columns."""
    shares = columns.reshape(len(columns), -1)[:, 0].conj()
    if columns.ndim == 3:  # density matrices, in which a reading is linear
        return _linear(Quantity.fixed(operator[0] * shares.real[:, None, None]), None)
    return Observable(functools.partial(_OfSuperposition, operator[0, 0], shares))


class _OfSuperposition(Readout):
    """⟨ψ|operator|ψ⟩ for ψ = Σ share · column."""

    def __init__(self, operator: np.ndarray, shares: np.ndarray, conditions: Conditions) -> None:
        self._operator, self._shares, self._conditions = operator, shares, conditions

    def _ket(self, x: np.ndarray) -> np.ndarray:
        return self._shares @ self._conditions.space.states(x)

    def values(self, x: np.ndarray) -> np.ndarray:
        ket = self._ket(x)
        return np.sum(ket.conj() * (ket @ self._operator.T), axis=-1).real

    def linearised(self, x: np.ndarray) -> readouts.Linearised:
        moved = 2 * self._shares.conj()[:, None] * (self._ket(x) @ self._operator.T)[:, None]
        by_unknown = np.zeros((len(x), 1, len(self._conditions.unknowns)))
        by_state = self._conditions.space.vectors(moved)[:, None]
        return readouts.Linearised(self.values(x)[:, None], by_state, by_unknown)


def _transverse(mx: Observable, my: Observable, is_bloch_vector: bool) -> dict[str, Observable]:
    def made_of(kind: type[readouts.Magnitude | readouts.Phase], **marks: bool) -> Observable:
        return Observable(
            lambda conditions: kind(mx.readout(conditions), my.readout(conditions)),
            None,
            mx.uses_unknowns or my.uses_unknowns,
            mx.varies or my.varies,
            **marks,
        )

    return {
        "Mxy": made_of(readouts.Magnitude, is_length=is_bloch_vector),
        "Mphase": made_of(readouts.Phase, is_angle=True),
    }
