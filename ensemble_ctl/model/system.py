"""A checked system: everything that a system file says, ready for an engine."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, PARAMETER, TIME, Program
from ensemble_ctl.model.calibration import Nutation, disagreement
from ensemble_ctl.model.controls.controls import Channel, Control, Penalties
from ensemble_ctl.model.ensemble.ensemble import Ensemble
from ensemble_ctl.model.equation import Equation
from ensemble_ctl.model.lowering.form import LinearForm
from ensemble_ctl.model.units import Units


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """What `load_system` returns.

    Its public attributes are `name`, `duration`, `steps`, `times`, `guess`, `control_names` and
    `parameter_names`.
    """

    name: str
    fields: Mapping[str, Any]
    ensemble: Ensemble
    controls: tuple[Control, ...]
    channels: tuple[Channel, ...]
    penalties: Penalties
    duration: float
    steps: int
    equation: Equation
    form: LinearForm
    units: Units
    tuned_alpha: Mapping[str, float]
    best_fidelity: tuple[str, Program] | None
    # The place of each part of the equation with its coefficients, the Hamiltonian first.
    sources: tuple[tuple[str, Program], ...]
    nutations: tuple[Nutation | None, ...]  # of each control, if there are units to check
    unused: frozenset[str]  # parameters and controls that no expression names
    substeps: int = 1  # parts of a step, on each of which `t`, noise and filters are followed
    unknowns: tuple[Control, ...] = ()  # constant over the pulse, and no part of it
    entries: tuple["System", ...] = ()  # of the field `goals`, each with one goal

    def __repr__(self) -> str:
        return (
            f"System({self.name!r}, parameters={self.parameter_names}, "
            f"controls={self.control_names}, duration={self.duration:g}, steps={self.steps})"
        )

    @property
    def control_names(self) -> tuple[str, ...]:
        return tuple(control.name for control in self.controls)

    @property
    def goals(self) -> tuple["System", ...]:
        """A system of one goal for each goal. They share the controls and the unknowns."""
        return self.entries or (self,)

    @property
    def inputs(self) -> tuple[Control, ...]:
        """All that a search sets: the controls, then the unknowns.

        Engines and the search take a pulse with a column for each input.
        """
        return (*self.controls, *self.unknowns)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.ensemble.names

    @property
    def dt(self) -> float:
        return self.duration / self.steps

    @property
    def times(self) -> np.ndarray:
        """The start of each step."""
        return np.arange(self.steps) * self.dt

    @cached_property
    def midpoints(self) -> np.ndarray:
        return (np.arange(self.steps) + 0.5) * self.dt

    @property
    def guess(self) -> np.ndarray:
        """The guess as written, [step, control], before any limit is applied."""
        program = Program([control.guess for control in self.controls])
        return program({TIME: [self.times]}, (self.steps,)).T.copy()

    def with_steps(self, steps: int) -> "System":
        """The same system over the same duration, for a pulse of another length."""
        if steps == self.steps:
            return self
        limits.require(steps, limits.STEPS, "steps in the pulse", "Use a shorter pulse.")
        for control in self.controls:
            if control.filter and control.filter.kind == "impulse":
                raise InputError(
                    f"{control.place}: its impulse response is sampled on {self.steps} steps, "
                    f"but the pulse has {steps}. Give a pulse of {self.steps} steps."
                )
        return dataclasses.replace(self, steps=steps, fields={**self.fields, "steps": steps})

    def best(self, members: np.ndarray) -> np.ndarray:
        """F_max of each member."""
        if self.best_fidelity is None:
            return np.ones(len(members))
        place, program = self.best_fidelity
        best = program({PARAMETER: members.T}, (len(members),))[0]
        valid = np.isfinite(best) & (best > 0)
        if not valid.all():
            bad = int(np.argmin(valid))
            raise InputError(
                f"{place}: it is {best[bad]:g} for {self.describe(members[bad])}, "
                "and must be finite and above 0. Correct it, or narrow the parameters' range."
            )
        return best

    def mention_units(self, exactly: bool) -> None:
        """Warn of the first control whose effect does not fit the declared units."""
        for name, found in zip(self.control_names, self.nutations, strict=True):
            if text := disagreement(name, found, self.units, exactly):
                notice(f"{self.sources[0][0]}: {text}")
                return

    def describe(self, member: np.ndarray) -> str:
        pairs = [f"{name} = {x:.6g}" for name, x in zip(self.ensemble.names, member, strict=True)]
        return f"the member with {', '.join(pairs)}" if pairs else "the nominal member"

    def require_finite(self, members: np.ndarray, pulse: np.ndarray) -> None:
        """Name the field, the member and the time at which a coefficient is not finite."""
        for place, program in self.sources:
            batch = max(1, 1_000_000 // (self.steps * len(program)))
            for first in range(0, len(members), batch):
                some = members[first : first + batch]
                variables = {
                    PARAMETER: some.T[:, :, None],
                    CONTROL: pulse.T,
                    TIME: [self.midpoints],
                    FIELD: np.full(limits.TERMS + 1, 0.5),
                }
                finite = np.isfinite(program(variables, (len(some), self.steps))).all(axis=0)
                if not finite.all():
                    member, step = np.argwhere(~finite)[0]
                    when = f" at t = {self.midpoints[step]:g}" if finite[member].any() else ""
                    raise InputError(
                        f"{place}: it is not finite for {self.describe(some[member])}{when}. Look "
                        "for a division by zero or the root of a negative number, and narrow the "
                        "range of the parameter or control."
                    )
