"""The contract of an engine: (pulse, members) → fidelities, or the loss and its exact gradient."""

import abc
import math

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine import series
from ensemble_ctl.engine.coefficients import Coefficients
from ensemble_ctl.errors import InputError
from ensemble_ctl.model.goals.fidelity import Gain
from ensemble_ctl.model.system import System

Batch = np.ndarray
"""A row per member: its weight, its parameters, then its amplitudes. Rows may be sliced freely."""

_FLOAT = np.dtype(float)


class TooStrong(InputError):
    """The pulse turns the state further in one step than an engine will resolve."""


class Engine(abc.ABC):
    """One engine serves one caller at a time. `slab` members are worked on at once."""

    name: str
    slab: int
    pace: float

    def __init__(self, system: System) -> None:
        self.system = system
        self.form = system.form
        self.coefficients = Coefficients(system)
        self.bound = series.NormBound(self.coefficients.matrices, self.form.size)
        self.alarm = limits.STEP_NORM  # a search lowers it, to learn early that it diverges
        self._shape = (system.steps, len(system.controls))
        self._amplitudes_at = 1 + len(system.parameter_names)
        self._width = self._amplitudes_at + len(self.form.terms)
        self._filters = [
            (index, control.filter.on(system.steps, system.dt))
            for index, control in enumerate(system.controls)
            if control.filter
        ]

    def load(self, members: np.ndarray, weights: np.ndarray | float = 1.0) -> Batch:
        """Do, once, all the work that does not depend on the pulse."""
        batch = np.empty((len(members), self._width))
        batch[:, 0] = weights
        batch[:, 1 : self._amplitudes_at] = members
        batch[:, self._amplitudes_at :] = self.coefficients.amplitudes(members)
        if not np.isfinite(batch).all():
            bad = members[~np.isfinite(batch).all(axis=1)][:1]
            self.system.require_finite(bad, self.system.guess)
            raise InputError(f"the equation overflows for {self.system.describe(bad[0])}.")
        return batch

    def members_of(self, batch: Batch) -> np.ndarray:
        return batch[:, 1 : self._amplitudes_at]

    def amplitudes_of(self, batch: Batch) -> np.ndarray:
        return batch[:, self._amplitudes_at :]

    def readouts(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        """z of each member."""
        felt = self._felt(pulse, batch)
        starts = range(0, len(batch), self.slab)
        z = np.concatenate([self._readouts(felt, batch[i : i + self.slab]) for i in starts])
        if not np.abs(z).max() < 1e150:
            raise self.overflow()
        return z

    def fidelities(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        return self.form.fidelity.of(self.readouts(pulse, batch))

    def gradient(
        self, pulse: np.ndarray, batch: Batch, gain: Gain | None = None
    ) -> tuple[float, np.ndarray]:
        """Σ weight · loss, and its derivative by the pulse, [step, control], as a new array.

        `gain` sets another loss than the system's own.
        """
        felt, gain = self._felt(pulse, batch), gain or self.form.fidelity.gain
        loss, gradient = self._gradient(felt, batch[: self.slab], gain)
        for first in range(self.slab, len(batch), self.slab):
            more, further = self._gradient(felt, batch[first : first + self.slab], gain)
            loss += more
            gradient += further
        if not math.isfinite(loss):
            raise self.overflow()
        for index, response in self._filters:
            gradient[:, index] = response.backward(gradient[:, index])
        return loss, gradient

    def step_norms(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        """A bound on Δt‖X‖ at each step, over these members."""
        joints = self.coefficients.joints(pulse, self.members_of(batch))
        drives = self.coefficients.drives(pulse)
        return self.bound(self.coefficients.sizes(self.amplitudes_of(batch), drives, joints))

    def require_resolvable(self, pulse: np.ndarray, batch: Batch) -> None:
        """Say why these members can't be followed under this pulse, if they can't."""
        if not np.isfinite(pulse).all():
            raise TooStrong("the pulse is no longer finite.")
        typical = self.load(self.system.ensemble.typical().values[:1])
        usual = self.step_norms(pulse, typical)
        if (
            _within(self.step_norms(pulse, batch), limits.STEP_NORM)
            and not usual.max() > self.alarm
        ):
            return
        if np.abs(pulse).max() < 1e30:
            self.system.require_finite(self.members_of(batch), pulse)
        if not _within(usual, self.alarm):
            raise TooStrong(f"{_excess(usual, self.alarm)}.")
        member = batch[[np.argmax(np.abs(self.amplitudes_of(batch)) @ self.bound.norms)]]
        raise InputError(
            f"for {self.system.describe(self.members_of(member)[0])}, "
            f"{_excess(self.step_norms(pulse, batch), limits.STEP_NORM)}. "
            "Check the parameters' units, or choose a law with shorter tails."
        )

    def affordable_members(self) -> int:
        """About how many members it scores in a twentieth of a second, judged by sizes alone."""
        work = self.system.steps * self.form.columns * (self.form.nonzeros + self.form.size)
        return int(self.pace / work)

    @staticmethod
    def overflow() -> TooStrong:
        return TooStrong("the state grows past the largest number.")

    @abc.abstractmethod
    def memory(self, members: int) -> int:
        """Roughly the bytes that a gradient on so many members needs."""

    @abc.abstractmethod
    def _readouts(self, pulse: np.ndarray, batch: Batch) -> np.ndarray: ...

    @abc.abstractmethod
    def _gradient(
        self, pulse: np.ndarray, batch: Batch, gain: Gain
    ) -> tuple[float, np.ndarray]: ...

    def _felt(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        """Check the arguments, since native code checks nothing, and apply the filters."""
        if pulse.shape != self._shape or pulse.dtype != _FLOAT:
            raise ValueError(f"expected a pulse of floats of shape {self._shape}")
        if batch.shape[1:] != (self._width,) or batch.dtype != _FLOAT or not len(batch):
            raise ValueError("expected rows of a batch that this engine loaded")
        if self._filters:
            pulse = pulse.copy()
            for index, response in self._filters:
                pulse[:, index] = response.forward(pulse[:, index])
        return pulse


def _within(norms: np.ndarray, limit: float) -> bool:
    return bool(norms.max() <= limit and _substeps(norms) <= limits.SUBSTEPS)


def _substeps(norms: np.ndarray) -> float:
    return np.maximum(np.ceil(norms / series.LARGEST_NORM), 1).sum()


def _excess(norms: np.ndarray, limit: float) -> str:
    if norms.max() <= limit:
        return (
            f"the pulse would need {_substeps(norms):,.0f} substeps, "
            f"and the limit is {limits.SUBSTEPS:,.0f}"
        )
    largest = norms.max() if np.isfinite(norms).all() else math.inf
    return f"one step turns the state by up to {largest:.3g} radians, and the limit is {limit:,.0f}"
