"""The contract between a system's goals and all that judges a pulse: the search and the reports.

A scorer hides how many goals there are, of what kind, and which engine follows each. A pulse is
[step, input]. Errors and losses have their goal's weight or tolerance in them. One scorer serves
one caller at a time.
"""

import abc
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.model.system import System


class Sample(abc.ABC):
    """Members, with all the work done that does not depend on the pulse."""

    __slots__ = ("range_weights", "weights")
    weights: np.ndarray
    # What each member counts in a look at the worst ones. If None, all count alike.
    range_weights: np.ndarray | None

    @property
    @abc.abstractmethod
    def loss_weights(self) -> np.ndarray:
        """What each member's loss counts in the mean loss."""

    @property
    @abc.abstractmethod
    def least_loss(self) -> float:
        """The mean loss if each member reached its best fidelity."""

    @property
    @abc.abstractmethod
    def is_limited(self) -> np.ndarray:
        """Whether each member's goal has a tolerance or requirements."""

    def __len__(self) -> int:
        return len(self.weights)

    @abc.abstractmethod
    def __getitem__(self, rows: slice) -> "Sample": ...

    @property
    @abc.abstractmethod
    def goals(self) -> np.ndarray:
        """The number of each member's goal."""


class Squares(NamedTuple):
    """Residuals of one goal's members. A term's squares sum to its loss less a constant."""

    members: np.ndarray  # their places in the sample
    terms: np.ndarray  # of each row
    values: np.ndarray  # [member, row], without the members' weights
    jacobian: np.ndarray  # [member, row, step, input]


class Outcome(abc.ABC):
    """What one pulse does to each member of a sample."""

    fidelities: np.ndarray
    losses: np.ndarray
    errors: np.ndarray
    # [member, term]: the error of each requirement, whose largest is the member's. A goal without
    # requirements has one term, and terms that a member's goal lacks are 0.
    terms: np.ndarray

    @abc.abstractmethod
    def gradient(self, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """The occupation cost, and the gradient of that plus Σ slopes · terms."""

    @property
    @abc.abstractmethod
    def steepness(self) -> np.ndarray:
        """The derivative of each member's error by its loss."""

    @abc.abstractmethod
    def residuals(self) -> list[np.ndarray]:
        """[member, row], for each goal that has members in the sample."""

    @abc.abstractmethod
    def squares(self) -> list[Squares]:
        """The residuals with their Jacobian."""


class Outcomes(NamedTuple):
    """What each of several pulses does to a sample."""

    terms: np.ndarray  # [pulse, member, term]
    # From slopes by the terms to what `Outcome.gradient` gives, stacked.
    gradients: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Scorer(abc.ABC):
    system: System
    engines: Sequence[Engine]  # one for each goal

    @property
    def engine_name(self) -> str:
        return " and ".join(dict.fromkeys(engine.name for engine in self.engines))

    def affordable_members(self) -> int:
        """About how many members it scores in a twentieth of a second, judged by sizes alone."""
        return min(engine.affordable_members() for engine in self.engines)

    def member_seconds(self) -> float:
        """About what one more member adds to a gradient, judged by sizes alone."""
        return sum(engine.member_seconds() for engine in self.engines) / len(self.engines)

    @abc.abstractmethod
    def load(
        self, members: np.ndarray, weights: np.ndarray | float = 1.0, relative: bool = False
    ) -> Sample:
        """If `relative`, the mean loss counts each member's over its best fidelity."""

    @abc.abstractmethod
    def follow(self, pulse: np.ndarray, sample: Sample) -> Outcome:
        """One forward pass."""

    @abc.abstractmethod
    def occupation_cost(self, pulse: np.ndarray, sample: Sample) -> float:
        """The weighted sum over the members; 0 for a system without that penalty."""

    @abc.abstractmethod
    def loss(self, pulse: np.ndarray, sample: Sample) -> float:
        """Σ weight · loss, and the occupation cost."""

    @abc.abstractmethod
    def loss_gradient(self, pulse: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        """`loss` and its gradient, in a single pass where the kernel judges the goal."""

    @abc.abstractmethod
    def common_phase_gradient(self, pulse: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        """The same, but a gate's loss is 1 − |mean z|, which asks all members for one phase."""

    # The same under each of `pulses` [pulse, step, input], in one call of the kernel if it can be.

    def follow_all(self, pulses: np.ndarray, sample: Sample) -> Outcomes:
        outcomes = [self.follow(pulse, sample) for pulse in pulses]

        def gradients(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return stacked(each.gradient(own) for each, own in zip(outcomes, slopes, strict=True))

        return Outcomes(np.array([each.terms for each in outcomes]), gradients)

    def loss_gradients(self, pulses: np.ndarray, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        return stacked(self.loss_gradient(pulse, sample) for pulse in pulses)


def stacked(pairs: Iterable[tuple[float, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    values, gradients = zip(*pairs, strict=True)
    return np.array(values), np.array(gradients)
