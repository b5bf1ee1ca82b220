"""Faults that tools of this kind have shipped, each against a closed form."""

import numpy as np
import pytest
from support.scoring import ENGINES, score

pytestmark = pytest.mark.parametrize("engine", ENGINES)

TINY_LOSS = {"jumps": ["1e-9*Z"]}  # too weak to show, but the state is now a density matrix
STATES = pytest.mark.parametrize("kind", [{}, TINY_LOSS], ids=["ket", "density"])


def fidelity(engine, u=1.0, steps=5, **fields):
    """Of a constant control u."""
    fields = {"controls": {"u": {}}, "duration": 1, "steps": steps, **fields}
    return score(fields, engine, np.full((steps, 1), u))[0].item()


def exactly(value):
    return pytest.approx(value, rel=0, abs=1e-11)


@STATES
def test_a_complex_target_is_conjugated(engine, kind):
    # exp(−iθX/2)|0⟩ = cos(θ/2)|0⟩ − i sin(θ/2)|1⟩
    turn = {"hamiltonian": "u*X/2", "initial": [1, 0], **kind}
    assert fidelity(engine, 0.7, target=[1, -1j], **turn) == exactly((1 + np.sin(0.7)) / 2)
    assert fidelity(engine, 0.7, target=[1, 1j], **turn) == exactly((1 - np.sin(0.7)) / 2)


def test_a_complex_operator_as_target_is_conjugated(engine):
    # exp(−iθIz) I₊ exp(iθIz) = exp(−iθ) I₊
    turn = {"hamiltonian": "u*Iz", "initial": "Ix + 1j*Iy", "target": "exp(-0.2j)*(Ix + 1j*Iy)"}
    assert fidelity(engine, 0.7, **turn) == exactly(np.cos(0.5))


@STATES
def test_a_gate_is_neither_conjugated_nor_transposed(engine, kind):
    turn = {
        "hamiltonian": "u*(0.6*Y + 0.8*Z)",
        "gate": "cos(0.2)*eye(2) - 1j*sin(0.2)*(0.6*Y + 0.8*Z)",
    }
    assert fidelity(engine, 0.7, **turn, **kind) == exactly(np.cos(0.5) ** 2)


def test_a_density_matrix_keeps_its_rows_and_columns(engine):
    assert fidelity(engine, 0.7, hamiltonian="u*Iy", initial="Iz", target="Ix") == exactly(
        np.sin(0.7)
    )
    assert fidelity(engine, 0.7, hamiltonian="u*Ix", initial="Iz", target="Iy") == exactly(
        -np.sin(0.7)
    )
    # Three levels have another basis. The jump leads from (|0⟩ + i|1⟩)/√2 to |2⟩.
    drain = {"hamiltonian": "u*eye(3)", "jumps": ["basis(3, 2)*dag([1, 1j, 0])/sqrt(2)"]}
    for sign, drained in ((1, 1 - np.exp(-1)), (-1, 0)):
        state = np.outer([1, sign * 1j, 0], [1, -sign * 1j, 0])
        assert fidelity(engine, initial=state, target=[0, 0, 1], **drain) == exactly(drained)


@pytest.mark.parametrize("rate", [0.3, 3, 100])
def test_a_decay_rate_is_neither_doubled_nor_squared(engine, rate):
    decay = {"hamiltonian": "u*Z", "jumps": [f"sqrt({rate})*destroy(2)"]}
    assert fidelity(engine, 0, initial=[0, 1], target=[0, 1], **decay) == exactly(np.exp(-rate))
    assert fidelity(engine, 0, initial="Ix", target="Ix", **decay) == exactly(np.exp(-rate / 2))
    dephasing = {"hamiltonian": "0*Z", "jumps": ["sqrt(u)*Z"], "initial": "Ix", "target": "Ix"}
    assert fidelity(engine, rate, **dephasing) == exactly(np.exp(-2 * rate))


@pytest.mark.parametrize("units", [None, {"time": "s", "control": "Hz"}, {"time": "ns"}], ids=str)
def test_there_is_no_hidden_two_pi(engine, units):
    turn = {"hamiltonian": "u*Ix", "initial": [1, 0], "target": [0, 1], "units": units}
    assert fidelity(engine, 1.0, **turn) == exactly(np.sin(0.5) ** 2)


@pytest.mark.parametrize("steps", [1, 2, 7])
def test_q_steps_fill_the_duration(engine, steps):
    turn = {"initial": [1, 0], "target": [0, 1], "duration": 1.3}
    assert fidelity(engine, 1, steps, hamiltonian="u*X", **turn) == exactly(np.sin(1.3) ** 2)
    # The midpoint rule integrates t exactly.
    ramped = fidelity(engine, 1, steps, hamiltonian="u*t*X", **turn)
    assert ramped == exactly(np.sin(1.3**2 / 2) ** 2)


@pytest.mark.parametrize(
    "ends",
    [
        {"initial": [3, 0], "target": [0, 5j]},
        {"initial": [3, 0], "target": [0, 5j], **TINY_LOSS},
        {"initial": "3*Iz", "target": "-7*Z"},
        {"initial": "eye(2) + Z", "target": [0, 5]},
        {"initial": "eye(2) + Z", "target": "eye(2) - Z"},
    ],
    ids=str,
)
def test_ends_of_any_size_give_at_most_one(engine, ends):
    assert fidelity(engine, np.pi, hamiltonian="u*Ix", **ends) == exactly(1)


def test_a_generators_ends_are_taken_as_written(engine):
    ends = {"initial": [2, 0], "target": [0, 0.25], "fidelity": "projection"}
    assert fidelity(engine, 0.7, generator="-1j*u*Y", **ends) == exactly(np.sin(0.7) / 2)


@STATES
def test_a_gates_global_phase_does_not_count(engine, kind):
    # A traceless Hamiltonian reaches −iX, and never X.
    assert fidelity(engine, np.pi, hamiltonian="u*Ix", gate="X", **kind) == exactly(1)


def test_a_gates_global_phase_counts_in_a_projection(engine):
    turn = {"hamiltonian": "u*Ix + 0.3*eye(2)", "gate": "-1j*X", "fidelity": "projection"}
    assert fidelity(engine, np.pi, **turn) == exactly(np.cos(0.3))


@pytest.mark.parametrize("kind", [{}, {"jumps": ["1e-9*destroy(3)"]}], ids=["ket", "density"])
def test_leakage_counts_against_a_gate(engine, kind):
    leak = {"hamiltonian": "u*[[0, 0, 0], [0, 0, 1], [0, 1, 0]]", "gate": "eye(2)", **kind}
    assert fidelity(engine, 0.7, subspace=[0, 1], **leak) == exactly((1 + np.cos(0.7)) ** 2 / 4)


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize(
    "ends",
    [
        {"initial": [1, 0], "target": ["cos(b)", "-1j*sin(b)"]},
        {"initial": [1, 0], "target": ["cos(b)", "-1j*sin(b)"], **TINY_LOSS},
        {"gate": "cos(b)*eye(2) - 1j*sin(b)*X"},
    ],
    ids=["ket", "density", "gate"],
)
def test_a_batch_as_large_as_the_dimension(engine, ends, count):
    """There are also as many steps; a qubit has 2 levels and 3 or 4 real coordinates."""
    fields = {"parameters": {name: {"uniform": [0, 1]} for name in "ab"}, "controls": {"u": {}}}
    fields |= {"duration": 1, "steps": count, "hamiltonian": "a*u*X", **ends}
    a, b, u = np.random.default_rng(count).random((3, count))
    fidelities, _, gradient = score(fields, engine, u[:, None], {"a": a, "b": b})
    miss = a * u.mean() - b
    assert fidelities == exactly(np.cos(miss) ** 2)
    assert gradient.ravel() == exactly([np.mean(a * np.sin(2 * miss)) / count] * count)
