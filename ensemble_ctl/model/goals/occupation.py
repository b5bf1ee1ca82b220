"""`penalties.occupation`: a cost on the mean of observables over the pulse's time."""

from collections.abc import Mapping

import numpy as np

from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.goals import readouts
from ensemble_ctl.model.goals.base import Conditions
from ensemble_ctl.model.goals.observables import Observable, named
from ensemble_ctl.model.linear.form import RunningCost, Sparse


def read_occupation(
    field: Field, scope: Scope, observables: Mapping[str, Observable], conditions: Conditions
) -> tuple[dict[str, float], RunningCost | None]:
    """The weight of each observable, and their sum as the engines take it."""
    weights = {}
    for name, entry in field.entries("{leaked: 2}").items():
        observable = named(name, entry, observables)
        weights[name] = scope.number(entry)
        if weights[name] < 0:
            raise entry.unexpected("a weight that is not negative. Negate the observable instead")
        if observable.varies:
            raise entry.error("an occupation is that of one fixed operator, and this one varies.")
        if not isinstance(observable.readout(conditions), readouts.Quadratic | readouts.Linear):
            raise entry.error(
                f"here {name} is not the reading of one operator in the goal's own states. "
                "Name such an operator under observables."
            )
    return weights, running_cost(weights, observables, conditions)


def running_cost(
    weights: Mapping[str, float], observables: Mapping[str, Observable], conditions: Conditions
) -> RunningCost | None:
    matrices, vectors = [], []
    for name, weight in weights.items():
        readout = observables[name].readout(conditions)
        if isinstance(readout, readouts.Quadratic):
            matrices.append(weight * readout.matrix.value[0])
        elif isinstance(readout, readouts.Linear):
            vectors.append(weight * readout.weights.value[0])
    if not any(np.any(part) for part in (*matrices, *vectors)):
        return None
    return RunningCost(
        Sparse.of(np.sum(matrices, axis=0)) if matrices else None,
        np.sum(vectors, axis=0) if vectors else None,
    )
