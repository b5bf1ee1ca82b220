"""The three plots of a run: its convergence, its pulse and its robustness."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ensemble_ctl.report import style

Scan = tuple[Sequence[np.ndarray], np.ndarray]

_MOST_POINTS = 4000  # of a line or a scatter: more can't be told apart
_MOST_PANELS = 12
_CONTROLS_PER_PANEL = 4


def plot_convergence(path: Path, history: Mapping[str, np.ndarray]) -> None:
    """The mean and the largest test error against the gradients spent."""
    figure = style.new_figure(6.4, 4.2)
    style.set_margins(figure)
    axes = figure.subplots()
    spent = np.asarray(history["gradient_evals"])
    marker = "o" if len(spent) < 15 else ""
    lines = [
        axes.plot(spent, history[column], dashes, color=colour, marker=marker, markersize=4)[0]
        for column, colour, dashes in (
            ("mean_error", style.BLUE, "-"),
            ("max_error", style.RED, "--"),
        )
    ]
    style.set_error_scale(axes, [history["mean_error"], history["max_error"]])
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    style.label_axes(axes, "member gradients spent", "error of the test members")
    style.legend_above(axes, lines, ["mean", "maximum"])
    style.save(figure, path)


def plot_controls(
    path: Path,
    pulse: np.ndarray,
    names: Sequence[str],
    duration: float,
    time_unit: str | None,
    control_unit: str | None,
    channels: Sequence[tuple[int, int]] = (),
) -> None:
    """The pulse, of shape (steps, controls), drawn as steps; as an image if it has many rows.

    Each of the `channels`, a pair of controls, has a panel of its own, with its amplitude.
    """
    time, amplitude = _with_unit("time", time_unit), _with_unit("control", control_unit)
    channels = channels if len(channels) < 4 else ()
    rest = [index for index in range(len(names)) if not any(index in pair for pair in channels)]
    starts = range(0, len(rest), _CONTROLS_PER_PANEL)
    panels = [*map(list, channels), *(rest[n : n + _CONTROLS_PER_PANEL] for n in starts)]
    if len(panels) > 4:
        style.save(_pulse_image(pulse, names, duration, time, amplitude), path)
        return
    figure = style.new_figure(6.4, 2.0 + 1.8 * len(panels))
    style.set_margins(figure)
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, gridspec_kw={"hspace": 0.3})
    for panel, (axes, chosen) in enumerate(zip(grid[:, 0], panels, strict=True)):
        curves, labels = pulse[:, chosen], [names[index] for index in chosen]
        if panel < len(channels):
            curves, labels = np.c_[curves, np.hypot(*curves.T)], [*labels, "amplitude"]
        lines = draw_pulse(axes, curves, duration)
        if panel < len(channels):
            lines[-1].set(color="0.6", linewidth=1.0, zorder=1.9)
        style.legend_above(axes, lines, [style.plain(name, 32 // len(lines)) for name in labels])
        style.label_axes(axes, time if panel == len(panels) - 1 else "", amplitude)
    style.save(figure, path)


def draw_pulse(axes: Axes, pulse: np.ndarray, duration: float) -> list[Line2D]:
    """Draw each control as steps, or as its envelope where the steps are finer than pixels."""
    lines = []
    for index, control in enumerate(pulse.T):
        look = {"linewidth": 1.3, **style.line_style(index)}
        if len(control) <= _MOST_POINTS:
            edges = np.linspace(0, duration, len(control) + 1)
            lines += axes.step(edges, np.append(control, control[-1]), where="post", **look)
        else:
            starts = np.linspace(0, len(control), 1000, endpoint=False).astype(int)
            edges = np.append(starts / len(control), 1) * duration
            low, high = (
                np.append(bound, bound[-1])
                for bound in (
                    np.minimum.reduceat(control, starts),
                    np.maximum.reduceat(control, starts),
                )
            )
            axes.fill_between(edges, low, high, step="post", color=look["color"], alpha=0.5, lw=0)
            lines += axes.step(edges, (low + high) / 2, where="post", **look)
    axes.set_xlim(0, duration)
    axes.ticklabel_format(scilimits=(-3, 5))
    return lines


def plot_robustness(
    path: Path,
    members: Mapping[str, np.ndarray],
    errors: np.ndarray,
    scan: Scan | None,
    discrete: Collection[str] = (),
) -> None:
    """The error over the parameters that vary: a curve, a map, or a panel for each.

    `scan` holds the values along one or two parameters, in the order of `members`, and the
    error on that grid. Without it the members themselves are drawn. `discrete` names the
    parameters that take only a few values, between which nothing is interpolated.
    """
    errors = np.asarray(errors, dtype=float)
    if not members:
        figure = _nominal(errors)
    elif len(members) == 1:
        figure = _curve(members, errors, scan, discrete)
    elif len(members) == 2:
        figure = _map(members, errors, scan, discrete)
    else:
        figure = _panels(members, errors, discrete)
    style.save(figure, path)


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({style.plain(unit, 16)})" if unit else name


def _pulse_image(
    pulse: np.ndarray, names: Sequence[str], duration: float, time: str, amplitude: str
) -> Figure:
    figure = style.new_figure(6.8, 5.4)
    style.set_margins(figure, left=1.3)
    axes = figure.subplots()
    shown = pulse[:: math.ceil(len(pulse) / 1000)].T
    peak = float(np.abs(style.finite(shown)).max(initial=0)) or 1.0
    image = axes.imshow(
        shown,
        aspect="auto",
        interpolation="nearest",
        cmap="RdBu_r",
        vmin=-peak,
        vmax=peak,
        extent=(0, duration, len(names) - 0.5, -0.5),
    )
    rows = range(0, len(names), math.ceil(len(names) / 24))
    axes.set_yticks(rows, [style.plain(names[row], 10) for row in rows], **style.PLAIN)
    style.label_axes(axes, time, grid=False)
    style.add_colour_bar(figure, image, amplitude, ax=axes)
    return figure


def _nominal(errors: np.ndarray) -> Figure:
    figure = style.new_figure(6.4, 1.9)
    style.set_margins(figure, left=0.4, right=0.4)
    axes = figure.subplots()
    error = float(errors.mean())
    axes.barh([0], [error], color=style.BLUE, height=0.5)
    axes.set(yticks=[], ylim=(-0.6, 0.6))
    axes.set_title(f"No parameter varies. The one member has error {error:.3g}", fontsize="medium")
    style.label_axes(axes, "error")
    return figure


def _curve(
    members: Mapping[str, np.ndarray],
    errors: np.ndarray,
    scan: Scan | None,
    discrete: Collection[str],
) -> Figure:
    figure = style.new_figure(6.4, 4.2)
    style.set_margins(figure)
    axes = figure.subplots()
    ((name, values),) = members.items()
    if scan is not None:
        values, errors = scan[0][0], scan[1]
    values, first = np.unique(values, return_index=True)
    errors = errors[first]
    if name in discrete or len(values) == 1:
        axes.plot(values, errors, "o", color=style.BLUE, markersize=6 if len(values) < 50 else 3)
    else:
        dots = "." if scan is None and len(values) < 100 else ""
        axes.plot(values, errors, color=style.BLUE, marker=dots)
    _set_parameter_ticks(axes, "x", values, name in discrete)
    style.set_error_scale(axes, errors)
    style.label_axes(axes, name, "error")
    return figure


def _map(
    members: Mapping[str, np.ndarray],
    errors: np.ndarray,
    scan: Scan | None,
    discrete: Collection[str],
) -> Figure:
    figure = style.new_figure(6.4, 4.8)
    style.set_margins(figure, right=0.45)
    axes = figure.subplots()
    (x_name, x), (y_name, y) = members.items()
    colours: ScalarMappable
    if scan is None:
        x, y, errors = (column[_sample(errors)] for column in (x, y, errors))
        size = float(np.clip(12_000 / len(errors), 6, 90))
        norm = style.error_norm(errors)
        colours = axes.scatter(x, y, size, errors, cmap=style.COLOUR_MAP, norm=norm, linewidths=0)
        _set_parameter_ticks(axes, "x", x, x_name in discrete)
        _set_parameter_ticks(axes, "y", y, y_name in discrete)
    else:
        (x, y), grid = scan
        grid = grid[np.ix_(np.argsort(x), np.argsort(y))]
        colours = axes.pcolormesh(
            _cell_edges(axes, "x", np.sort(x), x_name in discrete),
            _cell_edges(axes, "y", np.sort(y), y_name in discrete),
            grid.T,
            cmap=style.COLOUR_MAP,
            norm=style.error_norm(grid),
        )
    style.label_axes(axes, x_name, y_name, grid=False)
    style.add_colour_bar(figure, colours, "error", ax=axes, pad=0.04)
    return figure


def _panels(
    members: Mapping[str, np.ndarray], errors: np.ndarray, discrete: Collection[str]
) -> Figure:
    sample = _sample(errors)
    errors = errors[sample]
    names = list(members)
    if len(names) > _MOST_PANELS:
        names.sort(key=lambda name: -_influence(members[name][sample], errors))
        del names[_MOST_PANELS:]
    columns = 2 if len(names) == 4 else 3
    rows = math.ceil(len(names) / columns)
    figure = style.new_figure(1.2 + 2.3 * columns, 0.6 + 2.4 * rows)
    style.set_margins(figure)
    figure.subplots_adjust(wspace=0.14, hspace=0.38)
    first = None
    for index, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, index + 1, sharey=first)
        first = first or axes
        values = members[name][sample]
        axes.plot(values, errors, "o", color=style.BLUE, markersize=3, alpha=0.55, mew=0)
        _set_parameter_ticks(axes, "x", values, name in discrete, most=3)
        axes.tick_params(labelleft=index % columns == 0)
        style.label_axes(axes, style.plain(name, 18), "" if index % columns else "error")
    style.set_error_scale(figure.axes[0], errors)
    if len(names) < len(members):
        title = f"The {len(names)} of {len(members)} parameters that move the error most"
        figure.suptitle(title, fontsize="medium", y=0.99)
    return figure


def _sample(errors: np.ndarray) -> np.ndarray:
    """The members to draw: evenly many of each rank, the worst one last and so on top."""
    order = np.argsort(errors)
    return order[np.linspace(0, len(order) - 1, min(len(order), _MOST_POINTS)).astype(int)]


def _influence(values: np.ndarray, errors: np.ndarray) -> float:
    """How much the mean error differs between the quarters of a parameter's range."""
    quarters = np.array_split(np.nan_to_num(errors)[np.argsort(values)], min(4, len(errors)))
    return float(np.var([quarter.mean() for quarter in quarters]))


def _set_parameter_ticks(
    axes: Axes, which: str, values: np.ndarray, discrete: bool, most: int = 6
) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    levels = np.unique(values)
    spaced = len(levels) < 2 or np.diff(levels).min() * (most + 2) > np.ptp(levels)
    if discrete and len(levels) <= most and spaced:
        axis.set_ticks(levels, [f"{level:.4g}".replace("-", "−") for level in levels])
    else:
        axis.set_major_locator(MaxNLocator(most + 1, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="x" if which == "x" else "y", scilimits=(-3, 4))


def _cell_edges(axes: Axes, which: str, values: np.ndarray, discrete: bool) -> np.ndarray:
    """The edges of a map's cells along one axis. Discrete values get a labelled cell each."""
    if discrete or len(values) == 1:
        ticks = range(0, len(values), math.ceil(len(values) / 7))
        labels = [f"{values[tick]:.4g}".replace("-", "−") for tick in ticks]
        (axes.xaxis if which == "x" else axes.yaxis).set_ticks(ticks, labels)
        return np.arange(len(values) + 1) - 0.5
    _set_parameter_ticks(axes, which, values, discrete=False)
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
