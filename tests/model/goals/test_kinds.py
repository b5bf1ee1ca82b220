"""Each kind of goal against its definition, worked out here with SciPy's matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm
from support.oracle import difference
from support.scoring import ENGINES

import ensemble_ctl as ec
from ensemble_ctl.scoring.several_goals import make_scorer

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
LOWER = np.diag(np.sqrt([1.0, 2]), 1)
STEPS, DT, DECAY = 6, 0.25, 0.3
PULSE = np.random.default_rng(1).normal(size=(STEPS, 2))
DETUNINGS = np.array([-0.7, 0.2, 0.9])
COMMON = {
    "parameters": {"d": {"uniform": [-1, 1]}},
    "controls": {"x": {}, "y": {}},
    "duration": STEPS * DT,
    "steps": STEPS,
}
QUBIT = {**COMMON, "hamiltonian": "d*Iz + x*Ix + y*Iy"}
QUTRIT = {
    **COMMON,
    "definitions": {"a": "destroy(3)", "H0": "diag([0, 1, 2.5]) + 0.1*(a + dag(a))"},
    "hamiltonian": "d*dag(a)*a + x*(a + dag(a)) + 1j*y*(dag(a) - a)",
}
JUMPS = {"jumps": [f"sqrt({DECAY})*destroy(2)"]}


def qubit(d, x, y):
    return (d * Z + x * X + y * Y) / 2


def qutrit(d, x, y):
    return d * LOWER.T @ LOWER + x * (LOWER + LOWER.T) + 1j * y * (LOWER.T - LOWER)


def unitary(hamiltonian, d):
    return np.linalg.multi_dot([expm(-1j * DT * hamiltonian(d, *step)) for step in PULSE[::-1]])


def turned(rho, d, hamiltonian=qubit):
    u = unitary(hamiltonian, d)
    return u @ rho @ u.conj().T


def decayed(rho, d):
    one, jump = np.eye(2), DECAY**0.5 * np.array([[0, 1], [0, 0]])
    drain, flat = jump.T @ jump / 2, rho.ravel()
    for step in PULSE:
        k = -1j * qubit(d, *step) - drain
        flat = expm(DT * (np.kron(k, one) + np.kron(one, k.conj()) + np.kron(jump, jump))) @ flat
    return flat.reshape(2, 2)


def bloch(rho):
    return np.array([np.trace(pauli @ rho).real for pauli in (X, Y, Z)])


def requirement(m, d):
    phase = (np.degrees(np.arctan2(m[1], m[0])) - 170 + 180) % 360 - 180
    return max(((m[2] - d / 2) / 0.4) ** 2, (np.hypot(*m[:2]) / 0.7) ** 2, (phase / 60) ** 2)


def gate_error(u, gate, sources, destinations):
    block = np.conj(destinations) @ u @ np.transpose(sources)
    return 1 - abs(np.trace(np.conj(gate).T @ block) / len(gate)) ** 2


UP, GROUND = np.diag([1.0, 0]), np.diag([1.0, 0, 0])
REQUIRE = {
    "Mz": {"near": "d/2", "within": 0.4},
    "Mxy": {"near": 0, "within": 0.7},
    "Mphase": {"near": 170, "within": 60},
}
DRESSED = np.linalg.eigh(np.diag([0, 1, 2.5]) + 0.1 * (LOWER + LOWER.T))[1].T
DRESSED = DRESSED * np.sign(DRESSED.diagonal())[:, None]
ANGLE = {"unknowns": {"s": {"guess": 0.4}}}

# The fields, and the error of the member with detuning d. Unknowns stand at their guess.
KINDS = {
    "require from a vector": (
        {**QUBIT, "initial": [1, 0], "require": REQUIRE},
        lambda d: requirement(bloch(turned(UP, d)), d),
    ),
    "require from Iz": (
        {**QUBIT, "initial": "Iz", "require": REQUIRE},
        lambda d: requirement(bloch(turned(UP, d)), d),
    ),
    "require with decay": (
        {**QUBIT, **JUMPS, "initial": [1, 0], "require": REQUIRE},
        lambda d: requirement(bloch(decayed(UP, d)), d),
    ),
    "require under a generator": (
        {
            **COMMON,
            "generator": [[0, "-d", "y"], ["d", 0, "-x"], ["-y", "x", 0]],
            "observables": {"along": [0, 0, 2]},
            "initial": [0, 0, 1],
            "require": {"along": {"near": 1, "within": 0.5}},
        },
        lambda d: ((2 * bloch(turned(UP, d))[2] - 1) / 0.5) ** 2,
    ),
    "require near an unknown": (
        {**QUBIT, **ANGLE, "initial": "Iz", "require": {"My": {"near": "s*d", "within": 0.5}}},
        lambda d: ((bloch(turned(UP, d))[1] - 0.4 * d) / 0.5) ** 2,
    ),
    "maximize an operator": (
        {**QUTRIT, "initial": [1, 0, 0], "maximize": "diag([-1, 0, 3])"},
        lambda d: (3 - np.trace(np.diag([-1, 0, 3]) @ turned(GROUND, d, qutrit)).real) / 4,
    ),
    "minimize a name, from Iz": (
        {**QUBIT, "initial": "Iz", "minimize": "Mx"},
        lambda d: (1 + bloch(turned(UP, d))[0]) / 2,
    ),
    "maximize Mxy with decay": (
        {**QUBIT, **JUMPS, "initial": [1, 0], "maximize": "Mxy"},
        lambda d: 1 - np.hypot(*bloch(decayed(UP, d))[:2]),
    ),
    "maximize what an unknown turns": (
        {**QUBIT, **ANGLE, "initial": [1, 0], "maximize": "(1 + s)*cos(s)*X + (1 + s)*sin(s)*Y"},
        lambda d: (1 - bloch(turned(UP, d)) @ [np.cos(0.4), np.sin(0.4), 0]) / 2,
    ),
    "a mixed target": (
        {**QUBIT, **JUMPS, "initial": [1, 0], "target": "eye(2)/2 + 0.2*X"},
        lambda d: np.linalg.norm(decayed(UP, d) - np.eye(2) / 2 - 0.2 * X) ** 2 / 2,
    ),
    "a projector": (
        {**QUTRIT, "initial": [1, 0, 0], "target": "diag([0, 1, 1])"},
        lambda d: turned(GROUND, d, qutrit)[0, 0].real,
    ),
    "a tolerance": (
        {**QUBIT, "initial": [1, 0], "target": [0, 1], "tolerance": 0.02},
        lambda d: turned(UP, d)[0, 0].real / 0.02,
    ),
    "a weight": (
        {**QUBIT, "initial": [1, 0], "target": [0, 1], "weight": 3},
        lambda d: 3 * turned(UP, d)[0, 0].real,
    ),
    "dressed states": (
        {**QUTRIT, "gate": "Y", "subspace": [f"dressed(H0, basis(3, {k}))" for k in (0, 1)]},
        lambda d: gate_error(unitary(qutrit, d), Y, DRESSED[:2], DRESSED[:2]),
    ),
    "another subspace at the end": (
        {**QUTRIT, "gate": "X", "subspace": [0, 1], "target_subspace": [2, "basis(3, 0)"]},
        lambda d: gate_error(unitary(qutrit, d), X, np.eye(3)[:2], np.eye(3)[[2, 0]]),
    ),
    "a virtual Z": (
        {**QUBIT, **ANGLE, "gate": "expm(-1j*s*Iz)*X"},
        lambda d: gate_error(unitary(qubit, d), expm(-0.2j * Z) @ X, np.eye(2), np.eye(2)),
    ),
    "an unknown in the start and the equation": (
        {
            **QUBIT,
            **ANGLE,
            "hamiltonian": "(d + s)*Iz + x*Ix + y*Iy",
            "initial": [1, "s"],
            "target": [0, 1],
        },
        lambda d: turned(np.outer([1, 0.4], [1, 0.4]) / 1.16, d + 0.4)[0, 0].real,
    ),
}


def scored(fields, engine):
    system = ec.load_system(fields)
    scorer = make_scorer(system, engine, 4, 1)
    return scorer, scorer.load(DETUNINGS[:, None], 1 / 3), system.with_unknowns(PULSE)


def directions(inputs):
    """A random change of the controls, and one of each unknown, which is constant in time."""
    change = np.zeros(inputs.shape)
    change[:, :2] = np.random.default_rng(2).normal(size=PULSE.shape)
    return [change, *(np.ones((STEPS, 1)) * unit for unit in np.eye(inputs.shape[1])[2:])]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", KINDS)
def test_errors_and_gradients(kind, engine):
    fields, error_of = KINDS[kind]
    scorer, sample, inputs = scored(fields, engine)
    wanted = [error_of(d) for d in DETUNINGS]
    assert scorer.follow(inputs, sample).errors == pytest.approx(wanted, rel=1e-11)
    loss, gradient = scorer.loss_gradient(inputs, sample)
    assert loss == pytest.approx(np.mean(wanted), rel=1e-11)
    for direction in directions(inputs):
        slope = difference(lambda moved: scorer.loss(moved, sample), inputs, direction, 1e-4)
        assert np.vdot(gradient, direction) == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_the_squares_of_residuals_are_the_loss(kind):
    scorer, sample, inputs = scored(KINDS[kind][0], "numpy")
    outcome = scorer.follow(inputs, sample)
    (squares,) = outcome.squares()
    sums = squares.values**2 @ np.eye(outcome.terms.shape[1])[squares.terms]
    assert sums == pytest.approx(outcome.terms, abs=1e-10)
    for direction in directions(inputs):
        slopes = difference(
            lambda moved: scorer.follow(moved, sample).squares()[0].values,
            inputs,
            direction,
            1e-4,
        )
        assert np.tensordot(squares.jacobian, direction) == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize(
    "kind", ["require with decay", "maximize an operator", "a mixed target"], ids=str
)
def test_a_new_kind_has_one_less_its_error_as_fidelity(kind):
    members = ec.evaluate(PULSE, KINDS[kind][0], members={"d": DETUNINGS}, engine="numpy").members
    assert members.error.tolist() == pytest.approx([KINDS[kind][1](d) for d in DETUNINGS])
    assert members.fidelity.tolist() == pytest.approx(1 - members.error)
    assert members.loss.tolist() == members.error.tolist()


def test_an_occupation_is_reported_in_continuous_time_and_enters_no_error():
    """Under a steady drive the upper level holds sin²(Ωt/2), whose mean is known."""
    fields = {
        "controls": {"u": {}},
        "duration": 2,
        "steps": 4,
        "hamiltonian": "u*Ix",
        "observables": {"upper": "diag([0, 1])"},
        "penalties": {"occupation": {"upper": 5}},
        "initial": [1, 0],
        "target": [0, 1],
    }
    result = ec.evaluate(np.full((4, 1), 1.3), fields, engine="numpy", gradient=True)
    assert result.summary["occupation"]["upper"] == pytest.approx(0.5 - np.sin(2.6) / 5.2, 1e-6)
    assert result.mean_error == pytest.approx(np.cos(1.3) ** 2)
    assert result.gradient.u.sum() == pytest.approx(-np.sin(2.6))
