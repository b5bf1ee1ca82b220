import itertools

import numpy as np
import pytest
from support.drawing import assert_readable, watch_figures

from ensemble_ctl.files.folders.sweep_folder import Outcome
from ensemble_ctl.report import run_plots, study_plots, style
from ensemble_ctl.report.study import grouped

AWKWARD = ["$\\nosuch{$", "_hidden", "a\nb", "${oc.env:HOME}"]


@pytest.fixture
def figures(monkeypatch):
    return watch_figures(monkeypatch)


def outcome(keys, errors, status="done", spent=None):
    errors = np.array(errors, dtype=float)
    spent = 4.0 * np.arange(len(errors)) if spent is None else np.array(spent, dtype=float)
    history = {"gradient_evals": spent, "mean_error": errors, "max_error": 2 * errors}
    return Outcome("run", keys, status, "", {"mean_error": errors[-1]}, history)


def study(**swept):
    """A sweep whose run number n ends at the error (n + 1)/1000."""
    settings = enumerate(itertools.product(*swept.values()), 1)
    return grouped(
        outcome(dict(zip(swept, values, strict=True)), [0.9, 0.5, n / 1000])
        for n, values in settings
    )


@pytest.mark.parametrize("last", [1e-9, 0.2, 0.0, -1e-15])
def test_convergence_keeps_every_error_in_view(tmp_path, figures, last):
    errors = np.array([0.3, 0.25, last])
    history = {"gradient_evals": [0, 40_000, 80_000], "mean_error": errors, "max_error": 2 * errors}
    run_plots.plot_convergence(tmp_path / "plot.png", history)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    (axes,) = figures["plot.png"].axes
    assert [list(line.get_ydata()) for line in axes.lines] == [list(errors), list(2 * errors)]
    assert axes.get_ylim()[0] <= last and axes.get_ylim()[1] >= 0.6
    assert {"mean", "maximum", "member gradients spent"} <= set(assert_readable(axes.figure))


def test_a_pulse_is_drawn_as_steps_to_its_very_end(tmp_path, figures):
    pulse = np.array([[1.0], [-2.0], [5.0]])
    run_plots.plot_controls(tmp_path / "plot.png", pulse, ["u"], 6.0, "ms", "kHz")
    (line,) = figures["plot.png"].axes[0].lines
    corners = line.get_path().vertices.tolist()
    assert corners[:6] == [[0, 1], [2, 1], [2, -2], [4, -2], [4, 5], [6, 5]]
    assert {"time (ms)", "control (kHz)"} <= set(assert_readable(figures["plot.png"]))


def test_a_long_pulse_keeps_a_spike_of_one_step(tmp_path, figures):
    pulse = np.zeros((50_000, 1))
    pulse[31_337] = 7
    run_plots.plot_controls(tmp_path / "plot.png", pulse, ["u"], 1.0, None, None)
    assert figures["plot.png"].axes[0].dataLim.ymax == 7


@pytest.mark.parametrize("count", [9, 40])
def test_many_controls_stay_readable(tmp_path, figures, count):
    pulse = 3e4 * np.random.default_rng(0).normal(size=(20, count))
    names = [f"drive_{index}" for index in range(count)]
    run_plots.plot_controls(tmp_path / "plot.png", pulse, names, 1e-4, "s", "Hz")
    assert "drive_0" in assert_readable(figures["plot.png"])


def test_robustness_is_a_curve_for_one_parameter(tmp_path, figures):
    members = {"offset": np.array([3.0, -1.0, 2.0])}
    run_plots.plot_robustness(tmp_path / "plot.png", members, np.array([0.9, 0.1, 0.4]), None)
    (axes,) = figures["plot.png"].axes
    assert axes.lines[0].get_xydata().tolist() == [[-1, 0.1], [2, 0.4], [3, 0.9]]
    assert "offset" in assert_readable(axes.figure)


def test_robustness_is_a_map_for_two_parameters(tmp_path, figures):
    x, y = np.array([1.0, 2.0, 3.0]), np.array([10.0, 20.0])
    scan = ([x, y], np.add.outer(x, y) / 100)
    run_plots.plot_robustness(tmp_path / "plot.png", {"a": x, "b": x}, x / 10, scan)
    axes = figures["plot.png"].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a", "b")
    assert axes.collections[0].get_array().tolist() == [[0.11, 0.12, 0.13], [0.21, 0.22, 0.23]]
    assert_readable(axes.figure)


def test_robustness_has_a_panel_for_each_of_more_parameters(tmp_path, figures):
    values = np.random.default_rng(0).uniform(0.75, 1.25, (6, 50))
    members = {f"p{index}": row for index, row in enumerate(values)}
    run_plots.plot_robustness(tmp_path / "plot.png", members, values[4] ** 2, None)
    panels = figures["plot.png"].axes
    assert [axes.get_xlabel() for axes in panels] == list(members)
    x, y = panels[4].lines[0].get_data()
    assert len(x) == 50 and np.array_equal(x**2, y)
    assert_readable(figures["plot.png"])


def test_names_are_drawn_as_they_are_written(tmp_path, figures):
    run_plots.plot_controls(tmp_path / "pulse.png", np.eye(2), AWKWARD[:2], 1.0, "$", "$")
    members = dict.fromkeys(AWKWARD, np.arange(3.0))
    run_plots.plot_robustness(tmp_path / "members.png", members, np.ones(3), None)
    study_plots.plot_final_errors(tmp_path / "map.png", study(a=AWKWARD, b=AWKWARD))
    study_plots.plot_study_convergence(tmp_path / "lines.png", study(_a=AWKWARD))
    assert set(AWKWARD[:2]) <= set(assert_readable(figures["pulse.png"]))
    written = {name.replace("\n", " ") for name in AWKWARD}
    assert written <= set(assert_readable(figures["members.png"]))
    assert written <= set(assert_readable(figures["map.png"]))
    assert {f"_a={name}" for name in written} <= set(assert_readable(figures["lines.png"]))


def test_no_two_of_many_lines_look_alike():
    assert len({tuple(style.line_style(index).values()) for index in range(28)}) == 28


def test_the_band_holds_the_quartiles_and_an_early_stop_keeps_its_value(tmp_path, figures):
    runs = [outcome({"seed": n}, [1, 0.1 * n, 0.01 * n]) for n in (1, 2, 3, 4)]
    runs += [outcome({"seed": 5}, [1, 0.5]), outcome({"seed": 6}, [1, 9, 9], "interrupted")]
    study_plots.plot_study_convergence(tmp_path / "plot.png", grouped(runs))
    (axes,) = figures["plot.png"].axes
    assert axes.lines[0].get_xydata() == pytest.approx(np.array([[0, 1], [4, 0.3], [8, 0.03]]))
    band = {(x, round(y, 9)) for x, y in axes.collections[0].get_paths()[0].vertices}
    assert band == {(0, 1), (4, 0.2), (4, 0.4), (8, 0.02), (8, 0.04)}


def test_two_keys_give_a_heat_map_of_the_medians(tmp_path, figures):
    groups = study(M=[1, 4, 8], alpha=[10, 100], seed=range(3))
    groups[5:] = grouped([outcome({"M": 8, "alpha": 100}, [0.5], "diverged")])
    study_plots.plot_final_errors(tmp_path / "plot.png", groups)
    axes = figures["plot.png"].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("M", "alpha")
    assert axes.collections[0].get_array().tolist() == [[0.002, 0.008, 0.014], [0.005, 0.011, None]]
    assert "diverged" in assert_readable(axes.figure)


@pytest.mark.parametrize(
    "swept",
    [
        {"seed": range(3)},
        {"alpha": [1e-3, 0.1, 10, 1e12]},
        {"M": [1, 4, 8, 16, 32], "alpha": [10, 100, 500], "seed": range(2)},
        {"system": ["spin6d_printed", "two_level"], "optimizer": ["sgd", "adam"], "M": [1, 4]},
        {"system.duration": range(1, 41)},
    ],
    ids=lambda swept: "-".join(swept),
)
def test_the_plots_of_a_sweep_stay_readable(tmp_path, figures, swept):
    study_plots.plot_study_convergence(tmp_path / "lines.png", study(**swept))
    study_plots.plot_final_errors(tmp_path / "final.png", study(**swept))
    assert "mean error" in assert_readable(figures["lines.png"])
    assert any("final mean error" in text for text in assert_readable(figures["final.png"]))
