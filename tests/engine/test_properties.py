"""Random systems of every kind, on both engines, against QuTiP, SciPy and finite differences.

SYSTEM_ROUNDS=10 draws each kind ten times.
"""

import os

import numpy as np
import pytest
from support import oracle
from support.random_systems import KINDS, MEAN_FIELD_KINDS, Draw
from support.scoring import ENGINES, quietly_loaded, score

ROUNDS = int(os.environ.get("SYSTEM_ROUNDS", 1))
QUBIT = {"controls": {"u": {}, "v": {}}, "duration": 1, "steps": 2}
QUBIT |= {"hamiltonian": "u*X + v*Y + Z", "initial": [1, 0.3], "target": [1, 1j]}


def draws(kinds):
    return pytest.mark.parametrize(("seed", "kind"), list(enumerate(kinds * ROUNDS)), ids=str)


def compare(draw, engines, tolerance):
    """Returns each engine's gradient, and the size against which gradients are judged."""
    system, pulse, weights = quietly_loaded(draw.fields), draw.pulse, draw.weights
    members = oracle.members_of(draw.fields, draw.members, len(pulse))

    def mean_loss(pulse):
        return weights @ [member.loss(pulse) for member in members]

    wanted = np.array([member.fidelity(pulse) for member in members])
    direction = draw.random.uniform(-1, 1, pulse.shape)
    slope = oracle.difference(mean_loss, pulse, direction, 1e-4)
    size, gradients = max(1, np.abs(wanted).max() ** 2), []  # a generator may grow the state
    for engine in engines:
        fidelities, loss, gradient = score(system, engine, pulse, draw.members, weights)
        assert fidelities == pytest.approx(wanted, rel=0, abs=tolerance * size)
        assert loss == pytest.approx(mean_loss(pulse), rel=0, abs=tolerance * size)
        scale = max(np.abs(gradient).max(), 0.01 * size)
        assert np.vdot(gradient, direction) == pytest.approx(
            slope, rel=0, abs=1e3 * tolerance * scale
        )
        gradients.append(gradient)
    return gradients, scale


@draws(KINDS)
def test_a_linear_system(seed, kind):
    (reference, vector), scale = compare(Draw(seed, kind), ENGINES, 1e-10)
    assert np.abs(reference - vector).max() < 1e-9 * scale


@draws(MEAN_FIELD_KINDS[::2])
def test_a_mean_field(seed, kind):
    compare(Draw(seed, kind, mean_field=True), ["numpy"], 1e-8)


def test_every_function_and_its_slope():
    one = [name for name in oracle.SCALARS if name not in ("pi", "hypot", "atan2", "acosh")]
    sizes = [f"{name}(0.4 + u*a/5)" for name in [*one, "abs"]]
    sizes += [f"{name}(u, a*v)" for name in ("hypot", "atan2", "min", "max")]
    sizes += [f"{name}((a + 2j)*exp(1j*u)*sqrt(1j + v))" for name in ("abs", "real", "imag")]
    sizes += ["acosh(2 + u)", "imag(conj(u + 1j*v)**3)", "2**-u", "-u**2", "a/u/2*v", "2**u**2"]
    pulse, members = np.array([[0.3, -0.6], [-0.7, 0.5]]), {"a": [0.8]}
    for size in sizes:
        fields = {**QUBIT, "parameters": {"a": {"uniform": [0.5, 1]}}}
        fields |= {"hamiltonian": f"({size})*X + v*Y + Z", "controls": {"u": {"guess": 1}, "v": {}}}
        (member,) = oracle.members_of(fields, members, 2)
        fidelities, _, gradient = score(fields, "numpy", pulse, members)
        assert fidelities[0] == pytest.approx(member.fidelity(pulse), abs=1e-11), size
        assert gradient == pytest.approx(member.gradient(pulse), abs=1e-8), size


@pytest.mark.parametrize(
    "fields",
    [
        {"hamiltonian": "u*(1 - 0.1*abs(u))*X + v*Y + Z"},
        {"hamiltonian": "(1 - 0.1*hypot(u, v))*u*X + v*(1 - sqrt(u**2 + v**2))*Y + Z"},
        {"hamiltonian": "sin(u + a*u*abs(u))*X + v*Y + Z"},
        {"jumps": ["sqrt(u)*destroy(2)"]},
        {"jumps": ["u**0.5*cos(t)*destroy(2)"]},
        {"jumps": ["sqrt(a*u)*exp(1j*t)*destroy(2)"]},
    ],
    ids=str,
)
def test_the_slope_at_zero_of_a_formula_with_a_root_or_kink_inside(fields):
    fields, members = {**QUBIT, "parameters": {"a": 0.7}, **fields}, {"a": [0.7]}
    (member,), zero = oracle.members_of(fields, members, 2), np.zeros((2, 2))
    rises = [member.loss(1e-7 * unit.reshape(2, 2)) - member.loss(zero) for unit in np.eye(4)]
    for engine in ENGINES:
        gradient = score(fields, engine, zero, members)[2]
        assert gradient.ravel() == pytest.approx(np.array(rises) / 1e-7, abs=1e-6)


def test_the_gradient_of_a_mean_field_at_rest():
    fields = {**QUBIT, "initial": "Iz", "target": "Ix"}
    fields["hamiltonian"] = "u*X + v*Y + (8 + 0.1*expect(Z))*Z"
    # To first order ⟨Z⟩ stays at √2, and whatever is tipped precesses at this rate until the end.
    rate = 2 * (8 + 0.1 * 2**0.5)
    swept = 2 * np.diff(np.exp(1j * rate * np.array([1, 0.5, 0]))) / rate
    wanted = np.column_stack([-swept.real, swept.imag])
    assert score(fields, "numpy", np.zeros((2, 2)))[2] == pytest.approx(wanted, abs=1e-5)


def test_a_strong_mean_field_over_a_long_pulse():
    fields = {**QUBIT, "hamiltonian": "u*X + v*Y + 4*expect(Z)*Z", "duration": 5}
    pulse = np.random.default_rng(0).normal(size=(6, 2))
    wanted = oracle.Member(fields, {}, 6).fidelity(pulse)
    assert score(fields, "numpy", pulse)[0][0] == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_mean_field_that_cancels_is_none(engine):
    fields = {**QUBIT, "hamiltonian": "u*X + expect(Z)*eye(2)", "initial": "Iz", "target": "Iz"}
    assert score(fields, engine, np.full((2, 2), 0.3))[0] == pytest.approx([np.cos(0.6)])
