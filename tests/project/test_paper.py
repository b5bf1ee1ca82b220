"""The paper's results, and the script that draws its figures."""

import importlib
import statistics
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.drawing import assert_readable, watch_figures

import ensemble_ctl

ROOT = Path(__file__).parents[2]
EXPERIMENTS = sorted(path.stem for path in (ROOT / "conf" / "experiment").glob("figure*.yaml"))


def gradients_to_reach_the_papers_error(**keys):
    run = ensemble_ctl.optimize(
        "two_level", optimizer="sgd", alpha=500, stop={"error": 2e-3}, eval_every=1, **keys
    )
    assert run.mean_error <= 2e-3
    return run.summary["gradient_evals"]


def test_the_grid_needs_about_1250_gradients():
    spent = gradients_to_reach_the_papers_error(sampler={"name": "grid", "points": 5})
    assert 1100 <= spent <= 1400


def test_four_random_members_need_at_most_250_gradients():
    spent = [gradients_to_reach_the_papers_error(M=4, seed=seed) for seed in range(32)]
    assert statistics.median(spent) <= 250


@pytest.mark.parametrize("optimizer", ["sgd", "adam"])
@pytest.mark.parametrize(
    ("system", "bound"), [("lambda3", 5e-3), ("spin3d", 0.055), ("spin6d", 0.095)]
)
def test_default_settings_reach_the_papers_error_on_fresh_members(system, bound, optimizer):
    run = ensemble_ctl.optimize(system, optimizer=optimizer)
    fresh = ensemble_ctl.evaluate(run.pulse, system=system, M_test=5000, test_seed=2019)
    assert fresh.mean_error < bound


@pytest.mark.parametrize(
    ("system", "fidelity"),
    [
        ("two_level", 0.736),
        ("lambda3", 0.661),
        ("spin3d", 0.686),
        ("spin6d", -0.063),
        ("spin6d_printed", 0.34),
    ],
)
def test_the_score_of_the_guess(system, fidelity):
    guess = ensemble_ctl.load_system(system).guess
    score = ensemble_ctl.evaluate(guess, system=system, M_test=10_000)
    assert 1 - score.mean_error == pytest.approx(fidelity, abs=0.01)


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module


def test_every_figure_is_drawn_from_its_experiment(script, tmp_path, monkeypatch):
    figures = watch_figures(monkeypatch)
    quick = ["seed=0", "stop.evals=100", "M_test=6", "hydra/launcher=basic"]
    assert script("figures.make").main([f"output={tmp_path}", *quick]) == 0

    assert len(EXPERIMENTS) == 10
    expected = {f"{name}.{kind}" for name in EXPERIMENTS for kind in ("png", "csv")}
    assert {path.name for path in tmp_path.iterdir()} == {*expected, "claims.md", "claims.csv"}
    targets = (ROOT / "scripts" / "figures" / "targets.mk").read_text().splitlines()[0].split()[2:]
    assert sorted(targets) == EXPERIMENTS
    for figure in figures.values():
        assert_readable(figure)

    # So few gradients can't confirm these claims, and the table must say so.
    claims = pd.read_csv(tmp_path / "claims.csv")
    assert set(claims.verdict[claims.claim.str.contains("grid|lambda3")]) == {"not confirmed"}

    # The histograms show the loss's slope: compare their mean with a finite difference.
    pulse = ensemble_ctl.optimize("two_level", optimizer="sgd", iterations=1).pulse
    nudge = np.zeros_like(pulse)
    nudge[80, 0] = 1e-5
    above, below = (
        ensemble_ctl.evaluate(pulse + side * nudge, system="two_level", M_test=6).members.loss
        for side in (1, -1)
    )
    shown = pd.read_csv(tmp_path / "figure7.csv").query("iteration == 1 and instant == '2T/5'")
    assert list(shown.gradient) == pytest.approx(list((above - below) / 2e-5), rel=1e-5)


def test_an_experiment_is_a_sweep_whose_keys_can_be_replaced(cli, tmp_path):
    words = ("experiment=figure_M", "seed=3", "iterations=2", "plots=false", "output=sweep")
    assert cli(*words).code == 0
    frame = pd.read_csv(tmp_path / "sweep" / "summary.csv")
    assert list(frame.gradient_evals) == [2, 4, 8, 16, 32, 64]
