"""The whole contract of an engine from two passes: states forward, and adjoints back.

Between the passes, Python turns the final states into the adjoints there. That costs some tens of
microseconds, which only the kernel for small systems can't afford.
"""

import abc
import math
from typing import Protocol

import numpy as np

from ensemble_ctl.engine.base import Engine, PulledBack
from ensemble_ctl.engine.batch import Batch
from ensemble_ctl.model.linear.fidelity import Gain


class ForwardPass(Protocol):
    """A finished forward pass, which has kept what the reverse pass needs.

    `final` is [member, column, n]. `costs` is each member's running cost, if it was asked for.
    """

    final: np.ndarray
    costs: np.ndarray

    def reverse(
        self, adjoints: np.ndarray, occupied: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """From `adjoints` [member, row, column, n] at the end, to the derivatives by the felt
        pulse, [member, row, part, input], and the adjoints at the start.

        With `occupied`, there is one row, and the running cost is added with those weights.
        """
        ...


class TwoPassEngine(Engine):
    @abc.abstractmethod
    def _forward(
        self, felt: np.ndarray, batch: Batch, starts: np.ndarray, with_costs: bool
    ) -> ForwardPass:
        """The pass is valid until the engine's next one."""

    def _start_states(self, batch: Batch, starts: np.ndarray | None) -> np.ndarray:
        if starts is not None:
            return starts
        own = self.ends(batch).start
        return np.broadcast_to(own, (len(batch), *own.shape[1:]))

    def _readouts(self, felt: np.ndarray, batch: Batch) -> np.ndarray:
        final = self._trajectory(felt, batch, np.array([self.parts]), None)[0]
        return _read(self.ends(batch).readout, final)

    def _gradient(
        self, felt: np.ndarray, batch: Batch, gain: Gain, occupied: np.ndarray | None
    ) -> tuple[float, np.ndarray]:
        if occupied is None and self.system.ensemble.size < math.inf:
            batch = _without_repeats(batch)
        readout = self.ends(batch).readout
        forward = self._forward(felt, batch, self._start_states(batch, None), occupied is not None)
        with np.errstate(all="ignore"):
            z = _read(readout, forward.final)
            loss = float(batch.weights @ gain.loss(z))
            slope = (batch.weights * gain.slope(z))[:, None, None]
            adjoints = slope.real * readout[:, 0] + slope.imag * readout[:, 1]
            cost, gradient, _ = _pulled(forward, adjoints, occupied)
        return loss + cost, gradient

    def _running_costs(
        self, felt: np.ndarray, batch: Batch, starts: np.ndarray | None
    ) -> np.ndarray:
        return self._forward(felt, batch, self._start_states(batch, starts), True).costs

    def _pull_back(
        self,
        felt: np.ndarray,
        batch: Batch,
        adjoints: np.ndarray,
        starts: np.ndarray | None,
        occupied: np.ndarray | None,
    ) -> PulledBack:
        starts = self._start_states(batch, starts)
        forward = self._forward(felt, batch, starts, occupied is not None)
        with np.errstate(all="ignore"):
            return _pulled(forward, adjoints, occupied)

    def _jacobian(
        self, felt: np.ndarray, batch: Batch, adjoints: np.ndarray, starts: np.ndarray | None
    ) -> np.ndarray:
        forward = self._forward(felt, batch, self._start_states(batch, starts), False)
        with np.errstate(all="ignore"):
            return forward.reverse(adjoints, None)[0]


def edge_weights(parts: int) -> np.ndarray:
    """The trapezoid rule for a mean over the pulse."""
    weights = np.full(parts + 1, 1 / parts)
    weights[[0, -1]] /= 2
    return weights


def _without_repeats(batch: Batch) -> Batch:
    """A draw from a few members holds some twice, and each is worth following only once."""
    if not batch.width:
        return batch[:1].with_weights(batch.weights.sum())
    _, firsts, which = np.unique(batch.members, return_index=True, return_inverse=True, axis=0)
    return batch[firsts].with_weights(np.bincount(which.ravel(), batch.weights))


def _read(readout: np.ndarray, final: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        real, imaginary = (readout * final[:, None]).sum(axis=(2, 3)).T
        return real + 1j * imaginary


def _pulled(forward: ForwardPass, adjoints: np.ndarray, occupied: np.ndarray | None) -> PulledBack:
    gradients, start_adjoints = forward.reverse(adjoints[:, None], occupied)
    cost = 0.0 if occupied is None else float(occupied @ forward.costs)
    return PulledBack(cost, gradients[:, 0].sum(axis=0), start_adjoints[:, 0])
