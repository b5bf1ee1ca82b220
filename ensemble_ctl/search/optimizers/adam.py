"""Adam, with bias correction."""

import math
from functools import cached_property

import numpy as np

from ensemble_ctl.search.optimizers.descent import Descent, Memory
from ensemble_ctl.search.problem import Problem

_SHARE = 0.1  # of a control's scale, in one step
_PAPER_EPSILON = 1e-8


class Adam(Descent):
    slots = 2

    def __init__(self, problem: Problem, beta1: float, beta2: float, epsilon: float | None) -> None:
        super().__init__(problem)
        self._beta1, self._beta2, self._given_epsilon = beta1, beta2, epsilon

    def direction(
        self, gradient: np.ndarray, memory: Memory, count: int
    ) -> tuple[np.ndarray, Memory]:
        beta1, beta2 = self._beta1, self._beta2
        mean = beta1 * memory[0] + (1 - beta1) * gradient
        square = beta2 * memory[1] + (1 - beta2) * gradient * gradient
        spread = np.sqrt(square) * (1 / math.sqrt(1 - beta2**count)) + self._epsilon
        return mean / (spread * (1 - beta1**count)), (mean, square)

    def natural_rates(self) -> np.ndarray:
        return _SHARE * self.problem.scales

    @cached_property
    def _epsilon(self) -> np.ndarray | float:
        """ε has the gradient's unit. Beside a chosen α, it is 1e-8 where that is small."""
        if self._given_epsilon is not None:
            return self._given_epsilon
        problem = self.problem
        slopes = 1 / (problem.system.steps * problem.scales[problem.space.owner])
        if problem.settings.alpha_source == "derived":
            return 1e-6 * slopes
        return np.minimum(_PAPER_EPSILON, 1e-4 * slopes)


make = Adam
