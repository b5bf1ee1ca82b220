"""Optimizers, schedules, samplers, objectives and stops, against their definitions."""

import numpy as np
import pandas as pd
import pytest

import ensemble_ctl as ec
from ensemble_ctl.runner.run.job import prepare
from ensemble_ctl.scoring.test_set import draw_test_members

GRID = {"name": "grid", "points": 2}
GRID_MEMBERS = {"omega": [0.9, 0.9, 1.1, 1.1], "epsilon": [0.9, 1.1, 0.9, 1.1]}
SHARES = {
    "constant": lambda n: 1,
    "inverse": lambda n: 200 / (200 + n),
    "piecewise": lambda n: 0.5 ** (n // 2),
    "cosine": lambda n: np.cos(np.pi * n / 16) ** 2,
}


@pytest.mark.parametrize(
    ("optimizer", "schedule"),
    [("momentum", "constant"), ("adam", "cosine"), *(("sgd", name) for name in SHARES)],
)
def test_steps_follow_the_papers_formulas(optimizer, schedule):
    system, alpha = ec.load_system("two_level"), 0.05 if optimizer == "adam" else 100
    pulse, mean, square = system.guess, 0, 0
    for n in range(8):
        g = ec.evaluate(pulse, system, members=GRID_MEMBERS, gradient=True).gradient.to_numpy()[
            :, 1:
        ]
        mean, square = 0.9 * mean + 0.1 * g, 0.999 * square + 0.001 * g**2
        adam = mean / (1 - 0.9 ** (n + 1)) / (np.sqrt(square / (1 - 0.999 ** (n + 1))) + 1e-8)
        step = {"sgd": g, "momentum": mean, "adam": adam}[optimizer]
        pulse = pulse - alpha * SHARES[schedule](n) * step
    result = ec.optimize(
        system, sampler=GRID, optimizer=optimizer, schedule=schedule, alpha=alpha, iterations=8
    )
    assert result.pulse == pytest.approx(pulse, abs=1e-9)
    assert result.summary["gradient_evals"] == 32
    assert result.history.alpha.iloc[-1] == pytest.approx(alpha * SHARES[schedule](7))


@pytest.mark.parametrize("keys", [{}, {"sampler": "sobol"}, {"optimizer": "lbfgs", "restarts": 2}])
def test_only_the_seed_changes_the_pulse(keys):
    def pulse(**more):
        return ec.optimize("spin3d", iterations=30, **keys, **more).pulse

    first = pulse()
    assert np.array_equal(first, pulse(seed=0, eval_every=7, M_test=11, test_seed=5, threads=1))
    assert not np.array_equal(first, pulse(seed=1))


def test_training_validation_and_testing_share_no_member():
    for sampler in ("monte_carlo", "sobol"):
        problem = prepare({"sampler": sampler}).optimizer().problem
        sets = [
            problem.sampler.batches(0, 500).values,
            problem.samples.validation.batch.members,
            draw_test_members(problem.system.ensemble, 300, 0).values,
        ]
        assert len(np.unique(np.vstack(sets)[:, 0])) == sum(map(len, sets))


@pytest.mark.parametrize("name", ["monte_carlo", "sobol"])
def test_a_batch_is_the_same_however_it_is_reached(name):
    sampler = prepare({"sampler": name, "M": 3}).optimizer().problem.sampler
    whole = sampler.batches(0, 50).values
    for first in (37, 2):
        assert np.array_equal(sampler.batches(first, 5).values, whole[3 * first : 3 * first + 15])


def test_sobol_puts_one_point_in_each_cell():
    values = prepare({"sampler": "sobol", "M": 64}).optimizer().problem.sampler.fixed(0).values
    assert (np.histogram2d(*values.T, 8, [[0.8, 1.2]] * 2)[0] == 1).all()


def test_history_has_the_first_the_tested_and_the_last_iteration():
    result = ec.optimize("lambda3", iterations=25, eval_every=10, M=3)
    assert result.history.iteration.tolist() == [0, 10, 20, 25]
    assert result.history.gradient_evals.tolist() == [0, 30, 60, 75]
    assert (
        result.history.mean_error.iloc[-1]
        == result.mean_error
        == pytest.approx(result.members.error.mean())
    )


def test_each_stop_names_itself():
    def stopped(**stop):
        result = ec.optimize("lambda3", iterations=10**9, eval_every=5, stop=stop)
        assert [result.summary["stop_reason"]] == list(stop)
        return result.history

    errors = stopped(error=0.01).mean_error
    assert errors.iloc[-1] <= 0.01 < errors.iloc[:-1].min()
    assert stopped(evals=103).gradient_evals.iloc[-1] == 100
    history = stopped(patience=50)
    assert history.iteration.iloc[-1] - history.iteration[history.mean_error.idxmin()] == 50
    assert stopped(seconds=0.05).seconds.iloc[-1] >= 0.05


@pytest.mark.parametrize("objective", ["relative", "cvar", "worst", "balanced"])
@pytest.mark.parametrize("system", ["two_level", "spin3d"])
def test_an_objectives_gradient_matches_finite_differences(system, objective):
    problem = prepare({"system": system, "objective": objective}).optimizer().problem
    sample, x = problem.load(problem.sampler.fixed(0)), problem.first
    step = 1e-6 * np.random.default_rng(0).normal(size=len(x))
    rise = problem.value(x + step, sample) - problem.value(x - step, sample)
    assert problem.gradient(x, sample)[1] @ step == pytest.approx(rise / 2, rel=1e-6)


@pytest.mark.parametrize("optimizer", ["adam", "lbfgs"])
@pytest.mark.parametrize(
    ("objective", "measure"),
    [("relative", np.mean), ("cvar", lambda e: np.sort(e)[-300:].mean()), ("worst", np.max)],
)
def test_each_objective_beats_the_mean_at_its_own_measure(objective, measure, optimizer):
    system = ec.load_system("spin3d", steps=30)
    keys = {"optimizer": optimizer, "M": 64, "iterations": 400, "M_test": 3000, "eval_every": 400}
    keys["init"] = ec.optimize(system, optimizer="lbfgs", iterations=300)
    own, mean = (
        ec.optimize(system, objective=o, **keys).members.error for o in (objective, "mean")
    )
    assert measure(own) < measure(mean)


def test_lbfgs_enlarges_a_sample_that_it_overfits():
    result = ec.optimize(
        "two_level", optimizer="lbfgs", M=2, iterations=300, eval_every=1, limit=40
    )
    costs = result.history.gradient_evals.diff()[1:]
    assert costs.iloc[:20].min() == 2
    assert costs.iloc[-10:].min() >= 8
    assert result.mean_error < 1e-4


def test_restarts_find_what_one_start_misses_and_drop_the_weak():
    keys = {"optimizer": "lbfgs", "iterations": 400, "M": 32, "objective": "relative"}
    system = ec.load_system("nmr_excitation", steps=40, target="-Iz", duration=100e-6)
    one, many = ec.optimize(system, **keys), ec.optimize(system, restarts=8, **keys)
    assert many.mean_error < 0.8 * one.mean_error
    spent = ec.optimize(system, restarts=8, iterations=800, optimizer="adam").summary[
        "gradient_evals"
    ]
    assert spent == 4 * (8 * 200 + 4 * 200 + 2 * 400)


def test_best_steers_a_few_members_exactly():
    members = pd.DataFrame({"offset": [-3e3, 500, 4e3], "b1": [0.9, 1.1, 1.0]})
    system = ec.load_system(
        "nmr_excitation", parameters=None, parameters_file=members, duration=3e-4
    )
    result = ec.optimize(system, experiment="best")
    assert result.summary["stop_reason"] == "converged"
    assert result.max_error < 1e-10


def test_best_keeps_one_sign_of_a_gate_across_a_wide_band():
    system = ec.load_system(
        "nmr_excitation",
        controls={"ux": {"guess": 2000}, "uy": {}},
        initial=None,
        target=None,
        gate="X",
        duration=250e-6,
        steps=60,
    )
    assert ec.optimize(system, experiment="best", restarts=4, iterations=150).max_error < 0.1


def test_a_race_ends_as_soon_as_a_start_is_good_enough():
    result = ec.optimize("two_level", experiment="best", stop={"error": 1e-3})
    assert result.summary["stop_reason"] == "error" and result.mean_error <= 1e-3
    assert result.summary["gradient_evals"] < 2 * 100 * 128


def test_best_returns_its_best_pulse_when_time_runs_out():
    result = ec.optimize("lambda3", experiment="best", stop={"seconds": 0.3}, iterations=10**6)
    assert result.summary["stop_reason"] == "seconds"
    assert result.mean_error < result.history.mean_error[0]
    assert ec.evaluate(result).mean_error == pytest.approx(result.mean_error, abs=1e-13)
