"""The functions that an expression may call, with their arguments checked.

Those of numbers are listed in `scalars.FUNCTIONS`; this module adds those that make or take an
operator. The conventions are QuTiP's.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.expressions import scalars, spectral
from ensemble_ctl.expressions.algebra import Algebra, Value, describe, whole_number
from ensemble_ctl.expressions.operators import Operator, require_room
from ensemble_ctl.expressions.scalars import FIELD, Scalar

_ANY_NUMBER = 0
ARITY = {
    **dict.fromkeys(("eye", "destroy", "create", "num", "Jx", "Jy", "Jz"), 1),
    **dict.fromkeys(("diag", "dag", "expm", "expect"), 1),
    **dict.fromkeys(("basis", "coherent", "dressed"), 2),
    "kron": _ANY_NUMBER,
    **{name: function.arity for name, function in scalars.FUNCTIONS.items()},
}
"""How many arguments each function takes."""

HINTS = {
    **dict.fromkeys("ij", "For the imaginary unit write 1j."),
    **{
        f"{letter}{axis}": f"A spin ½ has I{axis}, which is half of Pauli's {axis.upper()}, "
        f"and a spin j has J{axis}(j)."
        for letter in "SM"
        for axis in "xyz"
    },
    **dict.fromkeys(("CZ", "CNOT", "SWAP"), "Write a matrix row by row, as in [[1, 0], [0, -1]]."),
    "jmat": "Write Jx(j), Jy(j) or Jz(j).",
    "qdiags": "Write diag([1, -1]).",
}
"""What to say of a name that users bring from elsewhere."""

_SYNONYMS = {"ln": "log"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
_OF_LEVELS: dict[str, Callable[[int], np.ndarray]] = {
    "eye": np.eye,
    "destroy": lambda levels: np.diag(np.sqrt(np.arange(1, levels)), 1),
    "create": lambda levels: np.diag(np.sqrt(np.arange(1, levels)), -1),
    "num": lambda levels: np.diag(np.arange(levels)),
}


class Names(Protocol):
    """What the functions need to know of a file's names."""

    def fixed(self, value: Value) -> Value:
        """`value` with the parameters that are plain numbers replaced by those numbers."""

    def require_fixed(self, value: Value, what: str) -> Value:
        """The same, for `what` must be fixed. Any other dependence is refused."""

    def varies(self, value: Value) -> bool:
        """Whether `value` depends on more than parameters that are plain numbers."""


class Functions:
    """`expectations[k]` is the Hermitian matrix whose mean is the FIELD variable k."""

    def __init__(self, algebra: Algebra, names: Names) -> None:
        self.expectations: list[np.ndarray] = []
        self._algebra = algebra
        self._names = names

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        name = _SYNONYMS.get(name, name)
        _require_arity(name, len(arguments))
        if name in scalars.FUNCTIONS:
            return _of_numbers(name, arguments)
        first, last = arguments[0], arguments[-1]
        if name in _OF_LEVELS:
            levels = self._levels(name, first)
            self._algebra.spend(1, (levels, levels))
            return Operator.of(_OF_LEVELS[name](levels))
        match name:
            case "Jx" | "Jy" | "Jz":
                return self._spin(name, first)
            case "basis":
                return self._basis(self._levels(name, first), last)
            case "coherent":
                return self._coherent(self._levels(name, first), last)
            case "diag":
                return self._diagonal(first)
            case "kron":
                return functools.reduce(self._algebra.kron, [_operator(name, a) for a in arguments])
            case "dag":
                return self._adjoint(first)
            case "dressed":
                return self._dressed(_square(name, first), last)
            case "expm":
                return self._exponential(_square(name, first))
        return self._expectation(_square(name, first))

    def whole_number(self, value: Value, what: str, least: int) -> int:
        return whole_number(self._names.require_fixed(value, what), what, least)

    def _levels(self, name: str, value: Value) -> int:
        levels = self.whole_number(value, f"the levels of {name}()", 1)
        self._algebra.spend(1, (levels, 1))
        return levels

    def _basis(self, levels: int, value: Value) -> Operator:
        level = self.whole_number(value, "the level of basis()", 0)
        if level >= levels:
            raise InputError(
                f"found level {level} of {levels}. Levels count from 0 to {levels - 1}."
            )
        return Operator.of(np.eye(levels, 1, -level))

    def _spin(self, name: str, value: Value) -> Operator:
        spin = self._names.require_fixed(value, f"the spin of {name}()")
        try:
            levels = 1 + whole_number(self._algebra.product([scalars.TWO, spin]), "2j", 1)
        except InputError:
            found = f"{spin.value:g}" if isinstance(spin, Scalar) else spin.describe()
            raise InputError(
                f"found {found} for the spin of {name}(), and expected 1/2, 1, 3/2 or the like."
            ) from None
        self._algebra.spend(1, (levels, levels))
        j = (levels - 1) / 2
        m = j - np.arange(levels)
        raising = np.diag(np.sqrt(j * (j + 1) - m[1:] * (m[1:] + 1)), 1)
        if name == "Jz":
            return Operator.of(np.diag(m))
        return Operator.of(
            (raising + raising.T) / 2 if name == "Jx" else (raising - raising.T) / 2j
        )

    def _coherent(self, levels: int, alpha: Value) -> Operator:
        if not self._names.varies(alpha):
            alpha = self._names.fixed(alpha)
        if isinstance(alpha, Operator):
            raise InputError(
                f"found {alpha.describe()} for α in coherent(), and expected a number."
            )
        return spectral.coherent(levels, alpha, self._algebra)

    def _diagonal(self, entries: Value) -> Operator:
        if isinstance(entries, Scalar) or min(entries.shape) > 1:
            raise InputError(
                f"found diag() of {describe(entries)}, and expected a list, as in diag([1, -1])."
            )
        shape = max(entries.shape), max(entries.shape)
        self._algebra.spend(len(entries.terms), shape)
        return Operator.collect(shape, ((k, np.diagflat(v)) for k, v in entries.terms.items()))

    def _adjoint(self, value: Value) -> Value:
        if isinstance(value, Scalar):
            return scalars.call("conj", value)
        self._algebra.spend(len(value.terms), value.shape)
        return value.adjoint()

    def _dressed(self, hamiltonian: Operator, bare: Value) -> Operator:
        levels = hamiltonian.shape[0]
        if isinstance(bare, Scalar) or bare.shape != (levels, 1):
            raise InputError(
                f"found {describe(bare)} in dressed(), and expected a vector of {levels} entries, "
                f"such as basis({levels}, 0)."
            )
        matrix, vector = (
            _operator(
                "dressed", self._names.require_fixed(value, f"the {what} of dressed()")
            ).matrix
            for value, what in ((hamiltonian, "matrix"), (bare, "vector"))
        )
        if not (np.isfinite(matrix).all() and np.isfinite(vector).all()):
            raise InputError("found a matrix entry that is not finite. Check for an overflow.")
        return spectral.dressed(matrix, vector, self._algebra)

    def _exponential(self, operator: Operator) -> Operator:
        # Plain numbers are put in only where that helps, since a table may give them other values.
        if self._names.varies(operator) and (
            result := spectral.varying_exponential(operator, self._algebra)
        ):
            return result
        operator = _operator("expm", self._names.fixed(operator))
        if not operator.depends:
            return spectral.fixed_exponential(operator.matrix, self._algebra)
        if result := spectral.varying_exponential(operator, self._algebra):
            return result
        raise InputError(
            "expm() takes a fixed matrix, or f*A, where only the number f varies and A is normal, "
            "as a Hermitian matrix is. Write a turn about a varying axis as a product, such as "
            "expm(-1j*phi*Iz)*expm(-1j*theta*Ix)*expm(1j*phi*Iz)."
        )

    def _expectation(self, operator: Operator) -> Scalar:
        """⟨A⟩, as a sum over the expectations of fixed Hermitian matrices."""
        parts = []
        for key, matrix in operator.terms.items():
            for unit in (1, 1j):
                hermitian = (matrix / unit + (matrix / unit).conj().T) / 2
                if hermitian.any():
                    mean = scalars.variable(FIELD, self._index_of(hermitian))
                    parts.append(scalars.multiply(scalars.constant(unit), key.whole(), mean))
        return scalars.add(*parts)

    def _index_of(self, hermitian: np.ndarray) -> int:
        """Its place among the expectations, to which it is added if it is new."""
        for index, known in enumerate(self.expectations):
            if np.array_equal(hermitian, known):
                return index
        index = len(self.expectations)
        limits.require(index, limits.TERMS, "expectations", "Combine some of them.")
        self.expectations.append(hermitian)
        require_room(sum(known.size for known in self.expectations))
        return index


def _require_arity(name: str, found: int) -> None:
    if name not in ARITY:
        remedy = HINTS.get(name) or suggestion(name, ARITY)
        raise InputError(f"unknown function {shown(name)}. {remedy}")
    if not found or ARITY[name] not in (_ANY_NUMBER, found):
        remedy = "Write diag([1, -1])." if name == "diag" else "Write decimals with a point."
        raise InputError(
            f"found {found} arguments of {name}(), and expected {ARITY[name] or 'some'}. {remedy}"
        )


def _of_numbers(name: str, arguments: Sequence[Value]) -> Scalar:
    numbers = []
    for argument in arguments:
        if isinstance(argument, Operator):
            remedy = "Write expm(A)."
            if name != "exp":
                remedy = "It takes numbers only; write a rotation as expm(-1j*pi/4*X)."
            raise InputError(f"found {name}() of {argument.describe()}. {remedy}")
        numbers.append(argument)
    return scalars.call(name, *numbers)


def _operator(name: str, value: Value) -> Operator:
    if isinstance(value, Scalar):
        raise InputError(f"found a number in {name}(), and expected an operator, such as eye(2).")
    return value


def _square(name: str, value: Value) -> Operator:
    operator = _operator(name, value)
    if operator.shape[0] != operator.shape[1]:
        raise InputError(f"found {name}() of {operator.describe()}; it needs a square matrix.")
    return operator
