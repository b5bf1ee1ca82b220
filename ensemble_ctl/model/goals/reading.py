"""From the fields of one goal to a Goal of the right kind, with its observables."""

import dataclasses
from collections.abc import Callable, Collection, Mapping

from ensemble_ctl.model.goals import extremum, gate, requirements, target
from ensemble_ctl.model.goals.base import Goal, Start
from ensemble_ctl.model.goals.observables import Observable, read_observables
from ensemble_ctl.model.goals.states import GoalFields, read_initial
from ensemble_ctl.model.schema import AIMS, SCALINGS

Reader = Callable[[GoalFields, Start, Mapping[str, Observable]], Goal]

# The kinds that start from `initial`, by the field that asks for each. A gate has its own start.
_READERS: dict[str, Reader] = {
    "target": lambda fields, start, observables: target.read(fields, start),
    "require": requirements.read,
    "maximize": extremum.read,
    "minimize": extremum.read,
}
_EXTREME_SCALING = 1e100  # an error that is scaled by more than this could overflow


def read_goal(
    fields: GoalFields, parameters: Collection[str]
) -> tuple[Goal, dict[str, Observable]]:
    """A file with `initial` alone gets a goal without a judge, which only `evaluate` takes."""
    aim = _check_together(fields)
    if aim == "gate":
        goal = gate.read(fields)
        observables = read_observables(fields, goal.start, parameters)
    else:
        start = read_initial(fields)
        observables = read_observables(fields, start, parameters)
        goal = _READERS[aim](fields, start, observables) if aim else Goal(start, None)
        if goal.start is not start:  # a mixed target has made a density matrix of it
            observables = read_observables(fields, goal.start, parameters)
    for name in ("fidelity", "best_fidelity"):
        if fields[name] and not goal.fidelity and not is_inherited(fields, name):
            raise fields[name].error(
                "it belongs to an overlap with a target or a gate, which this is not. Remove it."
            )
    scalings = {
        name: _read_scaling(fields, name) for name in ("tolerance", "weight") if fields[name]
    }
    return dataclasses.replace(goal, **scalings), observables  # type: ignore[arg-type]


def is_inherited(fields: GoalFields, name: str) -> bool:
    """Whether an entry of `goals` has this field from the top level, as a mere default."""
    return len(fields[name].path) <= len(fields.root.path)


def _check_together(fields: GoalFields) -> str | None:
    """The field that says what is wanted, if any. Refuse those that can't stand beside it."""
    aims = [name for name in AIMS if fields[name]]
    if "gate" in aims:
        for other in ("initial", *aims):
            if other != "gate" and fields[other]:
                raise fields[other].error("found beside gate. Give a gate, or initial and target.")
    elif len(aims) > 1:
        raise fields[aims[1]].error(
            f"found beside {aims[0]}. A goal has one of the two; for both, write two goals."
        )
    else:
        for name in ("subspace", "target_subspace"):
            if fields[name]:
                raise fields[name].error("it belongs to a gate, and there is none. Remove it.")
    scalings = [name for name in SCALINGS if fields[name]]
    if len(scalings) > 1:
        raise fields[scalings[1]].error(
            f"found beside {scalings[0]}. A goal has at most one of {', '.join(SCALINGS)}."
        )
    if scalings and not aims:
        raise fields[scalings[0]].error("there is no goal for it to scale. Add a target.")
    return aims[0] if aims else None


def _read_scaling(fields: GoalFields, name: str) -> float:
    number = fields.scope.positive(fields[name])
    if not 1 / _EXTREME_SCALING < number < _EXTREME_SCALING:
        raise fields[name].unexpected(f"a number between 1e-100 and {_EXTREME_SCALING:g}")
    return number
