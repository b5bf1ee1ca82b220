"""The `simd` engine with a member in each lane: its buffers, and the checks before each call."""

import ctypes
import math
import weakref
from collections.abc import Iterator

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine import series
from ensemble_ctl.engine.base import Batch, Engine, PulledBack, TooStrong
from ensemble_ctl.engine.costs import CORES, NANOSECONDS
from ensemble_ctl.engine.simd.codegen import job as tasks
from ensemble_ctl.engine.simd.codegen import kernel
from ensemble_ctl.engine.simd.codegen.job import NEEDS_ROOM, TOO_LONG, Job
from ensemble_ctl.engine.simd.codegen.looped import Looped, is_looped
from ensemble_ctl.engine.simd.codegen.passes import Design
from ensemble_ctl.engine.simd.codegen.running_cost import EdgeCost
from ensemble_ctl.engine.simd.codegen.steps import unrolled_step
from ensemble_ctl.engine.simd.runtime import native
from ensemble_ctl.engine.simd.runtime.thread_pool import ThreadPool
from ensemble_ctl.model.linear.fidelity import Gain
from ensemble_ctl.model.system import System

_CHUNK_WORK = 250_000  # vector multiplications: the least that is worth handing to a thread
_LONG_WORK = 2e8  # about a tenth of a second, past which a call must be interruptible
_MOST_CHUNKS = 128  # of one call: enough to keep the cores of a large machine evenly busy
_SLAB_NUMBERS = 2_000_000  # in each buffer that grows with the members: 16 MB
_MOST_BLOCKS = 2048  # in a slab; by then Python's own time no longer counts
_USUAL_ORDER = 8  # of the series, to judge the work before there is a pulse
_USUAL_NORM = 0.4  # radians in a step of a finished pulse, however weak its guess was
_EVERY_COLUMN = np.ones(1, np.int64)


class SimdEngine(Engine):
    """Chunks depend on the batch alone and are summed in order, so threads never change a bit."""

    name = "simd"
    pace = 1e8

    def __init__(
        self, system: System, members: int, threads: int, target: native.Target | None = None
    ) -> None:
        super().__init__(system)
        target = target or native.host()
        form, parts, steps = self.form, self.coefficients, self.parts
        self.step = (Looped if is_looped(form) else unrolled_step)(
            parts.matrices, parts.steered, form.size
        )
        cost = EdgeCost(form.running_cost, form.size) if form.running_cost else None
        self.design = Design(form, parts, self.bound, self.step, system.ensemble.width, cost)
        self.lanes = target.lanes
        while self.lanes >= 2 * max(members, 4):  # some cores take a wide vector in two halves
            self.lanes //= 2
        code = native.compiled(kernel.kernel_text(self.design, self.lanes, target.x86), target)

        numbers = steps * self.design.drives
        per_member = 4 * steps * len(parts.joint_scalars)
        per_member += 8 * form.size * form.columns if form.varying_ends else 0
        blocks = _SLAB_NUMBERS // (per_member + 1) // self.lanes
        self.slab = self.lanes * min(max(blocks, 1), _MOST_BLOCKS)
        self._order_work = self.step.multiply_adds(_USUAL_ORDER) / _USUAL_ORDER + self.design.terms
        self._most_chunks = min(max(_SLAB_NUMBERS // numbers, 1), _MOST_CHUNKS)
        self._most_threads = min(threads, self._most_chunks)

        self._job = job = Job(steps=steps)
        self._buffers: dict[str, np.ndarray] = {}
        self._drives = self._share(
            "drives", np.empty((self._most_chunks, steps, self.design.drives))
        )
        self._z = self._share("z", np.empty(2 * self.slab)).view(complex)
        self._costs = self._share("costs", np.zeros(self.slab))
        self._occupied_weights = self._share("occupied", np.zeros(self.slab))
        self._by_drive = self._share("by_drive", np.empty((self._most_chunks, numbers + 1)))
        self._first_gradient = self._by_drive[0, :-1].reshape(steps, -1)
        self._gains = self._share("gain", np.zeros(4))
        reaches = series.reaches(steps)
        self._share("reaches", np.sign(reaches) * reaches**2)
        self._share("factorials", series.INVERSE_FACTORIALS)
        self._share("entries", self.step.table)
        if cost:
            self._share("cost_entries", cost.table)
        # What the job was last set up for. Most calls repeat the one before, and skip that work.
        self._gain: Gain | None = None
        self._has_typical_ends = False
        self._division: tuple[int, int, int] | None = None
        self._share_rows(_EVERY_COLUMN, 1)
        self._pool = ThreadPool(code, job)
        weakref.finalize(self, self._pool.close)

    def memory(self, members: int) -> int:
        form, steps = self.form, self.parts
        segments = 2 * form.size * math.sqrt(steps * form.columns * series.HIGHEST_ORDER)
        scratch = kernel.WHOLE_TAPE + self.lanes * (steps * self.design.drives + segments)
        threads = min(self._most_threads, math.ceil(members / self.lanes))
        return int(8 * (1.5 * threads * (scratch + 5 * steps) + 2 * _SLAB_NUMBERS))

    def member_seconds(self) -> float:
        typical = self.load(self.system.ensemble.typical().values)
        norms = self.step_norms(self.system.with_unknowns(self.system.guess), typical)
        orders, splits = series.plan(np.maximum(norms / self.system.substeps, _USUAL_NORM))
        products = splits.mean() * (self.step.multiply_adds(orders.mean()) + 2 * self.design.terms)
        cost = NANOSECONDS["looped" if is_looped(self.form) else "unrolled"]["product"]
        return 1e-9 * cost * self.parts * self.form.columns * products / (self.lanes * CORES)

    def stacked_readouts(self, pulses: np.ndarray, batch: Batch) -> np.ndarray:
        if not self._can_stack(batch):
            return super().stacked_readouts(pulses, batch)
        z = np.empty((len(pulses), len(batch)), complex)
        for rows, felt in self._stacks(pulses, batch):
            self._run(tasks.READ, felt, batch)
            z[rows] = self._z[: z[rows].size].reshape(len(felt), -1)
        return self.bounded(z)

    def gradients(
        self, pulses: np.ndarray, batch: Batch, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self._can_stack(batch):
            return super().gradients(pulses, batch, weights)
        assert self.form.fidelity is not None
        self._share_gain(self.form.fidelity.gain)
        self._share_occupied(None)
        losses, gradients = np.empty(len(pulses)), np.empty(pulses.shape)
        for rows, felt in self._stacks(pulses, batch):
            if weights is not None:
                self._share(
                    "weights",
                    np.array(weights[rows], float, order="C").reshape(len(felt), len(batch)),
                )
            self._run(tasks.GRADIENT, felt, batch, has_weights=weights is not None)
            losses[rows], gradients[rows] = self._summed(felt)
        if not math.isfinite(losses.sum()):
            raise self.overflow()
        return losses, gradients

    def stacked_final_states(self, pulses: np.ndarray, batch: Batch) -> np.ndarray:
        if not self._can_stack(batch):
            return super().stacked_final_states(pulses, batch)
        states = np.empty((len(pulses), len(batch), self.form.columns, self.form.size))
        for rows, felt in self._stacks(pulses, batch):
            self._share_edges(np.array([self.parts], np.int64), states[rows])
            self._run(tasks.TRACE, felt, batch)
        return self.bounded(states)

    def pull_backs(self, pulses: np.ndarray, batch: Batch, adjoints: np.ndarray) -> np.ndarray:
        if not self._can_stack(batch):
            return super().pull_backs(pulses, batch, adjoints)
        adjoints = self._adjoints(adjoints, (len(pulses), len(batch)), None)
        self._share_occupied(None)
        gradients = np.empty(pulses.shape)
        for rows, felt in self._stacks(pulses, batch):
            self._share("adjoints", np.ascontiguousarray(adjoints[rows]))
            self._share("states", np.empty(adjoints[rows].shape))
            self._run(tasks.PULL, felt, batch)
            gradients[rows] = self._summed(felt)[1]
        return self.bounded(gradients)

    def _can_stack(self, batch: Batch) -> bool:
        """A joint that the pulse changes would need a table of its own under each pulse."""
        return len(batch) <= self.slab and not self.coefficients.has_steered_joints

    def _stacks(self, pulses: np.ndarray, batch: Batch) -> Iterator[tuple[slice, np.ndarray]]:
        """As many felt pulses at a time as one call can take."""
        chunks = self._chunks(len(batch), self.form.columns)[1]
        most = min(self._most_chunks // chunks, self.slab // len(batch))
        count = math.ceil(len(pulses) / math.ceil(len(pulses) / most))
        for first in range(0, len(pulses), count):
            some = pulses[first : first + count]
            self._felt(some[0], batch)  # which checks the shapes
            felt = np.array([self._response.forward(p) for p in some]) if self._response else some
            yield slice(first, first + count), felt

    def _summed(self, felt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The losses of a stack, and their gradients by the pulses as they are sent."""
        chunks = self._by_drive[: self._job.chunks]
        totals = np.add.reduce(chunks.reshape(len(felt), self._job.pulse_chunks, -1), axis=1)
        gradients = totals[:, :-1].reshape(*felt.shape[:2], -1)
        if gradients.shape != felt.shape:
            gradients = np.array(list(map(self.coefficients.through_drives, felt, gradients)))
        return totals[:, -1], self._response.backward(gradients) if self._response else gradients

    def _readouts(self, felt: np.ndarray, batch: Batch) -> np.ndarray:
        self._run(tasks.READ, felt, batch)
        return self._z[: len(batch)].copy()

    def _gradient(
        self, felt: np.ndarray, batch: Batch, gain: Gain, occupied: np.ndarray | None
    ) -> tuple[float, np.ndarray]:
        if gain is not self._gain:
            self._share_gain(gain)
        if self.design.cost:
            self._share_occupied(occupied)
        self._run(tasks.GRADIENT, felt, batch)
        loss, gradient = self._total(felt, batch)
        return (loss if occupied is None else loss + self._cost(occupied)), gradient

    def _trajectory(
        self, felt: np.ndarray, batch: Batch, edges: np.ndarray, starts: np.ndarray | None
    ) -> np.ndarray:
        columns = self.form.columns if starts is None else starts.shape[1]
        states = np.empty((len(edges), len(batch), columns, self.form.size))
        self._share_edges(edges, states)
        self._run(tasks.TRACE, felt, batch, starts)
        del self._buffers["states"]
        return states

    def _running_costs(
        self, felt: np.ndarray, batch: Batch, starts: np.ndarray | None
    ) -> np.ndarray:
        self._run(tasks.READ, felt, batch, starts)
        return self._costs[: len(batch)].copy()

    def _pull_back(
        self,
        felt: np.ndarray,
        batch: Batch,
        adjoints: np.ndarray,
        starts: np.ndarray | None,
        occupied: np.ndarray | None,
    ) -> PulledBack:
        self._share_occupied(occupied)
        self._share("adjoints", np.ascontiguousarray(adjoints))
        at_start = self._share("states", np.empty(adjoints.shape))
        self._run(tasks.PULL, felt, batch, starts)
        cost = 0.0 if occupied is None else self._cost(occupied)
        return PulledBack(cost, self._total(felt, batch)[1], at_start)

    def _jacobian(
        self, felt: np.ndarray, batch: Batch, adjoints: np.ndarray, starts: np.ndarray | None
    ) -> np.ndarray:
        used, parts = np.array(adjoints.any(axis=(0, 3)), np.int64), self.coefficients
        self._share_occupied(None)
        self._share("adjoints", np.ascontiguousarray(adjoints))
        by_drive = self._share("jacobian", np.empty((*adjoints.shape[:2], *self._drives.shape[1:])))
        try:
            self._share_rows(used, len(used))
            self._run(tasks.ROWS, felt, batch, starts, passes=max(int(used.sum()), 1))
        finally:
            self._share_rows(_EVERY_COLUMN, 1)
        del self._buffers["jacobian"]
        jacobian = parts.through_drives(felt, by_drive)
        if parts.has_steered_joints:
            by_joint = self._buffers["by_joint"][..., : len(batch)]
            parts.add_through_joints(jacobian, felt, batch.members, by_joint)
        return jacobian

    def _total(self, felt: np.ndarray, batch: Batch) -> tuple[float, np.ndarray]:
        """The loss and the gradient of the last call, over all its chunks."""
        parts, chunks = self.coefficients, self._job.chunks
        if chunks == 1:
            loss, by_drive = self._by_drive.item(0, -1), self._first_gradient.copy()
        else:
            total = np.add.reduce(self._by_drive[:chunks])
            loss, by_drive = total.item(-1), total[:-1].reshape(len(felt), -1)
        gradient = parts.through_drives(felt, by_drive)
        if parts.has_steered_joints:
            by_joint = self._buffers["by_joint"][0, :, :, : len(batch)]
            parts.add_through_joints(gradient, felt, batch.members, by_joint)
        return loss, gradient

    def _cost(self, occupied: np.ndarray) -> float:
        return float(occupied @ self._costs[: len(occupied)])

    def _run(
        self,
        task: int,
        felt: np.ndarray,
        batch: Batch,
        starts: np.ndarray | None = None,
        passes: int = 0,
        has_weights: bool = False,
    ) -> None:
        """`felt` is a pulse or a stack of them. `passes` are the reverse ones, if not the usual."""
        job, parts = self._job, self.coefficients
        if job.unfinished:  # the last call was interrupted
            self._pool.settle()
        table = batch.table if batch.table.flags.carray else batch.table.copy()
        self._buffers["batch"] = table
        job.batch = ctypes.addressof(ctypes.c_char.from_buffer(table.data))
        if starts is not None or not self._has_typical_ends:
            self._share_ends(batch, starts)
        pulses = 1 if felt.ndim == 2 else len(felt)
        if (len(table), pulses, passes or job.columns) != self._division:
            self._divide(len(table), pulses, passes or job.columns)
        if felt.ndim == 2 or felt.shape[2] == self.design.drives:
            self._drives[:pulses] = parts.drives(felt)
        else:
            self._drives[:pulses] = list(map(parts.drives, felt))
        if parts.joint_scalars:
            self._share_joints(felt, batch)
        job.task, job.has_weights = task, has_weights
        job.norm_limit, job.order_limit = self.norm_limit, self._order_limit
        self._pool.run(task == tasks.ROWS)
        if job.status:
            self._try_again(felt, batch)

    def _try_again(self, felt: np.ndarray, batch: Batch) -> None:
        job, checked, is_long = self._job, False, False
        while job.status:
            if job.status == NEEDS_ROOM:
                self._pool.make_room(job.room_needed * 5 // 4, 1)  # with some to grow into
            elif job.status == TOO_LONG:
                job.order_limit, is_long = 2**62, True
            elif checked:
                raise TooStrong(f"the pulse would need over {limits.SLICES:,.0f} slices")
            else:
                for pulse in felt.reshape(-1, *felt.shape[-2:]):
                    self._require_resolvable(pulse, batch)
                job.norm_limit, checked = 2 * limits.STEP_NORM, True
            if "by_joint" in self._buffers:
                self._buffers["by_joint"].fill(0)
            self._pool.run_interruptibly() if is_long else self._pool.run()

    def _chunks(self, members: int, passes: int) -> tuple[int, int]:
        """The members in a chunk, and the number of chunks."""
        block_work = _USUAL_ORDER * self.parts * passes * self._order_work
        blocks, least_blocks = -(-members // self.lanes), math.ceil(_CHUNK_WORK / block_work)
        chunks = min(max(blocks // least_blocks, 1), self._most_chunks)
        if chunks < blocks:
            chunks = 1 << (chunks.bit_length() - 1)  # divides evenly among most counts of cores
        chunk = -(-blocks // chunks) * self.lanes
        return chunk, -(-members // chunk)

    def _divide(self, members: int, pulses: int, passes: int) -> None:
        job, blocks = self._job, -(-members // self.lanes)
        self._division = None  # an interruption must not leave the counts at odds
        job.chunk, job.pulse_chunks = self._chunks(members, passes)
        job.members, job.padded, job.chunks = (
            members,
            blocks * self.lanes,
            pulses * job.pulse_chunks,
        )
        if (threads := min(job.chunks, self._most_threads)) > self._pool.size:
            self._pool.make_room(job.room, threads)
        self._order_limit = int(_LONG_WORK / (pulses * blocks * passes * self._order_work))
        self._division = members, pulses, passes

    def _share(self, name: str, array: np.ndarray) -> np.ndarray:
        """Hand an array to the kernel, and keep it alive."""
        if array.itemsize != 8 or not array.flags.c_contiguous:
            raise ValueError(f"the kernel needs {name} as contiguous words")
        if self._job.unfinished:  # an interrupted call may still be reading the one before
            self._pool.settle()
        self._buffers[name] = array
        setattr(self._job, name, array.ctypes.data)
        return array

    def _share_gain(self, gain: Gain) -> None:
        self._gains[:] = gain.linear.real, gain.linear.imag, gain.quadratic, gain.loss(np.zeros(()))
        self._gain = gain

    def _share_occupied(self, occupied: np.ndarray | None) -> None:
        if self.design.cost and occupied is None:
            self._occupied_weights.fill(0)
        elif occupied is not None:
            self._occupied_weights[: len(occupied)] = occupied

    def _share_rows(self, used: np.ndarray, rows: int) -> None:
        self._job.rows = 0
        self._share("used", used)
        self._job.rows = rows

    def _share_edges(self, edges: np.ndarray, states: np.ndarray) -> None:
        self._share("edges", np.ascontiguousarray(edges))
        self._share("states", states)
        self._job.edge_count = len(edges)

    def _share_ends(self, batch: Batch, starts: np.ndarray | None) -> None:
        form, job, self._has_typical_ends = self.form, self._job, False
        start, readout = self.ends(batch) if starts is None else (starts, np.zeros(()))
        job.ends_vary = starts is not None or form.varying_ends is not None
        members, job.columns = len(batch) if job.ends_vary else 1, start.shape[1]
        state = (job.columns, form.size)
        for name, array, shape in (("start", start, state), ("readout", readout, (2, *state))):
            whole = np.broadcast_to(array, (members, *shape))
            self._share(name, np.ascontiguousarray(whole, float))
        if form.running_cost:
            linear = form.running_cost.linear
            fits = linear is not None and linear.shape == state
            self._share(
                "cost_linear", np.array(linear, float, order="C") if fits else np.zeros(state)
            )
        self._has_typical_ends = not job.ends_vary

    def _share_joints(self, felt: np.ndarray, batch: Batch) -> None:
        parts = self.coefficients
        if not parts.has_steered_joints and self._buffers.get("joints_of") is batch.table:
            return
        self._buffers.pop("joints_of", None)
        rows = np.minimum(np.arange(self._job.padded), len(batch) - 1)
        joints = self._share("joints", parts.joints(felt, batch).take(rows, axis=2))
        self._share("joint_sizes", np.abs(joints).max(axis=2))
        if parts.has_steered_joints:
            self._share("by_joint", np.zeros((self._job.rows, *joints.shape)))
        self._buffers["joints_of"] = batch.table
