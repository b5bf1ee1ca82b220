"""Matrices whose entries are expressions, kept as Σ coefficient × constant matrix."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.scalars import CONTROL, ONE, PARAMETER, TIME, Scalar

_MOST_EXPANDED = 16  # terms; a longer product is cheaper as one joint than as so many matrices


class Coefficient(NamedTuple):
    """member(θ) · drive(u, t) · joint, where `joint` holds whatever does not separate."""

    member: Scalar = ONE
    drive: Scalar = ONE
    joint: Scalar = ONE

    def times(self, other: "Coefficient") -> "Coefficient":
        return Coefficient(*map(scalars.multiply, self, other))

    def whole(self) -> Scalar:
        return scalars.multiply(*self)


Parts = list[tuple[complex, Coefficient]]


def separate(scalar: Scalar) -> Parts:
    """`scalar` as a short sum of numbers times coefficients, with as little joint as it can."""
    parts: dict[Scalar, Parts] = {}
    for node in scalars.in_order([scalar]):
        number, rest = scalars.split_number(node)
        if not node.depends & ~PARAMETER:
            parts[node] = [(number, Coefficient(member=rest))]
        elif not node.depends & ~(CONTROL | TIME):
            parts[node] = [(number, Coefficient(drive=rest))]
        else:
            parts[node] = _expand(node, parts) or [(number, Coefficient(joint=rest))]
    return parts[scalar]


def _expand(node: Scalar, known: dict[Scalar, Parts]) -> Parts | None:
    factors = [known[argument] for argument in node.arguments]
    if node.operation == "add":
        short = sum(map(len, factors)) <= _MOST_EXPANDED
        return [part for parts in factors for part in parts] if short else None
    if node.operation in ("real", "imag"):
        return _real_part(factors[0], 1 if node.operation == "real" else -1j)
    if node.operation == "power" and node.arguments[1].value in (2, 3, 4):
        if node.arguments[1].depends or len(factors[0]) > 1:
            return None
        factors = factors[:1] * int(node.arguments[1].value)
    elif node.operation == "divide" and len(factors[1]) == 1 and factors[1][0][0]:
        number, below = factors[1][0]
        factors[1] = [(1 / number, Coefficient(*(ONE / part for part in below)))]
    elif node.operation not in ("multiply", "scale"):
        return None
    product: Parts = [(1.0, Coefficient())]
    for parts in factors:
        if len(product) * len(parts) > _MOST_EXPANDED:
            return None
        product = [(a * b, left.times(right)) for a, left in product for b, right in parts]
    return product


def _real_part(parts: Parts, turn: complex) -> Parts | None:
    """Of `turn` times the sum, by Re(m·d) = Re m · Re d − Im m · Im d. Coils add up so."""
    if 2 * len(parts) > _MOST_EXPANDED or any(key.joint is not ONE for _, key in parts):
        return None
    found: Parts = []
    for number, key in parts:
        member = scalars.constant(turn * number) * key.member
        for sign, name in (1, "real"), (-1, "imag"):
            (a, left), (b, right) = (
                scalars.split_number(scalars.call(name, each)) for each in (member, key.drive)
            )
            if a and b:
                found.append((sign * a * b, Coefficient(left, right)))
    return found


class Ladder(NamedTuple):
    """A destroy(n) within a tensor product: an index i has it on level i // stride % levels."""

    levels: int
    stride: int
    name: str = ""  # of the first definition that held it


@dataclass(frozen=True, eq=False)
class Operator:
    """A matrix, a column or a row."""

    shape: tuple[int, int]
    terms: dict[Coefficient, np.ndarray]
    ladders: tuple[Ladder, ...] = ()  # that it was made from; a `Scope` keeps track of them

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Operator":
        rows, columns = matrix.shape
        return cls((rows, columns), {Coefficient(): np.asarray(matrix, complex)})

    @classmethod
    def collect(
        cls, shape: tuple[int, int], terms: Iterable[tuple[Coefficient, np.ndarray]]
    ) -> "Operator":
        """The sum of `terms`, with equal coefficients merged."""
        merged: dict[Coefficient, np.ndarray] = {}
        for key, matrix in terms:
            merged[key] = merged[key] + matrix if key in merged else matrix
            limits.require(len(merged), limits.TERMS, "distinct terms", "Combine some of them.")
            require_room(len(merged) * shape[0] * shape[1])
        return cls(shape, merged)

    @property
    def depends(self) -> int:
        return scalars.add(*(part for key in self.terms for part in key)).depends

    @property
    def matrix(self) -> np.ndarray:
        """The entries of an operator that depends on nothing."""
        return self.terms[Coefficient()]

    @property
    def numbers(self) -> int:
        return len(self.terms) * self.shape[0] * self.shape[1]

    def describe(self) -> str:
        rows, columns = self.shape
        return f"a vector of {rows} entries" if columns == 1 else f"a {rows} × {columns} matrix"

    def scaled(self, scalar: Scalar) -> "Operator":
        products = itertools.product(separate(scalar), self.terms.items())
        return Operator.collect(
            self.shape, ((a.times(b), number * matrix) for (number, a), (b, matrix) in products)
        )

    def substituted(self, values: Mapping[Scalar, Scalar]) -> "Operator":
        """The operator with some of its variables replaced by their `values`."""
        return Operator.collect(
            self.shape,
            (
                (new_key, number * matrix)
                for key, matrix in self.terms.items()
                for number, new_key in separate(scalars.substituted(key.whole(), values))
            ),
        )

    def combined(
        self,
        other: "Operator",
        shape: tuple[int, int],
        product: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> "Operator":
        pairs = itertools.product(self.terms.items(), other.terms.items())
        return Operator.collect(shape, ((a.times(b), product(m, n)) for (a, m), (b, n) in pairs))

    def adjoint(self) -> "Operator":
        return Operator.collect(
            (self.shape[1], self.shape[0]),
            (
                (Coefficient(*(scalars.call("conj", part) for part in key)), matrix.conj().T)
                for key, matrix in self.terms.items()
            ),
        )

    def with_real_coefficients(self) -> "Operator":
        """The same operator, with every factor of i moved into the matrices."""

        def halves(part: Scalar) -> list[tuple[complex, Scalar]]:
            if part.real:
                return [(1, part)]
            return [(1, scalars.call("real", part)), (1j, scalars.call("imag", part))]

        return Operator.collect(
            self.shape,
            (
                (Coefficient(a, f, m), i * j * k * matrix)
                for key, matrix in self.terms.items()
                for (i, a), (j, f), (k, m) in itertools.product(*map(halves, key))
            ),
        )

    def at(self, members: np.ndarray) -> np.ndarray:
        """Its value [member, row, column]; it may depend on parameters only."""
        program = scalars.Program([key.member for key in self.terms])
        weights = program({PARAMETER: members.T}, (len(members),), complex)
        return np.tensordot(weights.T, np.array(list(self.terms.values())), 1)


def require_room(numbers: int) -> None:
    limits.require(
        numbers, limits.OPERATOR_NUMBERS, "matrix entries", "Use fewer levels or fewer terms."
    )
