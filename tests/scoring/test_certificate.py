"""The certificate, on a qubit whose error is known in closed form."""

import numpy as np
import pytest
from scipy import stats

import ensemble_ctl as ec
from ensemble_ctl.scoring import certificate
from ensemble_ctl.scoring.several_goals import make_scorer

PULSE = np.array([[np.pi]])


def rabi(law, **more):
    """The error of a π pulse whose strength is off by e is sin²(π e / 2)."""
    fields = {"parameters": {"e": law}, "controls": {"u": {}}, "duration": 1, "steps": 1}
    return ec.load_system(
        fields, hamiltonian="(1 + e)*u*X/2", initial=[1, 0], target=[0, 1], **more
    )


def error(e):
    return np.sin(np.pi * np.asarray(e) / 2) ** 2


def test_the_stated_coverage_holds():
    scorer, trials = make_scorer(rabi({"normal": [0, 0.1]}), "auto", 4), 400
    mean, quantile = (1 - np.exp(-((np.pi * 0.1) ** 2) / 2)) / 2, error(0.1 * stats.norm.ppf(0.995))
    found = [
        certificate.certify(scorer, PULSE, np.random.default_rng(k), None)[0] for k in range(trials)
    ]
    held = sum(low <= mean <= high for low, high in (c["mean_error_interval"] for c in found))
    least, most = stats.binom.interval(0.999, trials, 0.95)
    assert least <= held <= most
    assert least <= sum(c["error_bound"] >= quantile for c in found) < trials


def test_the_interval_holds_for_very_skewed_errors():
    samples = np.random.default_rng(0).normal(size=(2000, 600)) ** 4
    intervals = np.array([certificate.mean_interval(sample) for sample in samples])
    assert np.mean((intervals[:, 0] <= 3) & (intervals[:, 1] >= 3)) >= 0.945


@pytest.mark.parametrize("count", [299, 600, 1234, 4000])
def test_the_bound_is_the_lowest_order_statistic_that_suffices(count):
    rank = int(certificate.tolerance_bound(np.arange(1.0, count + 1)))
    assert stats.binom.cdf(rank - 1, count, 0.99) >= 0.95 > stats.binom.cdf(rank - 2, count, 0.99)


@pytest.mark.parametrize(("ends", "place"), [([-0.1, 0.3], 0.3), ([0.2, 1.5], 1.0)])
def test_the_worst_is_found_at_an_end_or_inside(ends, place):
    found = ec.evaluate(PULSE, rabi({"uniform": ends})).summary["certificate"]
    assert found["worst_member"]["e"] == pytest.approx(place, abs=1e-3)
    assert found["worst_error"] == pytest.approx(error(place), abs=1e-6)


def test_a_finite_ensemble_gets_exact_figures():
    values, weights = [0.0, 0.1, -0.2, 0.5], [500, 400, 95, 5]
    found = ec.evaluate(PULSE, rabi({"values": values, "weights": weights})).summary["certificate"]
    assert found["exact"]
    assert found["mean_error_interval"] == pytest.approx(
        [np.average(error(values), weights=weights)] * 2
    )
    assert found["error_bound"] == pytest.approx(error(-0.2))
    assert (found["worst_error"], found["worst_member"]) == (pytest.approx(0.5), {"e": 0.5})


def test_a_run_is_certified_on_fresh_members():
    result = ec.optimize("lambda3", iterations=50)
    found = result.summary["certificate"]
    assert found["mean_error"] != result.mean_error
    assert found["worst_error"] >= max(result.max_error, found["error_bound"])
