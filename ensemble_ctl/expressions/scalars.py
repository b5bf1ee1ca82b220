"""Scalar expressions: their algebra, their derivatives, and their values on arrays."""

import functools
import math
import operator
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError

# What a scalar may depend on, as bits. FIELD is an `expect(...)`, and FREQUENCY a spectrum's `f`.
PARAMETER, CONTROL, TIME, FIELD, NOISE, FREQUENCY = 1, 2, 4, 8, 16, 32
# An unknown is a CONTROL variable, so no scalar has this bit. It only says what a field allows.
UNKNOWN = 64


@dataclass(frozen=True, eq=False, repr=False)
class Scalar:
    """A node of an expression. Equal expressions are one object, so `is` compares them."""

    operation: str
    arguments: tuple["Scalar", ...]
    value: Any
    depends: int
    real: bool
    depth: int

    def __add__(self, other: "Scalar") -> "Scalar":
        return add(self, other)

    def __sub__(self, other: "Scalar") -> "Scalar":
        return add(self, -other)

    def __mul__(self, other: "Scalar") -> "Scalar":
        return multiply(self, other)

    def __truediv__(self, other: "Scalar") -> "Scalar":
        return call("divide", self, other)

    def __neg__(self) -> "Scalar":
        return multiply(constant(-1), self)


_known: "weakref.WeakValueDictionary[Any, Scalar]" = weakref.WeakValueDictionary()


def _node(
    operation: str, arguments: Sequence[Scalar], value: Any, depends: int, real: bool
) -> Scalar:
    depth = 1 + max((argument.depth for argument in arguments), default=0)
    depends = functools.reduce(operator.or_, (a.depends for a in arguments), depends)
    node = Scalar(operation, tuple(arguments), value, depends, real, depth)
    return _known.setdefault((operation, tuple(map(id, arguments)), value, depends), node)


def constant(number: complex) -> Scalar:
    value = complex(number)
    if not (math.isfinite(value.real) and math.isfinite(value.imag)):
        raise InputError(
            "found a number that is not finite. Look for a division by zero, an overflow, "
            "or the root or logarithm of a negative number."
        )
    return _node("constant", (), value if value.imag else value.real + 0.0, 0, not value.imag)


def variable(kind: int, index: int = 0) -> Scalar:
    return _node("variable", (), index, kind, True)


ZERO, ONE, TWO = constant(0), constant(1), constant(2)


def add(*parts: Scalar) -> Scalar:
    number = constant(sum(part.value for part in parts if not part.depends))
    rest = [part for part in parts if part.depends] + ([] if number is ZERO else [number])
    if len(rest) <= 1:
        return rest[0] if rest else ZERO
    return _node("add", rest, None, 0, all(part.real for part in rest))


def split_number(scalar: Scalar) -> tuple[complex, Scalar]:
    """`scalar` as a plain number times the rest."""
    if not scalar.depends:
        return scalar.value, ONE
    if scalar.operation == "scale":
        return scalar.arguments[0].value, scalar.arguments[1]
    return 1.0, scalar


def multiply(*parts: Scalar) -> Scalar:
    pairs = [split_number(part) for part in parts]
    number = constant(math.prod(pair[0] for pair in pairs))
    rest = [pair[1] for pair in pairs if pair[1] is not ONE]
    if number is ZERO or not rest:
        return number
    if len(rest) == 1:
        product = rest[0]
    elif len(rest) == 2 and rest[0] is rest[1] and rest[0].operation == "sqrt" and rest[0].real:
        # A rate, from the square of a jump operator: its slope at zero must stay finite.
        product = call("nonnegative", *rest[0].arguments)
    else:
        product = _node("multiply", rest, None, 0, all(part.real for part in rest))
    if number is ONE:
        return product
    return _node("scale", (number, product), None, 0, number.real and product.real)


@dataclass(frozen=True)
class Function:
    """How to compute a function, and its partial derivatives from its value and arguments."""

    compute: Callable[..., Any]
    slopes: Callable[..., tuple[Scalar, ...]]
    arity: int = 1
    needs_real: bool = False


def _root_inverse(x: Scalar) -> Scalar:
    return ONE / call("sqrt", x)


def _power_slopes(y: Scalar, base: Scalar, exponent: Scalar) -> tuple[Scalar, ...]:
    by_exponent = y * call("log", base) if exponent.depends and base is not ZERO else ZERO
    return exponent * call("power", base, exponent - ONE), by_exponent


def _flat(*_: Scalar) -> tuple[Scalar, ...]:
    return (ZERO,)


def _choice(first: Scalar, second: Scalar) -> tuple[Scalar, ...]:
    taken = call("heaviside", first - second)
    return taken, ONE - taken


FUNCTIONS = {
    "sin": Function(np.sin, lambda y, x: (call("cos", x),)),
    "cos": Function(np.cos, lambda y, x: (-call("sin", x),)),
    "tan": Function(np.tan, lambda y, x: (ONE + y * y,)),
    "asin": Function(np.arcsin, lambda y, x: (_root_inverse(ONE - x * x),)),
    "acos": Function(np.arccos, lambda y, x: (-_root_inverse(ONE - x * x),)),
    "atan": Function(np.arctan, lambda y, x: (ONE / (ONE + x * x),)),
    "sinh": Function(np.sinh, lambda y, x: (call("cosh", x),)),
    "cosh": Function(np.cosh, lambda y, x: (call("sinh", x),)),
    "tanh": Function(np.tanh, lambda y, x: (ONE - y * y,)),
    "sech": Function(lambda x: 1 / np.cosh(x), lambda y, x: (-y * call("tanh", x),)),
    "asinh": Function(np.arcsinh, lambda y, x: (ONE / call("cosh", y),)),
    "acosh": Function(np.arccosh, lambda y, x: (ONE / call("sinh", y),)),
    "atanh": Function(np.arctanh, lambda y, x: (ONE / (ONE - x * x),)),
    "exp": Function(np.exp, lambda y, x: (y,)),
    "log": Function(np.log, lambda y, x: (ONE / x,)),
    "log2": Function(np.log2, lambda y, x: (constant(1 / math.log(2)) / x,)),
    "log10": Function(np.log10, lambda y, x: (constant(1 / math.log(10)) / x,)),
    "sqrt": Function(np.sqrt, lambda y, x: (constant(0.5) / y,)),
    "erf": Function(
        np.vectorize(math.erf, otypes=[float]),
        lambda y, x: (constant(2 / math.sqrt(math.pi)) * call("exp", -x * x),),
        needs_real=True,
    ),
    "sign": Function(np.sign, _flat, needs_real=True),
    "floor": Function(np.floor, _flat, needs_real=True),
    "ceil": Function(np.ceil, _flat, needs_real=True),
    "heaviside": Function(lambda x: np.heaviside(x, 1.0), _flat, needs_real=True),
    "min": Function(np.minimum, lambda y, a, b: _choice(b, a), 2, True),
    "max": Function(np.maximum, lambda y, a, b: _choice(a, b), 2, True),
    "hypot": Function(np.hypot, lambda y, a, b: (a / y, b / y), 2, True),
    "atan2": Function(
        np.arctan2, lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)), 2, True
    ),
    # These four are not holomorphic; `derivative` treats them apart.
    "abs": Function(np.abs, _flat),
    "real": Function(np.real, _flat),
    "imag": Function(np.imag, _flat),
    "conj": Function(np.conj, _flat),
}
_OPERATIONS = FUNCTIONS | {
    "divide": Function(np.divide, lambda y, a, b: (ONE / b, -y / b), 2),
    "power": Function(np.power, _power_slopes, 2),
    "nonnegative": Function(lambda x: np.where(x < 0, np.nan, x), lambda y, x: (ONE,)),
}


def call(name: str, *arguments: Scalar) -> Scalar:
    function, first, last = _OPERATIONS[name], arguments[0], arguments[-1]
    real = all(argument.real for argument in arguments)
    if function.needs_real and not real:
        raise InputError(f"found a complex argument of {name}(), and expected a real one.")
    if name == "power" and not last.depends:
        size = math.hypot(last.value.real, last.value.imag)
        limits.require(size, limits.POWER, "as the size of a power", "Use a smaller exponent.")
        if last is ONE or last is ZERO:
            return first if last is ONE else ONE
    if not any(argument.depends for argument in arguments):
        with np.errstate(all="ignore"):
            return constant(function.compute(*(argument.value for argument in arguments)))
    if name == "divide" and not last.depends:
        return first * (ONE / last)
    if name in ("real", "conj", "imag") and real:
        return ZERO if name == "imag" else first
    return _node(name, arguments, None, 0, real or name in ("abs", "real", "imag"))


def in_order(roots: Iterable[Scalar]) -> list[Scalar]:
    """Every node under `roots`, once, each after its arguments."""
    seen: dict[Scalar, None] = {}
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in seen:
            seen[node] = None
            pending.extend(node.arguments)
    return sorted(seen, key=lambda node: node.depth)


def variables_in(roots: Iterable[Scalar]) -> list[Scalar]:
    """The variables under `roots`, by kind and then by index."""
    found = [node for node in in_order(roots) if node.operation == "variable"]
    return sorted(found, key=lambda node: (node.depends, node.value))


def substituted(scalar: Scalar, values: Mapping[Scalar, Scalar]) -> Scalar:
    """`scalar` with some of its variables replaced by their `values`."""
    new: dict[Scalar, Scalar] = {}
    for node in in_order([scalar]):
        arguments = [new[argument] for argument in node.arguments]
        if all(map(operator.is_, arguments, node.arguments)):
            new[node] = values.get(node, node)
        elif node.operation == "add":
            new[node] = add(*arguments)
        elif node.operation in ("multiply", "scale"):
            new[node] = multiply(*arguments)
        else:
            new[node] = call(node.operation, *arguments)
    return new[scalar]


def derivative(scalar: Scalar, by: Scalar) -> Scalar:
    """The derivative with respect to a real variable."""
    slope: dict[Scalar, Scalar] = {}
    for node in in_order([scalar]):
        arguments, name = node.arguments, node.operation
        inner = [slope[argument] for argument in arguments]
        if all(part is ZERO for part in inner):
            slope[node] = ONE if node is by else ZERO
        elif name == "add":
            slope[node] = add(*inner)
        elif name in ("multiply", "scale"):
            slope[node] = add(
                *(
                    multiply(*arguments[:k], part, *arguments[k + 1 :])
                    for k, part in enumerate(inner)
                    if part is not ZERO
                )
            )
        elif name in ("real", "imag", "conj"):
            slope[node] = call(name, *inner)
        elif name == "abs":
            slope[node] = call("real", call("conj", *arguments) * inner[0]) / node
        else:
            outer = _OPERATIONS[name].slopes(node, *arguments)
            slope[node] = add(*map(multiply, outer, inner))
    return slope[scalar]


def _fold(combine: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *parts: functools.reduce(combine, parts)


_COMPUTE: dict[str, Callable[..., Any]] = {
    **{name: function.compute for name, function in _OPERATIONS.items()},
    "add": _fold(operator.add),
    "multiply": _fold(operator.mul),
    "scale": operator.mul,
}

Variables = Mapping[int, Any]
"""For each kind of variable, its values by index; all broadcast against each other."""


class Program:
    """Several scalars, ordered once so that each shared part is computed once."""

    def __init__(self, outputs: Sequence[Scalar]) -> None:
        nodes = in_order(outputs)
        slot = {node: k for k, node in enumerate(nodes)}
        self._start = [node.value if not node.depends else None for node in nodes]
        self._inputs = [
            (slot[node], node.depends, node.value) for node in nodes if node.operation == "variable"
        ]
        self._steps = [
            (slot[node], _COMPUTE[node.operation], [slot[a] for a in node.arguments])
            for node in nodes
            if node.arguments
        ]
        self._outputs = [slot[node] for node in outputs]

    def __len__(self) -> int:
        return len(self._outputs)

    def __call__(self, variables: Variables, shape: tuple[int, ...], dtype: type = float) -> Any:
        """An array [output, *shape]. Values outside a function's domain come out as NaN."""
        slots = self._start.copy()
        for slot, kind, index in self._inputs:
            slots[slot] = variables[kind][index]
        if self._steps:
            with np.errstate(all="ignore"):
                for slot, compute, arguments in self._steps:
                    slots[slot] = compute(*[slots[k] for k in arguments])
        result: np.ndarray = np.empty((len(self._outputs), *shape), dtype)
        for row, slot in enumerate(self._outputs):
            result[row] = slots[slot]
        return result
