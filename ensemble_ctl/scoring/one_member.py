"""One member under the pulse, in the user's own basis: its states, its propagator, its equation.

Scores leave out the global phase and the coordinates that a state never reaches. What is handed to
users here has both, so that it can be compared with another solver number by number.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, NOISE, PARAMETER, TIME
from ensemble_ctl.model.controls.filters import Response
from ensemble_ctl.model.equation import coefficients
from ensemble_ctl.model.goals.base import Start
from ensemble_ctl.model.goals.states import as_density
from ensemble_ctl.model.goals.varying import Quantity
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.one_goal import OneGoal
from ensemble_ctl.scoring.readings import Reader, followed

MakeScorer = Callable[[System], OneGoal]

_MOST_STATE_NUMBERS = 250_000_000  # complex ones, in what `Follower.states` returns: 4 GB


def member_with(goal: System, parameters: Mapping[str, Any]) -> np.ndarray:
    """The central member with some parameters changed, as [1, column]."""
    member, names = goal.ensemble.central().copy(), goal.parameter_names
    for name, value in parameters.items():
        is_complex = f"{name}.re" in names
        if name not in names and not is_complex:
            raise InputError(f"there is no parameter {shown(name)}. {suggestion(name, names)}")
        kind = numbers.Complex if is_complex else numbers.Real
        if not isinstance(value, kind) or not math.isfinite(abs(complex(value))):
            raise InputError(f"{name}: found {shown(value)}, and expected one finite number.")
        parts = (
            {f"{name}.re": value.real, f"{name}.im": value.imag} if is_complex else {name: value}
        )
        for column, number in parts.items():
            if column in goal.fixed_parameters and number != member[0, names.index(column)]:
                raise InputError(
                    f"{name} sets a size or a fixed matrix, so it can't differ for one member. "
                    "Change it in the system, and evaluate the pulse on that."
                )
            member[0, names.index(column)] = number
    return member


class Follower:
    """Follows single members of one goal. Its engines are made once, at their first use."""

    def __init__(self, goal: System, pulse: np.ndarray, make: MakeScorer) -> None:
        self._goal, self._pulse, self._make = goal, pulse, make
        self._levels = goal.equation.generator.shape[0]

    def states(self, member: np.ndarray) -> np.ndarray:
        """At each step's edge: a ket, a density matrix, or a gate's columns [level, column].

        With jumps, a gate gives the density matrix of each of its starting vectors.
        """
        goal, start = self._goal, self._goal.goal.start
        shape = (goal.steps + 1, start.gate_size or 1, *[self._levels] * (1 + start.density))
        remedy = "result.dynamics holds the observables and the populations."
        limits.require(math.prod(shape), _MOST_STATE_NUMBERS, "numbers in the states", remedy)
        reader = Reader(self._of_own_start.system, goal.split(self._pulse)[1])
        states, edges = np.empty(shape, complex), np.arange(goal.steps + 1) * goal.substeps
        for stretch, _, x in followed(self._of_own_start, self._pulse, member, edges):
            states[stretch] = reader.states(x)[:, 0]
        if not start.gate_size:
            return states[:, 0]
        return states if start.density else states.swapaxes(1, 2)

    def propagator(self, member: np.ndarray) -> np.ndarray:
        """U(T); with jumps, the superoperator on density matrices whose columns are stacked."""
        require_linear(self._goal, "has no propagator")
        scorer, edges = self._of_every_start, np.array([0, self._goal.steps * self._goal.substeps])
        x = np.concatenate([x for _, _, x in followed(scorer, self._pulse, member, edges)])
        before, after = scorer.system.form.space.states(x)[:, 0]
        if not self._goal.equation.jumps:
            return after.T
        # The starting matrices are an orthonormal basis, so the map is Σ |after⟩⟨before|.
        before, after = (each.swapaxes(1, 2).reshape(len(each), -1) for each in (before, after))
        return after.T @ before.conj()

    @cached_property
    def _of_own_start(self) -> OneGoal:
        return self._make(self._goal.starting_from(self._goal.goal.start))

    @cached_property
    def _of_every_start(self) -> OneGoal:
        levels, has_jumps = self._levels, bool(self._goal.equation.jumps)
        numbers = levels ** (4 if has_jumps else 2)
        remedy = "result.states() follows the system's own starting states."
        limits.require(numbers, limits.STATE_NUMBERS, "numbers in a propagator", remedy)
        kets = Start(Quantity.fixed(np.eye(levels, dtype=complex)), False, gate_size=levels)
        return self._make(self._goal.starting_from(as_density(kets) if has_jumps else kets))


def terms_over_time(
    goal: System, operator: Operator, pulse: np.ndarray, member: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each matrix of a part of the equation, with its coefficient on every part of the pulse."""
    felt = Response(goal.controls, goal.channels, goal.steps, goal.dt, goal.substeps).forward(pulse)
    times = (np.arange(len(felt)) + 0.5) * (goal.duration / len(felt))
    values = term_values(goal, operator, member, felt, times)[:, 0]
    if not np.isfinite(values).all():
        goal.require_finite(member, felt)
    return list(zip(operator.terms.values(), values, strict=True))


def term_values(
    goal: System, operator: Operator, members: np.ndarray, felt: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The coefficients [term, member, time], without noise and with every expect() at 0."""
    variables = {
        PARAMETER: members.T[:, :, None],
        CONTROL: felt.T,
        TIME: [times],
        NOISE: np.zeros(len(goal.ensemble.noise)),
        FIELD: np.zeros(len(goal.mean_fields)),
    }
    return coefficients(operator)(variables, (len(members), len(times)))


def require_linear(goal: System, consequence: str) -> None:
    if goal.form.observables:
        raise InputError(
            f"the equation holds expect(), so it depends on the state and {consequence}. "
            "result.states() gives the state at each step."
        )
