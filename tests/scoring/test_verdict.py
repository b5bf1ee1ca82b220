"""`met` is a promise. A rectangular pulse on one spin has a closed form to hold it against."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import ensemble_ctl as ec
from ensemble_ctl.display.summary import goal_lines

SPIN = {
    "controls": {"u": {"guess": "pi"}},
    "duration": 1,
    "steps": 2,
    "hamiltonian": "d*Iz + b1*u*Ix",
    "initial": "Iz",
    "parameters": {"b1": {"uniform": [0.9, 1.1]}},
}
PULSE = np.full((2, 1), np.pi)


def mz(d, b1):
    rate = np.hypot(d, np.pi * b1)
    return 1 - 2 * (np.pi * b1 / rate * np.sin(rate / 2)) ** 2


def worst(low, high, near):
    d, b1 = np.meshgrid(np.linspace(low, high, 20_001), np.linspace(0.9, 1.1, 21))
    return np.abs(mz(d, b1) - near).max()


def bands(inverted, untouched):
    goals = {
        "pass": {
            "parameters": {"d": {"uniform": [-0.5, 0.5]}},
            "target": "-Iz",
            "tolerance": inverted,
        },
        "stop": {
            "parameters": {"d": {"uniform": [[-40, -12], [12, 40]]}},
            "require": {"Mz": {"near": 1, "within": untouched}},
        },
    }
    return {**SPIN, "goals": goals}


# The first lies in a corner of its band, and the second on a ripple inside it.
IN_PASS, IN_STOP = worst(-0.5, 0.5, -1), worst(12, 40, 1)


@pytest.mark.parametrize("margins", [(1.0001, 1.0001), (0.9999, 1.0001), (1.0001, 0.9999)])
def test_a_goal_is_met_exactly_if_no_member_breaks_it(margins):
    system = bands(IN_PASS * margins[0], IN_STOP * margins[1])
    summary = ec.evaluate(PULSE, system, M_test=4, engine="numpy").summary
    assert summary["max_error"] < 0.99  # so the test members alone would say that all is well
    assert [goal["met"] for goal in summary["goals"].values()] == [m > 1 for m in margins]
    assert summary["met"] is (min(margins) > 1)
    assert summary["goals"]["stop"]["Mz"] == pytest.approx([1 - IN_STOP, 1], abs=1e-6)


def test_met_is_null_without_a_tolerance_or_a_requirement():
    system = {**SPIN, "parameters": {"d": 0, "b1": 1}, "target": "-Iz"}
    assert ec.evaluate(PULSE, system, engine="numpy").summary["met"] is None


def test_a_goal_that_is_not_met_is_said_and_the_exit_status_is_0(cli):
    Path("bands.yaml").write_text(yaml.safe_dump(bands(0.2, 0.05)))
    done = cli("system_file=bands.yaml", "iterations=0", "engine=numpy", "plots=false", "output=a")
    assert done.code == 0 and "1 of 2 goals is NOT met" in done.out
    assert f"pass: error up to {IN_PASS:.2g}, allowed 0.2: met" in done.out
    assert f"stop: Mz from {1 - IN_STOP:.4g} to 1, allowed 1 ± 0.05: NOT met" in done.out
    assert json.loads(Path("a/summary.json").read_text())["met"] is False
    assert pd.read_csv("a/members.csv").goal.value_counts().to_dict() == {"pass": 150, "stop": 150}


def test_a_printed_figure_never_rounds_across_its_limit():
    wanted = {"near": 0, "within": 0.005, "met": False, "largest_deviation": 0.0050004}
    goal = {"Mxy": [0, 0.0050004], "requirements": {"Mxy": wanted}}
    lines = goal_lines({"met": False, "goals": {"water": goal}})
    assert lines == ["water: Mxy up to 0.0050004, allowed 0.005: NOT met"]


def test_own_members_belong_to_the_goal_that_they_name_or_else_to_all(tmp_path):
    system, rows = bands(0.2, 0.05), {"d": [13, 0.1, 20], "b1": [1, 0.95, 1.05]}
    z = mz(np.array(rows["d"]), np.array(rows["b1"]))
    as_pass, as_stop = (1 + z) / 0.2, ((z - 1) / 0.05) ** 2
    everywhere = ec.evaluate(PULSE, system, members=rows, engine="numpy").members
    assert everywhere.goal.tolist() == ["pass"] * 3 + ["stop"] * 3
    assert everywhere.error.tolist() == pytest.approx([*as_pass, *as_stop])
    rows["goal"] = ["stop", "pass", "stop"]
    named = ec.evaluate(PULSE, system, members=rows, engine="numpy", output=tmp_path, plots=False)
    assert named.members.error.tolist() == pytest.approx([as_stop[0], as_pass[1], as_stop[2]])
    again = ec.evaluate(tmp_path, engine="numpy")  # an evaluation's folder keeps its members
    pd.testing.assert_frame_equal(again.members, named.members)


def test_top_level_fields_are_defaults_for_the_goals_that_can_use_them():
    goals = {"a": {}, "b": {"gate": "X"}, "c": {"require": {"Mz": {"near": 0, "within": 0.5}}}}
    system = {**SPIN, "parameters": {"d": 1, "b1": 1}, "target": "-Iz", "weight": 2, "goals": goals}
    errors = ec.evaluate(PULSE, system, engine="numpy").members.error.tolist()
    assert errors == pytest.approx([2 * (1 + mz(1, 1)), 1 + mz(1, 1), (mz(1, 1) / 0.5) ** 2])


def test_a_member_cannot_change_a_parameter_that_served_as_a_fixed_number():
    system = {**SPIN, "parameters": {"d": 0, "b1": 1, "N": 2}, "target": "destroy(N) + create(N)"}
    with pytest.raises(ec.InputError, match="N serves as a fixed number"):
        ec.evaluate(PULSE, system, members={"d": [0], "N": [3]})
