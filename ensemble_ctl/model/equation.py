"""Reading and checking the equation of motion."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.expressions import ladders
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.operators import Ladder, Operator, require_room
from ensemble_ctl.expressions.scalars import (
    CONTROL,
    FIELD,
    NOISE,
    PARAMETER,
    TIME,
    Program,
    Variables,
)
from ensemble_ctl.expressions.scope import Scope

ANYTHING = PARAMETER | CONTROL | TIME | FIELD | NOISE
PROBES = 512  # places at which the coefficients are computed, which is cheap
_SUMMED_PROBES = 16  # of those, at which the whole matrix is summed, which is not
_ROUNDING = 1e-14  # of the Hamiltonian's largest entry


@dataclass(frozen=True, eq=False)
class Equation:
    """The generator X and the jump operators, with real coefficients, and the field of each."""

    generator: Operator
    jumps: list[Operator]
    fields: list[Field]
    ladders: tuple[Ladder, ...] = ()

    @property
    def parts(self) -> list[Operator]:
        return [self.generator, *self.jumps]


def coefficients(operator: Operator) -> Program:
    return Program([key.whole() for key in operator.terms])


def read_equation(root: Field, scope: Scope, probes: Variables) -> Equation:
    """`probes` are PROBES scattered members, controls and times, at which H must be Hermitian."""
    if bool(root["hamiltonian"]) == bool(root["generator"]):
        found = "both" if root["generator"] else "neither"
        field = root["generator"] or root
        raise field.error(f"found {found} of hamiltonian and generator. Give exactly one.")
    field = root["hamiltonian"] or root["generator"]
    generator = _square(field, scope, None)
    if root["hamiltonian"]:
        _require_hermitian(field, generator, {**probes, FIELD: _expectations(scope.observables)})
        terms = {key: -0.5j * (m + m.conj().T) for key, m in generator.terms.items()}
        generator = dataclasses.replace(generator, terms=terms)
    fields = root["jumps"].items("[sqrt(gamma)*destroy(2)]") if root["jumps"] else []
    if fields and root["generator"]:
        raise root["jumps"].error("they need a hamiltonian. In a generator, include the decay.")
    jumps: list[Operator] = []
    for item in fields:
        jumps.append(_square(item, scope, generator.shape[0]))
        with item.blamed():
            require_room(sum(jump.numbers for jump in jumps))
    cut = ladders.distinct(each for part in (generator, *jumps) for each in part.ladders)
    return Equation(generator, jumps, [field, *fields], cut)


def _square(field: Field, scope: Scope, levels: int | None) -> Operator:
    operator = scope.operator(field, ANYTHING)
    size = levels or operator.shape[0]
    if operator.shape != (size, size):
        wanted = f"{size} × {size}, as the Hamiltonian is" if levels else "a square matrix"
        raise field.error(f"found {operator.describe()}, and expected {wanted}.")
    with field.blamed():
        return dataclasses.replace(operator.with_real_coefficients(), ladders=operator.ladders)


def _expectations(observables: list[np.ndarray]) -> list[np.ndarray]:
    """Their values in scattered states, which keep such ties as ⟨a†⟩ = conj⟨a⟩."""
    values = []
    for observable in observables:
        random = np.random.default_rng(0)
        kets = random.normal(size=(len(observable), _SUMMED_PROBES, 2)) @ [1, 1j]
        kets /= np.linalg.norm(kets, axis=0)
        values.append(np.resize(np.sum(kets.conj() * (observable @ kets), axis=0).real, PROBES))
    return values


def _require_hermitian(field: Field, hamiltonian: Operator, probes: Variables) -> None:
    matrices = hamiltonian.terms.values()
    skews = [matrix - matrix.conj().T for matrix in matrices]
    sizes = np.array([np.abs(skew).max() for skew in skews])
    sizes[sizes <= [1e-12 * np.abs(matrix).max() for matrix in matrices]] = 0
    if not sizes.any():
        return
    # Single terms may be skew while their sum is not, as in exp(1j*φ)*a + exp(-1j*φ)*dag(a).
    values = coefficients(hamiltonian)(probes, (PROBES,)).T
    values = values[np.isfinite(values[:, sizes > 0]).all(axis=1)]
    probed = np.where(sizes > 0, values, 0)
    # A product of projectors, as from expm(f*A), can leave a term that is nothing but rounding.
    largest = [np.abs(matrix).max() for matrix in matrices]
    rounding = _ROUNDING * np.abs(np.where(np.isfinite(values), values, 0)) @ largest
    # A term that is off most of the time is tried where it is strongest.
    hidden = probed.any(axis=0) & ~probed[:_SUMMED_PROBES].any(axis=0)
    strongest = [np.argmax(np.abs(column)) for column in probed.T[hidden][:_SUMMED_PROBES]]
    for probe in (*range(min(_SUMMED_PROBES, len(probed))), *strongest):
        weights = probed[probe]
        skew = np.abs(sum(weight * skew for weight, skew in zip(weights, skews, strict=True)))
        if np.max(skew) > 1e-9 * (np.abs(weights) @ sizes) + rounding[probe]:
            row, column = np.unravel_index(np.argmax(skew), np.shape(skew))
            raise field.error(
                f"it is not Hermitian: entry [{row}, {column}] is not the conjugate of entry "
                f"[{column}, {row}]. Check the signs and factors of 1j; for decay use jumps, "
                "or give a generator."
            )
