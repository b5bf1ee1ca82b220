"""Arithmetic on numbers and operators, with their shapes and its cost checked."""

import functools
from collections.abc import Sequence

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.operators import Coefficient, Operator, separate
from ensemble_ctl.expressions.scalars import ONE, ZERO, Scalar

Value = Scalar | Operator

# Work is counted in multiplications of a matrix product; these cost as much as so many.
_PER_ENTRY, _PER_TERM = 25, 200_000


def describe(value: Value) -> str:
    return value.describe() if isinstance(value, Operator) else "a number"


def require_levels(levels: float) -> None:
    limits.require(levels, limits.LEVELS, "levels", "Truncate the space.")


def whole_number(value: Value, what: str, least: int) -> int:
    if isinstance(value, Operator) or value.depends or not value.real:
        raise InputError(f"{what} must be a fixed whole number.")
    number = round(value.value)
    if abs(value.value - number) > 1e-9 * max(1, abs(number)) or number < least:
        raise InputError(
            f"found {value.value:g} for {what}, and expected a whole number ≥ {least}."
        )
    return number


class Algebra:
    def __init__(self) -> None:
        self._work = 0

    def spend(self, terms: int, shape: tuple[int, int], inner: int = 0) -> None:
        require_levels(max(shape))
        self._work += terms * (_PER_TERM + shape[0] * shape[1] * (_PER_ENTRY + inner))
        limits.require(
            self._work,
            limits.OPERATOR_WORK,
            "multiplications to build the operators",
            "Use fewer levels, or compute large operators elsewhere and give them as files.",
        )

    def sum(self, parts: Sequence[Value]) -> Value:
        operators = [part for part in parts if isinstance(part, Operator)]
        if not operators:
            return scalars.add(*(part for part in parts if isinstance(part, Scalar)))
        first = operators[0]
        for part in parts:
            if isinstance(part, Operator) and part.shape != first.shape:
                raise InputError(
                    f"found {first.describe()} added to {part.describe()}. "
                    "The shapes must agree; kron() extends an operator to a larger space."
                )
            if isinstance(part, Scalar) and part is not ZERO:
                raise InputError(
                    f"found a number added to {first.describe()}. "
                    f"Multiply the number by an operator, such as eye({first.shape[0]})."
                )
        terms = [term for operator in operators for term in operator.terms.items()]
        self.spend(len(terms), first.shape)
        return Operator.collect(first.shape, terms)

    def product(self, parts: Sequence[Value]) -> Value:
        number = scalars.multiply(*(part for part in parts if isinstance(part, Scalar)))
        operators = [part for part in parts if isinstance(part, Operator)]
        if not operators:
            return number
        result = functools.reduce(self._matrix_product, operators)
        if number is not ONE:
            self.spend(len(result.terms), result.shape)
            result = result.scaled(number)
        if result.shape == (1, 1) and len(operators) > 1:
            return scalars.add(
                *(key.whole() * scalars.constant(m[0, 0]) for key, m in result.terms.items())
            )
        return result

    def _matrix_product(self, left: Operator, right: Operator) -> Operator:
        if left.shape[1] != right.shape[0]:
            raise InputError(
                f"found {left.describe()} times {right.describe()}. "
                "For a matrix product the shapes must agree; for a tensor product write kron(A, B)."
            )
        shape = left.shape[0], right.shape[1]
        self.spend(len(left.terms) * len(right.terms), shape, left.shape[1])
        return left.combined(right, shape, np.matmul)

    def kron(self, left: Operator, right: Operator) -> Operator:
        shape = left.shape[0] * right.shape[0], left.shape[1] * right.shape[1]
        self.spend(len(left.terms) * len(right.terms), shape)
        return left.combined(right, shape, np.kron)

    def power(self, base: Value, exponent: Value) -> Value:
        if isinstance(exponent, Operator):
            raise InputError("found an operator as an exponent. For its exponential write expm(A).")
        if isinstance(base, Scalar):
            return scalars.call("power", base, exponent)
        count = whole_number(exponent, "the power of an operator", 0)
        limits.require(count, limits.POWER, "as the size of a power", "Use a smaller exponent.")
        return self.product([Operator.of(np.eye(base.shape[1])), *[base] * count])

    def matrix(self, items: Sequence[Value]) -> Operator:
        """A column from a list of numbers, or a matrix from a list of such lists."""
        if items and all(isinstance(item, Scalar) for item in items):
            return self._column([item for item in items if isinstance(item, Scalar)])
        rows = [item for item in items if isinstance(item, Operator) and item.shape[1] == 1]
        if not items or len(rows) < len(items):
            raise InputError("expected a list of numbers, or a list of rows that hold numbers.")
        lengths = sorted({row.shape[0] for row in rows})
        if len(lengths) > 1:
            raise InputError(
                f"found rows of {lengths[0]} and of {lengths[-1]} entries. Give every row the same "
                "length, and write decimals with a point."
            )
        keys = dict.fromkeys(key for row in rows for key in row.terms)
        shape, blank = (len(rows), lengths[0]), np.zeros((lengths[0], 1))
        self.spend(len(keys), shape)
        return Operator.collect(
            shape, ((key, np.hstack([row.terms.get(key, blank) for row in rows]).T) for key in keys)
        )

    def _column(self, entries: Sequence[Scalar]) -> Operator:
        shape = len(entries), 1
        terms: dict[Coefficient, np.ndarray] = {}
        for row, entry in enumerate(entries):
            parts = separate(entry) if entry.depends else [(entry.value, Coefficient())]
            for number, key in parts:
                if key not in terms:
                    self.spend(1, shape)
                    terms[key] = np.zeros(shape, complex)
                terms[key][row] += number
        return Operator.collect(shape, terms.items())
