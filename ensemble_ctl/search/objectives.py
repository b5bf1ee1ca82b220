"""What is minimised over a sample of members.

`mean` and `relative` add up losses, which the kernel does in one pass. The others are functions
of all the errors: one pass finds those, and a second takes the gradient.
"""

import abc
from typing import NamedTuple

import numpy as np

from ensemble_ctl.scoring.scorer import Outcome, Sample, Scorer, stacked
from ensemble_ctl.search.settings import Choice

_TINY = 1e-17  # an error below this is rounding, and has no logarithm worth taking
_NEGLIGIBLE = 1e-6  # of the largest error: a high power of less would underflow
_WORST_POWER = 40  # its power mean lies within a fifth of the largest of a thousand errors
# On broadband NMR pulses these halve the worst error, for a few percent more mean error.
_BALANCED_POWER, _BALANCED_SHARE = 12, 0.22
_HIGHEST_MARGIN_POWER = 128  # then the peaks of the error are level to about a percent
# Beside goals without a limit: how much of a limit may be used freely, what passing that costs,
# and by how much their errors may rise to go from there to no use at all.
_FREE_USE, _OVERUSE_COST, _MARGIN_WORTH = 0.8, 10.0, 0.1
# How far the score's logarithm falls after the stage on the mean: little where the mean is most
# of the objective, and up to a factor of e where only the worst members count.
_BALANCED_GAIN, _WORST_GAIN = 0.05, 1.0
_SMOOTH_STAGE = 3  # of Margin: its power of 8 feels the peaks, and a rule can still resolve it
# Halving an error of this size is worth any wait. Below it, each thousandfold is worth a tenth.
_ERROR_THAT_MATTERS, _WORTH_POWER = 1e-3, 1 / 3
_MARGIN_THAT_MATTERS = 0.1  # of the worth of meeting a goal, that of a wider margin


class Measure(NamedTuple):
    """A function of the errors `terms[…, member, term]`."""

    value: np.ndarray
    slopes: np.ndarray  # by each term
    bends: np.ndarray | None = None  # the second derivative by each, while their sum is held


class Objective:
    """The weighted mean of the loss. Members of weight 0 mark the edges of the range."""

    wants_edges = False
    hunts = False  # the members that a hunt finds worst join its samples
    usual_size = 4  # M, unless that is given
    passes = 1.0  # what its gradient costs, in those of the mean

    def load(self, scorer: Scorer, members: np.ndarray, weights: np.ndarray | float) -> Sample:
        return scorer.load(members, weights)

    def weight(self, best: np.ndarray) -> float:
        """How much steeper than the mean loss it is, for members of these F_max."""
        return 1.0

    def winnable(self) -> "Objective":
        """The same, less the part that no pulse can win."""
        return WinnableLoss()

    stages = 1  # of `eased`; the last one is the objective itself
    heat_stages = 1  # those that starts go through while they race side by side

    def eased(self, stage: int) -> "Objective":
        """What stands in for it, on the same samples, while a start is still far from done."""
        return self

    @property
    def smooth(self) -> "Objective":
        """The stand-in on which two samples are compared, to see if they are fine enough."""
        return self.eased(0)

    def gain_from(self, stage: int) -> float:
        """About how far the later stages lower the score's logarithm, at the most."""
        return 0.0

    def worth(self, score: float) -> float:
        """From 0 to 1: how much a user cares to see this score lowered further."""
        return min(abs(score) / _ERROR_THAT_MATTERS, 1) ** _WORTH_POWER

    def is_unmet(self, score: float) -> bool:
        return False

    def value(self, scorer: Scorer, pulse: np.ndarray, sample: Sample) -> float:
        return scorer.loss(pulse, sample)

    def score(self, scorer: Scorer, pulse: np.ndarray, sample: Sample) -> float:
        """What pulses are compared by. It need not be smooth."""
        return self.value(scorer, pulse, sample)

    def gradient(
        self, scorer: Scorer, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        return scorer.loss_gradient(pulse, sample)

    def gradients(
        self, scorer: Scorer, pulses: np.ndarray, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        """`gradient` under each of several pulses."""
        return scorer.loss_gradients(pulses, sample)

    def of_losses(self, outcome: Outcome, sample: Sample) -> Measure:
        """The value without any occupation cost, and its derivatives by each term's loss."""
        weights = sample.loss_weights
        return Measure(weights @ outcome.losses, _largest(outcome.terms) * weights[:, None])


class Relative(Objective):
    """The mean of loss / F_max."""

    def load(self, scorer: Scorer, members: np.ndarray, weights: np.ndarray | float) -> Sample:
        return scorer.load(members, weights, relative=True)

    def weight(self, best: np.ndarray) -> float:
        return float(np.mean(1 / best))

    def winnable(self) -> Objective:
        return _MEAN_ERROR


class WinnableLoss(Objective):
    """The mean loss less that at each member's F_max, so that it falls to 0 as the errors do."""

    def value(self, scorer: Scorer, pulse: np.ndarray, sample: Sample) -> float:
        return scorer.loss(pulse, sample) - sample.least_loss

    def gradient(
        self, scorer: Scorer, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        loss, gradient = scorer.loss_gradient(pulse, sample)
        return loss - sample.least_loss, gradient

    def gradients(
        self, scorer: Scorer, pulses: np.ndarray, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        losses, gradients = scorer.loss_gradients(pulses, sample)
        return losses - sample.least_loss, gradients

    def of_losses(self, outcome: Outcome, sample: Sample) -> Measure:
        measure = super().of_losses(outcome, sample)
        return measure._replace(value=measure.value - sample.least_loss)


class MeanError(WinnableLoss, Relative):
    """The winnable part of the mean of loss / F_max."""


class Coherent(Objective):
    """1 − |mean z|, which asks all members for the same global phase.

    With the phase free, one part of a wide band settles on +V and another on −V, and the members
    between them can never be mended. A new start on a gate therefore begins with this objective.
    """

    passes = 1.4

    def gradient(
        self, scorer: Scorer, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        return scorer.common_phase_gradient(pulse, sample)

    def gradients(
        self, scorer: Scorer, pulses: np.ndarray, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        return stacked(scorer.common_phase_gradient(pulse, sample) for pulse in pulses)


class OfErrors(Relative, abc.ABC):
    """A function of all the errors."""

    usual_size = 64
    passes = 1.4
    stages = 2
    sharpening_gain = _WORST_GAIN

    @abc.abstractmethod
    def measure(self, terms: np.ndarray, sample: Sample) -> Measure: ...

    def weight(self, best: np.ndarray) -> float:
        return 3 * super().weight(best)  # a few members take turns to carry all the weight

    def winnable(self) -> Objective:
        return self

    def eased(self, stage: int) -> Objective:
        """The mean is smoother, and a third cheaper."""
        return self if stage else _MEAN_ERROR

    def gain_from(self, stage: int) -> float:
        return self.sharpening_gain * (stage + 1 < self.stages)

    def value(self, scorer: Scorer, pulse: np.ndarray, sample: Sample) -> float:
        value = self.measure(scorer.follow(pulse, sample).terms, sample).value
        return float(value) + scorer.occupation_cost(pulse, sample)

    def gradient(
        self, scorer: Scorer, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        outcome = scorer.follow(pulse, sample)
        value, slopes, _ = self.measure(outcome.terms, sample)
        occupation, gradient = outcome.gradient(slopes)
        return float(value) + occupation, gradient

    def gradients(
        self, scorer: Scorer, pulses: np.ndarray, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        outcomes = scorer.follow_all(pulses, sample)
        values, slopes, _ = self.measure(outcomes.terms, sample)
        occupations, gradients = outcomes.gradients(slopes)
        return values + occupations, gradients

    def of_losses(self, outcome: Outcome, sample: Sample) -> Measure:
        value, slopes, bends = self.measure(outcome.terms, sample)
        steepness = outcome.steepness[:, None]
        return Measure(value, slopes * steepness, None if bends is None else bends * steepness**2)


class Tail(OfErrors):
    """The mean error of the worst share of the members."""

    def __init__(self, tail: float) -> None:
        self._tail = tail

    def measure(self, terms: np.ndarray, sample: Sample) -> Measure:
        errors = terms.max(axis=-1)
        order = np.argsort(-errors, axis=-1, kind="stable")
        filled = np.minimum(np.cumsum(sample.weights[order], axis=-1) / self._tail, 1)
        shares = np.empty(errors.shape)
        np.put_along_axis(shares, order, np.diff(filled, prepend=0), axis=-1)
        return Measure(np.sum(shares * errors, axis=-1), _largest(terms) * shares[..., None])


class Worst(OfErrors):
    """A high power mean, which is a smooth stand-in for the largest error."""

    wants_edges = True

    def measure(self, terms: np.ndarray, sample: Sample) -> Measure:
        return _power_mean(terms, _WORST_POWER, _range_weights(sample))


class Balanced(OfErrors):
    """A geometric mean of the mean error and, with less weight, of a stand-in for the worst."""

    wants_edges = True
    sharpening_gain = _BALANCED_GAIN

    def measure(self, terms: np.ndarray, sample: Sample) -> Measure:
        return _balanced(terms, sample.weights, _range_weights(sample))


class Margin(OfErrors):
    """The largest share of its limit that any member uses, as a power mean.

    Goals without a limit count as in `Balanced`, for as long as the limits hold.
    """

    wants_edges = hunts = True
    stages = _HIGHEST_MARGIN_POWER.bit_length()
    heat_stages = _SMOOTH_STAGE + 1

    def __init__(self, power: float = _WORST_POWER) -> None:
        self._power = power

    def eased(self, stage: int) -> Objective:
        """The power doubles each time: a low one finds the valley, a high one levels the peaks."""
        return Margin(2**stage)

    @property
    def smooth(self) -> Objective:
        return self.eased(_SMOOTH_STAGE)

    def gain_from(self, stage: int) -> float:
        return 3 / 2**stage  # a power mean lies below the largest by about e^(3/power)

    def worth(self, score: float) -> float:
        return 1.0 if self.is_unmet(score) else _MARGIN_THAT_MATTERS * abs(score) ** _WORTH_POWER

    def is_unmet(self, score: float) -> bool:
        return score > 1

    def score(self, scorer: Scorer, pulse: np.ndarray, sample: Sample) -> float:
        return Margin(np.inf).value(scorer, pulse, sample)

    def measure(self, terms: np.ndarray, sample: Sample) -> Measure:
        limited, spread = sample.is_limited, _range_weights(sample)
        if limited.all() or not limited.any():
            return _power_mean(terms, self._power, spread)
        used = _power_mean(terms * limited[:, None], self._power, _among(spread, limited))
        others = _among(sample.weights, ~limited), _among(spread, ~limited)
        rest = _balanced(terms * ~limited[:, None], *others)
        overuse, factor = np.maximum(used.value - _FREE_USE, 0), 1 + _MARGIN_WORTH * used.value
        # Far from the limits the cost is linear, or its square would swamp all else.
        root = np.sqrt(1 + overuse**2)
        by_use = _per_term(_MARGIN_WORTH * rest.value + _OVERUSE_COST * overuse / root)
        assert used.bends is not None and rest.bends is not None
        return Measure(
            rest.value * factor + _OVERUSE_COST * (root - 1),
            _per_term(factor) * rest.slopes + by_use * used.slopes,
            _per_term(factor) * rest.bends + by_use * used.bends,
        )


def _balanced(terms: np.ndarray, weights: np.ndarray, range_weights: np.ndarray) -> Measure:
    mean = np.sum(weights * terms.max(axis=-1), axis=-1)
    worst, slopes, bends = _power_mean(terms, _BALANCED_POWER, range_weights)
    share = np.where(mean > _TINY, _BALANCED_SHARE, 0.0)
    ratio = worst / np.maximum(mean, _TINY)
    factor = ratio**share
    by_mean, by_worst = _per_term((1 - share) * factor), _per_term(share * factor / ratio)
    slopes = by_mean * (_largest(terms) * weights[:, None]) + by_worst * slopes
    return Measure(mean * factor, slopes, by_worst * bends)


def _power_mean(terms: np.ndarray, power: float, weights: np.ndarray) -> Measure:
    counted = terms * (weights > 0)[:, None]
    largest = np.maximum(counted.max(axis=(-2, -1)), _TINY)
    if power == np.inf:
        return Measure(largest, *np.zeros((2, *terms.shape)))
    relative = np.maximum(counted / _per_term(largest), _NEGLIGIBLE ** min(_WORST_POWER / power, 1))
    parts = weights[:, None] * relative**power
    total = parts.reshape(*parts.shape[:-2], -1).sum(axis=-1)
    mean = total ** (1 / power)
    slopes = parts / relative * _per_term(mean / total)
    return Measure(largest * mean, slopes, (power - 1) * slopes / (relative * _per_term(largest)))


def _range_weights(sample: Sample) -> np.ndarray:
    given = sample.range_weights
    return np.full(len(sample), 1 / len(sample)) if given is None else given


def _largest(terms: np.ndarray) -> np.ndarray:
    """1 for each member's largest term, and 0 for the others."""
    if terms.shape[-1] == 1:
        return np.ones(terms.shape)
    return np.eye(terms.shape[-1])[terms.argmax(axis=-1)]


def _among(weights: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return weights * chosen / max(weights[chosen].sum(), _TINY)


def _per_term(values: np.ndarray) -> np.ndarray:
    return np.asarray(values)[..., None, None]


COHERENT, _MEAN_ERROR = Coherent(), MeanError()

_OBJECTIVES: dict[str, type[Objective]] = {
    "mean": Objective,
    "relative": Relative,
    "cvar": Tail,
    "worst": Worst,
    "balanced": Balanced,
    "margin": Margin,
}


def objective_class(name: str) -> type[Objective]:
    return _OBJECTIVES[name]


def make_objective(choice: Choice) -> Objective:
    return objective_class(choice.name)(**choice.options)
