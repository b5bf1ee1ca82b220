"""robustness.png: the error of each goal, over that goal's own range of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ensemble_ctl.display import style
from ensemble_ctl.display.plots.axes import (
    Names,
    by_rank,
    cell_edges,
    columns_for,
    heading_of,
    label_axis,
    parameter_scale,
)
from ensemble_ctl.display.plots.readings import JUDGED_ERROR
from ensemble_ctl.display.plots.sheet import Panel, Sheet
from ensemble_ctl.display.quantities import Scale, number
from ensemble_ctl.scoring.robustness import Robustness

_MOST_DOTS = 4000  # more can't be told apart
_MOST_PANELS = 12
_MOST_TICKED = 6  # values of a discrete parameter that each get a tick
_DOT_AREA = 12_000  # in square points, shared among the members of a map
_HEIGHT, _SMALL_HEIGHT = 3.4, 1.7  # of a panel that is alone, and of one among others
_ALLOWED: dict[str, Any] = {"color": style.RED, "linestyle": "--", "linewidth": 1.1}


def robustness_figure(name: str, goals: Sequence[Robustness]) -> Figure:
    """For each goal a curve over one parameter, a map over two, or a panel for each of more."""
    sheet = Sheet(name, "the error across the ensemble")
    names = Names(text for goal in goals for text in (goal.name, *goal.members))
    simple = [goal for goal in goals if len(goal.members) <= 2]
    height = _HEIGHT if len(goals) == 1 else 2.3
    for goal, panel in zip(
        simple, sheet.grid(len(simple), min(len(goals), 2), height), strict=True
    ):
        drawing = _Drawing(sheet, names, goal)
        (drawing.without_parameters, drawing.curve, drawing.map)[len(goal.members)](panel)
        panel.heading = heading_of(goal.name, names)
    for goal in goals:
        if len(goal.members) > 2:
            _Drawing(sheet, names, goal).panels()
    return sheet.finish()


@dataclass
class _Drawing:
    sheet: Sheet
    names: Names
    found: Robustness

    @property
    def error_label(self) -> str:
        return JUDGED_ERROR if self.found.is_judged else "error"

    def without_parameters(self, panel: Panel) -> None:
        errors, axes = self.found.errors, panel.axes
        if self.found.scan:
            (gains,), errors = self.found.scan
            axes.plot(100 * gains, errors, color=style.BLUE)
            own = axes.plot([100], self.found.errors[:1], "o", color=style.RED, markersize=5)[0]
            panel.legend.append((own, f"as designed: {number(self.found.errors[0], 3)}"))
            panel.x_label = "strength of the pulse as played (%)"
            self.sheet.note(
                "No parameter varies, so this shows what a miscalibrated amplitude would cost."
            )
        else:
            shares = 100 * np.arange(1, len(errors) + 1) / len(errors)
            dots = "o" if len(errors) == 1 else ""
            axes.plot(shares, np.sort(errors), color=style.BLUE, marker=dots)
            panel.x_label = "share of the test members with at most this error (%)"
        self._scale_errors(panel, errors)

    def curve(self, panel: Panel) -> None:
        ((name, values),) = self.found.members.items()
        errors, scan = self.found.errors, self.found.scan
        if scan is not None:
            values, errors = scan[0][0], scan[1]
        scale, order = self._label(panel, "x", name, values), np.argsort(values, kind="stable")
        values, errors = values[order] * scale.factor, errors[order]
        is_function = len(np.unique(values)) == len(values) and not self.found.is_noisy
        if name in self.found.discrete or len(values) == 1 or not is_function:
            panel.axes.plot(values, errors, "o", color=style.BLUE, ms=6 if len(values) < 50 else 3)
            self._tick_each(panel, name, values)
        else:
            dots = "." if scan is None and len(values) < 100 else ""
            panel.axes.plot(values, errors, color=style.BLUE, marker=dots)
        self._scale_errors(panel, errors)

    def map(self, panel: Panel) -> None:
        (x_name, x), (y_name, y) = self.found.members.items()
        if self.found.scan:
            (x, y), errors = self.found.scan
        x = x * self._label(panel, "x", x_name, x).factor
        y = y * self._label(panel, "y", y_name, y).factor
        colours: ScalarMappable
        look: dict[str, Any] = {"cmap": style.COLOUR_MAP}
        if self.found.scan:
            x_discrete, y_discrete = (name in self.found.discrete for name in (x_name, y_name))
            edges = cell_edges(panel, "x", x, x_discrete), cell_edges(panel, "y", y, y_discrete)
            colours = panel.axes.pcolormesh(*edges, errors.T, norm=style.error_norm(errors), **look)
            crosses = self.found.is_judged and np.nanmin(errors) < 1 < np.nanmax(errors)
            if crosses and min(errors.shape) > 1:
                middles = [(each[1:] + each[:-1]) / 2 for each in edges]
                panel.axes.contour(*middles, errors.T, [1], colors=style.RED, linewidths=1.1)
                panel.legend.append((Line2D([], [], color=style.RED, linewidth=1.1), "allowed"))
        else:
            rows = by_rank(self.found.errors, _MOST_DOTS)
            errors, size = self.found.errors[rows], float(np.clip(_DOT_AREA / len(rows), 6, 90))
            look |= {"norm": style.error_norm(errors), "linewidths": 0}
            colours = panel.axes.scatter(x[rows], y[rows], size, errors, **look)
        panel.add_colour_bar(colours, self.error_label)

    def panels(self) -> None:
        members, rows = self.found.members, by_rank(self.found.errors, _MOST_DOTS)
        errors, shown = self.found.errors[rows], list(members)
        if len(shown) > _MOST_PANELS:
            shown.sort(key=lambda name: -_influence(members[name][rows], errors))
            del shown[_MOST_PANELS:]
            self.sheet.note(f"These {len(shown)} of {len(members)} parameters move the error most.")
        columns = columns_for(len(shown))
        panels = self.sheet.grid(len(shown), columns, _SMALL_HEIGHT)
        for index, (panel, name) in enumerate(zip(panels, shown, strict=True)):
            values = members[name][rows] * self._label(panel, "x", name, members[name]).factor
            panel.axes.plot(values, errors, "o", color=style.BLUE, markersize=3, alpha=0.55, mew=0)
            self._tick_each(panel, name, values)
            self._scale_errors(panel, errors)
            if index % columns:
                panel.y_label = ""
            if index != columns - 1:
                panel.legend.clear()
        panels[0].heading = heading_of(self.found.name, self.names)
        self.sheet.note("Each dot is a test member, in which all parameters vary at once.")

    def _label(self, panel: Panel, which: Any, name: str, values: np.ndarray) -> Scale:
        scale = parameter_scale(self.found.goal, name, values)
        label_axis(panel, which, self.names[name], scale)
        return scale

    def _tick_each(self, panel: Panel, name: str, values: np.ndarray) -> None:
        levels = np.unique(values)
        is_spaced = len(levels) < 2 or np.diff(levels).min() * _MOST_TICKED > np.ptp(levels)
        if name in self.found.discrete and len(levels) <= _MOST_TICKED and is_spaced:
            panel.axes.set_xticks(levels, [number(level) for level in levels])

    def _scale_errors(self, panel: Panel, errors: np.ndarray) -> None:
        if self.found.is_judged:
            panel.legend.append((panel.axes.axhline(1, **_ALLOWED), "allowed"))
            errors = np.append(errors, 1)
        style.set_error_scale(panel.axes, errors)
        panel.y_label = self.error_label


def _influence(values: np.ndarray, errors: np.ndarray) -> float:
    """How much the mean error differs between the quarters of a parameter's range."""
    quarters = np.array_split(np.nan_to_num(errors)[np.argsort(values)], min(4, len(errors)))
    return float(np.var([quarter.mean() for quarter in quarters]))
