"""The goal `require`: each observable must end within a distance of a value.

Each requirement is a term ((reading − near)/within)², and a member's error is the largest.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.expressions.scalars import PARAMETER, UNKNOWN
from ensemble_ctl.model.goals import readouts
from ensemble_ctl.model.goals.base import Conditions, Goal, Judge, Linearised, Requirement, Start
from ensemble_ctl.model.goals.observables import Observable, named
from ensemble_ctl.model.goals.states import GoalFields
from ensemble_ctl.model.goals.varying import Quantity, Varying

_EXAMPLE = "{near: 0, within: 0.01}"
_TIGHTEST = 1e-100  # a smaller `within` would overflow when it is squared


class _Term:
    """One requirement, for certain members."""

    def __init__(self, wanted: Requirement, observable: Observable, at: Conditions) -> None:
        self.readout, self.within = observable.readout(at), wanted.within
        self._near, self._is_angle = at.of(wanted.near), observable.is_angle
        self._is_always_zero = not wanted.near.depends and not self._near.value.any()

    def deviations(self, readings: np.ndarray) -> np.ndarray:
        away = readings - self._near.value
        return (away + 180) % 360 - 180 if self._is_angle else away

    def scaled_deviation(self, x: np.ndarray) -> Linearised:
        reading = self.readout.linearised(x)
        by_unknown = reading.by_unknown.copy()
        for unknown, slope in enumerate(self._near.slopes):
            by_unknown[:, 0, unknown] -= slope
        values = self.deviations(reading.values[:, 0])[:, None] / self.within
        return reading._replace(by_unknown=by_unknown).chained(values, 1 / self.within)

    @property
    def rows(self) -> int:
        """Mxy has a kink at 0, so there its two components serve as the residuals."""
        return 2 if isinstance(self.readout, readouts.Magnitude) and self._is_always_zero else 1

    def residuals(self, x: np.ndarray) -> Linearised:
        if isinstance(self.readout, readouts.Magnitude) and self.rows == 2:
            both = self.readout.components(x)
            return both.chained(both.values / self.within, 1 / self.within)
        return self.scaled_deviation(x)


class Requirements(Judge):
    def __init__(self, wanted: Sequence[tuple[Requirement, Observable]], at: Conditions) -> None:
        self._terms = [_Term(requirement, observable, at) for requirement, observable in wanted]

    def readings(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each observable reads, and how far that lies above `near`: both [member, term]."""
        readings = [term.readout.values(x) for term in self._terms]
        deviations = [t.deviations(r) for t, r in zip(self._terms, readings, strict=True)]
        return np.column_stack(readings), np.column_stack(deviations)

    def losses(self, x: np.ndarray) -> np.ndarray:
        return (self.readings(x)[1] / [term.within for term in self._terms]) ** 2

    def slopes(self, x: np.ndarray) -> Linearised:
        rows = Linearised.stacked([term.scaled_deviation(x) for term in self._terms])
        return rows.chained(rows.values**2, 2 * rows.values)

    def residuals(self, x: np.ndarray) -> Linearised:
        return Linearised.stacked([term.residuals(x) for term in self._terms])

    def term_of_rows(self, rows: int) -> np.ndarray:
        return np.repeat(np.arange(len(self._terms)), [term.rows for term in self._terms])


def read(fields: GoalFields, start: Start, observables: Mapping[str, Observable]) -> Goal:
    entries = fields["require"].entries(f"Mz: {_EXAMPLE}")
    if not entries:
        raise fields["require"].unexpected(f"at least one requirement, such as Mz: {_EXAMPLE}")
    wanted = [
        (_read_requirement(name, entry, fields), named(name, entry, observables))
        for name, entry in entries.items()
    ]
    # A reading moves by about twice the angle that a ket turns through, and once for the others.
    speed = 1 if start.density else 2
    steepest = max((math.degrees(speed) if o.is_angle else speed) / r.within for r, o in wanted)
    return Goal(
        start,
        functools.partial(Requirements, wanted),
        any(r.near.uses_unknowns or o.uses_unknowns for r, o in wanted),
        requirements=tuple(requirement for requirement, _ in wanted),
        curvature=2 * steepest**2,
    )


def _read_requirement(name: str, entry: Field, fields: GoalFields) -> Requirement:
    entry.entries(_EXAMPLE, ("near", "within"))
    for key in ("near", "within"):
        if not entry[key]:
            raise entry.error(f"{key} is missing. Write {name}: {_EXAMPLE}.")
    if (within := fields.scope.positive(entry["within"])) < _TIGHTEST:
        raise entry["within"].unexpected(f"a distance of at least {_TIGHTEST:g}")
    return Requirement(name, _read_near(entry["near"], fields), str(entry["near"].value), within)


def _read_near(field: Field, fields: GoalFields) -> Quantity:
    def checked(matrices: Varying) -> Varying:
        if not (np.abs(matrices.value) < 1 / _TIGHTEST**0.5).all():
            raise field.error("it is not finite for some member. Correct the expression.")
        return matrices.mapped(lambda matrix: matrix[:, 0, 0].real)

    with field.blamed():
        number = Operator.of(np.ones((1, 1))).scaled(
            fields.scope.scalar(field, PARAMETER | UNKNOWN)
        )
    return fields.quantity(number).then(checked)
