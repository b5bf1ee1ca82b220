"""The goal of an overlap z = Σ_column ⟨target|state⟩ with a state, an operator or a gate."""

import functools

import numpy as np

from ensemble_ctl.model.goals.base import Conditions, Goal, Judge, Linearised, Start, with_remainder
from ensemble_ctl.model.goals.readouts import Linear
from ensemble_ctl.model.goals.states import TOLERANCE, GoalFields, outer_basis
from ensemble_ctl.model.goals.varying import Quantity
from ensemble_ctl.model.linear import fidelity
from ensemble_ctl.model.linear.fidelity import Fidelity, Gain


class Overlap(Judge):
    def __init__(
        self, start: Start, target: Quantity, gain: Gain, lossless: bool, conditions: Conditions
    ) -> None:
        self._start, self._gain, self._lossless = start, gain, lossless
        self._conditions, aims = conditions, conditions.of(target)
        self._parts = [  # they read Re z and Im z
            Linear(turned.mapped(conditions.space.vectors), len(conditions.unknowns))
            for turned in (aims, aims.mapped(lambda states: 1j * states))
        ]

    def z(self, x: np.ndarray) -> np.ndarray:
        return self._parts[0].values(x) + 1j * self._parts[1].values(x)

    def losses(self, x: np.ndarray) -> np.ndarray:
        return self._gain.loss(self.z(x))[:, None]

    def slopes(self, x: np.ndarray, gain: Gain | None = None) -> Linearised:
        """`gain` sets another loss than the goal's own."""
        gain, parts = gain or self._gain, self._linearised(x)
        z = parts.values @ np.array([1, 1j])
        slope = gain.slope(z)
        return parts.summed(gain.loss(z), np.column_stack([slope.real, slope.imag]))

    def residuals(self, x: np.ndarray) -> Linearised:
        """The state less the target, both of length 1; if the phase is free, less z times it."""
        size = self._start_size
        if self._is_longer_than_start:
            return super().residuals(x)
        count, unit = x[0].size, np.eye(x[0].size).reshape(-1, *x.shape[1:]) / size
        values, by_state = x.reshape(-1, count) / size, np.broadcast_to(unit, (len(x), *unit.shape))
        by_unknown = np.zeros((len(x), count, len(self._conditions.unknowns)))
        free_phase = bool(self._gain.quadratic)
        for part in self._parts if free_phase else self._parts[:1]:
            aim = part.weights.mapped(lambda weights: size * weights.reshape(-1, count))
            share = np.ones((len(x), 1))
            if free_phase:
                share, share_by_state, share_by_unknown = part.linearised(x)
                by_state = by_state - aim.value[:, :, None, None] * share_by_state
                by_unknown -= aim.value[:, :, None] * share_by_unknown
            values = values - share * aim.value
            for unknown, slope in enumerate(aim.slopes):
                by_unknown[:, :, unknown] -= share * slope
        weight = self._row_weight
        misses = Linearised(values, by_state, by_unknown).chained(values * weight, weight)
        return misses if self._lossless else with_remainder(misses, self.slopes(x))

    def residual_values(self, x: np.ndarray) -> np.ndarray:
        if not self._lossless or self._is_longer_than_start:
            return super().residual_values(x)
        size, z = self._start_size, self.z(x)[:, None, None]
        real, imaginary = (part.weights.value for part in self._parts)
        aim = z.real * real + z.imag * imaginary if self._gain.quadratic else real
        return self._row_weight * (x / size - size * aim).reshape(len(x), -1)

    @property
    def _row_weight(self) -> float:
        return float(np.sqrt(self._gain.quadratic or abs(self._gain.linear) / 2))

    def _linearised(self, x: np.ndarray) -> Linearised:
        return Linearised.stacked([part.linearised(x) for part in self._parts])

    @functools.cached_property
    def _start_size(self) -> float:
        return float(self._conditions.of(self._start.states).norm().value.max())

    @functools.cached_property
    def _is_longer_than_start(self) -> bool:
        """Then z can pass 1, as for a projector of several levels, and the loss is no distance."""
        longest = np.linalg.norm(self._parts[0].weights.value, axis=(1, 2)).max()
        return bool(longest * self._start_size > 1 + TOLERANCE)


def overlap_goal(fields: GoalFields, start: Start, target: Quantity, kind: Fidelity) -> Goal:
    lossless = bool(fields["hamiltonian"]) and not fields.has_jumps
    judge = functools.partial(Overlap, start, target, kind.gain, lossless)
    return Goal(start, judge, target.uses_unknowns, kind, target)


def with_kets(fields: GoalFields, start: Start, kets: Quantity) -> Goal:
    """The mean overlap of the columns with `kets`. With jumps, the process fidelity."""
    name, count = fidelity_name(fields, "probability"), start.gate_size or 1
    if not start.density:
        return overlap_goal(fields, start, kets.mapped(lambda v: v / count), Fidelity(name, False))
    if name == "projection":
        raise fields["fidelity"].error(
            "with jumps a vector or gate has no phase, so projection is undefined. "
            "Use probability or overlap."
        )
    return overlap_goal(fields, start, outer_basis(kets, count**-2), Fidelity(name, True))


def fidelity_name(fields: GoalFields, default: str) -> str:
    return fields["fidelity"].choice(fidelity.NAMES) if fields["fidelity"] else default
