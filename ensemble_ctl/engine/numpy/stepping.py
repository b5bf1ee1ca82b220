"""The loops over the parts of a pulse, which every engine in NumPy shares.

Each engine supplies a `Stepper`: how one part moves the states, and the exact reverse of that.
States are arrays [coordinate, column, member].
"""

import abc
from typing import Any

import numpy as np

from ensemble_ctl.engine.batch import Batch
from ensemble_ctl.engine.numpy.products import StateCost
from ensemble_ctl.engine.two_pass import TwoPassEngine, edge_weights
from ensemble_ctl.model.system import System


class Stepper(abc.ABC):
    """For one pulse and one batch. Parts are advanced in order, and reversed in the other order."""

    @abc.abstractmethod
    def advance(self, part: int, x: np.ndarray) -> tuple[np.ndarray, Any]:
        """The states after a part, and whatever else than `x` its reverse needs."""

    @abc.abstractmethod
    def reverse(
        self, part: int, x: np.ndarray, kept: Any, adjoint: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The adjoints before a part that began at `x`, and its slopes, [any, member]."""

    @abc.abstractmethod
    def gradients(self, slopes: np.ndarray) -> np.ndarray:
        """From slopes [row, any, part, member] to derivatives [member, row, part, input]."""


class SteppingEngine(TwoPassEngine):
    name = "numpy"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._cost = StateCost(self.form.running_cost, self.form.size)

    @abc.abstractmethod
    def _stepper(self, felt: np.ndarray, batch: Batch) -> Stepper: ...

    def _trajectory(
        self, felt: np.ndarray, batch: Batch, edges: np.ndarray, starts: np.ndarray | None
    ) -> np.ndarray:
        stepper, x = self._stepper(felt, batch), self._start_states(batch, starts).T.copy()
        states, reached = np.empty((len(edges), *x.T.shape)), 0
        with np.errstate(all="ignore"):
            for index, edge in enumerate(edges):
                for part in range(reached, edge):
                    x = stepper.advance(part, x)[0]
                states[index], reached = x.T, edge
        return states

    def _forward(
        self, felt: np.ndarray, batch: Batch, starts: np.ndarray, with_costs: bool
    ) -> "_Pass":
        with np.errstate(all="ignore"):
            stepper = self._stepper(felt, batch)
            return _Pass(stepper, self.parts, starts, self._cost if with_costs else None)


class _Pass:
    """Keeps the states at every edge."""

    def __init__(
        self, stepper: Stepper, parts: int, starts: np.ndarray, cost: StateCost | None
    ) -> None:
        self._stepper, self._cost, self._weights = stepper, cost, edge_weights(parts)
        self._states, self._kept = [starts.T.copy()], []
        for part in range(parts):
            x, kept = stepper.advance(part, self._states[-1])
            self._states.append(x)
            self._kept.append(kept)
        self.final, self.costs = self._states[-1].T, np.zeros(len(starts))
        if cost:
            self.costs = self._weights @ np.array([cost.of(x) for x in self._states])

    def reverse(
        self, adjoints: np.ndarray, occupied: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        start_adjoints, slopes = np.zeros(adjoints.shape), []
        for row in range(adjoints.shape[1]):
            used = np.flatnonzero(adjoints[:, row].any(axis=(0, 2)))
            columns = used if len(used) and occupied is None else slice(None)
            adjoint, found = self._reverse_row(adjoints[:, row].T[:, columns], columns, occupied)
            start_adjoints[:, row][:, columns] = adjoint.T
            slopes.append(found)
        return self._stepper.gradients(np.array(slopes)), start_adjoints

    def _reverse_row(
        self, adjoint: np.ndarray, columns: np.ndarray | slice, occupied: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        def with_cost(adjoint: np.ndarray, edge: int) -> np.ndarray:
            if self._cost is None or occupied is None:
                return adjoint
            return adjoint + self._weights[edge] * occupied * self._cost.slope(self._states[edge])

        slopes = []
        for part in reversed(range(len(self._kept))):
            x, adjoint = self._states[part][:, columns], with_cost(adjoint, part + 1)
            adjoint, slope = self._stepper.reverse(part, x, self._kept[part], adjoint)
            slopes.append(slope)
        return with_cost(adjoint, 0), np.stack(slopes[::-1], axis=1)
