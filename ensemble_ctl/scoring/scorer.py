"""The contract between a system's goals and all that judges a pulse: the search and the reports.

A scorer hides how many goals there are, of what kind, and which engine follows each. A pulse is
[step, input]. Errors and losses have their goal's weight or tolerance in them. One scorer serves
one caller at a time.
"""

import abc
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.model.system import System


class Sample(abc.ABC):
    """Members, with all the work done that does not depend on the pulse."""

    __slots__ = ("weights",)
    weights: np.ndarray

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
    jacobian: np.ndarray | None  # [member, row, step, input]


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

    @abc.abstractmethod
    def squares(self, with_jacobian: bool) -> list[Squares]:
        """For each goal that has members in the sample."""


class Scorer(abc.ABC):
    system: System
    engines: Sequence[Engine]  # one for each goal

    @property
    def engine_name(self) -> str:
        return " and ".join(dict.fromkeys(engine.name for engine in self.engines))

    def affordable_members(self) -> int:
        """About how many members it scores in a twentieth of a second, judged by sizes alone."""
        return min(engine.affordable_members() for engine in self.engines)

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
