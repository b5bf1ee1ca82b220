"""The scorer of a system with `goals`: it hands each member to the scorer of its own goal."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl.engine.choice import make_engine
from ensemble_ctl.model.ensemble.mixture import Mixture
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.one_goal import GoalOutcome, GoalSample, OneGoal
from ensemble_ctl.scoring.scorer import Outcome, Outcomes, Sample, Scorer, Squares


def make_scorer(system: System, engine: str, members: int, threads: int | None = None) -> Scorer:
    """`members` is the usual size of a sample; `threads` is all usable cores unless given."""
    each = -(-members // len(system.goals))
    scorers = [OneGoal(make_engine(goal, engine, each, threads)) for goal in system.goals]
    return SeveralGoals(system, scorers) if system.entries else scorers[0]


def by_goal(scorer: Scorer) -> Sequence[OneGoal]:
    """A scorer for each of `system.goals`, which takes members as that goal writes them."""
    if isinstance(scorer, SeveralGoals):
        return scorer.scorers
    assert isinstance(scorer, OneGoal)
    return (scorer,)


class Share(NamedTuple):
    """The members of one goal within a sample."""

    goal: int
    places: np.ndarray  # ascending
    sample: GoalSample


class JoinedSample(Sample):
    __slots__ = ("shares",)

    def __init__(self, shares: Sequence[Share], weights: np.ndarray) -> None:
        self.shares, self.weights, self.range_weights = shares, weights, None

    def __getitem__(self, rows: slice) -> "JoinedSample":
        start, stop, _ = rows.indices(len(self))
        shares = []
        for goal, places, sample in self.shares:
            first, last = places.searchsorted((start, stop))
            if first < last:
                shares.append(Share(goal, places[first:last] - start, sample[first:last]))
        return JoinedSample(shares, self.weights[rows])

    @property
    def goals(self) -> np.ndarray:
        return self._joined([share.goal for share in self.shares], int)

    @property
    def loss_weights(self) -> np.ndarray:
        return self._joined([share.sample.loss_weights for share in self.shares], float)

    @property
    def least_loss(self) -> float:
        return sum(share.sample.least_loss for share in self.shares)

    @property
    def is_limited(self) -> np.ndarray:
        return self._joined([share.sample.goal.has_limit for share in self.shares], bool)

    def _joined(self, of_shares: Sequence[Any], kind: type) -> np.ndarray:
        joined: np.ndarray = np.empty(len(self), kind)
        for share, values in zip(self.shares, of_shares, strict=True):
            joined[share.places] = values
        return joined


class SeveralGoals(Scorer):
    def __init__(self, system: System, scorers: Sequence[OneGoal]) -> None:
        assert isinstance(system.ensemble, Mixture)
        self.system, self.scorers, self._mixture = system, scorers, system.ensemble
        self.engines = [scorer.engine for scorer in scorers]

    def load(
        self, members: np.ndarray, weights: np.ndarray | float = 1.0, relative: bool = False
    ) -> JoinedSample:
        goals, weights = self._mixture.goal_of(members), np.broadcast_to(weights, len(members))
        shares = []
        for goal, scorer in enumerate(self.scorers):
            if len(places := np.flatnonzero(goals == goal)):
                own = self._mixture.own(members[places], goal)
                shares.append(Share(goal, places, scorer.load(own, weights[places], relative)))
        return JoinedSample(shares, weights)

    def follow(self, pulse: np.ndarray, sample: Sample) -> "JoinedOutcome":
        assert isinstance(sample, JoinedSample)
        parts = [(s.places, self.scorers[s.goal].follow(pulse, s.sample)) for s in sample.shares]
        return JoinedOutcome(parts, len(sample), max(each.goal.terms for each in self.scorers))

    def occupation_cost(self, pulse: np.ndarray, sample: Sample) -> float:
        return sum(scorer.occupation_cost(pulse, own) for scorer, own in self._paired(sample))

    def loss(self, pulse: np.ndarray, sample: Sample) -> float:
        return sum(scorer.loss(pulse, own) for scorer, own in self._paired(sample))

    def loss_gradient(self, pulse: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        return _summed(scorer.loss_gradient(pulse, own) for scorer, own in self._paired(sample))

    def common_phase_gradient(self, pulse: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        return _summed(s.common_phase_gradient(pulse, own) for s, own in self._paired(sample))

    def loss_gradients(self, pulses: np.ndarray, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        return _summed(scorer.loss_gradients(pulses, own) for scorer, own in self._paired(sample))

    def follow_all(self, pulses: np.ndarray, sample: Sample) -> Outcomes:
        assert isinstance(sample, JoinedSample)
        terms = np.zeros((len(pulses), len(sample), max(s.goal.terms for s in self.scorers)))
        parts = []
        for goal, places, own in sample.shares:
            part = self.scorers[goal].follow_all(pulses, own)
            where = slice(None), places, slice(part.terms.shape[2])
            terms[where] = part.terms
            parts.append((where, part))
        return Outcomes(terms, lambda slopes: _summed(p.gradients(slopes[w]) for w, p in parts))

    def _paired(self, sample: Sample) -> list[tuple[OneGoal, GoalSample]]:
        assert isinstance(sample, JoinedSample)
        return [(self.scorers[share.goal], share.sample) for share in sample.shares]


class JoinedOutcome(Outcome):
    def __init__(
        self, parts: Sequence[tuple[np.ndarray, GoalOutcome]], members: int, terms: int
    ) -> None:
        self.parts = parts
        self.fidelities, self.losses, self.errors = np.empty((3, members))
        self.terms = np.zeros((members, terms))
        for places, part in parts:
            self.fidelities[places], self.losses[places] = part.fidelities, part.losses
            self.errors[places], self.terms[places, : part.terms.shape[1]] = part.errors, part.terms

    def gradient(self, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        return _summed(
            part.gradient(slopes[places, : part.terms.shape[1]]) for places, part in self.parts
        )

    @property
    def steepness(self) -> np.ndarray:
        steepness = np.empty(len(self.errors))
        for places, part in self.parts:
            steepness[places] = part.steepness
        return steepness

    def residuals(self) -> list[np.ndarray]:
        return [part.residuals()[0] for _, part in self.parts]

    def squares(self) -> list[Squares]:
        return [part.squares()[0]._replace(members=places) for places, part in self.parts]


def _summed(parts: Iterable[tuple[Any, np.ndarray]]) -> tuple[Any, np.ndarray]:
    values, gradients = zip(*parts, strict=True)
    return sum(values), sum(gradients[1:], gradients[0])
