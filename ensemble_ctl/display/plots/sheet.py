"""A figure of panels in rows, under a title and over notes.

Matplotlib's own layout engines draw a figure twice to measure it, and the plots are half of a short
run's time. A sheet measures only the few texts that decide its margins. Lengths are in inches.
"""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from ensemble_ctl.display import labels, style
from ensemble_ctl.display.quantities import Scale

WIDTH = 7.2  # the two columns of a journal's page
FONT, SMALL_FONT, TITLE_FONT = 9, 8, 11  # points

_LINE = 0.17  # the height of a line of text
_EDGE = 0.12  # left free around the sheet, and between panels
_TICKS = 0.1  # a tick, and the space up to its number
_OVERHANG = 0.14  # of the last number of an axis, past its panel
_BAR = 0.12  # the width of a colour bar
_LEGEND_KEY = 0.47  # a legend's stroke, with the spaces around it
_TICK_SPACING = {"x": 0.75, "y": 0.33}
_LONGEST_TITLE, _LONGEST_UNIT = 72, 24  # letters

Legend = list[tuple[Artist, str]]


@dataclass(eq=False)
class Panel:
    """Axes, and the texts around them. Users' names in them come from `labels`."""

    axes: Axes
    x_label: str = ""
    y_label: str = ""
    heading: str = ""
    heading_colour: str = style.BLACK
    legend: Legend = field(default_factory=list)
    colour_bar: Axes | None = None
    is_to_scale: bool = False  # a length is as long along x as along y

    def label_x(self, name: str, scale: Scale) -> None:
        self.x_label = with_unit(name, scale)
        if scale.falls_to_the_right:
            self.axes.xaxis.set_inverted(True)

    def hide_x_numbers(self) -> None:
        """For a panel that stands on another with the same axis."""
        self.x_label = ""
        self.axes.tick_params(axis="x", labelbottom=False)

    def thin_log_ticks(self) -> None:
        """For a low panel, which has no room for a tick on every decade."""
        if self.axes.get_yscale() == "log":
            self.axes.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]

    def add_colour_bar(self, colours: ScalarMappable, label: str) -> None:
        figure: Any = self.axes.figure
        self.colour_bar = figure.add_axes((0, 0, 1, 1))
        style.add_colour_bar(figure, colours, label, cax=self.colour_bar)
        self.colour_bar.tick_params(labelsize=SMALL_FONT)
        self.colour_bar.yaxis.label.set_fontsize(FONT)
        self.axes.grid(False)


class Sheet:
    def __init__(self, subject: str, title: str, width: float = WIDTH) -> None:
        """`subject` is the user's name for what is shown, and `title` says what of it."""
        self.figure = style.new_figure(width, 1)
        self._title = f"{labels.plain(subject, _LONGEST_TITLE - len(title))}: {title}"
        self._width = width
        self._rows: list[tuple[list[Panel], int, float]] = []
        self._notes: list[str] = []
        self._legends: dict[Panel, Legend] = {}
        self._renderer = RendererAgg(1, 1, style.DPI)

    def row(self, count: int, height: float, columns: int | None = None) -> list[Panel]:
        """So many panels, from the left, in a row that has room for `columns`."""
        columns = columns or count
        panels = [Panel(self.figure.add_axes((0, 0, 1, 1))) for _ in range(count)]
        for panel in panels:
            axes, room = panel.axes, {"x": self._width / columns - 0.8, "y": height}
            axes.spines[["top", "right"]].set_visible(False)
            axes.set_axisbelow(True)
            grid: dict[str, Any] = {"gridOn": True, "grid_color": "0.92", "grid_linewidth": 0.6}
            axes.tick_params(labelsize=SMALL_FONT, length=3, pad=2.5, **grid)
            for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
                bins = min(max(round(room[name] / _TICK_SPACING[name]), 3), 8)
                axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
                axis.set_major_formatter(style.FullNumbers())
        self._rows.append((panels, columns, height))
        return panels

    def grid(self, count: int, columns: int, height: float) -> list[Panel]:
        """So many panels, in as many rows of `columns` as they need."""
        counts = [min(columns, count - first) for first in range(0, count, columns)]
        return [panel for each in counts for panel in self.row(each, height, columns)]

    def legend_over(self, first: Panel, legend: Legend) -> None:
        """A legend for many panels, across the sheet above the row that begins with `first`."""
        self._legends[first] = legend

    def note(self, *sentences: str) -> None:
        """For the foot of the sheet. Each is said once, however often it is given."""
        self._notes += [text for text in sentences if text not in self._notes]

    def finish(self) -> Figure:
        """Place everything, from the top down, and make the figure as tall as that needs."""
        boxes: list[tuple[Axes, float, float, float, float]] = []  # left, top, width, height
        legends: list[tuple[Legend, float]] = []
        depth = _EDGE + 1.5 * _LINE
        gutters = self._gutters()
        for panels, columns, height in self._rows:
            lefts, rights = gutters[columns]
            width = (self._width - _EDGE - lefts.sum() - rights.sum()) / columns
            starts = np.cumsum(lefts + width + rights) - width - rights
            if legend := self._legends.get(panels[0]):
                legends.append((legend, depth))
                depth += self._legend_rows(legend, self._width - 2 * _EDGE) * _LINE + _EDGE / 2
            depth += max(self._write_above(panel, width) for panel in panels)
            for panel, gutter, left in zip(panels, lefts, starts, strict=False):
                self._write_labels(panel, gutter, width, height)
                if panel.is_to_scale:
                    _widen_to_scale(panel.axes, width, height)
                boxes.append((panel.axes, left, depth, width, height))
                if panel.colour_bar:
                    boxes.append((panel.colour_bar, left + width + _EDGE, depth, _BAR, height))
            has_label = any(panel.x_label for panel in panels)
            depth += height + (_TICKS + 2 * _LINE + _EDGE / 2 if has_label else _EDGE)
        notes = self._wrapped(" ".join(self._notes), self._width - 2 * _EDGE, SMALL_FONT)
        total = depth + 0.85 * _LINE * len(notes) + _EDGE / 2
        self.figure.set_size_inches(self._width, total)
        for axes, left, top, width, height in boxes:
            bottom = 1 - (top + height) / total
            axes.set_position((left / self._width, bottom, width / self._width, height / total))
        for legend, top in legends:
            rows = self._legend_rows(legend, self._width - 2 * _EDGE)
            _add_legend(self.figure, legend, rows, "upper center", (0.5, 1 - top / total))
        size = min(TITLE_FONT, TITLE_FONT * (self._width - 2 * _EDGE) / self._length(self._title))
        self.figure.suptitle(self._title, y=1 - _EDGE / total, fontsize=size, **style.PLAIN)
        foot: dict[str, Any] = {"fontsize": SMALL_FONT, "color": "0.3", "va": "top", **style.PLAIN}
        self.figure.text(_EDGE / self._width, 1 - depth / total, "\n".join(notes), **foot)
        style.use_label_fonts(self.figure)
        return self.figure

    def _gutters(self) -> dict[int, np.ndarray]:
        """For each number of columns, the room to the left and to the right of each column."""
        gutters = {columns: np.zeros((2, columns)) for _, columns, _ in self._rows}
        for panels, columns, height in self._rows:
            for index, panel in enumerate(panels):
                lines = len(self._wrapped(panel.y_label, height + _EDGE, FONT))
                left = _EDGE + lines * _LINE + self._numbers_width(panel.axes.yaxis)
                known = gutters[columns][:, index]
                known[:] = np.maximum(known, [left, self._right_gutter(panel)])
        edge = max(gutter[0, 0] for gutter in gutters.values())
        for gutter in gutters.values():
            gutter[0, 0] = edge
        return gutters

    def _right_gutter(self, panel: Panel) -> float:
        if panel.colour_bar is None:
            return _OVERHANG
        return _EDGE + _BAR + self._numbers_width(panel.colour_bar.yaxis) + _LINE + _EDGE

    def _numbers_width(self, axis: Axis) -> float:
        low, high = sorted(axis.get_view_interval())
        places = list(axis.get_majorticklocs())
        texts = axis.get_major_formatter().format_ticks(places)
        shown = [text for text, place in zip(texts, places, strict=True) if low <= place <= high]
        return _TICKS + self._length(max(shown, key=len, default=""), SMALL_FONT)

    def _write_above(self, panel: Panel, width: float) -> float:
        """Write the heading and the legend, on one line if both fit. Returns their height."""
        rows = self._legend_rows(panel.legend, width + _OVERHANG)
        if rows:
            _add_legend(panel.axes, panel.legend, rows, "lower right", (1, 1))
        legend_height, legend_width = rows * _LINE, sum(self._legend_lengths(panel.legend))
        lines = self._wrapped(panel.heading, width + _OVERHANG, FONT)
        shares_line = self._length(panel.heading, FONT) + legend_width < width
        raised = 0 if shares_line else legend_height
        text: dict[str, Any] = {"fontsize": FONT, "color": panel.heading_colour, **style.PLAIN}
        # With `y` given, Matplotlib does not measure the axes to place the heading.
        panel.axes.set_title("\n".join(lines), loc="left", y=1, pad=5 + 72 * raised, **text)
        return max(legend_height, raised + len(lines) * _LINE) + _EDGE / 3

    def _legend_lengths(self, legend: Legend) -> list[float]:
        return [_LEGEND_KEY + self._length(name, SMALL_FONT) for _, name in legend]

    def _legend_rows(self, legend: Legend, width: float) -> int:
        lengths = self._legend_lengths(legend)
        if sum(lengths) <= width:
            return min(len(legend), 1)
        return math.ceil(len(legend) / max(1, int(width / max(lengths))))

    def _write_labels(self, panel: Panel, gutter: float, width: float, height: float) -> None:
        axes, look = panel.axes, {"fontsize": FONT, **style.PLAIN}
        size = min(FONT, FONT * (width + gutter / 2) / (self._length(panel.x_label, FONT) or 1))
        axes.set_xlabel(panel.x_label, **{**look, "fontsize": size})
        below = offset_copy(axes.transAxes, self.figure, y=-_TICKS - 0.9 * _LINE)
        axes.xaxis.set_label_coords(0.5, 0, below)
        lines = self._wrapped(panel.y_label, height + _EDGE, FONT)
        axes.set_ylabel("\n".join(lines), **look)
        left = offset_copy(axes.transAxes, self.figure, x=0.6 * _EDGE + len(lines) * _LINE - gutter)
        axes.yaxis.set_label_coords(0, 0.5, left)

    def _wrapped(self, text: str, width: float, size: float) -> list[str]:
        length = self._length(text, size)
        if length <= width:
            return [text] if text else []
        # Letters differ in width, so leave a tenth of each line spare.
        return textwrap.wrap(text, max(4, int(0.9 * len(text) * width / length)))

    def _length(self, text: str, size: float = TITLE_FONT) -> float:
        if not text:
            return 0.0
        font = FontProperties(family=labels.font_families(), size=size)
        return self._renderer.get_text_width_height_descent(text, font, False)[0] / style.DPI


def _add_legend(
    owner: Axes | Figure, legend: Legend, rows: int, corner: str, place: tuple[float, float]
) -> None:
    handles, names = zip(*legend, strict=True)
    look = {"fontsize": SMALL_FONT, "handlelength": 2, "handletextpad": 0.5, "borderaxespad": 0}
    look |= {"columnspacing": 1.3, "labelspacing": 0.35, "ncols": math.ceil(len(names) / rows)}
    style.add_legend(owner, handles, names, loc=corner, bbox_to_anchor=place, **look)


def _widen_to_scale(axes: Axes, width: float, height: float) -> None:
    """Show more of one axis, so that a unit is as long on both."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    per_inch = max(abs(right - left) / width, abs(top - bottom) / height)
    sides = np.array([-0.5, 0.5]) * per_inch
    axes.set_xlim((left + right) / 2 + sides * math.copysign(width, right - left))
    axes.set_ylim((bottom + top) / 2 + sides * math.copysign(height, top - bottom))


def with_unit(name: str, scale: Scale) -> str:
    return f"{name} ({labels.plain(scale.unit, _LONGEST_UNIT)})" if scale.unit else name


def listed(words: Sequence[str]) -> str:
    """Words as in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
