"""New independent members at every iteration."""

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Ensemble, Members
from ensemble_ctl.scoring import streams
from ensemble_ctl.search.samplers import Sampler


class MonteCarlo(Sampler):
    def __init__(self, ensemble: Ensemble, size: int, seed: int) -> None:
        self.ensemble, self.size, self.seed = ensemble, size, seed

    def units(self, first: int, count: int) -> np.ndarray:
        """Points of the unit cube, by their place in the stream."""
        random = streams.stream(streams.TRAINING, self.seed)
        random.bit_generator.advance(first * self.ensemble.dimensions)  # type: ignore[attr-defined]
        return random.random((count, self.ensemble.dimensions))

    def batches(self, first: int, count: int) -> Members | None:
        return self._drawn(first, count) if self.ensemble.size > 1 else None

    def _drawn(self, first: int, count: int) -> Members:
        return Members.of(self.ensemble.at(self.units(first * self.size, count * self.size)))

    def fixed(self, *levels: int) -> Members:
        """Each level doubles the sample, until a finite ensemble comes whole."""
        if self.ensemble.size <= self.size << sum(levels):
            return self.ensemble.grid(1)
        return self._drawn(0, 1 << sum(levels))

    def count(self, *levels: int) -> int:
        return int(min(self.size << sum(levels), self.ensemble.size))


make = MonteCarlo
