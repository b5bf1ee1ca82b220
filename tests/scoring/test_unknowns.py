"""Unknowns are found with the pulse, kept by its run, and fitted for a bare pulse."""

import numpy as np
import pytest

import ensemble_ctl as ec

# A turn about z by u·T + shift·T, which the goal asks to equal the unknown angle.
TURN = {
    "unknowns": {"angle": {"guess": 0, "min": -3, "max": 3}, "shift": {"guess": 0.25}},
    "controls": {"u": {"guess": 0.5}},
    "duration": 2,
    "steps": 3,
    "hamiltonian": "(u + shift)*Iz",
    "gate": "expm(-1j*angle*Iz)",
}


def test_for_a_bare_pulse_the_goals_unknowns_are_fitted_and_the_others_guessed():
    with pytest.warns(ec.Notice, match="without the unknown shift"):
        result = ec.evaluate(np.full((3, 1), 1.1), TURN, engine="numpy")
    assert result.summary["unknowns"] == pytest.approx({"angle": 2.7, "shift": 0.25}, abs=1e-6)
    assert result.mean_error < 1e-12 and list(result.controls) == ["t", "u"]


def test_a_run_keeps_its_unknowns_and_hands_them_on(tmp_path):
    keys = {"optimizer": "lbfgs", "engine": "numpy", "plots": False}
    run = ec.optimize(TURN, iterations=30, output=tmp_path, **keys)
    angle, shift = (found := run.summary["unknowns"]).values()
    assert run.pulse.shape == (3, 1) and shift != 0.25
    assert 2 * (run.pulse.mean() + shift) == pytest.approx(angle, abs=1e-3)
    for source in (run, tmp_path):
        assert ec.evaluate(source, engine="numpy").summary["unknowns"] == found
    continued = ec.optimize(TURN, iterations=0, init=tmp_path, **keys)
    assert continued.summary["unknowns"] == pytest.approx(found)


def test_under_a_requirement_the_fit_serves_the_worst_member():
    """The phase is d³ radians for d from 0 to 1. Its mean is 1/4, and its middle 1/2."""
    system = {
        **{key: TURN[key] for key in ("controls", "duration", "steps")},
        "parameters": {"d": {"uniform": [0, 1]}},
        "unknowns": {"phase": {"guess": 0}},
        "hamiltonian": "u*d^3*Iz",
        "initial": "Ix",
        "require": {"Mphase": {"near": "phase", "within": 30}},
    }
    summary = ec.evaluate(np.full((3, 1), 0.5), system, engine="numpy").summary
    assert summary["unknowns"]["phase"] == pytest.approx(np.degrees(0.5), abs=0.05)
    assert summary["met"] is True
