"""convergence.png and durations.png: how the error fell with the work, and with the duration."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ensemble_ctl.display import style
from ensemble_ctl.display.plots.sheet import Panel, Sheet
from ensemble_ctl.display.quantities import scale_for
from ensemble_ctl.model.system import System

_MOST_MARKED = 15  # a history of fewer rows gets a dot for each
_HEIGHT = 3.2


def convergence_figure(system: System, history: Mapping[str, np.ndarray]) -> Figure:
    """The mean and the largest test error against the gradients spent."""
    sheet = Sheet(system.name, "convergence of the search")
    (panel,) = sheet.row(1, _HEIGHT)
    spent = np.asarray(history["gradient_evals"])
    _draw_errors(panel, system, spent, history, "o" if len(spent) < _MOST_MARKED else "")
    whole_numbers = MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    panel.axes.xaxis.set_major_locator(whole_numbers)
    panel.x_label = "member gradients spent"
    return sheet.finish()


def durations_figure(system: System, tried: Mapping[str, np.ndarray]) -> Figure:
    """The best error at each duration that `shortest` tried; the system has the one it found."""
    sheet = Sheet(system.name, "the best error at each duration")
    (panel,) = sheet.row(1, _HEIGHT)
    order = np.argsort(tried["duration"])
    tried = {column: np.asarray(values)[order] for column, values in tried.items()}
    time = scale_for(system.units.time, system.duration)
    _draw_errors(panel, system, tried["duration"] * time.factor, tried, "o")
    found = panel.axes.axvline(system.duration * time.factor, color=style.GREY, linestyle=":")
    panel.legend.append((found, f"this run: {time.text(system.duration)}"))
    panel.label_x("duration", time)
    return sheet.finish()


def _draw_errors(
    panel: Panel, system: System, x: np.ndarray, table: Mapping[str, np.ndarray], marker: str
) -> None:
    curves = (("mean_error", "mean", style.BLUE, "-"), ("max_error", "maximum", style.RED, "--"))
    for column, label, colour, dashes in curves:
        (line,) = panel.axes.plot(x, table[column], dashes, c=colour, marker=marker, markersize=4)
        panel.legend.append((line, label))
    errors = np.append(table["mean_error"], table["max_error"])
    panel.y_label = "error of the test members"
    if all(each.goal.has_limit for each in system.goals):
        allowed = panel.axes.axhline(1, color=style.GREEN, linewidth=1.1, linestyle="-.")
        panel.legend.append((allowed, "allowed"))
        errors, panel.y_label = np.append(errors, 1), "error of the test members (1 is allowed)"
    style.set_error_scale(panel.axes, errors)
