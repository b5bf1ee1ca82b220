"""What the parts of a search cost, in seconds on two cores, judged by sizes alone.

The search shares out its work by these figures and not by a clock, so a seed repeats its pulse on
a busy machine too. They need only be right to a factor of two.
"""

from functools import cached_property

from ensemble_ctl.search.objectives import Objective
from ensemble_ctl.search.problem import Problem

_ITERATION = 260e-6  # NumPy's calls around the kernel, for any number of starts
_VARIABLE = 60e-9  # L-BFGS and the limits, for each variable of each start
_JUDGED_GOAL = 250e-6  # more calls, for each goal that the kernel does not judge itself
_COSTLY_PULSE = 1.5e-3  # a pulse under a barrier
_NEWTON_CALLS = 1.8e-3  # NumPy's calls in a Gauss–Newton iteration, for each goal
_MULTIPLY_ADD = 7e-11  # in BLAS
_ENTRY = 6e-9  # of a Jacobian, which is written, scaled and read a few times
_FORWARD = 0.4  # of a gradient
_NEWTON_FORWARDS = 4  # in a Gauss–Newton iteration: at its point, its probes and its trials
_CHECK, _HUNT = 2.5e-3, 12e-3  # NumPy's calls at the end of a leg, and of a hunt in one goal


class Effort:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._goals = problem, problem.system.goals
        self._variables = len(problem.first)

    @cached_property
    def member(self) -> float:
        """One member's gradient."""
        return self._problem.scorer.member_seconds()

    def iteration(self, starts: int, members: int, objective: Objective) -> float:
        """Of L-BFGS."""
        judged = [goal.goal for goal in self._goals if not goal.goal.is_fused]
        apart = sum(goal.uses_unknowns for goal in judged) + bool(self._problem.system.occupation)
        passes = max(objective.passes, 1 + _FORWARD * bool(judged))
        each = members * self.member * passes + self._variables * _VARIABLE + apart * _JUDGED_GOAL
        each += _COSTLY_PULSE * self._problem.space.costly
        return _ITERATION * passes + len(judged) * _JUDGED_GOAL + starts * each

    @cached_property
    def rows(self) -> float:
        """Of the Jacobian, for each member. It is what the goal's residuals have at most."""
        return sum(each.goal.rows(each.form) for each in self._goals) / len(self._goals)

    @cached_property
    def reverse_passes(self) -> int:
        """For a member's Jacobian, in gradients."""
        return int(min(self.rows, max(each.form.size for each in self._goals)))

    def newton_iteration(self, members: int) -> float:
        rows, variables = members * self.rows, self._variables
        passes = self.reverse_passes * (1 - _FORWARD) + _NEWTON_FORWARDS * _FORWARD
        algebra = rows * variables * min(rows, variables) / 2 + min(rows, variables) ** 3 / 3
        limits = _COSTLY_PULSE * self._problem.space.costly * (_NEWTON_FORWARDS + rows / 20)
        return (
            _NEWTON_CALLS * len(self._goals)
            + members * passes * self.member
            + algebra * _MULTIPLY_ADD
            + self.jacobian_numbers(members) * _ENTRY
            + limits
        )

    def jacobian_numbers(self, members: int) -> float:
        system = self._problem.system
        state = max(each.form.size * each.form.columns for each in self._goals)
        return members * self.rows * (system.steps * system.substeps * len(system.inputs) + state)

    def check(self, members: int) -> float:
        """Validating a pulse, and testing its sample."""
        problem = self._problem
        tested = min(problem.settings.M_test, problem.system.ensemble.size)
        scored = len(problem.samples.validation) + tested + 3 * members
        hunts = _HUNT * len(self._goals) * problem.objective.hunts
        return _CHECK + hunts + scored * self.member * _FORWARD * (5 if hunts else 1)
