"""What is minimised over a batch of members."""

import abc

import numpy as np

from ensemble_ctl.scoring.scorer import Sample, Scorer
from ensemble_ctl.search.settings import Choice

_TINY = 1e-17
_WORST_POWER = 40
_BALANCED_POWER, _BALANCED_SHARE = 12, 0.22


class Objective:
    """The weighted mean of the loss. Members of weight 0 mark the edges of the range."""

    wants_edges = False
    usual_size = 4

    def load(self, scorer: Scorer, members: np.ndarray, weights: np.ndarray | float) -> Sample:
        return scorer.load(members, weights)

    def weight(self, best: np.ndarray) -> float:
        """How much steeper than the mean loss it is, for members of these F_max."""
        return 1.0

    def value(self, scorer: Scorer, pulse: np.ndarray, sample: Sample) -> float:
        return scorer.loss(pulse, sample)

    def gradient(
        self, scorer: Scorer, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        return scorer.loss_gradient(pulse, sample)


class Relative(Objective):
    """The mean of loss / F_max."""

    def load(self, scorer: Scorer, members: np.ndarray, weights: np.ndarray | float) -> Sample:
        return scorer.load(members, weights, relative=True)

    def weight(self, best: np.ndarray) -> float:
        return float(np.mean(1 / best))


class Coherent(Objective):
    """1 − |mean z|, which asks all members for the same global phase.

    With the phase free, one part of a wide band settles on +V and another on −V, and the members
    between them can never be mended. A new start on a gate therefore begins with this objective.
    """

    def gradient(
        self, scorer: Scorer, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        return scorer.common_phase_gradient(pulse, sample)


class OfErrors(Objective, abc.ABC):
    """A function of all the errors. One pass finds them, and a second takes the gradient."""

    usual_size = 64

    def weight(self, best: np.ndarray) -> float:
        return 3 * float(np.mean(1 / best))  # a few members take turns to carry all the weight

    @abc.abstractmethod
    def measure(self, errors: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and its derivative by each error."""

    def value(self, scorer: Scorer, pulse: np.ndarray, sample: Sample) -> float:
        errors = scorer.follow(pulse, sample).errors
        return self.measure(errors, sample.weights)[0] + scorer.occupation_cost(pulse, sample)

    def gradient(
        self, scorer: Scorer, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        outcome = scorer.follow(pulse, sample)
        value, slopes = self.measure(outcome.errors, sample.weights)
        largest = np.eye(outcome.terms.shape[1])[outcome.terms.argmax(axis=1)]
        occupation, gradient = outcome.gradient(largest * slopes[:, None])
        return value + occupation, gradient


class Tail(OfErrors):
    """The mean error of the worst share of the members."""

    def __init__(self, tail: float) -> None:
        self._tail = tail

    def measure(self, errors: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        order = np.argsort(-errors, kind="stable")
        shares = np.empty(len(errors))
        shares[order] = np.diff(np.minimum(np.cumsum(weights[order]) / self._tail, 1), prepend=0)
        return float(shares @ errors), shares


class Worst(OfErrors):
    """A high power mean, which is a smooth stand-in for the largest error."""

    wants_edges = True

    def measure(self, errors: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        return _power_mean(errors, _WORST_POWER)


class Balanced(OfErrors):
    """A geometric mean of the mean error and, with less weight, of a stand-in for the worst."""

    wants_edges = True

    def measure(self, errors: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        mean = float(weights @ errors)
        if mean <= _TINY:
            return mean, weights
        worst, slopes = _power_mean(errors, _BALANCED_POWER)
        value = mean * (worst / mean) ** _BALANCED_SHARE
        shares = (1 - _BALANCED_SHARE) / mean * weights + _BALANCED_SHARE / worst * slopes
        return value, value * shares


def _power_mean(errors: np.ndarray, power: int) -> tuple[float, np.ndarray]:
    largest = max(float(errors.max()), _TINY)
    relative = np.maximum(errors / largest, 1e-6)
    mean = float(np.mean(relative**power)) ** (1 / power)
    return largest * mean, (relative / mean) ** (power - 1) / len(errors)


_OBJECTIVES: dict[str, type[Objective]] = {
    "mean": Objective,
    "relative": Relative,
    "cvar": Tail,
    "worst": Worst,
    "balanced": Balanced,
}


def make_objective(choice: Choice) -> Objective:
    return _OBJECTIVES[choice.name](**choice.options)
