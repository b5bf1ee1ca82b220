"""The pictures of one pulse show the right numbers, on axes that a reader can read."""

import numpy as np
import pytest
from support.drawing import assert_readable

import ensemble_ctl as ec
from ensemble_ctl.display import labels
from ensemble_ctl.display.plots.controls import controls_figure, spectrum
from ensemble_ctl.display.plots.convergence import convergence_figure
from ensemble_ctl.display.plots.robustness import robustness_figure
from ensemble_ctl.scoring.robustness import Robustness


def spin(controls=("u",), parameters=(), **fields):
    """A spin that every control drives, and every parameter detunes."""
    return ec.load_system(
        {
            "parameters": {name: {"uniform": [-1, 1]} for name in parameters},
            "controls": {name: {} for name in controls},
            "duration": 6,
            "steps": 3,
            "hamiltonian": f"({'+'.join(controls)})*Ix + ({'+'.join(['0', *parameters])})*Iz",
            "initial": [1, 0],
            "target": [0, 1],
            **fields,
        }
    )


def robustness(members, errors, scan=None):
    goal = spin(parameters=list(members))
    return robustness_figure("spin", [Robustness("", goal, members, errors, scan)])


def by_label(figure, y_label):
    return [axes for axes in figure.axes if axes.get_ylabel().replace("\n", " ") == y_label]


@pytest.mark.parametrize("last", [1e-9, 0.2, 0.0, -1e-15])
def test_convergence_keeps_every_error_in_view(last):
    errors = np.array([0.3, 0.25, last])
    history = {"gradient_evals": [0, 40_000, 80_000], "mean_error": errors, "max_error": 2 * errors}
    (axes,) = convergence_figure(spin(), history).axes
    assert [list(line.get_ydata()) for line in axes.lines] == [list(errors), list(2 * errors)]
    assert axes.get_ylim()[0] <= last and axes.get_ylim()[1] >= 0.6
    assert {"mean", "maximum", "member gradients spent"} <= set(assert_readable(axes.figure))


def test_a_pulse_is_drawn_as_steps_to_its_very_end():
    system = spin(units={"time": "ms", "control": "kHz"})
    figure = controls_figure(system, np.array([[1.0], [-2.0], [5.0]]))
    (line,) = figure.axes[0].lines
    corners = line.get_path().vertices.tolist()
    assert corners[:6] == [[0, 1], [2, 1], [2, -2], [4, -2], [4, 5], [6, 5]]
    assert {"time (ms)", "control (kHz)"} <= set(assert_readable(figure))


def test_a_long_pulse_keeps_a_spike_of_one_step():
    pulse = np.zeros((50_000, 1))
    pulse[31_337] = 7
    assert controls_figure(spin(steps=50_000), pulse).axes[0].dataLim.ymax == 7


@pytest.mark.parametrize("count", [9, 40])
def test_many_controls_stay_readable(count):
    pulse = 3e4 * np.random.default_rng(0).normal(size=(20, count))
    names = [f"drive_{index}" for index in range(count)]
    system = spin(names, duration=1e-4, steps=20, units={"time": "s", "control": "Hz"})
    assert "drive_0" in assert_readable(controls_figure(system, pulse))


def test_a_channel_is_drawn_as_amplitude_and_phase_and_other_units_stand_apart():
    system = spin(
        ["x", "y", "gz"],
        duration=30e-6,
        channels={"rf": {"x": "x", "y": "y", "max": 6e3}},
        units={"time": "s", "control": "Hz", "of": {"gz": "mT/m"}},
    )
    figure = controls_figure(system, np.array([[3e3, 4e3, 10], [0, -2e3, 10], [1e3, 0, -5]]))
    (amplitude,), (phase,) = by_label(figure, "amplitude (kHz)"), by_label(figure, "phase (°)")
    assert list(amplitude.lines[0].get_ydata()[:3]) == [5, 2, 1]
    assert list(amplitude.lines[1].get_ydata()) == [6, 6]
    assert phase.lines[0].get_ydata()[::3] == pytest.approx([53.130102, -90, 0])
    assert list(by_label(figure, "control (mT/m)")[0].lines[0].get_ydata()[:3]) == [10, 10, -5]
    assert {"time (µs)", "frequency (kHz)", "limit"} <= set(assert_readable(figure))


def test_the_spectrum_of_a_rectangle_is_a_sinc():
    frequencies, sizes = spectrum(np.full(8, 2.0 + 0j), 0.5)
    assert sizes == pytest.approx(8 * np.abs(np.sinc(4 * frequencies)), abs=1e-12)


def test_the_felt_pulse_is_drawn_where_there_is_a_filter():
    fields = spin().fields | {"controls": {"u": {"filter": {"impulse": [0.5, 0.5]}}}}
    figure = controls_figure(ec.load_system(fields), np.array([[2.0], [4.0], [0.0]]))
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx([1, 3, 2])
    assert "felt" in assert_readable(figure)


def test_robustness_is_a_curve_for_one_parameter():
    (axes,) = robustness({"offset": np.array([3.0, -1.0, 2.0])}, np.array([0.9, 0.1, 0.4])).axes
    assert axes.lines[0].get_xydata().tolist() == [[-1, 0.1], [2, 0.4], [3, 0.9]]
    assert "offset" in assert_readable(axes.figure)


def test_robustness_is_a_map_for_two_parameters():
    x, y = np.array([1.0, 2.0, 3.0]), np.array([10.0, 20.0])
    axes = robustness({"a": x, "b": x}, x / 10, ([x, y], np.add.outer(x, y) / 100)).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a", "b")
    assert axes.collections[0].get_array().tolist() == [[0.11, 0.12, 0.13], [0.21, 0.22, 0.23]]
    assert_readable(axes.figure)


def test_robustness_has_a_panel_for_each_of_more_parameters():
    values = np.random.default_rng(0).uniform(0.75, 1.25, (6, 50))
    members = {f"p{index}": row for index, row in enumerate(values)}
    figure = robustness(members, values[4] ** 2)
    assert [axes.get_xlabel() for axes in figure.axes] == list(members)
    x, y = figure.axes[4].lines[0].get_data()
    assert len(x) == 50 and np.array_equal(x**2, y)
    assert_readable(figure)


@pytest.mark.parametrize(
    "names",
    [["drive_q1_real", "drive_q2_real", "drive_q1_imag"], ["失谐", "幅度"]],
    ids=["long", "Chinese"],
)
def test_labels_can_be_told_apart(names):
    shown = labels.distinct(names, most=10)
    assert len(set(shown)) == len(names)
    assert all(labels._has_font(letter) for letter in "".join(shown))
