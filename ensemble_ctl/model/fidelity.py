"""The three fidelities, each with its loss."""

from dataclasses import dataclass

import numpy as np

NAMES = ("probability", "overlap", "projection")


@dataclass(frozen=True)
class Fidelity:
    """A fidelity as a function of the readout z; if `population`, z is itself a probability.

    Every loss has the form (linear + quadratic) − linear · Re z − quadratic · |z|², and these two
    numbers are all that an engine needs for the adjoint's end condition.
    """

    name: str
    population: bool

    @property
    def linear(self) -> float:
        if not self.population and self.name != "projection":
            return 0.0
        return 0.5 if self.name == "overlap" else 1.0

    @property
    def quadratic(self) -> float:
        return (0.5 if self.name == "overlap" else 1.0) - self.linear

    def of(self, z: np.ndarray) -> np.ndarray:
        value = z.real if self.linear else z.real**2 + z.imag**2
        return np.sqrt(np.maximum(value, 0)) if self.name == "overlap" else value

    def loss(self, fidelity: np.ndarray) -> np.ndarray:
        return (1 - fidelity**2) / 2 if self.name == "overlap" else 1 - fidelity

    def slope(self, z: np.ndarray) -> np.ndarray:
        """∂loss/∂Re z + i ∂loss/∂Im z."""
        return -self.linear - 2 * self.quadratic * z
