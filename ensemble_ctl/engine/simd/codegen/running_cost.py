"""The running cost at an edge, xᵀQx + l · x, and its slope 2Qx + l, which goes on the tape.

A small system has the state in registers, and Q written out. A looped one has both in memory.
"""

from collections.abc import Sequence

import numpy as np

from ensemble_ctl.engine.simd.codegen.ir import INTEGER, Value
from ensemble_ctl.engine.simd.codegen.steps import Vectors
from ensemble_ctl.model.linear.form import RunningCost, Sparse

_NOTHING = Sparse(np.empty(0, int), np.empty(0, int), np.empty(0))


class EdgeCost:
    def __init__(self, cost: RunningCost, size: int) -> None:
        self._quadratic, self._size = cost.quadratic or _NOTHING, size
        rows, columns, values = (getattr(self._quadratic, k) for k in ("rows", "columns", "values"))
        self.table = np.column_stack([rows, columns, (2.0 * values).view(np.int64)]).astype(
            np.int64
        )
        has_linear = np.zeros(size, bool)
        if cost.linear is not None:
            has_linear[:] = cost.linear.any(axis=0)
        self._has_linear = has_linear
        self._felt = sorted({*rows.tolist(), *np.flatnonzero(has_linear).tolist()})

    def taped(self, in_registers: bool) -> int:
        return len(self._felt) if in_registers else self._size

    def of_registers(self, x: Vectors, linear: Value, tape: Value) -> Value:
        code, quadratic, products = tape.code, self._quadratic, []
        for place, row in enumerate(self._felt):
            own = quadratic.rows == row
            pairs = zip(
                quadratic.columns[own].tolist(), quadratic.values[own].tolist(), strict=True
            )
            along = code.cast(linear.load(row), code.vector) if self._has_linear[row] else None
            image = [(x[column], value) for column, value in pairs]
            half = code.dot(image, along)
            tape.set_vector(place, code.dot(image, half))
            products.append((x[row], half))
        return code.dot(products)

    def of_memory(self, x: Value, linear: Value, entries: Value, tape: Value) -> Value:
        code = tape.code
        with code.count(0, self._size) as (i, _):
            tape.set_vector(i, linear.load(i))
        with code.count(0, self.table.size, step=3) as (index, _):
            entry = entries + index
            row, column = entry.load(0, INTEGER), entry.load(1, INTEGER)
            tape.set_vector(row, code.dot([(x.vector(column), entry.load(2))], tape.vector(row)))
        with code.count(0, self._size, code.cast(0.0, code.vector)) as (i, loop):
            loop.values = [code.dot([(tape.vector(i) + linear.load(i), x.vector(i))], *loop.values)]
        return loop.values[0] * 0.5

    def added_to_registers(self, adjoint: Sequence[Value], weight: Value, tape: Value) -> Vectors:
        added = list(adjoint)
        for place, row in enumerate(self._felt):
            added[row] = tape.code.dot([(tape.vector(place), weight)], adjoint[row])
        return added

    def add_to_memory(self, adjoint: Value, weight: Value, tape: Value) -> None:
        with tape.code.count(0, self._size) as (i, _):
            adjoint.set_vector(i, tape.code.dot([(tape.vector(i), weight)], adjoint.vector(i)))
