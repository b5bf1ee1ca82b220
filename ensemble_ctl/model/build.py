"""From the fields of a system file to a System. All checking happens here, once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.expressions import scalars, syntax
from ensemble_ctl.expressions.fields import Field, Locate
from ensemble_ctl.expressions.scalars import CONTROL, PARAMETER, TIME, Program, Variables
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.calibration import nutation
from ensemble_ctl.model.controls.controls import (
    Control,
    read_channels,
    read_control,
    read_penalties,
)
from ensemble_ctl.model.ensemble.ensemble import Ensemble
from ensemble_ctl.model.ensemble.reading import read_ensemble
from ensemble_ctl.model.equation import ANYTHING, PROBES, coefficients, read_equation
from ensemble_ctl.model.goals.reading import read_goal
from ensemble_ctl.model.lowering.lower import lower
from ensemble_ctl.model.names import names_used
from ensemble_ctl.model.schema import FIELDS, RATE_OPTIMIZERS
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import read_units

_FAR_TAIL = 3e-7  # five standard deviations: a long run may draw such a member


def build_system(name: str, fields: Mapping[str, Any], locate: Locate) -> System:
    """`fields` hold plain data and arrays; `parameters_file` is a mapping of columns."""
    root = Field(fields, (), locate)
    if not root.entries("duration: 2", FIELDS):
        raise root.error("it is empty. `ensemble-ctl new FILE` writes a system file to start from.")
    for required in ("controls", "duration", "steps"):
        if not root[required] or (required == "controls" and not root[required].entries("u: {}")):
            raise root[required].error("this field is missing or empty. Add it.")
    try:
        with root.blamed(), np.errstate(all="ignore"):
            system = _assemble(name, root)
    except OverflowError:
        raise root.error("found numbers too large to compute with. Check the units.") from None
    _check_values(system)
    _mention_unused(root, system)
    system.mention_units(exactly=False)
    return system


def _assemble(name: str, root: Field) -> System:
    scope = Scope()
    for key, field in root["definitions"].entries("a: destroy(3)").items():
        scope.declare(key, field)
    entries = root["controls"].entries("u1: {guess: 0}")
    with root["controls"].blamed():
        limits.require(len(entries), limits.CONTROLS, "controls", "Use fewer.")
    for index, (key, field) in enumerate(entries.items()):
        if key == "t":
            raise field.error("t names the time column of a pulse file. Rename this control.")
        scope.declare(key, field, scalars.variable(CONTROL, index))
    ensemble = read_ensemble(root, scope)
    duration, steps = scope.positive(root["duration"]), scope.count(root["steps"])
    with root["steps"].blamed():
        limits.require(steps, limits.STEPS, "steps", "Use fewer, longer steps.")
        limits.require(
            steps * len(entries), limits.PULSE_NUMBERS, "pulse values", "Use fewer steps."
        )
    substeps = scope.count(root["substeps"]) if root["substeps"] else 1
    with root["substeps"].blamed():
        limits.require(steps * substeps, limits.STEPS, "substeps in all", "Use fewer.")
    if not 1e-100 < duration < 1e100:
        raise root["duration"].unexpected("a duration between 1e-100 and 1e100")
    controls = tuple(read_control(k, f, scope, duration, steps) for k, f in entries.items())

    equation = read_equation(root, scope, _probes(ensemble, controls, duration))
    levels, member = equation.generator.shape[0], ensemble.typical().values[:1]
    goal = read_goal(root, scope, levels, member)
    observables = list(scope.observables)
    for observable in observables:
        if len(observable) != levels:
            raise equation.fields[0].error(
                f"found expect() of a {len(observable)} × {len(observable)} matrix, "
                f"and expected {levels} × {levels}."
            )
    with equation.fields[0].blamed():
        form = lower(equation.generator, equation.jumps, goal, observables, member)
    if form.observables and form.columns > 1:
        raise equation.fields[0].error(
            "expect() needs one state, a vector or a Hermitian operator. Give initial and target."
        )
    used = names_used(root)
    for key, field in root["definitions"].entries("").items():
        if key not in used:  # a mistake counts here too
            scope.value(field, ANYTHING)
    best, has_rates = root["best_fidelity"], root["hamiltonian"] and root["units"]
    return System(
        name=name,
        fields=root.value,
        ensemble=ensemble,
        controls=controls,
        channels=read_channels(root["channels"], scope, list(entries)),
        penalties=read_penalties(root["penalties"], scope),
        duration=duration,
        steps=steps,
        substeps=substeps,
        equation=equation,
        form=form,
        units=read_units(root["units"]),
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
            nutation(equation.generator, index, member) if has_rates else None
            for index in range(len(controls))
        ),
        unused=frozenset(n for n in (*ensemble.names, *entries) if syntax.plain(n) not in used),
    )


def _probes(ensemble: Ensemble, controls: tuple[Control, ...], duration: float) -> Variables:
    """Scattered members and times, and controls over the sizes that guess and bounds suggest."""
    random = np.random.default_rng(0)
    times = (random.permutation(PROBES) + random.random(PROBES)) * (duration / PROBES)
    guesses = Program([control.guess for control in controls])({TIME: [times]}, (PROBES,))
    known = np.abs(np.hstack([guesses, [(control.low, control.high) for control in controls]]))
    sizes = np.where(np.isfinite(known), known, 0).max(axis=1, keepdims=True)
    # Some laws are slow to draw from, so a few members serve many times over.
    members = ensemble.draw(32, random).values
    return {
        PARAMETER: members[random.integers(len(members), size=PROBES)].T,
        CONTROL: random.uniform(-2, 2, guesses.shape) * np.where(sizes > 0, sizes, 1),
        TIME: [times],
    }


def _check_values(system: System) -> None:
    """Try the guess on the middle, the corners and a scatter of the ensemble."""
    guess, ensemble = system.guess, system.ensemble
    for control, column in zip(system.controls, guess.T, strict=True):
        if not (np.abs(column) < 1e150).all():
            time = system.times[np.argmin(np.abs(column) < 1e150)]
            raise InputError(
                f"{control.place}: its guess is not finite at t = {time:g}. Correct the expression."
            )
    scatter = ensemble.grid(1) if ensemble.size <= 256 else ensemble.typical()
    members = np.vstack([scatter.values, ensemble.at(ensemble.corners(_FAR_TAIL, 64))])
    low, high = np.array([(control.low, control.high) for control in system.controls]).T
    system.require_finite(members, np.clip(guess, low, high))
    system.best(members)
    for member in members:
        system.form.ends(member[None])


def _mention_unused(root: Field, system: System) -> None:
    fields = root["parameters"].entries("") | root["controls"].entries("")
    for name in (*system.parameter_names, *system.control_names):
        if name in system.unused:
            place = fields.get(name, root["parameters_file"]).place
            notice(f"{place}: {shown(name)} is unused, so it has no effect. Use or remove it.")
