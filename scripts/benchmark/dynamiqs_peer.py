"""dynamiqs: a batched, piecewise constant Hamiltonian, `sesolve`, and JAX's gradient."""

from typing import Any

import dynamiqs as dq
import jax
import jax.numpy as jnp
import numpy as np

from benchmark.model import Gradient, Model

dq.set_precision("double")
dq.set_device("cpu")
dq.set_progress_meter(False)


def compiled(model: Model, pulse: np.ndarray, method: str = "Expm") -> Gradient:
    """Time is counted in steps. H = iX, which is not Hermitian for a system that relaxes."""
    solver = getattr(dq.method, method)()
    times = jnp.arange(len(pulse) + 1.0)
    drift = dq.asqarray(1j * model.generators(None))
    start = dq.asqarray(model.start.astype(complex))

    def loss(pulse: Any) -> Any:
        hamiltonian = dq.constant(drift)
        for control, amplitudes, matrix in zip(
            model.controls, model.amplitudes, model.matrices, strict=True
        ):
            if control is not None:
                hamiltonian += dq.pwc(times, amplitudes[:, None] * pulse[:, control], 1j * matrix)
        result = dq.sesolve(
            hamiltonian, start, times[:: len(pulse)], method=solver, save_states=False
        )
        z = jnp.einsum("nc,mnc->m", model.readout, result.final_state.to_jax())
        return model.weights @ model.loss(z)

    function = jax.jit(jax.value_and_grad(loss)).lower(pulse).compile()

    def gradient(pulse: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = function(pulse)
        return float(value), np.asarray(slopes)

    return gradient
