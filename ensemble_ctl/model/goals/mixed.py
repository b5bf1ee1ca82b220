"""The goal of a mixed state σ. The error is ‖ρ − σ‖²/2, in the Frobenius norm."""

import functools
import math

import numpy as np

from ensemble_ctl.model.goals.base import Conditions, Goal, Judge, Linearised, Start
from ensemble_ctl.model.goals.varying import Quantity


class Distance(Judge):
    def __init__(self, target: Quantity, conditions: Conditions) -> None:
        self._unknowns, whole = len(conditions.unknowns), conditions.of(target)
        self._aim = whole.mapped(conditions.space.vectors)
        # The part of σ that lies in coordinates which the state never reaches.
        self._out_of_reach = whole.mapped(
            lambda sigma: sigma - conditions.space.states(conditions.space.vectors(sigma))
        )

    def losses(self, x: np.ndarray) -> np.ndarray:
        left = np.sum(np.abs(self._out_of_reach.value) ** 2, axis=(1, 2, 3))
        return (np.sum((x - self._aim.value) ** 2, axis=(1, 2)) + left)[:, None] / 2

    def slopes(self, x: np.ndarray) -> Linearised:
        miss, far = x - self._aim.value, self._out_of_reach
        by_unknown = np.zeros((len(x), 1, self._unknowns))
        for unknown, (near_slope, far_slope) in enumerate(
            zip(self._aim.slopes, far.slopes, strict=True)
        ):
            left = np.sum(far.value.conj() * far_slope, axis=(1, 2, 3)).real
            by_unknown[:, 0, unknown] = left - np.sum(miss * near_slope, axis=(1, 2))
        return Linearised(self.losses(x), miss[:, None], by_unknown)

    def residuals(self, x: np.ndarray) -> Linearised:
        if len(self._aim.slopes):  # then the part out of reach is no constant
            return super().residuals(x)
        count, half = x.shape[2], math.sqrt(0.5)
        by_state = np.broadcast_to(half * np.eye(count)[:, None], (len(x), count, 1, count))
        by_unknown = np.zeros((len(x), count, self._unknowns))
        return Linearised(half * (x - self._aim.value)[:, 0], by_state, by_unknown)


def goal(start: Start, target: Quantity) -> Goal:
    return Goal(start, functools.partial(Distance, target), target.uses_unknowns, curvature=1.0)
