"""The contract of an engine: what a pulse does to each member, and the exact derivatives of that.

A `pulse` is [step, input], as it is sent. States are in the form's real coordinates. `starts`
[member or 1, column, n], with any number of columns, replaces the form's own starting vectors.
Each step has `system.substeps` *parts*, on which the equation is constant; their *edges* are
numbered from 0 at the start to `parts` at the end.

This class checks the arguments, since native code checks nothing, applies the filters, and hands
the members to a subclass a *slab* at a time, so that memory does not grow with their number.
"""

import abc
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine import series
from ensemble_ctl.engine.batch import Batch
from ensemble_ctl.engine.coefficients import Coefficients
from ensemble_ctl.engine.strength import MemberTooStrong, TooStrong, excess
from ensemble_ctl.errors import InputError
from ensemble_ctl.model.controls.filters import Response
from ensemble_ctl.model.linear.fidelity import Gain
from ensemble_ctl.model.linear.form import Ends
from ensemble_ctl.model.system import System

__all__ = ["Batch", "Engine", "TooStrong"]

_FLOAT = np.dtype(float)
_KEPT_NUMBERS = 16_000_000  # the most that a batch keeps of its ends, or of its joints: 128 MB
_LARGEST_STATE = 1e150  # its square is still finite
_ABSURD_PULSE = 1e30  # past this the pulse is to blame for an overflow, and not the equation


class PulledBack(NamedTuple):
    """Of Σ adjoint · x(T) + `cost`: the derivatives by the felt pulse and by the starts."""

    cost: float
    gradient: np.ndarray
    start_adjoints: np.ndarray


class Engine(abc.ABC):
    """One engine serves one caller at a time. Several engines of one system may run at once.

    `norm_limit` is the angle in one part at which the typical member is refused. A search lowers
    it, to learn early that it diverges.
    """

    name: str
    slab: int  # members that are worked on at once
    pace: float  # entries of the equation, times parts, that it scores in a twentieth of a second

    def __init__(self, system: System) -> None:
        self.system = system
        self.form = system.form
        self.parts = system.steps * system.substeps
        self.coefficients = Coefficients(system)
        self.bound = series.bound_of(self.form, self.coefficients.matrices)
        self.norm_limit = limits.STEP_NORM
        self._pulse_shape = (system.steps, len(system.inputs))
        self._row_shape = (1 + system.ensemble.width + len(self.form.terms),)
        response = Response(
            system.controls, system.channels, system.steps, system.dt, system.substeps
        )
        self._response = None if response.is_identity else response

    def load(self, members: np.ndarray, weights: np.ndarray | float = 1.0) -> Batch:
        """Do, once, the work on `members` [member, number] that does not depend on the pulse."""
        form, count = self.form, len(members)
        batch = Batch(np.empty((count, *self._row_shape)), self.system.ensemble.width)
        batch.weights[:] = weights
        batch.members[:] = members
        batch.amplitudes[:] = self.coefficients.amplitudes(members)
        if not np.isfinite(batch.table).all():
            bad = members[~np.isfinite(batch.table).all(axis=1)][:1]
            self.system.require_finite(bad, self.system.guess)
            raise InputError(f"the equation overflows for {self.system.describe(bad[0])}.")
        if form.varying_ends and 0 < 3 * count * form.columns * form.size <= _KEPT_NUMBERS:
            batch.ends = Ends(
                *(np.broadcast_to(end, (count, *end.shape[1:])) for end in form.ends(members))
            )
        if 0 < count * self.coefficients.fixed_joint_count * self.parts <= _KEPT_NUMBERS:
            batch.fixed_joints = self.coefficients.fixed_joints(members).transpose(2, 0, 1)
        return batch

    def ends(self, batch: Batch) -> Ends:
        """The form's own starting vectors and readout for these members."""
        return batch.ends or self.form.ends(batch.members)

    def readouts(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        """The complex readout z of each member."""
        felt = self._felt(pulse, batch)
        return self.bounded(_joined([self._readouts(felt, slab) for slab, _ in self._slabs(batch)]))

    def fidelities(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        """The fidelity of each member, for a goal that is an overlap."""
        assert self.form.fidelity is not None
        return self.form.fidelity.of(self.readouts(pulse, batch))

    def gradient(
        self,
        pulse: np.ndarray,
        batch: Batch,
        gain: Gain | None = None,
        occupied: np.ndarray | None = None,
    ) -> tuple[float, np.ndarray]:
        """Σ weight · loss + Σ occupied · running cost, and its derivative, [step, input].

        `gain` sets another loss than the system's own. The derivative is a new array.
        """
        assert self.form.fidelity is not None
        felt, gain = self._felt(pulse, batch), gain or self.form.fidelity.gain
        occupied = None if occupied is None else self._occupied(occupied, batch)
        if len(batch.table) <= self.slab:  # a small batch feels each µs
            loss, gradient = self._gradient(felt, batch, gain, occupied)
        else:
            loss, gradient = 0.0, np.zeros(felt.shape)
            for slab, (share,) in self._slabs(batch, occupied):
                more, further = self._gradient(felt, slab, gain, share)
                loss += more
                gradient += further
        if not math.isfinite(loss):
            raise self.overflow()
        return loss, self._response.backward(gradient) if self._response else gradient

    # A race asks the same of many `pulses` [pulse, step, input] at once, which an engine may share
    # among its threads. No pulse's figures depend on the others.

    def stacked_readouts(self, pulses: np.ndarray, batch: Batch) -> np.ndarray:
        """[pulse, member]"""
        return np.array([self.readouts(pulse, batch) for pulse in pulses])

    def gradients(
        self, pulses: np.ndarray, batch: Batch, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`weights` [pulse, member] replace the batch's own. No running cost is added."""
        found = [
            self.gradient(pulse, batch if weights is None else batch.with_weights(weights[index]))
            for index, pulse in enumerate(pulses)
        ]
        return np.array([loss for loss, _ in found]), np.array([slope for _, slope in found])

    def stacked_final_states(self, pulses: np.ndarray, batch: Batch) -> np.ndarray:
        """[pulse, member, column, n]"""
        return np.array([self.final_states(pulse, batch) for pulse in pulses])

    def pull_backs(self, pulses: np.ndarray, batch: Batch, adjoints: np.ndarray) -> np.ndarray:
        """The derivatives of `pull_back`, with `adjoints` for each pulse and no running cost."""
        pairs = zip(pulses, adjoints, strict=True)
        return np.array([self.pull_back(pulse, batch, own)[1] for pulse, own in pairs])

    def final_states(
        self, pulse: np.ndarray, batch: Batch, starts: np.ndarray | None = None
    ) -> np.ndarray:
        """x(T), as [member, column, n]."""
        return self.trajectory(pulse, batch, [self.parts], starts)[0]

    def trajectory(
        self,
        pulse: np.ndarray,
        batch: Batch,
        edges: Sequence[int] | np.ndarray,
        starts: np.ndarray | None = None,
    ) -> np.ndarray:
        """The states at some ascending `edges`, as [edge, member, column, n]."""
        felt, wanted = self._felt(pulse, batch), np.asarray(edges)
        if (
            wanted.ndim != 1
            or wanted.dtype.kind not in "iu"
            or not 0 <= wanted[0] <= wanted[-1] <= self.parts
            or (wanted[1:] < wanted[:-1]).any()
        ):
            raise ValueError(f"expected ascending whole numbers from 0 to {self.parts} as edges")
        slabs = self._slabs(batch, self._starts(starts, batch))
        wanted = wanted.astype(np.int64)
        found = [self._trajectory(felt, slab, wanted, start) for slab, (start,) in slabs]
        return self.bounded(_joined(found, axis=1))

    def running_costs(
        self, pulse: np.ndarray, batch: Batch, starts: np.ndarray | None = None
    ) -> np.ndarray:
        """Each member's mean of `form.running_cost` over the edges, by the trapezoid rule."""
        felt = self._felt(pulse, batch)
        if self.form.running_cost is None:
            return np.zeros(len(batch))
        slabs = self._slabs(batch, self._starts(starts, batch, with_cost=True))
        return self.bounded(_joined([self._running_costs(felt, slab, x) for slab, (x,) in slabs]))

    def pull_back(
        self,
        pulse: np.ndarray,
        batch: Batch,
        adjoints: np.ndarray,
        starts: np.ndarray | None = None,
        occupied: np.ndarray | None = None,
    ) -> tuple[float, np.ndarray]:
        """Σ occupied · running cost, and the derivative of that plus Σ adjoints · x(T).

        `adjoints` is [member, column, n], and the derivative [step, input]. The batch's weights
        play no part.
        """
        cost, gradient = 0.0, np.zeros((self.parts, pulse.shape[-1]))
        for pulled in self._pulled_back(pulse, batch, adjoints, starts, occupied):
            cost += pulled.cost
            gradient += pulled.gradient
        return cost, self._response.backward(gradient) if self._response else gradient

    def start_adjoints(
        self,
        pulse: np.ndarray,
        batch: Batch,
        adjoints: np.ndarray,
        starts: np.ndarray | None = None,
        occupied: np.ndarray | None = None,
    ) -> np.ndarray:
        """The derivative of the sum in `pull_back` by the starts, as [member, column, n]."""
        slabs = self._pulled_back(pulse, batch, adjoints, starts, occupied)
        return _joined([pulled.start_adjoints for pulled in slabs])

    def jacobian(
        self,
        pulse: np.ndarray,
        batch: Batch,
        adjoints: np.ndarray,
        starts: np.ndarray | None = None,
    ) -> np.ndarray:
        """The derivative of each adjoints[member, row] · x(T), as [member, row, step, input].

        `adjoints` is [member, row, column, n]. A row's columns that are zero for all members cost
        nothing.
        """
        felt, starts = self._felt(pulse, batch), self._starts(starts, batch)
        adjoints = self._adjoints(adjoints, (len(batch), *np.shape(adjoints)[1:2]), starts)
        if not adjoints.size:
            return np.zeros((*adjoints.shape[:2], *pulse.shape))
        slabs = self._slabs(batch, adjoints, starts)
        found = _joined([self._cheapest_jacobian(felt, slab, *arrays) for slab, arrays in slabs])
        if not math.isfinite(found.sum()):
            raise self.overflow()
        return self._response.backward(found) if self._response else found

    def step_norms(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        """A bound on the angle Δt‖X‖ of each step, over these members."""
        felt = self._response.forward(pulse) if self._response else pulse
        return self._part_norms(felt, batch).reshape(len(pulse), -1).sum(axis=1)

    def require_resolvable(self, pulse: np.ndarray, batch: Batch) -> None:
        """Say why these members can't be followed under this pulse, if they can't."""
        self._require_resolvable(self._response.forward(pulse) if self._response else pulse, batch)

    def affordable_members(self) -> int:
        """About how many members it scores in a twentieth of a second, judged by sizes alone."""
        work = self.parts * self.form.columns * (self.form.nonzeros + self.form.size)
        return int(self.pace / work)

    @abc.abstractmethod
    def member_seconds(self) -> float:
        """About what one more member adds to a gradient, on two cores, judged by sizes alone."""

    @staticmethod
    def overflow() -> TooStrong:
        return TooStrong("the state grows past the largest number")

    @staticmethod
    def bounded(values: np.ndarray) -> np.ndarray:
        if not np.abs(values).max() < _LARGEST_STATE:
            raise Engine.overflow()
        return values

    @abc.abstractmethod
    def memory(self, members: int) -> int:
        """Roughly the bytes that a gradient on so many members needs."""

    # A subclass does each of these for one slab. It gets the pulse as it is felt, [part, input],
    # and differentiates by that. `starts` has a row for each member, or is None.

    @abc.abstractmethod
    def _readouts(self, felt: np.ndarray, batch: Batch) -> np.ndarray: ...

    @abc.abstractmethod
    def _gradient(
        self, felt: np.ndarray, batch: Batch, gain: Gain, occupied: np.ndarray | None
    ) -> tuple[float, np.ndarray]: ...

    @abc.abstractmethod
    def _trajectory(
        self, felt: np.ndarray, batch: Batch, edges: np.ndarray, starts: np.ndarray | None
    ) -> np.ndarray: ...

    @abc.abstractmethod
    def _running_costs(
        self, felt: np.ndarray, batch: Batch, starts: np.ndarray | None
    ) -> np.ndarray: ...

    @abc.abstractmethod
    def _pull_back(
        self,
        felt: np.ndarray,
        batch: Batch,
        adjoints: np.ndarray,
        starts: np.ndarray | None,
        occupied: np.ndarray | None,
    ) -> PulledBack: ...

    @abc.abstractmethod
    def _jacobian(
        self, felt: np.ndarray, batch: Batch, adjoints: np.ndarray, starts: np.ndarray | None
    ) -> np.ndarray: ...

    def _felt(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        """Check the pulse and the batch, and apply the filters."""
        if pulse.shape != self._pulse_shape or pulse.dtype != _FLOAT:
            raise ValueError(f"expected a pulse of floats of shape {self._pulse_shape}")
        table = batch.table
        if table.shape[1:] != self._row_shape or table.dtype != _FLOAT or not len(table):
            raise ValueError("expected rows of a batch that this engine loaded")
        return self._response.forward(pulse) if self._response else pulse

    def _starts(
        self, starts: np.ndarray | None, batch: Batch, with_cost: bool = False
    ) -> np.ndarray | None:
        if starts is None:
            return None
        shape, size, cost = np.shape(starts), self.form.size, self.form.running_cost
        if len(shape) != 3 or shape[0] not in (1, len(batch)) or not shape[1] or shape[2] != size:
            raise ValueError(f"expected starts of shape ({len(batch)} or 1, columns, {size})")
        if with_cost and cost and cost.linear is not None and shape[1] != len(cost.linear):
            raise ValueError(f"expected starts of {len(cost.linear)} columns, as the cost has")
        return np.broadcast_to(_floats(starts), (len(batch), *shape[1:]))

    def _adjoints(
        self, adjoints: np.ndarray, leading: tuple[int, ...], starts: np.ndarray | None
    ) -> np.ndarray:
        columns = self.form.columns if starts is None else starts.shape[1]
        if np.shape(adjoints) != (shape := (*leading, columns, self.form.size)):
            raise ValueError(f"expected adjoints of shape {shape}")
        return _floats(adjoints)

    def _occupied(self, occupied: np.ndarray | None, batch: Batch) -> np.ndarray | None:
        if occupied is None or self.form.running_cost is None:
            return None
        weights, count = _floats(occupied), len(batch)
        if weights.shape not in ((), (1,), (count,)):
            raise ValueError(f"expected {count} weights of the running cost")
        return weights if weights.shape == (count,) else np.full(count, weights)

    def _slabs(self, batch: Batch, *arrays: np.ndarray | None) -> Iterator[tuple[Batch, list]]:
        """Each slab, with its rows of `arrays`."""
        if len(batch) <= self.slab:
            yield batch, list(arrays)
            return
        for first in range(0, len(batch), self.slab):
            rows = slice(first, first + self.slab)
            yield batch[rows], [None if array is None else array[rows] for array in arrays]

    def _cheapest_jacobian(
        self, felt: np.ndarray, batch: Batch, adjoints: np.ndarray, starts: np.ndarray | None
    ) -> np.ndarray:
        """A row costs a reverse pass for each column that it reads. Where that is more than a pass
        for each number of the state, the rows are made from the derivatives of those numbers.
        """
        members, rows, *state = adjoints.shape
        numbers = math.prod(state)
        if adjoints.any(axis=(0, 3)).sum() <= numbers:
            return self._jacobian(felt, batch, adjoints, starts)
        each = np.broadcast_to(np.eye(numbers).reshape(-1, *state), (members, numbers, *state))
        of_state = self._jacobian(felt, batch, each, starts).reshape(members, numbers, -1)
        return (adjoints.reshape(members, rows, -1) @ of_state).reshape(members, rows, *felt.shape)

    def _pulled_back(
        self,
        pulse: np.ndarray,
        batch: Batch,
        adjoints: np.ndarray,
        starts: np.ndarray | None,
        occupied: np.ndarray | None,
    ) -> Iterator[PulledBack]:
        felt, occupied = self._felt(pulse, batch), self._occupied(occupied, batch)
        starts = self._starts(starts, batch, with_cost=occupied is not None)
        adjoints = self._adjoints(adjoints, (len(batch),), starts)
        for slab, arrays in self._slabs(batch, adjoints, starts, occupied):
            pulled = self._pull_back(felt, slab, *arrays)
            if not math.isfinite(pulled.cost + pulled.gradient.sum()):
                raise self.overflow()
            yield pulled

    def _part_norms(self, felt: np.ndarray, batch: Batch) -> np.ndarray:
        return self.bound(self.coefficients.factors(felt, batch).sizes())

    def _require_resolvable(self, felt: np.ndarray, batch: Batch) -> None:
        if not np.isfinite(felt).all():
            raise TooStrong("the pulse is no longer finite")
        typical = self._part_norms(felt, self.load(self.system.ensemble.typical().values[:1]))
        finding = excess(self._part_norms(felt, batch), limits.STEP_NORM)
        if finding is None and not typical.max() > self.norm_limit:
            return
        if np.abs(felt).max() < _ABSURD_PULSE:
            self.system.require_finite(batch.members, felt)
        if of_typical := excess(typical, self.norm_limit):
            raise TooStrong(of_typical)
        strongest = batch.members[np.argmax(np.abs(batch.amplitudes) @ self.bound.norms)]
        raise MemberTooStrong(f"for {self.system.describe(strongest)}, {finding}")


def _floats(array: np.ndarray) -> np.ndarray:
    if np.asarray(array).dtype.kind not in "fiu":
        raise ValueError("expected real numbers")
    return np.asarray(array, float)


def _joined(arrays: list[np.ndarray], axis: int = 0) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)
