"""New independent members at every iteration."""

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Ensemble, Members
from ensemble_ctl.scoring import streams


class MonteCarlo:
    def __init__(self, ensemble: Ensemble, size: int, seed: int) -> None:
        self.ensemble, self.size, self.seed = ensemble, size, seed

    def units(self, first: int, count: int) -> np.ndarray:
        """Points of the unit cube, by their place in the stream."""
        random = streams.stream(streams.TRAINING, self.seed)
        random.bit_generator.advance(first * self.ensemble.dimensions)  # type: ignore[attr-defined]
        return random.random((count, self.ensemble.dimensions))

    def batches(self, first: int, count: int) -> Members:
        return Members.of(self.ensemble.at(self.units(first * self.size, count * self.size)))

    def fixed(self, level: int) -> Members:
        if self.ensemble.size <= self.size << level:
            return self.ensemble.grid(1)
        return self.batches(0, 1 << level)


make = MonteCarlo
