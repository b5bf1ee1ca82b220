"""One grid for every iteration: midpoints of equally likely cells, and all discrete values."""

import math

from ensemble_ctl import limits
from ensemble_ctl.errors import notice
from ensemble_ctl.model.ensemble.ensemble import Continuous, Ensemble, Members

_COSTLY = 10_000


class Grid:
    def __init__(self, ensemble: Ensemble, size: int, seed: int, points: int) -> None:
        self._ensemble, self._points = ensemble, points
        self.size = ensemble.grid_size(points)
        limits.require(
            min(self.size, 10**30),
            limits.GRID_POINTS,
            "grid points, each a gradient at every iteration",
            "Use sampler=monte_carlo, which needs only a few, or lower sampler.points.",
        )
        if self.size > _COSTLY:
            notice(
                f"this grid costs {self.size:,} gradients at every iteration. "
                "sampler=monte_carlo usually gets as far with 4."
            )

    def batches(self, first: int, count: int) -> None:
        return None

    def fixed(self, level: int) -> Members:
        axes = sum(isinstance(law, Continuous) for law in self._ensemble.laws)
        points = math.ceil(self._points * 2 ** (level / max(axes, 1)))
        while self._ensemble.grid_size(points) > limits.GRID_POINTS:
            points -= 1
        return self._ensemble.grid(points)


make = Grid
