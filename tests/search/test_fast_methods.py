"""Gauss rules, Gauss–Newton, the race of `experiment=best`, and `shortest`."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ensemble_ctl as ec

SPIN = {
    "parameters": {"w": {"uniform": [-0.5, 0.5]}},
    "controls": {"ux": {"guess": 0.7}, "uy": {"guess": 0.1}},
    "duration": 8,
    "steps": 32,
    "hamiltonian": "w*Iz + ux*Ix + uy*Iy",
    "initial": [1, 0],
    "target": [0, 1],
}
FAST = {"optimizer": "gauss_newton", "sampler": "quadrature"}


@pytest.mark.parametrize(
    ("law", "known"),
    [
        ({"uniform": [1, 3]}, stats.uniform(1, 2)),
        ({"normal": [1, 0.2]}, stats.norm(1, 0.2)),
        ({"law": "gamma", "a": 3}, stats.gamma(3)),
        ({"law": "beta", "a": 2, "b": 5}, stats.beta(2, 5)),
    ],
)
def test_four_gauss_nodes_have_seven_moments_of_their_law(law, known):
    ensemble = ec.load_system(SPIN | {"parameters": {"w": law}}).ensemble
    members = ensemble.gauss([4])
    moments = [members.weights @ members.values[:, 0] ** k for k in range(1, 8)]
    assert len(members) == 4  # far tails are left out, which the highest moments show
    assert moments == pytest.approx([known.moment(k) for k in range(1, 8)], rel=2e-3)


@pytest.mark.parametrize(
    ("law", "known"),
    [
        ({"uniform": [0, 2]}, math.sin(800) / 800),
        ({"law": "beta", "a": 1, "b": 2}, 2 * (1 - math.cos(400)) / 400**2),
    ],
)
def test_a_rule_of_many_nodes_follows_a_fast_wave(law, known):
    members = ec.load_system(SPIN | {"parameters": {"w": law}}).ensemble.gauss([1001])
    assert len(members) == 1001
    assert members.weights @ np.cos(400 * members.values[:, 0]) == pytest.approx(known, abs=1e-9)


def test_a_gain_that_no_one_would_notice_buys_no_more_nodes():
    wide = SPIN | {"parameters": {"w": {"uniform": [-1.5, 1.5]}}}
    summary = ec.optimize(wide, experiment="best", restarts=1, limit=3, objective="mean").summary
    assert summary["mean_error"] < 1e-10
    assert summary["gradient_evals"] < 150 * summary["iterations"]


def test_the_nodes_are_refined_until_fresh_members_agree():
    wide = SPIN | {"parameters": {"w": {"uniform": [-3, 3]}}, "steps": 64}
    result = ec.optimize(wide, **FAST, iterations=120, limit=8)
    assert result.summary["certificate"]["worst_error"] < 1e-5


def test_a_few_rows_stand_in_for_a_long_table():
    table = {"w": np.random.default_rng(0).triangular(-0.5, 0.2, 0.5, 20_000)}
    system = SPIN | {"parameters": None, "parameters_file": table}
    result = ec.optimize(system, **FAST, iterations=40)
    assert result.summary["certificate"]["mean_error"] < 1e-8
    assert result.summary["gradient_evals"] < 20_000


def test_gauss_newton_needs_far_fewer_iterations_than_lbfgs():
    ours, theirs = (
        ec.optimize("two_level", optimizer=name, sampler="quadrature", iterations=60, limit=40)
        for name in ("gauss_newton", "lbfgs")
    )
    assert ours.mean_error < theirs.mean_error / 30


LIMITED = {
    "box": ({"controls": {n: {"guess": 0.3, "min": -1, "max": 1} for n in ("ux", "uy")}}, np.abs),
    "disc": (
        {"channels": {"rf": {"x": "ux", "y": "uy", "max": 1}}},
        lambda u: np.hypot(*u.T),
    ),
    "rms": (
        {"channels": {"rf": {"x": "ux", "y": "uy", "rms": 1}}},
        lambda u: np.sqrt((u**2).sum(axis=1).mean()),
    ),
    "slew": (
        {"controls": {n: {"guess": 0.3, "slew": 1} for n in ("ux", "uy")}},
        lambda u: np.abs(np.diff(u, axis=0)) / 0.25,
    ),
}


@pytest.mark.parametrize("limit", LIMITED)
def test_gauss_newton_keeps_each_limit(limit):
    fields, measure = LIMITED[limit]
    result = ec.optimize(SPIN | fields, **FAST, iterations=60)
    assert np.max(measure(result.pulse)) <= 1 + 1e-9
    assert result.mean_error < result.history.mean_error[0] / 30


@pytest.mark.parametrize(
    ("system", "keys"),
    [
        ("two_level", FAST),
        ("transmon_gate", {"experiment": "best", "restarts": 6}),
        ("water", {"experiment": "best", "restarts": 3}),
        ("rydberg_cz", {"optimizer": "auto"}),
    ],
)
def test_an_extended_run_on_other_threads_is_the_unbroken_one(tmp_path, system, keys):
    whole = ec.optimize(system, **keys, iterations=45, threads=1)
    part = ec.optimize(system, **keys, iterations=17, output=tmp_path / "run", plots=False)
    assert np.array_equal(ec.resume(part, iterations=45).pulse, whole.pulse)


def test_best_ends_by_itself_and_still_takes_the_keys_of_release_1_0():
    result = ec.optimize(SPIN, experiment="best", limit=2)
    assert result.summary["stop_reason"] == "converged" and result.max_error < 1e-8
    old_keys = {"optimizer": {"memory": 5}, "M": 32, "restarts": 2, "iterations": 30}
    assert ec.optimize(SPIN, experiment="best", **old_keys).mean_error < 1e-3


@pytest.mark.parametrize("objective", ["mean", "relative"])
@pytest.mark.parametrize("method", [{"experiment": "best"}, FAST | {"iterations": 150}])
def test_a_loss_that_no_pulse_can_win_does_not_end_the_search(method, objective):
    # Both levels leak alike, so the error is that of the closed spin, and can be all but 0.
    leaking = SPIN | {
        "hamiltonian": None,
        "generator": "-1j*(w*Iz + ux*Ix + uy*Iy) - 0.05*eye(2)",
        "fidelity": "overlap",
        "best_fidelity": "exp(-0.05*8)",
    }
    result = ec.optimize(leaking, **method, objective=objective, limit=8)
    assert abs(result.summary["certificate"]["mean_error"]) < 1e-9


@pytest.mark.parametrize(("objective", "count", "share"), [("worst", 1, 0.95), ("cvar", 100, 0.99)])
def test_a_short_search_for_the_worst_members_does_not_stay_on_the_mean(objective, count, share):
    keys = FAST | {"iterations": 150, "limit": 40, "M_test": 1000}
    own, of_mean = (
        ec.optimize("lambda3", **keys, objective=name).members["error"]
        for name in (objective, "relative")
    )
    assert own.nlargest(count).mean() < share * of_mean.nlargest(count).mean()


def test_best_turns_to_the_worst_members_before_it_ends():
    # The error is so small that the search would rather end than go on lowering the mean.
    wide = SPIN | {"parameters": {"w": {"uniform": [-1.5, 1.5]}}}
    own, of_mean = (
        ec.optimize(wide, experiment="best", restarts=1, limit=3, objective=name).summary
        for name in ("balanced", "relative")
    )
    assert own["certificate"]["worst_error"] < 0.9 * of_mean["certificate"]["worst_error"]


def test_best_moves_hard_pulses_that_no_gradient_can():
    # Two spikes that lie too far apart. The random starts of this seed find nothing better.
    pulse = np.full((200, 2), 0.5)
    pulse[54:57], pulse[112:115] = 36, -36
    keys = {"experiment": "best", "limit": 40, "init": pulse, "seed": 4}
    alone, raced = (ec.optimize("spin6d", **keys, restarts=count) for count in (1, 41))
    assert alone.summary["certificate"]["mean_error"] > 0.077
    assert raced.summary["certificate"]["mean_error"] < 0.075


def test_best_meets_a_requirement_on_the_edges_of_the_band():
    asked = {"target": None, "require": {"Mz": {"near": -1, "within": 1e-3}}}
    result = ec.optimize(SPIN | asked, experiment="best", limit=1.2, restarts=4, iterations=200)
    edges = ec.evaluate(result, members={"w": [-0.5, 0.5]})
    assert result.summary["met"] and edges.profile.Mz.max() < -0.999


BOUNDED = {"controls": {"u": {"guess": 0.5, "min": -1, "max": 1}}, "steps": 40, "initial": [1, 0]}
LIMITS = {
    "a resonant flip": (BOUNDED | {"hamiltonian": "u*Ix", "target": [0, 1]}, math.pi),
    "a gate on a disc": (
        {
            "controls": {"ux": {"guess": 0.5}, "uy": {"guess": 0.5}},
            "channels": {"rf": {"x": "ux", "y": "uy", "max": 2}},
            "steps": 40,
            "hamiltonian": "ux*Ix + uy*Iy",
            "gate": "expm(-1j*pi/2*Iy)",
        },
        math.pi / 4,
    ),
}


@pytest.mark.parametrize("start", [0.4, 3])
@pytest.mark.parametrize("name", LIMITS)
def test_shortest_finds_the_closed_form_from_either_side(name, start):
    fields, least = LIMITS[name]
    result = ec.shortest(fields | {"duration": start * least}, stop={"error": 1e-8})
    assert result.system.duration == pytest.approx(least, rel=3e-3)
    assert result.mean_error <= 1e-8 and len(result.durations) > 2


def test_shortest_finds_the_known_rydberg_gate(cli):
    done = cli("shortest", "system=rydberg_cz", "stop.error=1e-8", "output=run")
    summary = json.loads(Path("run/summary.json").read_text())
    assert done.code == 0 and summary["duration"] == pytest.approx(7.612, rel=3e-3)
    assert Path("run/durations.png").exists()
    assert ec.evaluate("run").mean_error <= 1e-8


def test_shortest_takes_the_goals_for_its_measure_and_needs_one():
    fields = BOUNDED | {"hamiltonian": "u*Ix", "duration": 5}
    result = ec.shortest(fields | {"require": {"Mz": {"near": -1, "within": 0.5}}})
    assert result.summary["met"]
    assert result.system.duration == pytest.approx(2 * math.pi / 3, rel=3e-3)
    with pytest.raises(ec.InputError, match=r"stop\.error"):
        ec.shortest(fields | {"target": [0, 1]})
