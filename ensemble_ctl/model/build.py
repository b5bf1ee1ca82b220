"""From the fields of a system file to a System. All checking happens here, once.

With `goals`, each entry is laid over the file and read as a file of one goal, and the results are
joined.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError
from ensemble_ctl.expressions import scalars, syntax
from ensemble_ctl.expressions.fields import Field, Locate
from ensemble_ctl.expressions.scalars import CONTROL, PARAMETER, TIME, Program, Variables
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model import checks
from ensemble_ctl.model.calibration import nutation
from ensemble_ctl.model.controls.controls import Control, read_channels, read_control, read_unknown
from ensemble_ctl.model.controls.penalties import read_penalties
from ensemble_ctl.model.ensemble.ensemble import Ensemble
from ensemble_ctl.model.ensemble.mixture import Mixture
from ensemble_ctl.model.ensemble.reading import add_noise, read_ensemble
from ensemble_ctl.model.equation import ANYTHING, PROBES, Equation, coefficients, read_equation
from ensemble_ctl.model.goals.base import Conditions
from ensemble_ctl.model.goals.entries import goal_files
from ensemble_ctl.model.goals.occupation import read_occupation
from ensemble_ctl.model.goals.reading import read_goal
from ensemble_ctl.model.goals.states import GoalFields
from ensemble_ctl.model.gradients import read_gradients
from ensemble_ctl.model.lowering import lower
from ensemble_ctl.model.names import names_used
from ensemble_ctl.model.schema import FIELDS, RATE_OPTIMIZERS, SOLE_GOAL
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import check_unit_names, read_units

_PROBED_MEMBERS = 32  # some laws are slow to draw from, so a few members serve many probes each


def build_system(name: str, fields: Mapping[str, Any], locate: Locate) -> System:
    """`fields` hold plain data and arrays; `parameters_file` is a mapping of columns."""
    root = Field(fields, (), locate)
    if not root.entries("duration: 2", FIELDS):
        raise root.error("it is empty. `ensemble-ctl new FILE` writes a system file to start from.")
    for required in ("controls", "duration", "steps"):
        if not root[required] or (required == "controls" and not root[required].entries("u: {}")):
            raise root[required].error("this field is missing or empty. Add it.")
    files = goal_files(root) if root["goals"] else {SOLE_GOAL: root}
    try:
        with root.blamed(), np.errstate(all="ignore"):
            read = [_read_one_goal(name, goal, file) for goal, file in files.items()]
            _read_spare_definitions(root, [scope for _, scope in read])
    except OverflowError:
        raise root.error("found numbers too large to compute with. Check the units.") from None
    goals = tuple(system for system, _ in read)
    for goal in goals:
        checks.try_the_guess(goal)
    system = _joined(root, goals) if root["goals"] else goals[0]
    check_unit_names(root, system.parameter_names)
    checks.mention_unused(list(files.values()), system)
    system.mention_units(exactly=False)
    return system


def with_fields(system: System, **fields: Any) -> System:
    """The system read again with other values of some fields, which its expressions may use."""
    return build_system(system.name, {**system.fields, **fields}, lambda path: system.name)


def _joined(root: Field, goals: tuple[System, ...]) -> System:
    ensemble = Mixture.of([goal.ensemble for goal in goals])
    if "goal" in ensemble.names:
        raise root["goals"].error("goal names a column of members.csv. Rename that parameter.")
    with root["goals"].blamed():
        limits.require(len(ensemble.names), limits.PARAMETERS, "parameters", "Use fewer.")
    names = (*ensemble.names, *(each.name for each in goals[0].inputs))
    used = {n for g in goals for n in (*g.parameter_names, *g.input_names) if n not in g.unused}
    return dataclasses.replace(
        goals[0],
        fields=root.value,
        ensemble=ensemble,
        entries=goals,
        unused=frozenset(names) - used,
    )


def _read_one_goal(name: str, goal_name: str, root: Field) -> tuple[System, Scope]:
    scope = _declared_names(root)
    ensemble = read_ensemble(root, scope)
    duration, steps, substeps = _read_timing(root, scope)
    ensemble = add_noise(ensemble, root, scope, duration)
    controls = tuple(
        read_control(key, field, scope, duration, steps)
        for key, field in root["controls"].entries("").items()
    )
    unknowns = tuple(read_unknown(k, f, scope) for k, f in root["unknowns"].entries("").items())
    guesses = np.array([np.clip(u.guess_on(np.zeros(1))[0], u.low, u.high) for u in unknowns])
    probes = _probes(ensemble, (*controls, *unknowns), duration, steps)
    equation = read_equation(root, scope, probes)

    levels, member = equation.generator.shape[0], ensemble.typical().values[:1]
    goal_fields = GoalFields(root, scope, levels, len(controls), member, guesses)
    goal, observables = read_goal(goal_fields, ensemble.names)
    mean_fields = _checked_mean_fields(scope, equation)
    # A generator's observables read the amplitudes themselves, and so see the global phase.
    sees_phase = bool(root["generator"] and observables)
    with equation.fields[0].blamed():
        form = lower(equation, goal, mean_fields, member, guesses, sees_phase)
    if form.observables and form.columns > 1:
        raise equation.fields[0].error(
            "expect() needs one state, a vector or a Hermitian operator. Give initial and target."
        )
    names = [control.name for control in controls]
    penalties = read_penalties(root["penalties"], scope, names)
    occupation, running_cost = read_occupation(
        root["penalties"]["occupation"], scope, observables, Conditions(member, guesses, form.space)
    )

    best = root["best_fidelity"] if goal.fidelity else None
    units, used = read_units(root["units"], names), names_used(root)
    declared = (*ensemble.names, *names, *(unknown.name for unknown in unknowns))
    system = System(
        name=name,
        fields=root.value,
        ensemble=ensemble,
        controls=controls,
        unknowns=unknowns,
        unknown_guesses=guesses,
        channels=read_channels(root["channels"], scope, names, duration, steps),
        gradients=read_gradients(root, scope, names, units),
        penalties=penalties,
        occupation=occupation,
        duration=duration,
        steps=steps,
        substeps=substeps,
        equation=equation,
        goal_name=goal_name,
        goal=goal,
        observables=observables,
        mean_fields=mean_fields,
        form=dataclasses.replace(form, running_cost=running_cost),
        units=units,
        tuned_alpha={
            key: scope.positive(field)
            for key, field in root["tuned_alpha"].entries("{sgd: 10}", RATE_OPTIMIZERS).items()
        },
        best_fidelity=(best.place, Program([scope.scalar(best, PARAMETER)])) if best else None,
        sources=tuple(
            (field.place, coefficients(part))
            for field, part in zip(equation.fields, equation.parts, strict=True)
        ),
        nutations=tuple(
            nutation(equation.generator, index, member)
            if root["hamiltonian"] and root["units"]
            else None
            for index in range(len(controls))
        ),
        unused=frozenset(n for n in declared if syntax.plain(n.partition(".")[0]) not in used),
        fixed_parameters=frozenset(scope.fixed_uses),
    )
    return system, scope


def _declared_names(root: Field) -> Scope:
    """A scope that knows the definitions, the controls and the unknowns."""
    scope = Scope()
    scope.declare_duration(root["duration"])
    for key, field in root["definitions"].entries("a: destroy(3)").items():
        scope.declare(key, field)
    controls = root["controls"].entries("u1: {guess: 0}")
    with root["controls"].blamed():
        limits.require(len(controls), limits.CONTROLS, "controls", "Use fewer.")
    for index, (key, field) in enumerate(controls.items()):
        if key == "t":
            raise field.error("t names the time column of a pulse file. Rename this control.")
        scope.declare(key, field, scalars.variable(CONTROL, index))
    unknowns = root["unknowns"].entries("angle: {guess: 0}")
    with root["unknowns"].blamed():
        limits.require(len(unknowns), limits.CONTROLS, "unknowns", "Use fewer.")
    for index, (key, field) in enumerate(unknowns.items(), len(controls)):
        scope.declare_unknown(key, field, index)
    return scope


def _read_timing(root: Field, scope: Scope) -> tuple[float, int, int]:
    """The duration, the steps, and the substeps of each."""
    duration, steps = scope.positive(root["duration"]), scope.count(root["steps"])
    inputs = len(root["controls"].entries("")) + len(root["unknowns"].entries(""))
    substeps = scope.count(root["substeps"]) if root["substeps"] else 1
    for field, count in ((root["steps"], steps), (root["substeps"], steps * substeps)):
        with field.blamed():
            limits.require(count, limits.STEPS, "steps", "Use fewer, longer steps.")
            limits.require(count * inputs, limits.PULSE_NUMBERS, "pulse values", "Use fewer steps.")
    if not 1e-100 < duration < 1e100:  # so that its square and its inverse stay finite
        raise root["duration"].unexpected("a duration between 1e-100 and 1e100")
    return duration, steps, substeps


def _probes(
    ensemble: Ensemble, inputs: tuple[Control, ...], duration: float, steps: int
) -> Variables:
    """Scattered members and times, and inputs over the sizes that guess and bounds suggest."""
    random = np.random.default_rng(0)
    times = (random.permutation(PROBES) + random.random(PROBES)) * (duration / PROBES)
    starts = np.arange(steps) * (duration / steps)
    sizes = []
    for each in inputs:
        known = np.abs([*each.guess_on(starts)[:: 1 + steps // PROBES], each.low, each.high])
        sizes.append([known[np.isfinite(known)].max(initial=0) or 1.0])
    members = ensemble.draw(_PROBED_MEMBERS, random).values
    return {
        PARAMETER: members[random.integers(len(members), size=PROBES)].T,
        CONTROL: random.uniform(-2, 2, (len(inputs), PROBES)) * sizes,
        TIME: [times],
    }


def _checked_mean_fields(scope: Scope, equation: Equation) -> tuple[np.ndarray, ...]:
    """The Hermitian matrices whose `expect(...)` the equation uses."""
    levels = equation.generator.shape[0]
    for matrix in scope.observables:
        if len(matrix) != levels:
            raise equation.fields[0].error(
                f"found expect() of a {len(matrix)} × {len(matrix)} matrix, "
                f"and expected {levels} × {levels}."
            )
    return tuple(scope.observables)


def _read_spare_definitions(root: Field, scopes: list[Scope]) -> None:
    """A mistake counts in a definition that nothing uses too, unless some goal can read it."""
    used = names_used(root)
    for key, field in root["definitions"].entries("").items():
        for scope in scopes if key not in used else ():
            try:
                scope.value(field, ANYTHING)
                break
            except InputError:
                if scope is scopes[-1]:
                    raise
