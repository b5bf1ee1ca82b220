"""`phase_only` with `slew`: a phase whose turn from step to step is limited.

No step is longer, in the plane of x and y, than the smaller of the two controls' slews allows.
That keeps both limits whatever the phase is, and reaches them where the pulse crosses an axis.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ensemble_ctl.search.constraints.barrier.block import BarrierBlock
from ensemble_ctl.search.constraints.blocks import Block, Polar
from ensemble_ctl.search.constraints.free_control import FreeControl


class SlowPhase(Block):
    """The variables set the phase, as an arc of the circle, like a control with a slew."""

    costly = True

    def __init__(self, pair: Sequence[FreeControl], steps: int, radius: float) -> None:
        self._circle = Polar(pair, radius, phase_only=True)
        chord = min(each.largest_rise for each in pair)
        arcs = dataclasses.replace(
            pair[0],
            index=0,
            low=self._circle.low,
            high=self._circle.high,
            largest_rise=2 * radius * math.asin(chord / (2 * radius)),
        )
        self._inner = inner = BarrierBlock([arcs], steps, math.inf, math.inf)
        self.low, self.high, self.mass = inner.low, inner.high, inner.mass
        self.owner = np.full(len(inner.mass), pair[0].index)

    def _arcs(self, x: np.ndarray) -> np.ndarray:
        arcs = np.empty((len(self._circle.low), 1))
        self._inner.write(x, arcs)
        return arcs[:, 0]

    def write(self, x: np.ndarray, pulse: np.ndarray) -> None:
        self._circle.write(self._arcs(x), pulse)

    def pull(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self._inner.pull(x, self._circle.pull(self._arcs(x), gradient)[..., None])

    def variables(self, pulse: np.ndarray) -> np.ndarray:
        return self._inner.variables(self._circle.variables(pulse)[:, None])
