"""A cut ladder is noticed, where a longer one gives another error."""

import warnings

import numpy as np
import pytest
from scipy import stats

import ensemble_ctl as ec

CAVITY = {
    "parameters": {"N": 4},
    "definitions": {"a": "destroy(N)"},
    "controls": {"p": {"guess": 1.5}},
    "duration": 1,
    "steps": 4,
    "hamiltonian": "p*(a + dag(a))",
    "initial": "basis(N, 0)",
    "target": "basis(N, 3)",
}


def scored(system, pulse):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ec.evaluate(pulse, system)
    return result, [str(each.message) for each in caught if "level" in str(each.message)]


def test_a_filled_top_level_is_named_with_its_population():
    result, (message,) = scored(CAVITY, np.full((4, 1), 1.5))
    (ladder,) = result.summary["ladders"]
    assert "destroy(" in message and ladder["matters"]
    assert ladder["top_population"] == pytest.approx(1 - result.mean_error, rel=1e-6)
    true_error = 1 - stats.poisson(1.5**2).pmf(3)  # of a coherent state
    assert abs(ladder["longer_error"] - true_error) < abs(result.mean_error - true_error) / 5


def test_a_ladder_that_is_long_enough_is_left_alone():
    result, messages = scored(CAVITY | {"parameters": {"N": 20}}, np.full((4, 1), 1.5))
    assert result.mean_error == pytest.approx(1 - stats.poisson(1.5**2).pmf(3), abs=1e-9)
    assert messages == []


@pytest.mark.parametrize("name", ["transmon_gate", "lossy_hadamard"])
def test_an_example_is_warned_of_only_if_a_longer_ladder_disagrees(name, tmp_path, cli):
    result = ec.optimize(name, optimizer="lbfgs", iterations=25, M=8)
    cli("new", "longer.yaml", f"like={name}")
    text = (tmp_path / "longer.yaml").read_text(encoding="utf-8")
    (ladder,) = result.summary["ladders"]
    levels = ladder["levels"]
    for function in ("destroy", "eye"):
        text = text.replace(f"{function}({levels})", f"{function}({levels + 5})")
    (tmp_path / "longer.yaml").write_text(text, encoding="utf-8")
    longer = ec.evaluate(result.pulse, tmp_path / "longer.yaml").mean_error
    assert longer != result.mean_error
    change = abs(longer / result.mean_error - 1)
    assert change > 0.1 if ladder["matters"] else change < 0.3
