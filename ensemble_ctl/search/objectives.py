"""What is minimised over a batch of members."""

import abc
from typing import NamedTuple

import numpy as np

from ensemble_ctl.engine.base import Batch, Engine
from ensemble_ctl.model.goals.fidelity import Gain
from ensemble_ctl.search.settings import Choice

_TINY = 1e-17
_WORST_POWER = 40
_BALANCED_POWER, _BALANCED_SHARE = 12, 0.22


class Sample(NamedTuple):
    """A batch, and F_max of each member. Members of weight 0 mark the edges of the range."""

    batch: Batch
    best: np.ndarray


class Objective:
    """The weighted mean of the loss."""

    wants_edges = False
    usual_size = 4

    def load(self, engine: Engine, members: np.ndarray, weights: np.ndarray | float) -> Sample:
        return Sample(engine.load(members, weights), engine.system.best(members))

    def weight(self, best: np.ndarray) -> float:
        """How much steeper than the mean loss it is, for members of these F_max."""
        return 1.0

    def value(self, engine: Engine, pulse: np.ndarray, sample: Sample) -> float:
        losses = engine.form.fidelity.loss(engine.fidelities(pulse, sample.batch))
        return float(sample.batch[:, 0] @ losses)

    def gradient(
        self, engine: Engine, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        return engine.gradient(pulse, sample.batch)


class Relative(Objective):
    """The mean of loss / F_max."""

    def load(self, engine: Engine, members: np.ndarray, weights: np.ndarray | float) -> Sample:
        best = engine.system.best(members)
        return Sample(engine.load(members, weights / best), best)

    def weight(self, best: np.ndarray) -> float:
        return float(np.mean(1 / best))


class Coherent(Objective):
    """1 − |mean z|, which asks all members for the same global phase.

    With the phase free, one part of a wide band settles on +V and another on −V, and the members
    between them can never be mended. A new start on a gate therefore begins with this objective.
    """

    def gradient(
        self, engine: Engine, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        mean = sample.batch[:, 0] @ engine.readouts(pulse, sample.batch)
        return engine.gradient(pulse, sample.batch, Gain(np.exp(1j * np.angle(mean)), 0.0))


class OfErrors(Objective, abc.ABC):
    """A function of all the errors. One pass finds them, and a second takes the gradient."""

    usual_size = 64

    def weight(self, best: np.ndarray) -> float:
        return 3 * float(np.mean(1 / best))  # a few members take turns to carry all the weight

    @abc.abstractmethod
    def measure(self, errors: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and its derivative by each error."""

    def value(self, engine: Engine, pulse: np.ndarray, sample: Sample) -> float:
        errors = 1 - engine.fidelities(pulse, sample.batch) / sample.best
        return self.measure(errors, sample.batch[:, 0])[0]

    def gradient(
        self, engine: Engine, pulse: np.ndarray, sample: Sample
    ) -> tuple[float, np.ndarray]:
        fidelities = engine.fidelities(pulse, sample.batch)
        value, slopes = self.measure(1 - fidelities / sample.best, sample.batch[:, 0])
        slopes = slopes / sample.best
        if engine.form.fidelity.name == "overlap":  # whose loss is (1 − F²)/2
            slopes /= np.maximum(fidelities, 1e-8)
        counted = slopes >= 1e-14 * slopes.max()
        batch = sample.batch[counted]
        batch[:, 0] = slopes[counted]
        return value, engine.gradient(pulse, batch)[1]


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
