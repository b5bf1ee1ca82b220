"""The kernel for large systems. Its code is the same for all of them: it reads the `Layout`.

A chunk takes a few columns of one member over a run of slices. A slice is summed by Clenshaw's
rule: b_k = c_k x + A' b_(k+1) + b_(k+2), down to the next state c₀ x + ½ A' b₁ + b₂. Its exact
reverse has y_k = P_k(A'ᵀ) λ, with the adjoint Σ c_k y_k and the slope ½ y₀ b₁ᵀ + Σ y_k b_(k+1)ᵀ.
"""

import ctypes
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ensemble_ctl.engine.layout import Stretches
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Module, Value
from ensemble_ctl.engine.simd.codegen.job import THREAD_FIELDS, JobView, layout
from ensemble_ctl.engine.simd.codegen.threads import emit_threads

ADVANCE, RETREAT, SLOPES = range(3)  # SLOPES retreats too
# A chunk's words: its member, its first and last slice, and where in `states` its own start. When
# it retreats: where in `adjoints` it starts and ends, and where its `slopes` go.
CHUNK_WORDS = 7
SLICE_WORDS = 4  # its order, where its series starts, and the numbers of the states around it

_FIELDS = {
    **THREAD_FIELDS,
    "task": INTEGER,
    "work": POINTER,  # [chunk, CHUNK_WORDS]
    "plan": POINTER,  # [slice, SLICE_WORDS]
    "series": POINTER,
    "coefficients": POINTER,  # [member, slice, term], scaled to give A'
    "states": POINTER,  # the states with one number are `state_stride` from those with the next
    "state_stride": INTEGER,
    "pushes": POINTER,  # like `states`: added to the adjoint there, if `has_pushes`
    "has_pushes": INTEGER,
    "adjoints": POINTER,
    "slopes": POINTER,  # [any, slice, term]
    "forward": POINTER,  # the addresses of the `Stretches` of A
    "backward": POINTER,  # and of Aᵀ
    "is_skew": INTEGER,  # then Aᵀ = −A, and needs no values of its own
    "steered": POINTER,  # [term]
    "slices": INTEGER,
    "terms": INTEGER,
    "padded": INTEGER,
    "moved": INTEGER,
    "value_words": INTEGER,  # the room for the values of a matrix
    "tape_stride": INTEGER,
    "tape_words": INTEGER,
}


class LevelsJob(ctypes.Structure):
    _fields_ = layout(_FIELDS)


class _View(JobView):
    fields: ClassVar[Mapping[str, str]] = _FIELDS


@dataclass(frozen=True)
class Shape:
    """All that the code is specialised for."""

    halves: int
    columns: int  # that a chunk takes together, and that share each load of the matrix


def kernel_text(shape: Shape, lanes: int, x86: bool) -> str:
    module = Module(lanes)
    _emit_values(module)
    _emit_product(module, shape)
    _emit_combination(module, shape)
    _emit_slopes(module, shape)
    _Chunk(module).emit()
    emit_threads(module, x86)
    return module.text()


def _table(tables: Value, name: str) -> Value:
    return tables.load(Stretches._fields.index(name), POINTER)


def _emit_values(module: Module) -> None:
    """values(job, tables, coefficients, result): the values of Σ c_k G_k."""
    code = module.function("values", POINTER, POINTER, POINTER, POINTER)
    pointer, tables, coefficients, values = code.arguments
    job, ends = _View(pointer), _table(tables, "term_ends")
    places, weights = _table(tables, "share_values"), _table(tables, "share_weights")
    with code.count(0, job.value_words / code.lanes) as (i, _):
        values.set_vector(i, 0.0)
    with code.count(0, job.terms, code.cast(0, INTEGER)) as (term, terms):
        c, end = code.cast(coefficients.load(term), code.vector), ends.load(term, INTEGER)
        with code.count(terms.values[0], end) as (share, _):
            place = places.load(share, INTEGER)
            values.set_vector(place, code.dot([(weights.vector(share), c)], values.vector(place)))
        terms.values = [end]


def _complex_sums(shape: Shape, sums: list[Value], conjugate: bool = False) -> list[Value]:
    """From the sums of Re·Re, Re·Im, Im·Re and Im·Im to the two halves of the products' sum."""
    if shape.halves == 1:
        return sums
    both_real, right_imaginary, left_imaginary, both_imaginary = sums
    if conjugate:
        return [both_real + both_imaginary, left_imaginary - right_imaginary]
    return [both_real - both_imaginary, left_imaginary + right_imaginary]


def _runs(shape: Shape, state: Value, padded: Value) -> list[Value]:
    """Where each half of each column starts."""
    return [state + padded * run for run in range(shape.columns * shape.halves)]


def _emit_product(module: Module, shape: Shape) -> None:
    """product(job, tables, values, result, x, u, v, s, p, q): result = s·A x + p·u + q·v."""
    code = module.function("product", *[POINTER] * 7, REAL, REAL, REAL)
    pointer, tables, values, result, x, u, v, *scales = code.arguments
    padded, lanes, halves = _View(pointer).padded, code.lanes, shape.halves
    s, p, q = (code.cast(scale, code.vector) for scale in scales)
    ends, sources = _table(tables, "block_ends"), _table(tables, "sources")
    runs, each = _runs(shape, x, padded), halves * halves
    zeros = [code.cast(0.0, code.vector)] * (shape.columns * each)
    with code.count(0, padded / lanes, code.cast(0, INTEGER)) as (block, blocks):
        end = ends.load(block, INTEGER)
        with code.count(blocks.values[0], end, *zeros) as (stretch, loop):
            source = sources.load(stretch, INTEGER)
            a = (values + stretch * (halves * lanes)).vectors(halves)
            xs = [run.load(source, code.vector) for run in runs]
            pairs = [
                (left, right)
                for column in range(shape.columns)
                for left in a
                for right in xs[column * halves : (column + 1) * halves]
            ]
            loop.values = [
                code.dot([pair], sum_) for pair, sum_ in zip(pairs, loop.values, strict=True)
            ]
        for column in range(shape.columns):
            sums = _complex_sums(shape, loop.values[column * each : (column + 1) * each])
            for half, sum_ in enumerate(sums):
                place = padded * (column * halves + half) + block * lanes
                added = [(u.load(place, code.vector), p), (v.load(place, code.vector), q)]
                result.store(place, code.dot([*added, (sum_, s)]))
        blocks.values = [end]


def _emit_combination(module: Module, shape: Shape) -> None:
    """combine(job, result, u, v, p, q): result = p·u + q·v."""
    code = module.function("combine", *[POINTER] * 4, REAL, REAL)
    pointer, result, u, v, *scales = code.arguments
    p, q = (code.cast(scale, code.vector) for scale in scales)
    vectors = _View(pointer).padded * (shape.columns * shape.halves) / code.lanes
    with code.count(0, vectors) as (i, _):
        result.set_vector(i, code.dot([(u.vector(i), p), (v.vector(i), q)]))


def _emit_slopes(module: Module, shape: Shape) -> None:
    """slopes(job, ys, bs, order, spare, result): Σ_k y_k · G b_k for each steered term's G."""
    code = module.function("slopes", POINTER, POINTER, POINTER, INTEGER, POINTER, POINTER)
    pointer, ys, bs, order, by_value, result = code.arguments
    job, halves = _View(pointer), shape.halves
    padded, stride, tables = job.padded, job.tape_stride, job.forward
    each, zero = halves * halves, code.cast(0.0, code.vector)
    with code.count(0, job.moved) as (index, _):
        entry = _table(tables, "moved") + index * 3
        stretch, row, source = (entry.load(word, INTEGER) for word in range(3))
        zeros = [zero] * (shape.columns * each)
        with code.count(0, order, ys + row, bs + source, *zeros) as (_, loop):
            y, b, *sums = loop.values
            lefts, rights = ([r.vector(0) for r in _runs(shape, at, padded)] for at in (y, b))
            pairs = [
                (lefts[first + left], rights[first + right])
                for first in range(0, len(lefts), halves)
                for left in range(halves)
                for right in range(halves)
            ]
            sums = [code.dot([pair], sum_) for pair, sum_ in zip(pairs, sums, strict=True)]
            loop.values = [y + stride, b + stride, *sums]
        sums = loop.values[2:]
        totals = [code.dot([(sum_, 1) for sum_ in sums[kind::each]]) for kind in range(each)]
        for half, total in enumerate(_complex_sums(shape, totals, conjugate=True)):
            by_value.set_vector(stretch * halves + half, total)

    ends = _table(tables, "term_ends")
    places, weights = _table(tables, "share_values"), _table(tables, "share_weights")
    with code.count(0, job.terms, code.cast(0, INTEGER)) as (term, terms):
        end = ends.load(term, INTEGER)
        first = (job.steered.load(term, INTEGER) > 0).choose(terms.values[0], end)
        # Two sums take turns, so that neither waits for its own last addition.
        with code.count(first, end, zero, zero) as (share, loop):
            product = (weights.vector(share), by_value.vector(places.load(share, INTEGER)))
            loop.values = [loop.values[1], code.dot([product], loop.values[0])]
        result.store(term, code.lane_sum(loop.values[0] + loop.values[1]))
        terms.values = [end]


class _Chunk:
    """chunk(job, thread, index). Its scratch holds three sets of values, a state and two tapes."""

    def __init__(self, module: Module) -> None:
        self.code = code = module.function("chunk", POINTER, INTEGER, INTEGER)
        pointer, thread, index = code.arguments
        self.job = job = _View(pointer)
        words = [(job.work + index * CHUNK_WORDS).load(k, INTEGER) for k in range(CHUNK_WORDS)]
        self.member, self.first, self.last, self.own, self.source, self.goal, self.slopes = words
        base = job.scratch + thread * job.room
        self.values, self.flipped, self.by_value = (base + job.value_words * k for k in range(3))
        self.stride = job.tape_stride
        # A run may start up to a vector before its state, so each state has that much before it.
        self.x = base + (job.value_words * 3 + code.lanes)
        self.bs = self.x + self.stride
        self.ys = self.bs + job.tape_words

    def emit(self) -> None:
        code, job = self.code, self.job
        with code.when(job.task <= ADVANCE):
            self._copy(self.x, self._state(job.states, self.first, 2))
            with code.count(self.first, self.last) as (number, _):
                order, series = self._begin(number)
                self._clenshaw(order, series, self.x, keep=False)
                first, second = self._b(1, False), self._b(2, False)
                self._product(job.forward, self.x, first, self.x, second, 0.5, series.load(), 1.0)
                with code.when(job.plan.load(number * SLICE_WORDS + 3, INTEGER) > -1):
                    self._copy(self._state(job.states, number, 3), self.x)
            code.leave()
        self._copy(self.x, job.adjoints + self.source)
        with code.count(self.first, self.last, down=True) as (number, _):
            self._retreat(number)
        self._copy(job.adjoints + self.goal, self.x)

    def _begin(self, number: Value) -> tuple[Value, Value]:
        """Form A' of a slice, and return its order and its series."""
        code, job = self.code, self.job
        with code.when(job.address("cancelled").observe() > 0):
            code.leave()
        code.call("values", job.pointer, job.forward, self._coefficients(number), self.values)
        entry = job.plan + number * SLICE_WORDS
        return entry.load(0, INTEGER), job.series + entry.load(1, INTEGER)

    def _clenshaw(self, order: Value, series: Value, x: Value, keep: bool) -> None:
        """b_order down to b₁."""
        self._combine(self._b(order + 1, keep), x, x, 0.0, 0.0)
        self._combine(self._b(order, keep), x, x, series.load(order), 0.0)
        with self.code.count(1, order, down=True) as (k, _):
            result, last, before = (self._b(k + ahead, keep) for ahead in range(3))
            self._product(self.job.forward, result, last, x, before, 1.0, series.load(k), 1.0)

    def _retreat(self, number: Value) -> None:
        code, job, x, stride = self.code, self.job, self.x, self.stride
        order, series = self._begin(number)
        with code.when(job.is_skew < 1):
            code.call("values", job.pointer, job.backward, self._coefficients(number), self.flipped)
        is_skew, one = job.is_skew > 0, code.cast(1.0, REAL)
        flipped, sign = is_skew.choose(self.values, self.flipped), is_skew.choose(-one, one)
        self._combine(self.ys, x, x, 0.5, 0.0)
        self._combine(x, x, x, series.load(), 0.0)
        with code.count(1, order + 1) as (k, _):
            y = self.ys + k * stride
            before = self.ys + (k - 2).at_least(0) * stride
            # y₀ is stored halved, as the slope wants it.
            share = (k > 2).choose(one, code.cast(k - 1, REAL) * 2.0)
            self._product(job.backward, y, y + -stride, before, before, sign, share, 0.0, flipped)
            self._combine(x, x, y, 1.0, series.load(k))
        with code.when(job.task > RETREAT):
            self._clenshaw(order, series, self._state(job.states, number, 2), keep=True)
            result = job.slopes + (self.slopes + number * job.terms)
            first = self._b(1, True)
            code.call("slopes", job.pointer, self.ys, first, order, self.by_value, result)
        with code.when(job.has_pushes > 0):
            self._combine(x, x, self._state(job.pushes, number, 2), 1.0, 1.0)

    def _b(self, k: Value | int, keep: bool) -> Value:
        """Unless all are kept, two places take turns: b_k replaces b_(k+2)."""
        k = self.code.cast(k, INTEGER)
        return self.bs + (k if keep else k & 1) * self.stride

    def _coefficients(self, number: Value) -> Value:
        return self.job.coefficients + (self.member * self.job.slices + number) * self.job.terms

    def _state(self, states: Value, number: Value, word: int) -> Value:
        """That before a slice (word 2 of its plan), or after it (word 3)."""
        place = self.job.plan.load(number * SLICE_WORDS + word, INTEGER)
        return states + (place * self.job.state_stride + self.own)

    def _product(
        self,
        tables: Value,
        result: Value,
        x: Value,
        u: Value,
        v: Value,
        s: Value | float,
        p: Value | float,
        q: Value | float,
        values: Value | None = None,
    ) -> None:
        scales = (self.code.cast(scale, REAL) for scale in (s, p, q))
        matrix = tables, values or self.values
        self.code.call("product", self.job.pointer, *matrix, result, x, u, v, *scales)

    def _combine(self, result: Value, u: Value, v: Value, *scales: Value | float) -> None:
        p, q = (self.code.cast(scale, REAL) for scale in scales)
        self.code.call("combine", self.job.pointer, result, u, v, p, q)

    def _copy(self, result: Value, source: Value) -> None:
        self._combine(result, source, source, 1.0, 0.0)
