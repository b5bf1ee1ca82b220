"""u ← u − α g"""

import numpy as np

from ensemble_ctl.search import scales
from ensemble_ctl.search.optimizers.descent import Descent, Memory


class Sgd(Descent):
    share = 1.0  # of Newton's step along the stiffest direction

    def direction(
        self, gradient: np.ndarray, memory: Memory, count: int
    ) -> tuple[np.ndarray, Memory]:
        return gradient, memory

    def natural_rates(self) -> np.ndarray:
        problem, system = self.problem, self.problem.system
        typical = system.ensemble.typical()
        weight = problem.objective.weight(system.best(typical.values))
        stiffness = weight * scales.curvature(problem.engine) / system.steps / problem.scales**2
        stiffness *= scales.crowding(
            problem.engine, problem.space.pulse(problem.first), problem.scales
        )
        stiffness += system.penalties.curvature(len(stiffness), system.dt)
        return self.share / stiffness


make = Sgd
