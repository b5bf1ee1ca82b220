"""States, operators and numbers that depend on the member and on the unknowns.

Each carries its exact derivative by the unknowns through every step of its normalisation, so a
goal can say how its error moves with a virtual Z angle or a phase slope.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.expressions.scalars import CONTROL, PARAMETER, Program


class Varying(NamedTuple):
    """`value[member, …]` and `slopes[unknown, member, …]`.

    The member axis has length 1 where all members agree, and `slopes` is empty where no unknown
    matters.
    """

    value: np.ndarray
    slopes: np.ndarray

    @classmethod
    def fixed(cls, value: np.ndarray) -> "Varying":
        return cls(value, np.empty((0, *value.shape), value.dtype))

    def mapped(self, linear: Callable[[np.ndarray], np.ndarray]) -> "Varying":
        """Its image under a real-linear map."""
        value = linear(self.value)
        slopes = np.array([linear(slope) for slope in self.slopes], value.dtype)
        return Varying(value, slopes.reshape(len(self.slopes), *value.shape))

    def divided_by(self, size: "Varying") -> "Varying":
        """`size` has one number for each member."""
        spread = (..., *[None] * (self.value.ndim - 1))
        value = self.value / size.value[spread]
        return Varying(value, (self.slopes - value * size.slopes[spread]) / size.value[spread])

    def norm(self) -> "Varying":
        """The Frobenius norm, for each member."""
        size = np.linalg.norm(self.value.reshape(len(self.value), -1), axis=1)
        own_axes = tuple(range(2, self.slopes.ndim))
        return Varying(size, np.sum(self.value.conj() * self.slopes, axis=own_axes).real / size)

    def normalised(self) -> "Varying":
        return self.divided_by(self.norm())


def product(
    bilinear: Callable[[np.ndarray, np.ndarray], np.ndarray], left: Varying, right: Varying
) -> Varying:
    """A product of any kind, with Leibniz's rule."""
    value = bilinear(left.value, right.value)
    slopes = np.zeros((max(len(left.slopes), len(right.slopes)), *value.shape), value.dtype)
    for unknown, slope in enumerate(left.slopes):
        slopes[unknown] += bilinear(slope, right.value)
    for unknown, slope in enumerate(right.slopes):
        slopes[unknown] += bilinear(left.value, slope)
    return Varying(value, slopes)


@dataclass(frozen=True, eq=False)
class Quantity:
    """`at(members, unknowns)` gives its values; `depends` holds PARAMETER and CONTROL bits."""

    at: Callable[[np.ndarray, np.ndarray], Varying]
    depends: int

    @classmethod
    def fixed(cls, value: np.ndarray) -> "Quantity":
        constant = Varying.fixed(value[None])
        return cls(lambda members, unknowns: constant, 0)

    @classmethod
    def of(cls, operator: Operator, controls: int, unknown_count: int) -> "Quantity":
        """An operator's matrix [member, row, column]. The unknowns follow so many `controls`."""
        matrices = np.array(list(operator.terms.values()))
        if not operator.depends:
            return cls.fixed(matrices.sum(axis=0))
        factors = [key.whole() for key in operator.terms]
        moving = range(unknown_count if operator.depends & CONTROL else 0)
        variables = [scalars.variable(CONTROL, controls + unknown) for unknown in moving]
        program = Program(
            [*factors, *(scalars.derivative(f, v) for v in variables for f in factors)]
        )

        def at(members: np.ndarray, unknowns: np.ndarray) -> Varying:
            count = len(members) if operator.depends & PARAMETER else 1
            given = {PARAMETER: members.T, CONTROL: [*[0.0] * controls, *unknowns]}
            weights = program(given, (count,), complex).reshape(-1, len(factors), count)
            with np.errstate(all="ignore"):
                values = np.tensordot(weights.swapaxes(1, 2), matrices, 1)
            return Varying(values[0], values[1:])

        return cls(at, operator.depends)

    @property
    def uses_unknowns(self) -> bool:
        return bool(self.depends & CONTROL)

    def then(self, step: Callable[[Varying], Varying]) -> "Quantity":
        """A quantity that follows from this one. If it is fixed, it is computed now, once."""
        if not self.depends:
            return Quantity.fixed(step(self.at(np.empty((1, 0)), np.empty(0))).value[0])
        return Quantity(lambda members, unknowns: step(self.at(members, unknowns)), self.depends)

    def mapped(self, linear: Callable[[np.ndarray], np.ndarray]) -> "Quantity":
        return self.then(lambda varying: varying.mapped(linear))

    def times(
        self, bilinear: Callable[[np.ndarray, np.ndarray], np.ndarray], other: "Quantity"
    ) -> "Quantity":
        def at(members: np.ndarray, unknowns: np.ndarray) -> Varying:
            return product(bilinear, self.at(members, unknowns), other.at(members, unknowns))

        return Quantity(at, self.depends | other.depends).then(lambda same: same)
