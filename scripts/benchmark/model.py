"""A problem as plain arrays, which is how the peers receive it. It needs NumPy only."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a pulse [step, control] to the mean loss and its derivative."""


@dataclass(frozen=True, eq=False)
class Model:
    """Δt·X = Σ_k amplitudes[k, member] · u[controls[k]] · matrices[k]; None stands for u = 1.

    z = Σ readout · state at the end, both [level, column], and a member's loss is
    linear · (1 − Re z) + quadratic · (1 − |z|²).
    """

    matrices: np.ndarray
    amplitudes: np.ndarray
    controls: tuple[int | None, ...]
    weights: np.ndarray
    start: np.ndarray
    readout: np.ndarray
    linear: float
    quadratic: float

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.matrices)

    @property
    def is_unitary(self) -> bool:
        return np.allclose(self.matrices, -self.matrices.conj().swapaxes(1, 2), atol=1e-14)

    def loss(self, z: np.ndarray) -> np.ndarray:
        return self.linear * (1 - z.real) + self.quadratic * (1 - z.real**2 - z.imag**2)

    def generators(self, control: int | None) -> np.ndarray:
        """What one control multiplies, or the drift, [member, level, level]."""
        chosen = [each == control for each in self.controls]
        return np.einsum("km,kij->mij", self.amplitudes[chosen], self.matrices[chosen])

    def in_complex_numbers(self) -> "Model | None":
        """The same model on half as many levels, if its state is a ket's [Re, Im]."""
        half, odd = divmod(len(self.start), 2)
        if odd:
            return None
        real, imaginary = self.matrices[:, :half, :half], self.matrices[:, half:, :half]
        upper, lower = self.readout[:half], self.readout[half:]
        if not (
            np.array_equal(self.matrices, np.block([[real, -imaginary], [imaginary, real]]))
            and np.allclose(lower, 1j * upper, atol=1e-15)
        ):
            return None
        start = self.start[:half] + 1j * self.start[half:]
        return replace(self, matrices=real + 1j * imaginary, start=start, readout=upper)

    def readouts(self, pulse: np.ndarray) -> np.ndarray:
        """z of each member of a unitary model, by diagonalising each step."""
        drift = self.generators(None)
        steered = np.array([self.generators(control) for control in range(pulse.shape[1])])
        energies, bases = np.linalg.eigh(1j * (drift + np.tensordot(pulse, steered, 1)))
        state = self.start
        for phases, basis in zip(np.exp(-1j * energies), bases, strict=True):
            state = basis @ (phases[..., None] * (basis.conj().swapaxes(1, 2) @ state))
        return np.einsum("nc,mnc->m", self.readout, state)
