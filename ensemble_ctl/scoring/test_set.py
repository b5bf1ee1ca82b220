"""The test members, which are drawn once and never trained on, and a pulse's errors on them."""

from typing import NamedTuple

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Ensemble, Members
from ensemble_ctl.scoring import streams
from ensemble_ctl.scoring.scorer import Scorer

_STATE_NUMBERS = 2_000_000  # held at once: 16 MB of final states, and a few times that to judge


class Scores(NamedTuple):
    fidelities: np.ndarray
    losses: np.ndarray
    errors: np.ndarray
    mean_error: float
    max_error: float


class TestSet:
    """Members that score pulses."""

    __test__ = False  # to pytest, despite its name

    def __init__(self, scorer: Scorer, members: Members) -> None:
        self.scorer, self.members = scorer, members
        self.sample = scorer.load(members.values, members.weights)
        self._pieces = [self.sample[rows] for rows in in_pieces(scorer, len(members))]

    def scores(self, pulse: np.ndarray) -> Scores:
        outcomes = (self.scorer.follow(pulse, piece) for piece in self._pieces)
        columns = [(each.fidelities, each.losses, each.errors) for each in outcomes]
        fidelities, losses, errors = np.concatenate(columns, axis=1)
        weights = self.members.weights
        mean, largest = np.sum(weights * errors), errors[weights > 0].max()
        return Scores(fidelities, losses, errors, float(mean), float(largest))


def in_pieces(scorer: Scorer, members: int) -> list[slice]:
    """Stretches of members whose final states fit in memory together."""
    numbers = max(engine.form.size * engine.form.columns for engine in scorer.engines)
    length = max(_STATE_NUMBERS // numbers, 1)
    return [slice(first, first + length) for first in range(0, members, length)]


def draw_test_members(ensemble: Ensemble, count: int, seed: int) -> Members:
    """A finite ensemble that is no larger than `count` is tested whole."""
    if ensemble.size <= count:
        return ensemble.grid(1)
    return ensemble.draw(count, streams.stream(streams.TESTING, seed))
