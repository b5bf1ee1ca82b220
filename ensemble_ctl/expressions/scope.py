"""The names of a system file, and the values of its expressions."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.expressions import scalars, syntax
from ensemble_ctl.expressions.algebra import Algebra, Value, describe, require_levels, whole_number
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.operators import Coefficient, Operator, require_room
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, PARAMETER, TIME, Scalar

_PAULI = {
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]]),
}
BUILT_IN: dict[str, Value] = {
    "pi": scalars.constant(math.pi),
    "π": scalars.constant(math.pi),
    "t": scalars.variable(TIME),
    **{name: Operator.of(matrix) for name, matrix in _PAULI.items()},
    **{f"I{name.lower()}": Operator.of(matrix / 2) for name, matrix in _PAULI.items()},
}
_SYNONYMS = {"ln": "log"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
_ARITY = {"eye": 1, "destroy": 1, "basis": 2, "dag": 1, "kron": 0, "expm": 1, "expect": 1} | {
    name: function.arity for name, function in scalars.FUNCTIONS.items()
}
_HINTS = {
    **dict.fromkeys("ij", "For the imaginary unit write 1j."),
    **{
        f"{letter}{axis}": f"A spin ½ has I{axis}, which is half of Pauli's {axis.upper()}."
        for letter in "SM"
        for axis in "xyz"
    },
    **dict.fromkeys(
        ("diag", "CZ", "CNOT", "SWAP"), "Write a matrix row by row, as in [[1, 0], [0, -1]]."
    ),
}
_KINDS = {PARAMETER: "a parameter", CONTROL: "a control", TIME: "t", FIELD: "expect()"}


class Scope:
    def __init__(self) -> None:
        self.observables: list[np.ndarray] = []
        self._algebra = Algebra()
        self._declared: dict[str, Field] = {}
        self._variables: dict[str, Scalar] = {}
        self._fixed: set[str] = set()
        self._values: dict[tuple[str, bool], Value] = {}
        self._open: list[str] = []
        self._only_numbers = False
        self._depth = 0
        self._held = 0

    def declare(self, name: str, field: Field, variable: Scalar | None = None) -> None:
        """Name a variable, or else a definition, which is read when it is first used."""
        key = syntax.plain(name)
        if not syntax.is_name(name):
            raise field.error(
                f"{shown(name)} cannot stand in an expression. "
                "Use letters, digits and _, and begin with a letter."
            )
        if key in self._declared:
            raise field.error(
                f"the name {shown(name)} is taken by {self._declared[key].place}. Rename one."
            )
        self._declared[key] = field
        if variable is not None:
            self._variables[key] = variable
            if variable.depends == PARAMETER and isinstance(field.value, str | int | float):
                self._fixed.add(key)

    def value(self, field: Field, allowed: int) -> Value:
        """The value of a field, which may depend on the `allowed` kinds of variable."""
        before, self._only_numbers = self._only_numbers, not allowed & PARAMETER
        try:
            value = self._read(field)
        finally:
            self._only_numbers = before
        for kind, name in _KINDS.items():
            if value.depends & kind & ~allowed:
                permitted = [text for bit, text in _KINDS.items() if bit & allowed]
                rule = (
                    f"may depend only on {' or '.join(permitted)}" if allowed else "must be fixed"
                )
                raise field.error(f"found a value that depends on {name}; this one {rule}.")
        return value

    def scalar(self, field: Field, allowed: int) -> Scalar:
        value = self.value(field, allowed)
        if isinstance(value, Operator) or not value.real:
            raise field.unexpected("a real number")
        return value

    def number(self, field: Field) -> float:
        return self.scalar(field, 0).value

    def positive(self, field: Field) -> float:
        if (number := self.number(field)) <= 0:
            raise field.unexpected("a number above 0")
        return number

    def count(self, field: Field, least: int = 1) -> int:
        with field.blamed():
            return whole_number(self.scalar(field, 0), "it", least)

    def operator(self, field: Field, allowed: int) -> Operator:
        value = self.value(field, allowed)
        if not isinstance(value, Operator):
            raise field.error(f"found the number {shown(field.value)}, and expected an operator.")
        return value

    def _read(self, field: Field) -> Value:
        data = field.value
        with field.blamed(), np.errstate(all="ignore"):
            if isinstance(data, str):
                value = self._evaluate(syntax.parse(data))
            elif isinstance(data, list):
                value = self._algebra.matrix([self._read(item) for item in field.items("[1, 0]")])
            elif isinstance(data, np.ndarray) and data.ndim in (1, 2) and data.size:
                require_levels(max(data.shape))
                value = Operator.of(data.reshape(len(data), -1))
            elif isinstance(data, int | float | complex) and not isinstance(data, bool):
                too_large = isinstance(data, int) and data.bit_length() > 1023
                value = scalars.constant(math.inf if too_large else data)
            else:
                raise field.unexpected("a number, an expression or a list of them")
        if isinstance(value, Operator) and not all(
            np.isfinite(matrix).all() for matrix in value.terms.values()
        ):
            raise field.error("found a matrix entry that is not finite. Check for an overflow.")
        return value

    def _evaluate(self, tree: syntax.Tree) -> Value:
        if tree.kind == "number":
            return scalars.constant(complex(tree.text))
        self._depth += 1
        try:
            limits.require(
                self._depth, 2 * limits.NESTING, "levels of nesting", "Nest fewer definitions."
            )
            if tree.kind == "name":
                return self._look_up(tree.text)
            parts = [self._evaluate(part) for part in tree.parts]
        finally:
            self._depth -= 1
        match tree.kind:
            case "sum":
                return self._algebra.sum(parts)
            case "product":
                return self._algebra.product(parts)
            case "negate":
                return self._algebra.product([-scalars.ONE, *parts])
            case "power":
                return self._algebra.power(*parts)
            case "list":
                return self._algebra.matrix(parts)
            case "invert":
                if isinstance(parts[0], Operator):
                    raise InputError("found a division by an operator. Divide by numbers only.")
                return scalars.ONE / parts[0]
        return self._call(tree.text, parts)

    def _look_up(self, name: str) -> Value:
        if name not in self._declared:
            if name in BUILT_IN:
                return BUILT_IN[name]
            if name in _ARITY:
                raise InputError(f"{name} is a function. Write {name}(...).")
            remedy = _HINTS.get(name) or suggestion(name, [*self._declared, *BUILT_IN])
            raise InputError(f"unknown name {shown(name)}. {remedy}")
        # Where only a number can stand, a parameter that is a plain number counts as one.
        if name in self._variables and not (self._only_numbers and name in self._fixed):
            return self._variables[name]
        key = name, self._only_numbers
        if key not in self._values:
            self._values[key] = self._define(name)
        return self._values[key]

    def _define(self, name: str) -> Value:
        if name in self._open:
            chain = " → ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"found a definition in terms of itself ({chain}). Rename one.")
        self._open.append(name)
        try:
            value = self._read(self._declared[name])
        finally:
            self._open.pop()
        self._held += value.numbers if isinstance(value, Operator) else 0
        require_room(self._held)
        return value

    def _call(self, name: str, parts: Sequence[Value]) -> Value:
        if name in self._declared or name in BUILT_IN:
            raise InputError(f"{name} is not a function here. For a product write {name}*(...).")
        name = _SYNONYMS.get(name, name)
        if name not in _ARITY:
            remedy = _HINTS.get(name) or suggestion(name, _ARITY)
            raise InputError(f"unknown function {shown(name)}. {remedy}")
        if not parts or _ARITY[name] not in (0, len(parts)):
            raise InputError(
                f"found {len(parts)} arguments of {name}(), and expected {_ARITY[name] or 'some'}. "
                "Write decimals with a point."
            )
        if name in ("eye", "destroy", "basis"):
            return self._ladder(name, parts)
        numbers = [part for part in parts if isinstance(part, Scalar)]
        operators = [part for part in parts if isinstance(part, Operator)]
        if name in scalars.FUNCTIONS or (name == "dag" and numbers):
            if operators:
                remedy = "Write expm(A)."
                if name != "exp":
                    remedy = "It takes numbers only; write a rotation as expm(-1j*pi/4*X)."
                raise InputError(f"found {name}() of {describe(operators[0])}. {remedy}")
            return scalars.call("conj" if name == "dag" else name, *numbers)
        if numbers:
            raise InputError(
                f"found a number in {name}(), and expected an operator, such as eye(2)."
            )
        if name == "kron":
            return functools.reduce(self._algebra.kron, operators)
        operator = operators[0]
        if name == "dag":
            self._algebra.spend(len(operator.terms), operator.shape)
            return operator.adjoint()
        if operator.shape[0] != operator.shape[1]:
            raise InputError(f"found {name}() of {operator.describe()}; it needs a square matrix.")
        return self._expect(operator) if name == "expect" else self._exponential(operator)

    def _ladder(self, name: str, parts: Sequence[Value]) -> Operator:
        levels = whole_number(parts[0], f"the levels of {name}()", 1)
        self._algebra.spend(1, (levels, 1 if name == "basis" else levels))
        if name == "eye":
            return Operator.of(np.eye(levels))
        if name == "destroy":
            return Operator.of(np.diag(np.sqrt(np.arange(1, levels)), 1))
        level = whole_number(parts[1], "the level of basis()", 0)
        if level >= levels:
            raise InputError(
                f"found level {level} of {levels}. Levels count from 0 to {levels - 1}."
            )
        return Operator.of(np.eye(levels, 1, -level))

    def _exponential(self, operator: Operator) -> Operator:
        from scipy.linalg import expm

        matrix = operator.terms.get(Coefficient())
        if operator.depends or matrix is None or not np.abs(matrix).max() < 1e6:
            raise InputError("expm() takes a fixed matrix with entries below 1e6.")
        self._algebra.spend(10, operator.shape, operator.shape[0])
        return Operator.of(expm(matrix))

    def _expect(self, operator: Operator) -> Scalar:
        """⟨A⟩, as a sum over the expectations of fixed Hermitian matrices."""
        parts = []
        for key, matrix in operator.terms.items():
            for unit in (1, 1j):
                hermitian = (matrix / unit + (matrix / unit).conj().T) / 2
                if not hermitian.any():
                    continue
                same = [np.array_equal(hermitian, known) for known in self.observables]
                if not any(same):
                    self.observables.append(hermitian)
                    limits.require(len(same), limits.TERMS, "expectations", "Combine some of them.")
                    require_room(sum(known.size for known in self.observables))
                mean = scalars.variable(FIELD, [*same, True].index(True))
                parts.append(scalars.multiply(scalars.constant(unit), key.whole(), mean))
        return scalars.add(*parts)
