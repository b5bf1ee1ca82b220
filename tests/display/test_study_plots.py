import itertools

import numpy as np
import pytest
from support.drawing import assert_readable, watch_figures

from ensemble_ctl.display import study_plots, style
from ensemble_ctl.display.study import grouped
from ensemble_ctl.files.folders.sweep_folder import Outcome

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


def test_names_are_drawn_as_they_are_written(tmp_path, figures):
    study_plots.plot_final_errors(tmp_path / "map.png", study(a=AWKWARD, b=AWKWARD))
    study_plots.plot_study_convergence(tmp_path / "lines.png", study(_a=AWKWARD))
    written = {name.replace("\n", " ") for name in AWKWARD}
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
