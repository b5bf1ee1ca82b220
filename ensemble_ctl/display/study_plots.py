"""The plots of a sweep or a comparison: convergence, and the final error over the keys."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ensemble_ctl.display import style
from ensemble_ctl.display.study import Group, label, levels, ranked, value_text
from ensemble_ctl.files.folders.sweep_folder import DONE

SPENT = "member gradients spent"
BAND = "median and quartiles over seeds"

_MOST_LINES = 14
_MOST_PANELS = 12
_MOST_ROWS = 30


def plot_study_convergence(path: Path, groups: Sequence[Group]) -> None:
    """A line for each setting. Past a few, the first key sets the colour and the rest the panel."""
    panels, note = _arrange(groups)
    names = list(dict.fromkeys(name for lines in panels.values() for name in lines))
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    width = (6.8, 8.0, 10.0)[columns - 1]
    letters = min(70, max(map(len, names)))
    legend_columns = max(1, min(len(names), int(width / (0.8 + 0.085 * letters))))
    legend_height = 0.24 * math.ceil(len(names) / legend_columns)
    height = (4.2 if len(panels) == 1 else 0.6 + 2.8 * rows) + legend_height
    figure = style.new_figure(width, height, fitted=True)

    curves = {(t, name): g.curve() for t, lines in panels.items() for name, g in lines.items()}
    ends = [spent[-1] for spent, _ in curves.values() if len(spent) and spent[-1] > 0]
    log_x = style.suits_log(ends)
    first = None
    for index, (title, lines) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1, sharex=first, sharey=first)
        first = first or axes
        for name in lines:
            draw_band(axes, *curves[title, name], log_x, **style.line_style(names.index(name)))
        axes.set_title(style.plain(title, 34), fontsize="medium", **style.PLAIN)
        style.label_axes(axes, SPENT, "" if index % columns else "mean error")
        axes.tick_params(labelleft=index % columns == 0)
        if title and all(group.status != DONE for group in lines.values()):
            status = next(iter(lines.values())).status
            axes.text(0.5, 0.5, status, transform=axes.transAxes, ha="center", color="0.35")
    set_study_scales(figure.axes[0], list(curves.values()), log_x)

    pooled = any(len(group.runs) > 1 for group in groups)
    notes = "; ".join(filter(None, [note, BAND if pooled else ""]))
    if notes:
        figure.suptitle(notes[0].upper() + notes[1:], fontsize="medium")
    if any(names):
        handles = [Line2D([], [], **style.line_style(index)) for index in range(len(names))]
        style.add_legend(figure, handles, names, loc="outside lower center", ncols=legend_columns)
    style.save(figure, path)


def draw_band(
    axes: Axes, spent: np.ndarray, quartiles: np.ndarray, log_x: bool = False, **look: Any
) -> Line2D:
    """Draw a median, with the band between the outer quartiles."""
    if len(spent) == 1 and not spent[0]:  # a pulse that was only scored is a level to beat
        return axes.axhline(quartiles[1, 0], linewidth=1.4, **look)
    shown = spent > 0 if log_x else slice(None)
    spent, (low, median, high) = spent[shown], quartiles[:, shown]
    if np.any(high > low):
        axes.fill_between(spent, low, high, color=look["color"], alpha=0.2, linewidth=0)
    return axes.plot(spent, median, marker="o" if len(spent) == 1 else "", linewidth=1.4, **look)[0]


def set_study_scales(
    axes: Axes, curves: Sequence[tuple[np.ndarray, np.ndarray]], log_x: bool
) -> None:
    if log_x:
        style.set_log_scale(axes, "x", np.concatenate([spent[spent > 0] for spent, _ in curves]))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
    style.set_error_scale(axes, np.concatenate([values.ravel() for _, values in curves]))


def plot_final_errors(path: Path, groups: Sequence[Group]) -> None:
    """A curve over one numeric key, a heat map over two keys, and else the settings by rank."""
    keys = list(groups[0].keys)
    sizes = [len(levels(groups, key)) for key in keys]
    if len(keys) == 2 and math.prod(sizes) == len(groups):
        figure = _heat_map(groups, *keys)
    elif len(keys) == 1 and all(_is_number(group.keys[keys[0]]) for group in groups):
        figure = _curve(groups, keys[0])
    else:
        figure = _ranks(groups)
    style.save(figure, path)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _name(group: Group) -> str:
    return label(group.keys) + ("" if group.status == DONE else f" ({group.status})")


def _final_label(groups: Sequence[Group]) -> str:
    pooled = any(len(group.runs) > 1 for group in groups)
    return "final mean error" + (", median over seeds" if pooled else "")


def _arrange(groups: Sequence[Group]) -> tuple[dict[str, dict[str, Group]], str]:
    """The group for each panel's title and line's name, and a note if some are left out."""
    keys = list(groups[0].keys)
    if len(groups) > len(style.COLOURS) and len(keys) > 1:
        for colour in keys:
            panels: dict[str, dict[str, Group]] = {}
            for group in groups:
                title = label({key: group.keys[key] for key in keys if key != colour})
                panels.setdefault(title, {})[label({colour: group.keys[colour]})] = group
            lines = len(levels(groups, colour))
            filled = lines * len(panels) == len(groups)
            if filled and lines <= _MOST_LINES and len(panels) <= _MOST_PANELS:
                return panels, ""
    note = ""
    if len(groups) > _MOST_LINES:
        note = f"the best {len(style.COLOURS)} of {len(groups)} settings"
        groups = ranked(groups)[: len(style.COLOURS)]
    return {"": {_name(group): group for group in groups}}, note


def _curve(groups: Sequence[Group], key: str) -> Figure:
    figure = style.new_figure(6.4, 4.2, fitted=True)
    axes = figure.subplots()
    x = np.array([group.keys[key] for group in groups], dtype=float)
    order = np.argsort(x)
    medians = np.array([group.median() for group in groups])
    finals = [group.finals() for group in groups]
    every = np.concatenate(finals)
    handles = axes.plot(x[order], medians[order], "o-", color=style.BLUE, markersize=5, zorder=3)
    names = [""]
    if any(len(group.runs) > 1 for group in groups):
        spread = np.repeat(x, [len(values) for values in finals])
        handles += axes.plot(spread, every, ".", color=style.SKY, alpha=0.7, markeredgewidth=0)
        names = ["median", "each seed"]
    if not np.isfinite(medians).all():
        lost = x[~np.isfinite(medians)]
        top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": style.RED}
        handles += axes.plot(lost, np.full(len(lost), 0.98), "x", **top)
        names.append(", ".join(sorted({group.status for group in groups} - {DONE})))
        axes.margins(y=0.1)
    if style.suits_log(x):
        style.set_log_scale(axes, "x", x)
    places = np.log(x[order]) if style.suits_log(x) else x[order]
    if len(x) == 1 or np.diff(places).min() > np.ptp(places) / 10:
        axes.set_xticks(x, [f"{value:.4g}".replace("e+", "e") for value in x])
    style.set_error_scale(axes, every)
    style.label_axes(axes, key, "final mean error")
    if any(names):
        skipped = 0 if names[0] else 1
        style.legend_above(axes, handles[skipped:], names[skipped:])
    return figure


def _heat_map(groups: Sequence[Group], across: str, up: str) -> Figure:
    xs, ys = levels(groups, across), levels(groups, up)
    column_of, row_of = ({text: i for i, text in enumerate(texts)} for texts in (xs, ys))
    cells = {
        (row_of[value_text(group.keys[up])], column_of[value_text(group.keys[across])]): group
        for group in groups
    }
    errors = np.full((len(ys), len(xs)), np.nan)
    for cell, group in cells.items():
        errors[cell] = group.median()
    width = np.clip(3.2 + 0.85 * len(xs), 5.6, 11.7) + 0.07 * min(24, max(map(len, ys)))
    figure = style.new_figure(width, np.clip(1.4 + 0.45 * len(ys), 3.8, 8.6), fitted=True)
    axes = figure.subplots()
    axes.set_facecolor("0.88")
    norm = style.error_norm(errors)
    mesh = axes.pcolormesh(
        np.arange(len(xs) + 1) - 0.5,
        np.arange(len(ys) + 1) - 0.5,
        np.ma.masked_invalid(errors),
        cmap=style.COLOUR_MAP,
        norm=norm,
    )
    if len(xs) <= 10 and len(ys) <= 16:
        for (row, column), group in cells.items():
            done = group.status == DONE and math.isfinite(group.median())
            text = f"{group.median():.3g}" if done else group.status
            colour = "white" if done and norm(group.median()) < 0.55 else "black"
            axes.text(column, row, text, color=colour, ha="center", va="center", fontsize="small")
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, xs)) > 8 else {}
    for axis, texts, most, look in ((axes.xaxis, xs, 12, slanted), (axes.yaxis, ys, 16, {})):
        ticks = range(0, len(texts), math.ceil(len(texts) / most))
        names = [style.plain(texts[tick], 24) for tick in ticks]
        axis.set_ticks(ticks, names, **look, **style.PLAIN)
    style.label_axes(axes, across, style.plain(up, 32), grid=False)
    style.add_colour_bar(figure, mesh, _final_label(groups), ax=axes)
    return figure


def _ranks(groups: Sequence[Group]) -> Figure:
    best = ranked(groups)[:_MOST_ROWS]
    names = [style.plain(_name(group), 70) or "all runs" for group in best]
    width = 5.0 + 0.085 * max(map(len, names))
    figure = style.new_figure(width, 1.5 + 0.3 * len(best), fitted=True)
    axes = figure.subplots()
    finals = [group.finals() for group in best]
    every = np.concatenate(finals)
    medians = [group.median() for group in best]
    handles = axes.plot(medians, range(len(best)), "o", color=style.BLUE, zorder=3)
    if any(len(group.runs) > 1 for group in best):
        rows = np.repeat(np.arange(len(best)), [len(values) for values in finals])
        handles += axes.plot(every, rows, "|", color=style.SKY, markersize=9)
        style.legend_above(axes, handles, ["median", "each seed"])
    axes.set_yticks(range(len(best)), names, **style.PLAIN)
    axes.set_ylim(len(best) - 0.4, -0.6)
    if style.suits_log(every):
        style.set_log_scale(axes, "x", every)
    else:
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    left_out = f" (the best {len(best)} of {len(groups)} settings)" * (len(groups) > len(best))
    style.label_axes(axes, "final mean error" + left_out)
    return figure
