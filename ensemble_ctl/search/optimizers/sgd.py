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
        pulse, of_goals = problem.space.pulse(problem.first), []
        for goal, engine in zip(system.goals, problem.scorer.engines, strict=True):
            weight = problem.objective.weight(goal.best(goal.ensemble.typical().values))
            curvature = weight * goal.goal.scale * scales.curvature(engine)
            of_goals.append(curvature * scales.crowding(engine, pulse, problem.scales))
        stiffness = max(of_goals) / system.steps / problem.scales**2
        stiffness += system.penalties.curvature(len(stiffness), system.dt)
        return self.share / stiffness


make = Sgd
