"""u ← u − α g"""

import numpy as np

from ensemble_ctl.search import scales
from ensemble_ctl.search.optimizers.descent import Descent, Memory

_SHARE = 0.5  # of Newton's step along the stiffest direction


class Sgd(Descent):
    def direction(
        self, gradient: np.ndarray, memory: Memory, count: int
    ) -> tuple[np.ndarray, Memory]:
        return gradient, memory

    def natural_rates(self) -> np.ndarray:
        problem, system = self.problem, self.problem.system
        typical = system.ensemble.typical()
        weight = problem.objective.load(problem.engine, typical.values, typical.weights).batch[:, 0]
        stiffness = (
            weight.sum() * scales.curvature(problem.engine) / system.steps / problem.scales**2
        )
        stiffness += 2 * system.penalties.power * system.dt + 8 * system.penalties.slope / system.dt
        return _SHARE / stiffness


make = Sgd
