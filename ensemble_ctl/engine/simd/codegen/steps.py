"""One step and its reverse, as straight-line code. `numpy/reference.py` has the recurrence."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble_ctl.engine.series import INVERSE_FACTORIALS
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, Function, Value
from ensemble_ctl.model.linear.form import Sparse

Vectors = list[Value]


@dataclass(frozen=True)
class Site:
    """What a step's code has at hand. `c` holds Δt·c_k, and `state` points at the state."""

    code: Function
    c: Vectors
    order: Value
    factorials: Value
    entries: Value
    state: Value
    spare: Value


class Step:
    """The series as straight-line code, with the state in registers.

    Entries of A that are equal up to their sign are computed, and differentiated, once.
    """

    def __init__(self, matrices: Sequence[Sparse], steered: Sequence[bool], size: int) -> None:
        self.matrices, self.steered, self.size = matrices, steered, size
        self.carried = size  # vectors of the state that stay in registers from step to step
        self.spare = 0  # vectors of working memory
        self.table = np.zeros(1)

    @cached_property
    def _shared(self) -> dict[tuple[tuple[int, float], ...], list[tuple[int, int, int]]]:
        """From each distinct entry, as (term, factor) pairs, to its (row, column, sign) places."""
        entries: dict[tuple[int, int], list[tuple[int, float]]] = {}
        for term, m in enumerate(self.matrices):
            places = zip(m.rows.tolist(), m.columns.tolist(), strict=True)
            for place, value in zip(places, m.values.tolist(), strict=True):
                entries.setdefault(place, []).append((term, value))
        shared: dict[tuple[tuple[int, float], ...], list[tuple[int, int, int]]] = {}
        for (row, column), parts in entries.items():
            sign = 1 if parts[0][1] > 0 else -1
            key = tuple((term, sign * value) for term, value in parts)
            shared.setdefault(key, []).append((row, column, sign))
        return shared

    @cached_property
    def _moved(self) -> list[int]:
        """The distinct entries that a control changes."""
        return [e for e, key in enumerate(self._shared) if any(self.steered[k] for k, _ in key)]

    def taped(self, order: Value) -> Value:
        """The vectors that a step leaves on the tape."""
        return order * self.size

    def multiply_adds(self, order: float) -> float:
        """Vector multiplications, fused or not, of a step and its reverse."""
        places = list(self._shared.values())
        moved = sum(len(places[e]) for e in self._moved)
        return order * (2 * sum(map(len, places)) + moved + 2 * self.size) + self.size

    def forward(self, site: Site, x: Vectors, tape: Value) -> Vectors:
        code, a = site.code, self._entries(site)
        top = [part * site.factorials.load(site.order) for part in x]
        with code.count(0, site.order, tape, *top, down=True) as (k, loop):
            place, *w = loop.values
            place.set_vectors(w)
            weight = code.cast(site.factorials.load(k), code.vector)
            w = self._product(code, a, w, [part * weight for part in x])
            loop.values = [place + self.size * code.lanes, *w]
        return loop.values[1:]

    def reverse(self, site: Site, adjoint: Vectors, end: Value) -> tuple[Vectors, Vectors]:
        """The adjoint before the step whose tape ends at `end`, and the slope by each `c`."""
        code, a, n = site.code, self._entries(site), self.size
        zeros = [code.cast(0.0, code.vector)] * len(self._moved)
        with code.count(0, site.order, end, *adjoint, *adjoint, *zeros) as (k, loop):
            place, *rest = loop.values
            place = place + -n * code.lanes
            y, total, slopes = rest[:n], rest[n : 2 * n], rest[2 * n :]
            slopes = self._outer(code, y, place.vectors(n), slopes)
            y = self._product(code, a, y, transposed=True)
            weight = code.cast(site.factorials.load(k + 1), code.vector)
            total = [code.dot([(part, weight)], sum_) for part, sum_ in zip(y, total, strict=True)]
            loop.values = [place, *y, *total, *slopes]
        return loop.values[1 + n : 1 + 2 * n], self._by_term(code, loop.values[1 + 2 * n :])

    def _entries(self, site: Site) -> Vectors:
        return [site.code.dot([(site.c[k], factor) for k, factor in key]) for key in self._shared]

    def _product(
        self,
        code: Function,
        a: Vectors,
        x: Vectors,
        added: Sequence[Value | None] = (),
        transposed: bool = False,
    ) -> Vectors:
        """`added` + A x, or Aᵀ x"""
        rows: list[list[tuple[int, Value, Value]]] = [[] for _ in x]
        for entry, places in zip(a, self._shared.values(), strict=True):
            for row, column, sign in places:
                row, column = (column, row) if transposed else (row, column)
                rows[row].append((sign, entry, x[column]))
        return [
            _signed_dot(code, row, start)
            for row, start in zip(rows, added or [None] * len(x), strict=True)
        ]

    def _outer(
        self, code: Function, y: Vectors, w: Vectors, sums: Sequence[Value | None]
    ) -> Vectors:
        """Add y·(∂A/∂entry) w for each moved entry."""
        places, updated = list(self._shared.values()), []
        for entry, total in zip(self._moved, sums, strict=True):
            products = [(sign, y[row], w[column]) for row, column, sign in places[entry]]
            if total is None or len(products) <= 2:
                updated.append(_signed_dot(code, products, total))
            else:  # a long chain through the sum would hold up the next order
                updated.append(total + _signed_dot(code, products, None))
        return updated

    def _by_term(self, code: Function, by_entry: Vectors) -> Vectors:
        keys = list(self._shared)
        pairs: list[list[tuple[Value, float]]] = [[] for _ in self.matrices]
        for entry, slope in zip(self._moved, by_entry, strict=True):
            for term, factor in keys[entry]:
                pairs[term].append((slope, factor))
        return [code.dot(some) for some in pairs]


class Rotation(Step):
    """A rotation through one angle θ, as of any two levels without decay.

    Then A² = −θ² (`degree` 1) or A³ = −θ²A (`degree` 2), and the same series folds into
    Σ f_k(θ²) A^k up to that degree. The f_k are Stumpff's functions, Σ_j (−θ²)^j / (2j + k)!.
    """

    def __init__(
        self, matrices: Sequence[Sparse], steered: Sequence[bool], size: int, degree: int
    ) -> None:
        super().__init__(matrices, steered, size)
        self._degree = degree
        rank = size if degree == 1 else 2
        self._shares = [len(places) / rank for places in self._shared.values()]  # θ² = Σ share·a²

    def taped(self, order: Value) -> Value:
        return order.code.cast(self.size, INTEGER)

    def multiply_adds(self, order: float) -> float:
        places, degree, n = list(self._shared.values()), self._degree, self.size
        moved = sum(len(places[e]) for e in self._moved)
        functions = len(places) + 2 * (order // 2 - 1) + 2
        products = (3 * degree - 1) * sum(map(len, places)) + degree * moved
        return 2 * functions + products + (6 + degree) * n + len(self._moved) + 5

    def forward(self, site: Site, x: Vectors, tape: Value) -> Vectors:
        tape.set_vectors(x)
        a = self._entries(site)
        return self._horner(site.code, a, self._functions(site, a), x, 0)[0]

    def reverse(self, site: Site, adjoint: Vectors, end: Value) -> tuple[Vectors, Vectors]:
        code, a = site.code, self._entries(site)
        x, f = (end + -self.size * code.lanes).vectors(self.size), self._functions(site, a)
        y, w = [adjoint], self._horner(code, a, f, x, 1)
        slopes: Sequence[Value | None] = [None] * len(self._moved)
        for k in range(self._degree):
            slopes = self._outer(code, y[k], w[k + 1], slopes)
            y.append(self._product(code, a, y[k], transposed=True))
        # 2 f_k′ = k f_(k+2) − f_(k+1)
        varying = [k for k in f if k <= self._degree]
        twice = code.dot(
            [
                (
                    code.dot(list(zip(y[k], x, strict=True))),
                    code.dot([(f[k + 2], k)], -f[k + 1]) if k else -f[1],
                )
                for k in varying
            ]
        )
        slopes = [
            code.dot([(a[e] * self._shares[e], twice)], slope)
            for e, slope in zip(self._moved, slopes, strict=True)
        ]
        before = [
            code.dot([(y[k][i], f[k]) for k in varying], None if 0 in f else adjoint[i])
            for i in range(self.size)
        ]
        return before, self._by_term(code, slopes)

    def _functions(self, site: Site, a: Vectors) -> dict[int, Value]:
        """The highest two by their series, and the two below from f_k = 1/k! − θ² f_(k+2)."""
        code, degree = site.code, self._degree
        s = -code.dot(
            [(entry * share, entry) for entry, share in zip(a, self._shares, strict=True)]
        )
        last, highest = (site.order / 2 - 1).at_least(0), (degree + 1, degree + 2)

        def weights(j: Value) -> Vectors:
            place = site.factorials + (j + j)
            return [code.cast(place.load(k), code.vector) for k in highest]

        with code.count(0, last, *weights(last), down=True) as (j, loop):
            pairs = zip(loop.values, weights(j), strict=True)
            loop.values = [code.dot([(value, s)], weight) for value, weight in pairs]
        f = dict(zip(highest, loop.values, strict=True))
        for k in (degree - 1, degree):
            f[k] = code.dot([(f[k + 2], s)], code.cast(INVERSE_FACTORIALS[k], code.vector))
        return f

    def _horner(
        self, code: Function, a: Vectors, f: dict[int, Value], x: Vectors, lowest: int
    ) -> dict[int, Vectors]:
        w = {self._degree: [part * f[self._degree] for part in x]}
        for k in reversed(range(lowest, self._degree)):
            w[k] = self._product(code, a, w[k + 1], [part * f.get(k, 1) for part in x])
        return w


def unrolled_step(matrices: Sequence[Sparse], steered: Sequence[bool], size: int) -> Step:
    if matrices and size <= 16:
        weights = np.random.default_rng(0).uniform(0.5, 1, len(matrices))
        a = np.sum([w * m.dense(size) for w, m in zip(weights, matrices, strict=True)], axis=0)
        square, total = a @ a, np.sum(a * a)
        rests = square + total / size * np.eye(size), a @ square + total / 2 * a
        for degree, rest in enumerate(rests, 1):
            if not (a + a.T).any() and np.abs(rest).max() < 2e-15 * total ** ((degree + 1) / 2):
                return Rotation(matrices, steered, size, degree)
    return Step(matrices, steered, size)


def _signed_dot(
    code: Function, products: Sequence[tuple[int, Value, Value]], start: Value | None
) -> Value:
    """Positive products come first, so that each sign folds into a fused instruction."""
    ordered = sorted(products, key=lambda product: -product[0])
    return code.dot([(left * sign, right) for sign, left, right in ordered], start)
