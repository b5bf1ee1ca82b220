"""A step of a large system: the series as loops over tables, with the state in memory."""

from collections.abc import Sequence

import numpy as np

from ensemble_ctl.engine.series import HIGHEST_ORDER
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, Value
from ensemble_ctl.engine.simd.codegen.steps import Site, Step, Vectors
from ensemble_ctl.model.linear.form import LinearForm, Sparse

_WIDTH = 4  # sums in flight at once
# Past these, straight-line code takes seconds to compile.
_MOST_WRITTEN_ENTRIES, _MOST_CARRIED = 3500, 128


def is_looped(form: LinearForm) -> bool:
    """Straight-line code is up to four times as fast, where it can be afforded."""
    quadratic = form.running_cost and form.running_cost.quadratic
    entries = form.nonzeros + (len(quadratic.values) if quadratic else 0)
    return bool(form.nonzeros) and (entries > _MOST_WRITTEN_ENTRIES or form.size > _MOST_CARRIED)


class Looped(Step):
    """The entries of A are formed once per step, as *values*; equal entries share one.

    The table has four parts: how each value is made from the terms, the rows of A, the rows of
    Aᵀ, and the places of the entries that a control moves. The last value is always zero, and
    pads the others.
    """

    def __init__(self, matrices: Sequence[Sparse], steered: Sequence[bool], size: int) -> None:
        super().__init__(matrices, steered, size)
        terms = np.repeat(np.arange(len(matrices)), [len(m.values) for m in matrices])
        bits = np.concatenate([m.values for m in matrices]).view(np.int64)
        flat = np.concatenate([m.rows.astype(np.int64) * size + m.columns for m in matrices])
        places, first, place_of, counts = np.unique(flat, True, True, True)
        # An entry of one term is known by that term and its factor; any other stands alone.
        names = np.column_stack([terms[first], bits[first]])
        names[counts > 1, 0] = -1 - np.flatnonzero(counts > 1)
        _, owners, value_of = np.unique(names, True, True, axis=0)
        value_of, self._values = value_of.ravel(), len(owners) + 1
        own = owners[value_of[place_of]] == place_of
        rows, columns = np.divmod(places, size)
        moved = np.unique(place_of[np.array(steered)[terms]])
        padding = np.tile([self._values - 1, 0, 0], (-len(moved) % _WIDTH, 1))
        parts = [
            np.column_stack([value_of[place_of], terms, bits])[own],
            self._rows(rows, columns, value_of),
            self._rows(columns, rows, value_of),
            np.vstack([np.column_stack([value_of, rows, columns])[moved], padding]),
        ]
        self.table = np.concatenate([part.ravel() for part in parts]).astype(np.int64)
        self._starts = np.cumsum([0, *(part.size for part in parts)]).tolist()
        self._work = 2 * len(places) + len(moved) + 2 * size
        self._stride = size | 1  # were it a power of two, the orders would share cache sets
        self.carried = 0
        self.spare = len(matrices) + self._values + self._stride * (HIGHEST_ORDER + 1)

    def _rows(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Groups of rows: their numbers, their length, then (value, column) for each in turn."""
        order, counts = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=self.size)
        entries = np.split(np.column_stack([values, columns])[order], np.cumsum(counts)[:-1])
        numbers = np.argsort(-counts, kind="stable")
        groups = []
        for group in np.pad(numbers, (0, -self.size % _WIDTH), "edge").reshape(-1, _WIDTH):
            block = np.tile([self._values - 1, 0], (counts[group[0]], _WIDTH, 1))
            for slot, row in enumerate(group):
                block[: counts[row], slot] = entries[row]
            groups.append(np.r_[group, block.size, block.ravel()])
        return np.concatenate(groups)

    def taped(self, order: Value) -> Value:
        return order * self._stride

    def multiply_adds(self, order: float) -> float:
        return order * self._work + self.size

    def forward(self, site: Site, x: Vectors, tape: Value) -> Vectors:
        code = site.code
        self._form_values(site)
        self._scale(tape, site.state, site.factorials.load(site.order))
        with code.count(0, site.order, tape, down=True) as (k, loop):
            (w,) = loop.values
            result = (k > 0).choose(w + self._stride * code.lanes, site.state)
            self._apply(site, 1, w, result, site.factorials.load(k))
            loop.values = [result]
        return []

    def reverse(self, site: Site, adjoint: Vectors, end: Value) -> tuple[Vectors, Vectors]:
        code, stride = site.code, self._stride * site.code.lanes
        values = self._form_values(site)
        first = values + self._values * code.lanes
        self._scale(first, site.state, 1.0)
        with code.count(0, site.order) as (k, _):
            y = first + k * stride
            self._apply(site, 2, y, y + stride, site.factorials.load(k + 1))

        # The values give way to their slopes, and the coefficients to theirs.
        self._clear(site.spare, len(self.matrices) + self._values)
        zeros = [code.cast(0.0, code.vector)] * _WIDTH
        with code.count(*self._starts[3:], step=3 * _WIDTH) as (index, _):
            words = [site.entries.load(index + i, INTEGER) for i in range(3 * _WIDTH)]
            with code.count(0, site.order, first, end + -stride, *zeros) as (_, loop):
                y, w, *sums = loop.values
                pairs = zip(words[1::3], words[2::3], sums, strict=True)
                sums = [code.dot([(y.vector(i), w.vector(j))], sum_) for i, j, sum_ in pairs]
                loop.values = [y + stride, w + -stride, *sums]
            for value, sum_ in zip(words[::3], loop.values[2:], strict=True):
                values.set_vector(value, values.vector(value) + sum_)
        self._scatter(site, site.spare, values, to_terms=True)
        return [], site.spare.vectors(len(self.matrices))

    def _form_values(self, site: Site) -> Value:
        values = site.spare + len(self.matrices) * site.code.lanes
        site.spare.set_vectors(site.c)
        self._clear(values, self._values)
        self._scatter(site, values, site.spare, to_terms=False)
        return values

    def _scatter(self, site: Site, result: Value, source: Value, to_terms: bool) -> None:
        """Add each term's share to the values, or each value's share to the terms."""
        with site.code.count(*self._starts[:2], step=3) as (index, _):
            entry = site.entries + index
            value, term = entry.load(0, INTEGER), entry.load(1, INTEGER)
            into, out_of = (term, value) if to_terms else (value, term)
            share = [(source.vector(out_of), entry.load(2))]
            result.set_vector(into, site.code.dot(share, result.vector(into)))

    def _apply(self, site: Site, part: int, source: Value, result: Value, weight: Value) -> None:
        """Part 1: result = weight·state + A·source. Part 2: result = Aᵀ·source, and the state
        gains weight·result."""
        code, forward = site.code, part == 1
        values = site.spare + len(self.matrices) * code.lanes
        with code.repeat(code.cast(self._starts[part], INTEGER)) as groups:
            (head,) = groups.values
            groups.proceed_if(head < self._starts[part + 1])
            *rows, length = (site.entries.load(head + i, INTEGER) for i in range(_WIDTH + 1))
            x, start = [site.state.vector(row) for row in rows], head + (_WIDTH + 1)
            sums = [each * weight if forward else code.cast(0.0, code.vector) for each in x]
            stop = start + length
            with code.count(start, stop, *sums, step=2 * _WIDTH) as (index, loop):
                words = [site.entries.load(index + i, INTEGER) for i in range(2 * _WIDTH)]
                pairs = zip(words[::2], words[1::2], loop.values, strict=True)
                loop.values = [
                    code.dot([(values.vector(value), source.vector(column))], sum_)
                    for value, column, sum_ in pairs
                ]
            for row, before, sum_ in zip(rows, x, loop.values, strict=True):
                result.set_vector(row, sum_)
                if not forward:
                    site.state.set_vector(row, code.dot([(sum_, weight)], before))
            groups.values = [stop]

    def _scale(self, result: Value, source: Value, factor: Value | float) -> None:
        with result.code.count(0, self.size) as (i, _):
            result.set_vector(i, source.vector(i) * factor)

    @staticmethod
    def _clear(result: Value, count: int) -> None:
        with result.code.count(0, count) as (i, _):
            result.set_vector(i, 0.0)
