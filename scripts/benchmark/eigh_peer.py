"""GRAPE as it is written by hand: NumPy's `eigh` on every step, and the exact derivative."""

import numpy as np

from benchmark.model import Gradient, Model


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def compiled(model: Model) -> Gradient:
    """For a unitary model in complex numbers. The members are a batch, and the steps a loop."""
    controls = 1 + max(control for control in model.controls if control is not None)
    drift = model.generators(None)
    steered = np.array([model.generators(control) for control in range(controls)])

    def gradient(pulse: np.ndarray) -> tuple[float, np.ndarray]:
        state, tape = model.start, []
        for values in pulse:
            angles, basis = np.linalg.eigh(1j * (drift + np.tensordot(values, steered, 1)))
            before = _adjoint(basis) @ state
            state = basis @ (np.exp(-1j * angles)[..., None] * before)
            tape.append((angles, basis, before))
        z = np.einsum("nc,mnc->m", model.readout, state)
        by_z = -model.weights * (model.linear + 2 * model.quadratic * z.conj())
        costate, slopes = by_z[:, None, None] * model.readout, np.empty(pulse.shape)
        for step, (angles, basis, before) in reversed(list(enumerate(tape))):
            after = basis.swapaxes(1, 2) @ costate
            half = np.exp(-0.5j * angles)
            gaps = angles[:, :, None] - angles[:, None, :]
            divided = half[:, :, None] * half[:, None, :] * np.sinc(gaps / (2 * np.pi))
            by_generator = basis.conj() @ (divided * (after @ before.swapaxes(1, 2)))
            slopes[step] = np.tensordot(steered, by_generator @ basis.swapaxes(1, 2), 3).real
            costate = basis.conj() @ (half[..., None] ** 2 * after)
        return float(model.weights @ model.loss(z)), slopes

    return gradient
