"""Costs on the pulse itself, which a search lowers with the error and which no error includes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scope import Scope

PENALTY_FIELDS = ("power", "slope", "occupation")  # occupation is read with the observables


@dataclass(frozen=True, eq=False)
class Penalties:
    """Σ power · ∫u² dt + slope · ∫(du/dt)² dt, with a pair of weights for each control.

    A pulse is [step, input]. Its columns past the controls are unknowns, and cost nothing.
    """

    power_weights: np.ndarray
    slope_weights: np.ndarray

    def __bool__(self) -> bool:
        return bool(self.power_weights.any() or self.slope_weights.any())

    @property
    def power(self) -> float:
        return float(self.power_weights.max())

    @property
    def slope(self) -> float:
        return float(self.slope_weights.max())

    def cost(self, pulse: np.ndarray, dt: float) -> tuple[float, np.ndarray]:
        """The value, and its gradient by the pulse."""
        power, slope = self._weights(pulse.shape[1])
        rises = pulse[1:] - pulse[:-1]
        by_value, by_rise = 2 * dt * power * pulse, 2 / dt * slope * rises
        value = (np.vdot(by_value, pulse) + np.vdot(by_rise, rises)) / 2
        by_value[1:] += by_rise
        by_value[:-1] -= by_rise
        return float(value), by_value

    def squares(self, shape: tuple[int, ...], dt: float) -> Any:
        """A sparse matrix R for pulses of this shape, such that the cost is ‖R · pulse.ravel()‖².

        R · pulse.ravel() are the residuals, and R is their Jacobian. No row of it is zero.
        """
        from scipy import sparse

        steps, inputs = shape
        power, slope = self._weights(inputs)
        rises = sparse.eye(steps - 1, steps, 1) - sparse.eye(steps - 1, steps)
        blocks = [
            sparse.kron(over_time, sparse.csr_matrix(np.diag(np.sqrt(weights))[weights > 0]))
            for over_time, weights in ((sparse.eye(steps), power * dt), (rises, slope / dt))
        ]
        return sparse.csr_array(sparse.vstack(blocks))

    def curvature(self, inputs: int, dt: float) -> np.ndarray:
        """For each input, a bound on the cost's second derivative along any change of it."""
        power, slope = self._weights(inputs)
        return 2 * power * dt + 8 * slope / dt

    def _weights(self, inputs: int) -> tuple[np.ndarray, np.ndarray]:
        if inputs == len(self.power_weights):
            return self.power_weights, self.slope_weights
        unknowns = np.zeros(inputs - len(self.power_weights))
        return np.append(self.power_weights, unknowns), np.append(self.slope_weights, unknowns)


def read_penalties(field: Field, scope: Scope, names: Sequence[str] = ()) -> Penalties:
    """`names` are those of the controls."""
    field.entries("{power: 1e-3}", PENALTY_FIELDS)
    return Penalties(*(_read_weights(field[key], scope, names) for key in ("power", "slope")))


def _read_weights(field: Field, scope: Scope, names: Sequence[str]) -> np.ndarray:
    """One weight for all controls, or weights by name; a control that is left out has none."""
    if not isinstance(field.value, Mapping):
        return np.full(len(names) or 1, _read_weight(field, scope) if field else 0.0)
    weights = np.zeros(len(names))
    for name, entry in field.entries("{ux: 1e-3}").items():
        control = Field(name, entry.path, entry.locate).choice(names)
        weights[names.index(control)] = _read_weight(entry, scope)
    return weights


def _read_weight(field: Field, scope: Scope) -> float:
    if (weight := scope.number(field)) < 0:
        raise field.unexpected("a weight that is not negative")
    return weight
