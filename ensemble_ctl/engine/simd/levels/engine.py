"""The Python side of the kernel for large systems: it plans the slices and lists the chunks.

A chunk is a few columns of one member. Where those are fewer than the threads, the reverse pass is
also cut in time: the adjoint alone goes back first, and then all pieces take their slopes at once.
Each slope is computed from the same numbers either way, so threads never change a bit.
"""

import math
import weakref

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine import chebyshev, series
from ensemble_ctl.engine.alignment import LINE_WORDS, aligned_zeros
from ensemble_ctl.engine.batch import Batch
from ensemble_ctl.engine.costs import CORES, Work
from ensemble_ctl.engine.layout import RUNS_TOGETHER, Layout
from ensemble_ctl.engine.numpy.products import StateCost
from ensemble_ctl.engine.simd.levels import kernel
from ensemble_ctl.engine.simd.levels.kernel import LevelsJob, Shape
from ensemble_ctl.engine.simd.runtime import native
from ensemble_ctl.engine.simd.runtime.thread_pool import ThreadPool
from ensemble_ctl.engine.two_pass import TwoPassEngine, edge_weights
from ensemble_ctl.model.system import System

_STORED_NUMBERS = 8_000_000  # of one slab over the whole pulse: 64 MB
_MOST_KEPT_NUMBERS = 250_000_000  # 2 GB; only a pulse cut into very many slices comes near it
_LARGEST_SLAB = 256  # by then Python's own time no longer counts
_LONG_WORK = 2e8  # vector multiplications: about a tenth of a second
_SHARED_WORK = 2e5  # less is over before another thread has woken
_MOST_PIECES = 8  # of the reverse pass; with more, the adjoint's own way back takes most of it


class LevelsEngine(TwoPassEngine):
    name = "simd"
    pace = 1e8

    def __init__(
        self,
        system: System,
        threads: int,
        target: native.Target | None = None,
        layout: Layout | None = None,
    ) -> None:
        super().__init__(system)
        self._target, self.threads = target or native.host(), threads
        form, parts = self.form, self.coefficients
        self.layout = layout or Layout(parts.matrices, parts.steered, form.size, self._target.lanes)
        self.cost = StateCost(form.running_cost, form.size)
        self._stored = self.parts * (form.columns * form.size + 4 * len(form.terms))
        self.slab = min(max(_STORED_NUMBERS // self._stored, 1), _LARGEST_SLAB)
        self._runners: dict[int, _Runner] = {}
        self._kept = np.empty(0)
        self.runner(form.columns)  # so that a machine that can't compile says so now

    def memory(self, members: int) -> int:
        tapes = 2 * chebyshev.HIGHEST_ORDER * RUNS_TOGETHER * self.layout.padded
        return 8 * (2 * min(members, self.slab) * self._stored + self.threads * tapes)

    def member_seconds(self) -> float:
        return Work(self.system, CORES, self.layout.lanes).member_seconds("levels")

    def runner(self, columns: int) -> "_Runner":
        together = self.layout.columns_together(columns)
        if together not in self._runners:
            self._runners[together] = _Runner(self, together, self._target)
        return self._runners[together]

    def room_for_states(self, shape: tuple[int, ...]) -> np.ndarray:
        """The last pass's, where that is enough: new memory costs as much as filling it twice."""
        if len(self._kept) < math.prod(shape):
            self._kept = aligned_zeros(math.prod(shape))
        return self._kept[: math.prod(shape)].reshape(shape)

    def _trajectory(
        self, felt: np.ndarray, batch: Batch, edges: np.ndarray, starts: np.ndarray | None
    ) -> np.ndarray:
        sweep = _Pass(self, felt, batch, self._start_states(batch, starts))
        wanted, places = np.unique(np.r_[0, sweep.slice_edges[edges]], return_inverse=True)
        return self.layout.unpadded(sweep.advance(wanted)[places[1:]])

    def _forward(
        self, felt: np.ndarray, batch: Batch, starts: np.ndarray, with_costs: bool
    ) -> "_Pass":
        sweep = _Pass(self, felt, batch, starts)
        sweep.keep_all(with_costs)
        return sweep


class _Runner:
    """A compiled kernel with its job and its threads, for chunks of so many `columns`."""

    def __init__(self, engine: LevelsEngine, columns: int, target: native.Target) -> None:
        layout, self.columns, self._threads = engine.layout, columns, engine.threads
        text = kernel.kernel_text(Shape(layout.halves, columns), target.lanes, target.x86)
        self.words = columns * layout.halves * layout.padded
        stretches = max(len(each.sources) for each in (layout.forward, layout.backward))
        self._product_work = stretches * layout.halves**2 * columns
        # An odd number of cache lines, so that the states of a tape don't compete for one set.
        lines = -(-(self.words + 2 * target.lanes) // LINE_WORDS) | 1
        self.job = LevelsJob(
            is_skew=layout.is_skew,
            terms=len(engine.form.terms),
            padded=layout.padded,
            moved=len(layout.forward.moved),
            value_words=stretches * layout.halves * target.lanes,
            tape_stride=lines * LINE_WORDS,
        )
        self._lanes, self._layout = target.lanes, layout
        self._buffers: dict[str, np.ndarray] = {}
        self._pool = ThreadPool(native.compiled(text, target), self.job)
        weakref.finalize(self, self._pool.close)
        self.share("steered", np.array(engine.coefficients.steered, np.int64))
        for name in ("forward", "backward"):
            self.share(
                name, np.array([table.ctypes.data for table in getattr(layout, name)], np.int64)
            )

    def share(self, name: str, array: np.ndarray) -> None:
        """Hand an array to the kernel, and keep it alive."""
        if array.itemsize != 8 or not array.flags.c_contiguous:
            raise ValueError(f"the kernel needs {name} as contiguous words")
        self._pool.settle()  # an interrupted call may still be reading the one before
        self._buffers[name] = array
        setattr(self.job, name, array.ctypes.data)

    def run(self, task: int, orders: np.ndarray, *words: np.ndarray | int) -> None:
        """Do the chunks that have these `words`, over slices of these `orders`."""
        job = self.job
        work = np.stack(np.broadcast_arrays(*words), axis=-1).reshape(-1, kernel.CHUNK_WORDS)
        self.share("work", np.ascontiguousarray(work, np.int64))
        job.task, job.chunks = task, len(work)
        job.tape_words = (int(orders.max()) + 2) * job.tape_stride
        room = 3 * job.value_words + job.tape_stride + 2 * job.tape_words + 2 * self._lanes
        threads = min(len(work), self._threads)
        if room > job.room or threads > self._pool.size:
            self._pool.make_room(max(room, job.room), threads)
        products = float(orders.mean()) * float(np.sum(work[:, 2] - work[:, 1]))
        multiplications = products * self._product_work * (3 if task == kernel.SLOPES else 1)
        if multiplications > _LONG_WORK:
            self._pool.run_interruptibly()
        else:
            self._pool.run(multiplications > _SHARED_WORK)

    def clear(self) -> None:
        """A run that starts before its state reads the one before, times 0: that must be finite."""
        self._pool.settle()
        self._pool.scratch.fill(0)


class _Pass:
    """One pulse on one slab. States are [number, member, column, half, padded level]."""

    def __init__(
        self, engine: LevelsEngine, felt: np.ndarray, batch: Batch, starts: np.ndarray
    ) -> None:
        self._engine, self._layout, self._starts = engine, engine.layout, starts
        self._factors = engine.coefficients.factors(felt, batch)
        sizes = self._factors.sizes()
        norms = engine.bound(sizes)
        if not norms.max() <= min(engine.norm_limit, series.LARGEST_NORM):
            engine._require_resolvable(felt, batch)
        self._plan = plan = chebyshev.plan(norms, self._layout.decays @ sizes)
        self._slices = len(plan.parts)
        self.slice_edges = np.searchsorted(plan.parts, np.arange(len(felt) + 1))
        self._runner = runner = engine.runner(starts.shape[1])
        coefficients = self._factors.products().T[:, plan.parts] * plan.factors[:, None]
        runner.share("coefficients", np.ascontiguousarray(coefficients))
        runner.share("series", plan.weights)
        self._groups = starts.shape[1] // runner.columns
        self._shape = (*starts.shape[:2], self._layout.halves, self._layout.padded)
        runner.job.slices, runner.job.state_stride = self._slices, math.prod(self._shape)

    def advance(self, wanted: np.ndarray) -> np.ndarray:
        """The states at these ascending edges of the slices, of which the first is 0."""
        plan, runner = self._plan, self._runner
        limits.require(
            len(wanted) * math.prod(self._shape),
            _MOST_KEPT_NUMBERS,
            "numbers in the states along the pulse",
            "Check the units, or use fewer steps or levels.",
        )
        states = self._engine.room_for_states((len(wanted), *self._shape))
        self._layout.pad(self._starts, states[0])
        numbers = np.full(self._slices + 1, -1)
        numbers[wanted] = np.arange(len(wanted))
        words = plan.orders, plan.firsts, numbers[:-1], numbers[1:]
        runner.share("plan", np.column_stack(words).astype(np.int64))
        runner.share("states", states)
        groups = np.arange(len(self._starts) * self._groups)
        chunks = groups // self._groups, 0, int(wanted[-1]), groups * runner.words
        runner.run(kernel.ADVANCE, plan.orders, *chunks, 0, 0, 0)
        if not np.isfinite(states[-1]).all():
            runner.clear()
        return states

    def keep_all(self, with_costs: bool) -> None:
        self._states = self.advance(np.arange(self._slices + 1))
        self.final = self._layout.unpadded(self._states[-1]).copy()
        self.costs = np.zeros(len(self.final))
        if with_costs:
            x = self._layout.unpadded(self._states[self.slice_edges])  # [edge, member, column, n]
            weights = edge_weights(len(x) - 1)
            with np.errstate(all="ignore"):
                costs, slopes = self._engine.cost.with_slopes(x.reshape(-1, *x.shape[2:]).T)
            self.costs = weights @ costs.reshape(x.shape[:2])
            self._cost_slopes = slopes.T.reshape(x.shape) * weights[:, None, None, None]

    def reverse(
        self, adjoints: np.ndarray, occupied: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        runner, plan, slices = self._runner, self._plan, self._slices
        (members, rows), terms = adjoints.shape[:2], runner.job.terms
        adjoints = self._with_pushes(adjoints, occupied)
        is_used = adjoints.reshape(members, rows, self._groups, -1).any(axis=3)
        used = np.flatnonzero(is_used | (occupied is not None))  # of [member, row, group]
        pieces = min(max(self._engine.threads // max(len(used), 1), 1), _MOST_PIECES, slices)
        bounds = np.arange(pieces + 1) * slices // pieces
        # The adjoints at each bound, and last a place for those that are not needed.
        at_bounds = aligned_zeros((pieces + 2) * is_used.size * runner.words)
        at_bounds = at_bounds.reshape(pieces + 2, members, rows, *self._shape[1:])
        self._layout.pad(adjoints, at_bounds[pieces])
        slopes = np.zeros((members, rows, self._groups, slices, terms))
        runner.share("adjoints", at_bounds)
        runner.share("slopes", slopes)
        member = used // (rows * self._groups)
        own = (member * self._groups + used % self._groups) * runner.words

        def retreat(task: int, piece: np.ndarray, ending: np.ndarray) -> None:
            source, goal = ((at * is_used.size + used) * runner.words for at in (piece + 1, ending))
            chunks = member, bounds[piece], bounds[piece + 1], own, source, goal
            runner.run(task, plan.orders, *chunks, used * slices * terms)

        if len(used):
            for piece in np.arange(pieces)[:0:-1]:
                retreat(kernel.RETREAT, piece, piece)
            each = np.arange(pieces)[:, None]
            retreat(kernel.SLOPES, each, np.where(each > 0, pieces + 1, 0))
        if not np.isfinite(at_bounds[0]).all():
            runner.clear()
        by_slice = slopes.sum(axis=2) * plan.factors[:, None]
        by_part = np.add.reduceat(by_slice, self.slice_edges[:-1], axis=2)
        gradients = self._factors.chain(by_part.transpose(1, 3, 2, 0))
        return gradients, self._layout.unpadded(at_bounds[0])

    def _with_pushes(self, adjoints: np.ndarray, occupied: np.ndarray | None) -> np.ndarray:
        """Hand the running cost's slopes to the kernel, and add that at the end to the adjoints."""
        self._runner.job.has_pushes = occupied is not None
        if occupied is None:
            return adjoints
        slopes = self._cost_slopes * occupied[:, None, None]
        at_edges, pushes = np.empty((len(slopes), *self._shape)), np.zeros(self._states.shape)
        self._layout.pad(slopes, at_edges)
        pushes[self.slice_edges] = at_edges
        self._runner.share("pushes", pushes)
        return adjoints + slopes[-1][:, None]
