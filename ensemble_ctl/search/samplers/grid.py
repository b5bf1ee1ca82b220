"""One grid for every iteration: midpoints of equally likely cells, and all discrete values."""

import math

from ensemble_ctl import limits
from ensemble_ctl.errors import notice
from ensemble_ctl.model.ensemble.ensemble import Continuous, Ensemble, Members
from ensemble_ctl.search.samplers import Sampler

_COSTLY = 10_000  # members, past which a grid is seldom what the user wants


class Grid(Sampler):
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

    def fixed(self, *levels: int) -> Members:
        return self._ensemble.grid(self._points_at(sum(levels)))

    def count(self, *levels: int) -> int:
        return self._ensemble.grid_size(self._points_at(sum(levels)))

    def _points_at(self, level: int) -> int:
        """On each axis, so that each level has about twice the members of the one before."""
        axes = sum(isinstance(law, Continuous) for law in self._ensemble.laws)
        points = math.ceil(self._points * 2 ** (level / max(axes, 1)))
        while self._ensemble.grid_size(points) > limits.GRID_POINTS:
            points -= 1
        return points


make = Grid
