"""The goal of a gate: each vector of a subspace must arrive at its image, with one common phase."""

import dataclasses

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.expressions.scalars import PARAMETER, UNKNOWN
from ensemble_ctl.model.goals import overlap
from ensemble_ctl.model.goals.base import Goal, Start
from ensemble_ctl.model.goals.states import TOLERANCE, GoalFields, as_density
from ensemble_ctl.model.goals.varying import Quantity, Varying

_ROUNDING = 1e-14  # rows that are orthonormal to within this are left as they are


def read(fields: GoalFields) -> Goal:
    field, levels = fields["gate"], fields.levels
    gate = fields.operator(field)
    sources, count = _subspace(fields["subspace"], fields)
    if gate.shape != (count, count):
        raise field.error(
            f"found {gate.describe()}, and expected {count} × {count}. "
            "Under subspace, list exactly the levels that the gate acts on."
        )
    with field.blamed():
        numbers = (count * levels) ** 2 if fields.has_jumps else 2 * count * levels
        limits.require(
            numbers, limits.STATE_NUMBERS, "numbers in a state", "Use fewer levels or a subspace."
        )
    destinations = sources
    if fields["target_subspace"]:
        destinations, given = _subspace(fields["target_subspace"], fields)
        if given != count:
            raise fields["target_subspace"].unexpected(f"{count} entries, as the gate has rows")

    complaint = (
        "it is not unitary: it changes a vector's length by {:.2g}. "
        "Check its normalisation, and write 1/sqrt(2) rather than its digits."
    )
    matrix = fields.states(field, gate).mapped(lambda m: m.reshape(-1, count, count))
    unitary = _orthonormal(field, matrix, complaint)
    images = unitary.times(lambda v, rows: v.swapaxes(1, 2) @ rows, destinations)
    start = Start(sources, density=False, gate_size=count)
    goal = overlap.with_kets(fields, as_density(start) if fields.has_jumps else start, images)
    return dataclasses.replace(goal, subspaces=(sources, destinations))


def _subspace(field: Field, fields: GoalFields) -> tuple[Quantity, int]:
    """Its vectors as rows, [member, vector, level], and their number. A number names a level."""
    levels = fields.levels
    if not field:
        return Quantity.fixed(np.eye(levels, dtype=complex)), levels
    items = field.items("[0, 1]")
    values = [fields.scope.value(item, PARAMETER | UNKNOWN) for item in items]
    numbered = [
        fields.scope.count(item, 0)
        for item, value in zip(items, values, strict=True)
        if isinstance(value, scalars.Scalar)
    ]
    if not items or max(numbered, default=0) >= levels or len(set(numbered)) < len(numbered):
        raise field.unexpected(f"different levels from 0 to {levels - 1}, or orthonormal vectors")
    if len(items) > levels:
        raise field.unexpected(f"at most {levels} vectors, one for each level")
    if len(numbered) == len(items):
        return Quantity.fixed(np.eye(levels, dtype=complex)[numbered]), len(items)
    terms = []
    for row, (item, vector) in enumerate(zip(items, values, strict=True)):
        if not isinstance(vector, Operator):
            vector = Operator.of(np.eye(levels, 1, -fields.scope.count(item, 0)))
        if vector.shape != (levels, 1):
            raise item.error(
                f"found {vector.describe()}, and expected a level or a vector of {levels} entries."
            )
        place = np.eye(len(items), 1, -row)
        terms += [(key, place * column.T) for key, column in vector.terms.items()]
    with field.blamed():
        rows = Operator.collect((len(items), levels), terms)
    complaint = (
        "its vectors are not orthonormal: they are off by {:.2g}. "
        "Give each the length 1, and make them orthogonal."
    )
    checked = fields.states(field, rows).mapped(lambda m: m.reshape(-1, len(items), levels))
    return _orthonormal(field, checked, complaint), len(items)


def _orthonormal(field: Field, rows: Quantity, complaint: str) -> Quantity:
    """Rows that are nearly orthonormal are made exactly so, and others refused."""

    def polished(given: Varying) -> Varying:
        left, lengths, right = np.linalg.svd(given.value, full_matrices=False)
        if (off := np.abs(lengths - 1).max()) > TOLERANCE:
            raise field.error(complaint.format(off))
        return given._replace(value=left @ right) if off > _ROUNDING else given

    return rows.then(polished)
