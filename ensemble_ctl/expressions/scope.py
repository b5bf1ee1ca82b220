"""The names of a system file, and the values of its expressions.

A `Scope` is told the file's names, and then turns any field into a number or an operator. It
refuses a value that depends on more than its field may, and gives each mistake the field's place.
A user's own name always wins over a built-in one, so that a new built-in never changes a file.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.expressions import ladders, scalars, syntax
from ensemble_ctl.expressions.algebra import Algebra, Value, require_levels, whole_number
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.functions import ARITY, HINTS, Functions
from ensemble_ctl.expressions.operators import Operator, require_room
from ensemble_ctl.expressions.scalars import (
    CONTROL,
    FIELD,
    FREQUENCY,
    NOISE,
    PARAMETER,
    TIME,
    UNKNOWN,
    Scalar,
)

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
"""The names that mean the same in every file. `duration` and a spectrum's `f` do not."""

_KINDS = {
    PARAMETER: "a parameter",
    CONTROL: "a control",
    UNKNOWN: "an unknown",
    TIME: "t",
    FIELD: "expect()",
    NOISE: "noise",
    FREQUENCY: "f",
}
# The numbers under these keys shape every member's equation, as the entries of a matrix do.
_PART_OF_THE_EQUATION = {"filter", "noise"}
_LARGEST_FLOAT_BITS = 1023


class Scope:
    """`fixed_uses` names the plain-number parameters that were built into a size, a matrix or a
    filter. A member cannot give those another value.
    """

    def __init__(self) -> None:
        self.fixed_uses: set[str] = set()
        self._algebra = Algebra()
        self._functions = Functions(self._algebra, self)
        self._declared: dict[str, Field] = {}
        self._values: dict[str, Value] = {}  # of the variables, and of the definitions read so far
        self._names: dict[Scalar, str] = {}  # of the variables, as the file spells them
        self._unknowns: set[Scalar] = set()
        self._plain: dict[Scalar, Field] = {}  # the parameters that are plain numbers
        self._numbers: dict[Scalar, Scalar] = {}  # the values of those, once they are read
        self._duration: Field | None = None
        self._duration_value: Scalar | None = None
        self._in_spectrum = False
        self._open: list[str] = []  # the names that are being read, the outermost first
        self._depth = 0
        self._entries_held = 0

    @property
    def observables(self) -> list[np.ndarray]:
        """The Hermitian matrices in `expect(...)`, by the index of their FIELD variable."""
        return self._functions.expectations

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
            self._values[key] = variable
            self._names |= dict.fromkeys(scalars.variables_in([variable]), name)
            if variable.depends == PARAMETER and isinstance(field.value, str | int | float):
                self._plain[variable] = field

    def declare_unknown(self, name: str, field: Field, index: int) -> None:
        """Name the CONTROL variable `index`, which fields that allow UNKNOWN may use."""
        self.declare(name, field, scalars.variable(CONTROL, index))
        self._unknowns.add(scalars.variable(CONTROL, index))

    def declare_duration(self, field: Field) -> None:
        """Let `duration` stand for the number in `field`, which is read when it is first used."""
        self._duration = field

    def is_declared(self, name: str) -> bool:
        return name in self._declared

    def value(self, field: Field, allowed: int) -> Value:
        """The value of a field, which may depend on the `allowed` kinds of variable.

        CONTROL admits unknowns too. Without PARAMETER, plain-number parameters still serve.
        """
        outer, self._in_spectrum = self._in_spectrum, bool(allowed & FREQUENCY)
        try:
            value = self._read(field)
        finally:
            self._in_spectrum = outer
        if not allowed & PARAMETER:
            built_in = isinstance(value, Operator) or _PART_OF_THE_EQUATION & set(field.path)
            with field.blamed():
                value = self.fixed(value) if built_in else self._with_numbers(value)
        if allowed & CONTROL and self._unknowns:
            allowed |= UNKNOWN
        if found := self._dependence(value, allowed):
            permitted = [text for kind, text in _KINDS.items() if kind & allowed]
            rule = f"may depend only on {' or '.join(permitted)}" if allowed else "must be fixed"
            raise field.error(f"found a value that depends on {found}; this one {rule}.")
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

    def varies(self, value: Value) -> bool:
        """Whether `value` depends on more than parameters that are plain numbers."""
        return any(variable not in self._plain for variable in _variables(value))

    def fixed(self, value: Value) -> Value:
        """`value` with the plain-number parameters put in, which are noted in `fixed_uses`."""
        self.fixed_uses |= {self._names[v] for v in _variables(value) if v in self._plain}
        return self._with_numbers(value)

    def require_fixed(self, value: Value, what: str) -> Value:
        value = self.fixed(value)
        if found := self._dependence(value, 0):
            raise InputError(
                f"{what} must be fixed, but depends on {found}. "
                "Use a number, or a parameter that is a plain number."
            )
        return value

    def _dependence(self, value: Value, allowed: int) -> str | None:
        """Words for a variable in `value` that is not `allowed`, if there is one."""
        for variable in _variables(value):
            kind = UNKNOWN if variable in self._unknowns else variable.depends
            if not kind & allowed:
                name = self._names.get(variable)
                return _KINDS[kind] + (f" ({name})" if name else "")
        return None

    def _with_numbers(self, value: Value) -> Value:
        plain = [variable for variable in _variables(value) if variable in self._plain]
        if not plain:
            return value
        for variable in plain:
            if variable not in self._numbers:
                with self._reading(self._names[variable]):
                    self._numbers[variable] = self.scalar(self._plain[variable], 0)
        if isinstance(value, Scalar):
            return scalars.substituted(value, self._numbers)
        self._algebra.spend(len(value.terms), value.shape)
        with np.errstate(all="ignore"):
            return _finite(value.substituted(self._numbers))

    def _read(self, field: Field) -> Value:
        data = field.value
        value: Value
        with field.blamed(), np.errstate(all="ignore"):
            if isinstance(data, str):
                value = self._evaluate(syntax.parse(data))
            elif isinstance(data, list):
                value = self._algebra.matrix([self._read(item) for item in field.items("[1, 0]")])
            elif isinstance(data, np.ndarray) and data.ndim in (1, 2) and data.size:
                require_levels(max(data.shape))
                value = Operator.of(data.reshape(len(data), -1))
            elif isinstance(data, int | float | complex) and not isinstance(data, bool):
                too_large = isinstance(data, int) and data.bit_length() > _LARGEST_FLOAT_BITS
                value = scalars.constant(math.inf if too_large else data)
            else:
                raise field.unexpected("a number, an expression or a list of them")
            return _finite(value) if isinstance(value, Operator) else value

    def _evaluate(self, tree: syntax.Tree) -> Value:
        if tree.kind == "number":
            return scalars.constant(complex(tree.text))
        if tree.kind == "name":
            return self._look_up(tree.text)
        with self._deeper():
            parts = [self._evaluate(part) for part in tree.parts]
        return ladders.with_ladders(self._combined(tree, parts), tree.text, parts)

    def _combined(self, tree: syntax.Tree, parts: list[Value]) -> Value:
        match tree.kind:
            case "sum":
                return self._algebra.sum(parts)
            case "product":
                return self._algebra.product(parts)
            case "negate":
                return self._algebra.product([-scalars.ONE, *parts])
            case "power":
                base, exponent = parts
                if isinstance(base, Operator) and isinstance(exponent, Scalar):
                    exponent = self.require_fixed(exponent, "the power of an operator")
                return self._algebra.power(base, exponent)
            case "list":
                return self._algebra.matrix(parts)
            case "invert":
                if isinstance(parts[0], Operator):
                    raise InputError("found a division by an operator. Divide by numbers only.")
                return scalars.ONE / parts[0]
        return self._call(tree.text, parts)

    def _call(self, name: str, arguments: list[Value]) -> Value:
        if name in self._declared or name in BUILT_IN:
            hidden = f" To call {name}(), rename your own {name}." if name in ARITY else ""
            raise InputError(
                f"{name} is not a function here. For a product write {name}*(...).{hidden}"
            )
        return self._functions.call(name, arguments)

    def _look_up(self, name: str) -> Value:
        if name in self._declared:
            if name not in self._values:
                self._values[name] = self._define(name)
            return self._values[name]
        if name in BUILT_IN:
            return BUILT_IN[name]
        if name == "f" and self._in_spectrum:
            return scalars.variable(FREQUENCY)
        if name == "duration" and self._duration is not None:
            if self._duration_value is None:
                with self._reading(name):
                    self._duration_value = scalars.constant(self.positive(self._duration))
            return self._duration_value
        if name in ARITY:
            raise InputError(f"{name} is a function. Write {name}(...).")
        known = [*self._declared, *BUILT_IN, "duration", *(["f"] if self._in_spectrum else [])]
        raise InputError(
            f"unknown name {shown(name)}. {HINTS.get(name) or suggestion(name, known)}"
        )

    def _define(self, name: str) -> Value:
        with self._reading(name):
            value = ladders.named(self._read(self._declared[name]), name)
        self._entries_held += value.numbers if isinstance(value, Operator) else 0
        require_room(self._entries_held)
        return value

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        """While `name` is read, it may not be needed again."""
        if name in self._open:
            chain = " → ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"found a definition in terms of itself ({chain}). Rename one.")
        self._open.append(name)
        try:
            with self._deeper():
                yield
        finally:
            self._open.pop()

    @contextlib.contextmanager
    def _deeper(self) -> Iterator[None]:
        """Count the nesting through definitions too, so that Python's stack never overflows."""
        self._depth += 1
        try:
            limits.require(
                self._depth, 2 * limits.NESTING, "levels of nesting", "Nest fewer definitions."
            )
            yield
        finally:
            self._depth -= 1


def _variables(value: Value) -> list[Scalar]:
    if isinstance(value, Scalar):
        return scalars.variables_in([value])
    return scalars.variables_in(part for key in value.terms for part in key)


def _finite(operator: Operator) -> Operator:
    if not all(np.isfinite(matrix).all() for matrix in operator.terms.values()):
        raise InputError("found a matrix entry that is not finite. Check for an overflow.")
    return operator
