"""qutip-qtrl: GRAPE's exact gradient. It knows no ensembles, so each member has an optimizer."""

from typing import Any

import numpy as np
from qutip import Qobj
from qutip_qtrl.pulseoptim import create_pulse_optimizer

from benchmark.model import Gradient, Model


def compiled(model: Model, pulse: np.ndarray) -> Gradient:
    """Time is in steps. Its error is 1 − |z|, from which the loss of a ket or a real z follows."""
    factor = 1j if model.is_unitary else 1  # it takes H for unitary dynamics, and else X
    generators = [factor * model.generators(k) for k in (None, *range(pulse.shape[1]))]

    def dynamics_of(drift: np.ndarray, *controls: np.ndarray) -> Any:
        dynamics = create_pulse_optimizer(
            Qobj(drift),
            [Qobj(control) for control in controls],
            Qobj(model.start),
            Qobj(model.readout.conj()),
            num_tslots=len(pulse),
            evo_time=len(pulse),
            dyn_type="UNIT" if model.is_unitary else "GEN_MAT",
            fid_type="UNIT",
        ).dynamics
        dynamics.initialize_controls(pulse.copy())
        return dynamics

    members = [dynamics_of(*matrices) for matrices in zip(*generators, strict=True)]

    def gradient(pulse: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slopes = 0.0, np.zeros(pulse.shape)
        for weight, dynamics in zip(model.weights, members, strict=True):
            dynamics.update_ctrl_amps(pulse.copy())
            dynamics.flag_system_changed()  # or it would answer a repeated pulse from memory
            z = dynamics.fid_computer.get_fidelity_prenorm()
            chain = model.linear * np.sign(z.real) + 2 * model.quadratic * abs(z)
            loss += weight * model.loss(z)
            slopes += weight * chain * dynamics.fid_computer.get_fid_err_gradient()
        return float(loss), slopes

    return gradient
