"""The problems of the benchmark: a system at its guess, with members, and the right gradient."""

from functools import cached_property
from typing import Any

import numpy as np

from benchmark.model import Gradient, Model
from ensemble_ctl import load_system
from ensemble_ctl.engine import series
from ensemble_ctl.engine.choice import make_engine
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.system import System

PAPER = ("two_level", "lambda3", "spin3d", "spin6d")
EXAMPLES = ("toffoli", "transmon_gate", "open_qubit")
AGREEMENT = 1e-9  # of the gradient's largest entry


class Case:
    def __init__(self, system: System, members: int | Members) -> None:
        if isinstance(members, int):
            members = system.ensemble.draw(members, np.random.default_rng(0))
        self.system, self.members, self.pulse = system, members, system.guess
        self.engine = make_engine(system, "simd", len(members), 1)
        self.batch = self.engine.load(members.values, members.weights)

    @cached_property
    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        """The order and the splits of each step."""
        return series.plan(self.engine.step_norms(self.pulse, self.batch))

    @property
    def order(self) -> int:
        """One order for all steps, as a scan needs: the mean, so that the work is the same."""
        orders, splits = self.plan
        if splits.max() > 1:
            raise ValueError("the peers don't split steps; give the system shorter ones")
        return round(orders.mean())

    @cached_property
    def model(self) -> Model:
        form, parts = self.system.form, self.engine.coefficients
        # A drive may be a sum of controls, as the real part of x + iy is.
        steps, count = self.pulse.shape
        shares = np.array([parts.drives(np.tile(unit, (steps, 1)))[0] for unit in np.eye(count)])
        if parts.joint_scalars or not np.allclose(parts.drives(self.pulse), self.pulse @ shares):
            raise ValueError("the peers need an equation that is linear in the controls")
        terms: list[tuple[int, int | None, float]] = []
        for term, drive in enumerate(parts.drive_of):
            own = {None: 1.0} if drive is None else dict(enumerate(shares[:, drive]))
            terms += [(term, control, share) for control, share in own.items() if share]
        start, readout = (end[0] for end in form.typical_ends)
        return Model(
            matrices=np.array([parts.matrices[term].dense(form.size) for term, _, _ in terms]),
            amplitudes=np.array([share * self.batch.amplitudes[:, k] for k, _, share in terms]),
            controls=tuple(control for _, control, _ in terms),
            weights=self.members.weights,
            start=start.T,
            readout=(readout[0] + 1j * readout[1]).T,
            linear=form.fidelity.gain.linear.real,
            quadratic=form.fidelity.gain.quadratic,
        )

    @property
    def natural_model(self) -> Model:
        """In complex numbers for a ket, and in real ones otherwise."""
        return self.model.in_complex_numbers() or self.model

    @cached_property
    def _right(self) -> np.ndarray:
        return self.engine.gradient(self.pulse, self.batch)[1]

    def numpy_gradient(self) -> Gradient:
        engine = make_engine(self.system, "numpy", len(self.members))
        batch = engine.load(self.members.values, self.members.weights)
        return lambda pulse: engine.gradient(pulse, batch)

    def check(self, name: str, gradient: Gradient, tolerance: float = AGREEMENT) -> float:
        """How far a rival's gradient is from the kernel's. Too far ends the benchmark."""
        right = self._right
        gap = float(np.abs(gradient(self.pulse)[1] - right).max() / np.abs(right).max())
        if not gap <= tolerance:
            raise SystemExit(f"{name} disagrees on {self.system.name}: gradients {gap:.1e} apart.")
        return gap


def _fields(steps: int, **fields: Any) -> dict[str, Any]:
    return {
        "parameters": {"detuning": {"uniform": [0.8, 1.2]}, "scale": {"uniform": [0.8, 1.2]}},
        "controls": {"p": {"guess": "sin(t)"}, "q": {"guess": "cos(t)"}},
        "duration": 4,
        "steps": steps,
        **fields,
    }


def ladder_fields(levels: int, steps: int) -> dict[str, Any]:
    """An anharmonic ladder. Its operators have norms near 1 at any size, which fixes the order."""
    return _fields(
        steps,
        definitions={"a": f"destroy({levels})/sqrt({levels - 1})", "n": "dag(a)*a"},
        hamiltonian="detuning*(n + n*n)/2 + scale*(p*(a + dag(a)) + 1j*q*(dag(a) - a))/2",
        initial=f"basis({levels}, {levels // 2})",
        target=f"basis({levels}, {levels // 2 - 1})",
    )


def ladder(levels: int, steps: int) -> System:
    return load_system(ladder_fields(levels, steps))


def dense(levels: int, steps: int) -> System:
    """Three random Hermitian matrices of norm 1: a drift and two controls."""
    parts = np.random.default_rng(levels).normal(size=(3, levels, levels, 2)) @ [1, 1j]
    matrices = [part + part.conj().T for part in parts]
    return load_system(
        _fields(
            steps,
            definitions={f"H{k}": h / np.linalg.norm(h, 2) for k, h in enumerate(matrices)},
            hamiltonian="detuning*H0 + scale*(p*H1 + q*H2)/2",
            initial=f"basis({levels}, 0)",
            target=f"basis({levels}, 1)",
        )
    )


def large_systems() -> dict[str, dict[str, Any]]:
    """The fields of four system files, each large in another way."""

    def on(operators: dict[int, str]) -> str:
        return f"kron({', '.join(operators.get(qubit, 'eye(2)') for qubit in range(4))})"

    couplings = " + ".join(on({k: "Z", k + 1: "Z"}) for k in range(3))
    drives = " + ".join(on({k: f"x{k}*X + y{k}*Y"}) for k in range(4))
    waves = {"x": "sin", "y": "cos"}
    gate = _fields(
        200,
        controls={
            f"{a}{k}": {"guess": f"{waves[a]}({k + 1}*t)/2"} for k in range(4) for a in waves
        },
        duration=10,
        hamiltonian=f"detuning*({couplings}) + scale*({drives})",
        gate="eye(16) + kron((eye(2) - Z)/2, (eye(2) - Z)/2, (eye(2) - Z)/2, X - eye(2))",
    )
    return {
        "a gate on four qubits": gate,
        "an open system of 8 levels": ladder_fields(8, 200) | {"jumps": ["0.3*a", "0.2*n"]},
        "a ket of 100 levels": ladder_fields(100, 200),
        "a qubit, 10,000 steps": ladder_fields(2, 10_000),
    }
