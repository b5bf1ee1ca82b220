"""The equation of one goal, sampled over members and times.

The equation is Σ coefficient × matrix. The checks in this folder look at the coefficients on a
small grid, and at the matrices only where some control acts, so that large systems stay cheap.
Matrices are given as a Hamiltonian's: i times the generator, without the trace.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, NOISE, PARAMETER, TIME, Program
from ensemble_ctl.model.system import System

MEMBERS = 65  # the median one, and pairs at opposite quantiles, whose wobbles cancel in a mean
_TIMES = 251  # a prime, so that no carrier of a round frequency looks constant on the grid
_TAIL = 0.01  # quantiles stay this far from the ends, where a law may be unbounded
_SMALL_SIGNAL = 1e-4  # of a control's size: a cubic term then adds 1e-8 to its slope


class Probe:
    """Arrays of coefficients are [term, member, time]. The first member is the median one."""

    def __init__(self, goal: System, unknowns: np.ndarray | None = None) -> None:
        generator = goal.equation.generator
        self.goal = goal
        self.is_hamiltonian = goal.fields.get("hamiltonian") is not None
        self.levels = generator.shape[0]
        self.unknowns = goal.unknown_guesses if unknowns is None else unknowns
        self._coefficients = [key.whole() for key in generator.terms]
        self._generators = list(generator.terms.values())
        self.terms = range(len(self._coefficients))
        count = _TIMES if generator.depends & TIME else 1
        self.times = (np.arange(count) + 0.5) * (goal.duration / count)

    @cached_property
    def members(self) -> np.ndarray:
        ensemble = self.goal.ensemble
        shape = MEMBERS // 2, ensemble.dimensions
        scattered = np.random.default_rng(0).uniform(_TAIL, 1 - _TAIL, shape)
        return ensemble.at(np.vstack([np.full((1, shape[1]), 0.5), scattered, 1 - scattered]))

    @cached_property
    def _variables(self) -> list[set[scalars.Scalar]]:
        return [set(scalars.variables_in([each])) for each in self._coefficients]

    def terms_with(self, controls: Sequence[int]) -> list[int]:
        """The terms whose coefficients hold any of these controls."""
        wanted = {scalars.variable(CONTROL, control) for control in controls}
        return [term for term in self.terms if wanted & self._variables[term]]

    def matrix(self, term: int) -> np.ndarray:
        matrix = 1j * self._generators[term]
        return matrix - np.eye(self.levels) * (np.trace(matrix) / self.levels)

    def total(self, terms: Sequence[int], coefficients: np.ndarray) -> np.ndarray:
        """The sum of these terms, with one coefficient for each."""
        total = np.zeros((self.levels, self.levels), complex)
        for term, coefficient in zip(terms, coefficients, strict=True):
            if coefficient:
                total += coefficient * self.matrix(term)
        return total

    def coefficients(
        self, terms: Sequence[int], controls: np.ndarray, times: np.ndarray | None = None
    ) -> np.ndarray:
        """Under `controls`, which are [control] or [control, time], and without noise."""
        times = self.times if times is None else times
        variables = {
            PARAMETER: self.members.T[:, :, None],
            CONTROL: [*controls, *self.unknowns],
            TIME: [times],
            FIELD: np.full(len(self.goal.mean_fields), 0.5),
            NOISE: np.zeros(limits.PARAMETERS),
        }
        program = Program([self._coefficients[term] for term in terms])
        return np.asarray(program(variables, (len(self.members), len(times))))

    @cached_property
    def drift(self) -> np.ndarray:
        """The coefficients of all terms with every control off. What is undefined there is 0."""
        return _finite(self.coefficients(self.terms, np.zeros(len(self.goal.controls))))

    def slope(
        self, terms: Sequence[int], control: int, size: float, times: np.ndarray | None = None
    ) -> np.ndarray:
        """How the coefficients answer a small signal on one control, whose values reach `size`."""
        signal = np.zeros(len(self.goal.controls))
        signal[control] = _SMALL_SIGNAL * size
        up, down = (self.coefficients(terms, each, times) for each in (signal, -signal))
        return _finite((up - down) / (2 * signal[control]))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)
