"""A score holds in continuous time, or the true one is told. SciPy's ODE solver is the judge."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ensemble_ctl as ec

LOWER = np.diag(np.sqrt([1.0, 2]), 1)
CARRIER = {
    "definitions": {"a": "destroy(3)", "w": "2*pi*4.1"},
    "controls": {"p": {"guess": 0.02}, "q": {"guess": 0}},
    "duration": 20,
    "steps": 100,
    "hamiltonian": "w*dag(a)*a + 2*pi*((p*cos(w*t) + q*sin(w*t))*(a + dag(a)) - 0.11*dag(a)^2*a^2)",
    "gate": "X",
    "subspace": [0, 1],
}
# It turns a spin by the area under u·cos(wt).
TURN = {
    "controls": {"u": {}},
    "duration": 1,
    "steps": 4,
    "hamiltonian": "u*cos(w*t)*Ix",
    "initial": [1, 0],
    "target": [0, 1],
}


def true_gate_error(pulse):
    """In the frame that turns with the carrier, which is back in place at the end."""
    w, state = 2 * np.pi * 4.1, np.eye(3, 2, dtype=complex).ravel()

    def slope(t, state, p, q):
        down = (p * np.cos(w * t) + q * np.sin(w * t)) * np.exp(-1j * w * t) * LOWER
        h = 2 * np.pi * (np.diag([0, 0, -0.22]) + down + down.conj().T)
        return (-1j * h @ state.reshape(3, 2)).ravel()

    for step, values in enumerate(pulse):
        span = step / 5, (step + 1) / 5
        state = solve_ivp(slope, span, state, "DOP853", args=values, rtol=1e-8, atol=1e-9).y[:, -1]
    return 1 - abs(state[1] + state[2]) ** 2 / 4


def test_a_carrier_that_the_steps_miss_is_noticed_and_the_advice_works():
    keys = {"optimizer": "lbfgs", "iterations": 60, "stop": {"error": 1e-7}}
    with pytest.warns(ec.Notice, match=r"in continuous time the mean error is 0\.4.*substeps"):
        coarse = ec.optimize(CARRIER, **keys)
    finer, certificate = coarse.summary["continuous_time"], coarse.summary["certificate"]
    assert coarse.mean_error < 1e-6 and finer["matters"] and not certificate["exact"]
    truth = true_gate_error(coarse.pulse)
    assert [finer["mean_error"], certificate["mean_error"]] == pytest.approx([truth] * 2, rel=2e-3)
    mended = ec.optimize({**CARRIER, "substeps": finer["advised_substeps"]}, **keys)
    assert true_gate_error(mended.pulse) < 1e-6


@pytest.mark.parametrize("cycles_per_step", [1, 2, 3, 6, 21])
def test_a_carrier_that_the_parts_alias_is_not_taken_for_settled(cycles_per_step):
    system = {**TURN, "parameters": {"w": 8 * np.pi * cycles_per_step}}
    with pytest.warns(ec.Notice, match="in continuous time"):
        result = ec.evaluate(np.full((4, 1), np.pi), system, engine="numpy")
    assert result.mean_error < 1e-12
    assert result.summary["continuous_time"]["mean_error"] == pytest.approx(1, abs=1e-6)


def test_a_goal_that_holds_only_on_the_steps_is_not_met():
    system = {**TURN, "parameters": {"w": 8 * np.pi}, "tolerance": 0.01}
    assert ec.evaluate(np.full((4, 1), np.pi), system, engine="numpy").summary["met"] is False


def test_a_slow_change_gets_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = ec.evaluate(np.ones((4, 1)), {**TURN, "parameters": {"w": 0.5}}, engine="numpy")
    finer = result.summary["continuous_time"]
    assert not finer["matters"] and finer["settled"]
    assert finer["mean_error"] == pytest.approx(np.cos(np.sin(0.5)) ** 2, abs=1e-5)


def test_a_filter_is_followed_within_the_steps():
    """The drive does not commute with the drift, so its shape within a step counts."""
    controls = {"u": {"filter": {"time_constant": 0.1}}}
    system = {**TURN, "controls": controls, "hamiltonian": "20*Iz + u*Ix"}
    pulse, state = np.array([[20.0], [-20], [20], [0]]), np.array([1, 0, 0], complex)

    def slope(t, state, sent):
        up, down, felt = state
        return [-10j * up - 0.5j * felt * down, 10j * down - 0.5j * felt * up, (sent - felt) / 0.1]

    for sent in pulse:
        state = solve_ivp(slope, (0, 0.25), state, args=sent, rtol=1e-9, atol=1e-10).y[:, -1]
    with pytest.warns(ec.Notice, match="in continuous time"):
        finer = ec.evaluate(pulse, system, engine="numpy").summary["continuous_time"]
    assert finer["mean_error"] == pytest.approx(abs(state[0]) ** 2, rel=2e-3)


def test_a_pulse_with_no_goal_is_checked_too():
    system = {**TURN, "parameters": {"w": 8 * np.pi}, "target": None}
    with pytest.warns(ec.Notice, match="substeps"):
        result = ec.evaluate(np.full((4, 1), np.pi), system, engine="numpy")
    assert result.summary["continuous_time"]["matters"]
