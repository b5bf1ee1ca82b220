"""The Python side of the kernel: its buffers, and the checks before each call."""

import ctypes
import functools
import math
import weakref
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine import series
from ensemble_ctl.engine.base import Batch, Engine, TooStrong
from ensemble_ctl.engine.numpy.reference import NumpyEngine
from ensemble_ctl.engine.simd.codegen import kernel
from ensemble_ctl.engine.simd.codegen.looped import Looped, is_looped
from ensemble_ctl.engine.simd.codegen.passes import Design
from ensemble_ctl.engine.simd.codegen.steps import unrolled_step
from ensemble_ctl.engine.simd.job import NEEDS_ROOM, TOO_LONG, Job
from ensemble_ctl.engine.simd.runtime import native
from ensemble_ctl.engine.simd.runtime.thread_pool import Crew
from ensemble_ctl.model.goals.fidelity import Gain
from ensemble_ctl.model.system import System

_CHUNK_WORK = 250_000  # vector multiplications: the least that is worth handing to a thread
_LONG_WORK = 2e8  # about a tenth of a second
_MOST_CHUNKS = 128
_SLAB_NUMBERS = 2_000_000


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
        self.design = Design(form, parts, self.bound, self.step, system.ensemble.width)
        self.lanes = target.lanes
        while self.lanes >= 2 * max(members, 4):  # some cores take a wide vector in two halves
            self.lanes //= 2
        code = native.compiled(kernel.kernel_text(self.design, self.lanes, target.x86), target)

        numbers = steps * self.design.drives
        per_member = 4 * steps * len(parts.joint_scalars)
        per_member += 8 * form.size * form.columns if form.varying_ends else 0
        self.slab = self.lanes * min(max(_SLAB_NUMBERS // (per_member + 1) // self.lanes, 1), 2048)
        self._order_work = form.columns * (self.step.multiply_adds(8) / 8 + self.design.terms)
        self._least_blocks = math.ceil(_CHUNK_WORK / (8 * steps * self._order_work))
        self._most_chunks = min(max(_SLAB_NUMBERS // numbers, 1), _MOST_CHUNKS)
        self._most_threads, self._threads = min(threads, self._most_chunks), 1

        self._job = job = Job(steps=steps, ends_vary=form.varying_ends is not None)
        self._buffers: dict[str, np.ndarray] = {}
        self._drives = self._share("drives", np.empty((steps, self.design.drives)))
        self._z = self._share("z", np.empty(2 * self.slab)).view(complex)
        self._by_drive = self._share("by_drive", np.empty((self._most_chunks, numbers + 1)))
        self._first_gradient = self._by_drive[0, :-1].reshape(steps, -1)
        self._gains = self._share("gain", np.zeros(4))
        self._gain: Gain | None = None
        reaches = series.reaches(steps)
        self._share("reaches", np.sign(reaches) * reaches**2)
        self._share("factorials", series.INVERSE_FACTORIALS)
        self._share("entries", self.step.table)
        self._share_ends(*form.typical_ends, 1)
        self._crew = Crew(code, job)
        weakref.finalize(self, self._crew.dismiss)

    def twin(self) -> "SimdEngine":
        twin = SimdEngine(self.system, self.lanes, 1)
        twin.norm_limit = self.norm_limit
        return twin

    def memory(self, members: int) -> int:
        form, steps = self.form, self.parts
        segments = 2 * form.size * math.sqrt(steps * form.columns * series.HIGHEST_ORDER)
        scratch = kernel.WHOLE_TAPE + self.lanes * (steps * self.design.drives + segments)
        threads = min(self._most_threads, math.ceil(members / self.lanes))
        return int(8 * (1.5 * threads * (scratch + 5 * steps) + 2 * _SLAB_NUMBERS))

    def _readouts(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        self._run(pulse, batch, False)
        return self._z[: len(batch)].copy()

    def _gradient(
        self, pulse: np.ndarray, batch: Batch, gain: Gain, occupied: np.ndarray | None
    ) -> tuple[float, np.ndarray]:
        if occupied is not None:
            return self._plain._gradient(pulse, batch, gain, occupied)
        if gain is not self._gain:
            self._gains[:] = (
                gain.linear.real,
                gain.linear.imag,
                gain.quadratic,
                gain.loss(np.zeros(())),
            )
            self._gain = gain
        self._run(pulse, batch, True)
        parts, chunks = self.coefficients, self._job.chunks
        if chunks == 1:
            loss, by_drive = self._by_drive.item(0, -1), self._first_gradient.copy()
        else:
            total = np.add.reduce(self._by_drive[:chunks])
            loss, by_drive = total.item(-1), total[:-1].reshape(len(pulse), -1)
        gradient = parts.through_drives(pulse, by_drive)
        if parts.has_steered_joints:
            by_joint = self._buffers["by_joint"][:, :, : len(batch)]
            parts.add_through_joints(gradient, pulse, batch.members, by_joint)
        return loss, gradient

    @functools.cached_property
    def _plain(self) -> NumpyEngine:
        return NumpyEngine(self.system)

    def _trajectory(self, *arguments: Any) -> Any:
        return self._plain._trajectory(*arguments)

    def _running_costs(self, *arguments: Any) -> Any:
        return self._plain._running_costs(*arguments)

    def _pull_back(self, *arguments: Any) -> Any:
        return self._plain._pull_back(*arguments)

    def _jacobian(self, *arguments: Any) -> Any:
        return self._plain._jacobian(*arguments)

    def _run(self, pulse: np.ndarray, batch: Batch, wants_gradient: bool) -> None:
        job = self._job
        if job.unfinished:  # the last call was interrupted
            self._crew.settle()
        table = batch.table if batch.table.flags.carray else batch.table.copy()
        self._buffers["batch"] = table
        job.batch = ctypes.addressof(ctypes.c_char.from_buffer(table.data))
        if len(batch) != job.members:
            self._divide(len(batch))
        self._drives[:] = self.coefficients.drives(pulse)
        if self.coefficients.joint_scalars:
            self._share_joints(pulse, batch)
        if self.form.varying_ends:
            self._share_ends(*self.ends(batch), len(batch))
        job.wants_gradient, job.norm_limit, job.order_limit = (
            wants_gradient,
            self.norm_limit,
            self._order_limit,
        )
        self._crew.run()
        if job.status:
            self._try_again(pulse, batch)

    def _try_again(self, pulse: np.ndarray, batch: Batch) -> None:
        job, run, checked = self._job, self._crew.run, False
        while job.status:
            if job.status == NEEDS_ROOM:
                self._make_room(job.room_needed * 5 // 4, self._threads)
            elif job.status == TOO_LONG:
                job.order_limit, run = 2**62, self._crew.run_interruptibly
            elif checked:
                raise TooStrong(f"the pulse would need over {limits.SLICES:,.0f} slices")
            else:
                self._require_resolvable(pulse, batch)
                job.norm_limit, checked = 2 * limits.STEP_NORM, True
            if "by_joint" in self._buffers:
                self._buffers["by_joint"].fill(0)
            run()

    def _divide(self, members: int) -> None:
        blocks = -(-members // self.lanes)
        chunks = min(max(blocks // self._least_blocks, 1), self._most_chunks)
        chunks = 1 << (chunks.bit_length() - 1)  # divides evenly among most counts of cores
        chunk = -(-blocks // chunks) * self.lanes
        chunks = -(-members // chunk)
        if (threads := min(chunks, self._most_threads)) > self._threads:
            self._make_room(self._job.room, threads)
            self._crew.hire(threads - 1)
        self._order_limit = int(_LONG_WORK / (blocks * self._order_work))
        job = self._job
        job.members = 0  # an interruption must not leave the counts at odds
        job.chunk, job.chunks, job.padded, job.members = chunk, chunks, blocks * self.lanes, members

    def _make_room(self, words: int, threads: int) -> None:
        room = -(-words // 8) * 8
        scratch = np.empty(room * threads + 8)
        aligned = scratch[-scratch.ctypes.data % 64 // 8 :]
        self._job.room = 0
        self._share("scratch", aligned)
        self._job.room, self._threads = room, threads

    def _share(self, name: str, array: np.ndarray) -> np.ndarray:
        """Hand an array to the kernel, and keep it alive."""
        if array.itemsize != 8 or not array.flags.c_contiguous:
            raise ValueError(f"the kernel needs {name} as contiguous words")
        self._buffers[name] = array
        setattr(self._job, name, array.ctypes.data)
        return array

    def _share_ends(self, start: np.ndarray, readout: np.ndarray, members: int) -> None:
        state = (self.form.columns, self.form.size)
        for name, array, shape in (("start", start, state), ("readout", readout, (2, *state))):
            self._share(
                name, np.ascontiguousarray(np.broadcast_to(array, (members, *shape)), float)
            )

    def _share_joints(self, pulse: np.ndarray, batch: Batch) -> None:
        rows = np.minimum(np.arange(self._job.padded), len(batch) - 1)
        joints = self._share("joints", self.coefficients.joints(pulse, batch).take(rows, axis=2))
        self._share("joint_sizes", np.abs(joints).max(axis=2))
        self._share("by_joint", np.zeros(joints.shape))
