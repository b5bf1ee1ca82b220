"""The goals `maximize` and `minimize`, and a vector's population in a projector.

The error is the distance from the best reading that any state has, over the range of the readings.
"""

import functools
from collections.abc import Mapping

import numpy as np

from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.model.goals import readouts
from ensemble_ctl.model.goals.base import Conditions, Goal, Judge, Linearised, Start, with_remainder
from ensemble_ctl.model.goals.observables import Observable, read_observable
from ensemble_ctl.model.goals.states import TOLERANCE, GoalFields, adjoint
from ensemble_ctl.model.goals.varying import Quantity, Varying, product
from ensemble_ctl.model.linear.fidelity import Fidelity


class Shortfall(Judge):
    """The loss is offset + the expectation of an operator."""

    def __init__(self, operator: Quantity, offset: float, density: bool, at: Conditions) -> None:
        self._offset, unknowns = offset, len(at.unknowns)
        self._readout: readouts.Readout
        if density:
            self._readout = readouts.Linear(at.vectors(operator), unknowns)
        else:
            matrix = at.of(operator).mapped(lambda o: at.space.quadratic(o[:, 0]))
            self._readout = readouts.Quadratic(matrix, unknowns)

    def losses(self, x: np.ndarray) -> np.ndarray:
        return self._offset + self._readout.values(x)[:, None]

    def slopes(self, x: np.ndarray) -> Linearised:
        reading = self._readout.linearised(x)
        return reading._replace(values=self._offset + reading.values)

    def residuals(self, x: np.ndarray) -> Linearised:
        """For a vector, the operator times it: all of the loss if that is a projector."""
        if not isinstance(self._readout, readouts.Quadratic):
            return super().residuals(x)
        matrix, loss = self._readout.matrix, self.slopes(x)
        by_unknown = np.zeros((*x[:, 0].shape, loss.by_unknown.shape[2]))
        for unknown, slope in enumerate(matrix.slopes):
            by_unknown[:, :, unknown] = readouts.image(slope, x)[:, 0]
        by_state = np.broadcast_to(matrix.value[:, :, None], (len(x), x.shape[2], *x.shape[1:]))
        missed = Linearised(readouts.image(matrix.value, x)[:, 0], by_state, by_unknown)
        return with_remainder(missed, loss)


class TransverseLength(Judge):
    """Mxy itself, or what it lacks of 1."""

    def __init__(self, mxy: Observable, largest: bool, conditions: Conditions) -> None:
        self._mxy, self._largest = mxy.readout(conditions), largest

    def losses(self, x: np.ndarray) -> np.ndarray:
        length = self._mxy.values(x)[:, None]
        return 1 - length if self._largest else length

    def slopes(self, x: np.ndarray) -> Linearised:
        length = self._mxy.linearised(x)
        return length.chained(1 - length.values, -1.0) if self._largest else length


def read(fields: GoalFields, start: Start, observables: Mapping[str, Observable]) -> Goal:
    field, largest = fields["maximize"] or fields["minimize"], bool(fields["maximize"])
    if fields["generator"]:
        raise field.error(
            "under a generator the state has no fixed length, so a reading has no best value. "
            "Give a target, or require."
        )
    observable = _named_or_written(field, fields, start, observables)
    if observable.is_length:
        return Goal(start, functools.partial(TransverseLength, observable, largest))
    if observable.operator is None:
        raise field.error(
            f"{field.value} is not the reading of an operator, and has no best value. "
            "Use require, with near and within."
        )
    rising = observable.operator.mapped(lambda o: o if largest else -o)
    shortfall = _among_traceless if start.traceless else _among_states
    operator = rising.then(functools.partial(shortfall, field))
    judge = functools.partial(Shortfall, operator, 0.5 if start.traceless else 0.0, start.density)
    return Goal(start, judge, operator.uses_unknowns)


def population_goal(start: Start, projector: Quantity, kind: Fidelity) -> Goal:
    weight = abs(kind.gain.linear)

    def outside(inside: Varying) -> Varying:
        identity = np.eye(inside.value.shape[-1])
        return Varying(weight * (identity - inside.value), -weight * inside.slopes)

    judge = functools.partial(Shortfall, projector.then(outside), 0.0, False)
    return Goal(start, judge, projector.uses_unknowns, kind)


def _named_or_written(
    field: Field, fields: GoalFields, start: Start, observables: Mapping[str, Observable]
) -> Observable:
    name = field.value.strip() if isinstance(field.value, str) else ""
    is_redefined = fields["definitions"][name] and not fields["observables"][name]
    if name in observables and not is_redefined:
        return observables[name]
    return read_observable(field, fields, start)


def _among_states(field: Field, operator: Varying) -> Varying:
    """(highest − O)/(highest − lowest), from O's eigenvalues, whose slopes are ⟨v|dO|v⟩."""
    values, vectors = np.linalg.eigh(operator.value)
    turned = np.diagonal(adjoint(vectors) @ operator.slopes @ vectors, axis1=-2, axis2=-1).real
    spectrum = Varying(values[:, 0], turned[:, :, 0])
    width = spectrum.mapped(lambda rising: rising[:, -1] - rising[:, 0])
    _require_range(field, width.value, np.abs(values).max())
    identity = Varying.fixed(np.eye(values.shape[-1])[None, None])
    highest = product(lambda e, one: e[:, -1, None, None, None] * one, spectrum, identity)
    below = Varying(highest.value - operator.value, highest.slopes - operator.slopes)
    return below.divided_by(width)


def _among_traceless(field: Field, operator: Varying) -> Varying:
    """States of norm 1 read ±‖O's traceless part‖ at best, so the loss is 1/2 + this reading."""
    levels = operator.value.shape[-1]
    traceless = operator.mapped(
        lambda o: o - np.einsum("mcii->mc", o)[..., None, None] * np.eye(levels) / levels
    )
    _require_range(field, np.abs(traceless.value).max(axis=(1, 2, 3)), 1.0)
    return traceless.normalised().mapped(lambda o: -o / 2)


def _require_range(field: Field, widths: np.ndarray, size: float) -> None:
    if widths.min() <= TOLERANCE**2 * size:
        raise field.error("every state reads the same of this operator. Give another.")
