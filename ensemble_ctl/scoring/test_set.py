"""The test members, which are drawn once and never trained on, and a pulse's errors on them."""

from typing import NamedTuple

import numpy as np

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.model.ensemble.ensemble import Ensemble, Members
from ensemble_ctl.scoring import streams


class Scores(NamedTuple):
    fidelities: np.ndarray
    errors: np.ndarray
    mean_error: float
    max_error: float


class Panel:
    """Members that score pulses."""

    def __init__(self, engine: Engine, members: Members) -> None:
        self._engine, self.members = engine, members
        self.batch = engine.load(members.values, members.weights)
        self._best = engine.system.best(members.values)

    def scores(self, pulse: np.ndarray) -> Scores:
        fidelities = self._engine.fidelities(pulse, self.batch)
        errors, weights = 1 - fidelities / self._best, self.members.weights
        mean, largest = np.sum(weights * errors), errors[weights > 0].max()
        return Scores(fidelities, errors, float(mean), float(largest))


def draw_test_members(ensemble: Ensemble, count: int, seed: int) -> Members:
    """A finite ensemble that is no larger than `count` is tested whole."""
    if ensemble.size <= count:
        return ensemble.grid(1)
    return ensemble.draw(count, streams.stream(streams.TESTING, seed))
