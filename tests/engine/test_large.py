"""Systems of many levels, a strong drift and few members, against SciPy."""

import numpy as np
import pytest
from support import oracle
from support.scoring import loaded

import ensemble_ctl as ec
from ensemble_ctl.engine.choice import make_engine
from ensemble_ctl.engine.simd.levels.engine import LevelsEngine

LADDER = {
    "parameters": {"w": {"uniform": [-0.2, 0.2]}},
    "definitions": {
        "a": "kron(destroy(3), eye(11))",
        "b": "kron(eye(3), destroy(11))",
        "drift": "-40*dag(a)*dag(a)*a*a + 9*dag(b)*b + dag(a)*b + a*dag(b)",
    },
    "controls": {"p": {"guess": "1 + sin(t)"}, "q": {"guess": "cos(2*t)"}},
    "duration": 2,
    "steps": 5,
    "hamiltonian": "drift + w*dag(a)*a + p*(a + dag(a)) + 1j*q*(dag(b) - b)",
}
KET = {"initial": "kron(basis(3, 0), basis(11, 0))", "target": "kron(basis(3, 1), basis(11, 0))"}
HALF = np.random.default_rng(0).normal(size=(3, 37, 37, 2)) @ [1, 1j] / 4
CASES = {
    "ket": LADDER | KET,
    "gate": LADDER | {"gate": "kron(X, eye(2))", "subspace": [0, 1, 11, 12]},
    "dense": LADDER
    | {
        "definitions": {f"H{k}": half + half.conj().T for k, half in enumerate(HALF)},
        "hamiltonian": "(3 + w)*H0 + p*H1 + q*H2",
        "initial": "basis(37, 0)",
        "target": "basis(37, 1)",
    },
    "open": LADDER
    | {
        "definitions": {"a": "destroy(9)", "n": "dag(a)*a"},
        "hamiltonian": "w*n + 3*n*(n - eye(9)) + p*(a + dag(a)) + 1j*q*(dag(a) - a)",
        "jumps": ["0.4*a", "0.1*n"],
        "initial": "basis(9, 0)",
        "target": "basis(9, 1)",
    },
}


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("name", CASES)
def test_the_kernel_for_many_levels_agrees_with_scipy_on_any_threads(name, count):
    fields, members = CASES[name], {"w": np.linspace(0.1, 0.2, count)}
    system = ec.load_system(fields)
    pulse, results = system.guess, []
    for threads in (1, 2, 3):
        engine = LevelsEngine(system, threads)
        batch = loaded(engine, members)
        results.append((engine.fidelities(pulse, batch), engine.gradient(pulse, batch)[1]))
    truth = oracle.members_of(fields, members, system.steps)
    fidelities, slopes = results[0]
    assert fidelities == pytest.approx([each.fidelity(pulse) for each in truth], abs=1e-11)
    assert slopes == pytest.approx(np.mean([m.gradient(pulse) for m in truth], axis=0), abs=1e-9)
    assert all(np.array_equal(f, fidelities) and np.array_equal(s, slopes) for f, s in results)


@pytest.mark.parametrize("name", ["sqrt_iswap", "cavity_cat", "ion_gate"])
def test_auto_takes_that_kernel_for_the_large_examples(name):
    assert isinstance(make_engine(ec.load_system(name), "auto", 1, 2), LevelsEngine)


def test_a_cavity_of_128_levels_decays_as_it_should():
    cavity = {
        "definitions": {"a": "destroy(128)"},
        "controls": {"p": {"guess": 0}},
        "duration": 1,
        "steps": 2,
        "hamiltonian": "p*(a + dag(a))/100",
        "jumps": ["0.1*a"],
        "initial": "basis(128, 100)",
        "target": "basis(128, 100)",
    }
    result = ec.evaluate(np.zeros((2, 1)), cavity)
    assert 1 - result.mean_error == pytest.approx(np.exp(-1), abs=1e-11)
