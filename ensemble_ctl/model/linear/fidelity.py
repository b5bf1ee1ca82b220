"""The three fidelities, each with its loss."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

NAMES = ("probability", "overlap", "projection")


@dataclass(frozen=True)
class Fidelity:
    """A fidelity as a function of the readout z; if `population`, z is itself a probability."""

    name: str
    population: bool

    def of(self, z: np.ndarray) -> np.ndarray:
        value = z.real if self.gain.linear else z.real**2 + z.imag**2
        return np.sqrt(np.maximum(value, 0)) if self.name == "overlap" else value

    def loss(self, fidelity: np.ndarray) -> np.ndarray:
        return (1 - fidelity**2) / 2 if self.name == "overlap" else 1 - fidelity

    def of_loss(self, loss: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(1 - 2 * loss, 0)) if self.name == "overlap" else 1 - loss

    @cached_property
    def gain(self) -> "Gain":
        if self.population or self.name == "projection":
            return Gain(0.5 if self.name == "overlap" else 1.0, 0.0)
        return Gain(0.0, 0.5 if self.name == "overlap" else 1.0)


class Gain(NamedTuple):
    """Every loss is |linear| + quadratic − Re(conj(linear) · z) − quadratic · |z|².

    These two numbers are all that an engine needs for the loss and the adjoint's end condition.
    """

    linear: complex
    quadratic: float

    def loss(self, z: np.ndarray) -> np.ndarray:
        gained = (np.conj(self.linear) * z).real + self.quadratic * (z.real**2 + z.imag**2)
        return abs(self.linear) + self.quadratic - gained

    def slope(self, z: np.ndarray) -> np.ndarray:
        """∂loss/∂Re z + i ∂loss/∂Im z."""
        return -self.linear - 2 * self.quadratic * z
