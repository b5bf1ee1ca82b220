"""A checked system: everything that a system file says, ready for an engine."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, NOISE, PARAMETER, TIME, Program
from ensemble_ctl.model.calibration import Nutation, disagreement
from ensemble_ctl.model.controls.controls import Channel, Control
from ensemble_ctl.model.controls.penalties import Penalties
from ensemble_ctl.model.ensemble.ensemble import Ensemble
from ensemble_ctl.model.equation import Equation
from ensemble_ctl.model.goals.base import Conditions, Goal, Start
from ensemble_ctl.model.goals.observables import Observable
from ensemble_ctl.model.gradients import Gradient
from ensemble_ctl.model.linear.form import LinearForm
from ensemble_ctl.model.lowering import lower
from ensemble_ctl.model.units import Units


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """An ensemble with its controls and its goals, as `load_system` returns it.

    Attributes:
        name: The built-in name, or the stem of the file.
        duration: The length of the pulse, in the file's unit of time.
        steps: The number of steps on which the pulse is constant.
        times: The start of each step.
        guess: The guess as written, an array [step, control].
        control_names: In the order of a pulse's columns.
        parameter_names: In the order of a table of members.
        goal_names: The entries of `goals`; empty for a file without that field.

    Its other attributes belong to the program, and may change.

    Example:
        >>> import ensemble_ctl as ec
        >>> system = ec.load_system("two_level", steps=50)
        >>> system.control_names, system.guess.shape
        (('u1', 'u2'), (50, 2))
    """

    name: str
    fields: Mapping[str, Any]
    units: Units
    tuned_alpha: Mapping[str, float]
    unused: frozenset[str]  # parameters, controls and unknowns that no expression names

    # The pulse, which all goals share.
    controls: tuple[Control, ...]
    unknowns: tuple[Control, ...]  # constant over the pulse, and no part of it
    unknown_guesses: np.ndarray
    channels: tuple[Channel, ...]
    gradients: tuple[Gradient, ...]
    penalties: Penalties
    occupation: Mapping[str, float]  # the weight on each observable's mean over the pulse
    duration: float
    steps: int
    substeps: int  # parts of a step, on each of which `t`, noise and filters are followed

    # One goal and its members. A system with `entries` has their Mixture as its ensemble, and
    # the rest from the first of them: loop over `goals`.
    ensemble: Ensemble
    fixed_parameters: frozenset[str]  # plain numbers that served as a size or in a fixed matrix
    equation: Equation
    mean_fields: tuple[np.ndarray, ...]  # the matrices in `expect(...)`
    goal_name: str
    goal: Goal
    observables: Mapping[str, Observable]
    form: LinearForm
    best_fidelity: tuple[str, Program] | None
    # The place of each part of the equation with its coefficients, the Hamiltonian first.
    sources: tuple[tuple[str, Program], ...]
    nutations: tuple[Nutation | None, ...]  # of each control, if there are units to check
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
    def goal_names(self) -> tuple[str, ...]:
        return tuple(entry.goal_name for entry in self.entries)

    @property
    def has_goal(self) -> bool:
        """False for a file with `initial` alone, which only shows what a pulse does."""
        return self.goal.judge is not None

    @property
    def has_limits(self) -> bool:
        """Whether some goal has a tolerance or requirements, and so is met or not."""
        return any(each.goal.has_limit for each in self.goals)

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.inputs)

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
        return np.stack([control.guess_on(self.times) for control in self.controls], axis=1)

    def with_unknowns(self, pulse: np.ndarray, unknowns: np.ndarray | None = None) -> np.ndarray:
        """The inputs [step, input] that hold a pulse and the unknowns, by default their guesses."""
        if not self.unknowns:
            return pulse
        values = self.unknown_guesses if unknowns is None else unknowns
        return np.hstack([pulse, np.broadcast_to(values, (len(pulse), len(values)))])

    def split(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pulse [step, control] and the values of the unknowns."""
        return inputs[:, : len(self.controls)], inputs[0, len(self.controls) :]

    def conditions(self, members: np.ndarray, unknowns: np.ndarray | None = None) -> Conditions:
        """What this goal's judge and observables are made ready with."""
        values = self.unknown_guesses if unknowns is None else unknowns
        return Conditions(members, values, self.form.space)

    def with_steps(self, steps: int) -> "System":
        """The same system over the same duration, for a pulse of another length."""
        if steps == self.steps:
            return self
        limits.require(steps, limits.STEPS, "steps in the pulse", "Use a shorter pulse.")
        for place, response in [(c.place, c.filter) for c in self.controls] + [
            (c.place, c.filter) for c in self.channels
        ]:
            if response and response.kind == "impulse":
                raise InputError(
                    f"{place}: its impulse response is sampled on {self.steps} steps, "
                    f"but the pulse has {steps}. Give a pulse of {self.steps} steps."
                )
        # Parts that are no longer than the file's own suffice.
        substeps = min(self.substeps, math.ceil(self.substeps * self.steps / steps))
        substeps = min(substeps, limits.STEPS // steps)
        return self.with_timing(steps=steps, substeps=substeps)

    def with_timing(self, **timing: float) -> "System":
        """With other `steps`, `substeps` or `duration`, but with expressions as they were read."""
        changes: dict[str, Any] = {k: v for k, v in timing.items() if v != getattr(self, k)}
        entries = tuple(entry.with_timing(**timing) for entry in self.entries)
        return dataclasses.replace(
            self, **changes, fields={**self.fields, **changes}, entries=entries
        )

    def without_running_cost(self) -> "System":
        form = dataclasses.replace(self.form, running_cost=None)
        entries = tuple(entry.without_running_cost() for entry in self.entries)
        return dataclasses.replace(self, form=form, entries=entries)

    def starting_from(self, start: Start) -> "System":
        """This one-goal system with no judge, other starting states and their global phase."""
        goal, member = Goal(start, None), self.ensemble.typical().values[:1]
        form = lower(self.equation, goal, self.mean_fields, member, self.unknown_guesses, True)
        observables = self.observables if start is self.goal.start else {}
        return dataclasses.replace(self, goal=goal, form=form, observables=observables)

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

    def unit_disagreement(self, exactly: bool) -> str | None:
        """What is amiss with the first control whose effect does not fit the declared units."""
        named = zip(self.control_names, self.nutations, strict=True)
        return next(
            filter(None, (disagreement(*each, self.units, exactly) for each in named)), None
        )

    def mention_units(self, exactly: bool) -> None:
        if text := self.unit_disagreement(exactly):
            notice(f"{self.sources[0][0]}: {text}")

    def describe(self, member: np.ndarray) -> str:
        named = zip(self.ensemble.names, member, strict=False)  # any noise follows the names
        pairs = [f"{name} = {x:.6g}" for name, x in named if not math.isnan(x)]
        return f"the member with {', '.join(pairs)}" if pairs else "the nominal member"

    def require_finite(self, members: np.ndarray, pulse: np.ndarray) -> None:
        """Name the field, the member and the time at which a coefficient is not finite.

        `pulse` is on the steps or on their parts, and may lack the unknowns.
        """
        if pulse.shape[1] < len(self.inputs):
            pulse = self.with_unknowns(pulse)
        times = (np.arange(len(pulse)) + 0.5) * (self.duration / len(pulse))
        for place, program in self.sources:
            batch = max(1, 1_000_000 // (len(pulse) * len(program)))
            for first in range(0, len(members), batch):
                some = members[first : first + batch]
                variables = {
                    PARAMETER: some.T[:, :, None],
                    CONTROL: pulse.T,
                    TIME: [times],
                    NOISE: self.ensemble.noise_means(some, len(pulse)).swapaxes(1, 2),
                    FIELD: np.full(limits.TERMS + 1, 0.5),
                }
                finite = np.isfinite(program(variables, (len(some), len(pulse)))).all(axis=0)
                if not finite.all():
                    member, step = np.argwhere(~finite)[0]
                    when = f" at t = {times[step]:g}" if finite[member].any() else ""
                    raise InputError(
                        f"{place}: it is not finite for {self.describe(some[member])}{when}. Look "
                        "for a division by zero or the root of a negative number, and narrow the "
                        "range of the parameter or control."
                    )
