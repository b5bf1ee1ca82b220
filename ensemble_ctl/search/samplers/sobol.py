"""Successive points of a scrambled Sobol sequence, which cover the law more evenly than chance."""

import warnings

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Ensemble
from ensemble_ctl.scoring import streams
from ensemble_ctl.search.samplers.monte_carlo import MonteCarlo

_PERIOD = 1 << 29  # half of what SciPy's sequence holds


class Points:
    def __init__(self, dimensions: int, random: np.random.Generator) -> None:
        from scipy.stats import qmc

        self._dimensions = dimensions
        self._sequence = qmc.Sobol(max(dimensions, 1), seed=random)

    def __call__(self, first: int, count: int) -> np.ndarray:
        sequence, first = self._sequence, first % _PERIOD
        if first < sequence.num_generated:
            sequence.reset()
        if first > sequence.num_generated:
            sequence.fast_forward(first - sequence.num_generated)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # it prefers powers of two
            return sequence.random(count)[:, : self._dimensions] + 2.0**-31


class Sobol(MonteCarlo):
    def __init__(self, ensemble: Ensemble, size: int, seed: int) -> None:
        super().__init__(ensemble, size, seed)
        self._points = Points(ensemble.dimensions, streams.stream(streams.TRAINING, seed))

    def units(self, first: int, count: int) -> np.ndarray:
        return self._points(first, count)


make = Sobol
