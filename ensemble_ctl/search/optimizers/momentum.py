"""μ ← λ μ + (1 − λ) g, then u ← u − α μ"""

import numpy as np

from ensemble_ctl.search.optimizers.descent import Memory
from ensemble_ctl.search.optimizers.sgd import Sgd
from ensemble_ctl.search.problem import Problem


class Momentum(Sgd):
    slots = 1
    share = 2.0

    def __init__(self, problem: Problem, beta: float) -> None:
        super().__init__(problem)
        self._beta = beta

    def direction(
        self, gradient: np.ndarray, memory: Memory, count: int
    ) -> tuple[np.ndarray, Memory]:
        mean = self._beta * memory[0] + (1 - self._beta) * gradient
        return mean, (mean,)


make = Momentum
