"""Each kind of figure: a function from an experiment to the picture and its data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ensemble_ctl.display import style
from ensemble_ctl.display.plots.controls import draw_pulse
from ensemble_ctl.display.study import Group
from ensemble_ctl.display.study_plots import SPENT, draw_band, set_study_scales
from ensemble_ctl.runner.run.subject import open_subject
from figures.runs import OPTIMIZERS, Experiment, quartiles

Drawn = tuple[Figure, pd.DataFrame]

QUARTILES = ["lower_quartile", "median", "upper_quartile"]
ERRORS = {"mean_error": "mean error", "max_error": "maximum error"}
INSTANTS = ("0", "T/5", "2T/5", "3T/5", "4T/5", "T")


def samplers(experiment: Experiment) -> Drawn:
    """The mean error above and the largest below, for the grid and for random batches."""
    figure = style.new_figure(6.4, 6.0, fitted=True)
    panels = figure.subplots(2, sharex=True)
    groups = experiment.samplers()
    looks = [(style.BLACK, "--"), (style.ORANGE, "-"), (style.BLUE, "-")]
    tables = []
    for axes, (column, name) in zip(panels, ERRORS.items(), strict=True):
        lines, table = _convergence(axes, groups, column, looks)
        style.label_axes(axes, SPENT if axes is panels[-1] else "", name)
        tables.append(table)
    style.legend_above(panels[0], lines, list(groups))
    return figure, pd.concat(tables)


def optimizers(experiment: Experiment) -> Drawn:
    figure = style.new_figure(6.4, 3.8, fitted=True)
    axes = figure.subplots()
    groups = experiment.optimizers()
    looks = [(style.BLUE, "-"), (style.RED, ":")]
    lines, table = _convergence(axes, groups, "mean_error", looks, log_x=True)
    style.label_axes(axes, SPENT, "mean error")
    style.legend_above(axes, lines, list(groups))
    return figure, table


def batch_sizes(experiment: Experiment) -> Drawn:
    figure = style.new_figure(6.4, 4.2, fitted=True)
    axes = figure.subplots()
    groups = {f"M = {group.keys['M']}": group for group in experiment.groups}
    looks = [(colour, "-") for colour in style.COLOURS]
    lines, table = _convergence(axes, groups, "mean_error", looks, log_x=True)
    style.label_axes(axes, SPENT, "mean error")
    style.add_legend(axes, lines, list(groups), loc="upper right")
    return figure, table


def learning_rates(experiment: Experiment) -> Drawn:
    """The final error over α, for each optimizer."""
    figure = style.new_figure(6.4, 3.8, fitted=True)
    axes = figure.subplots()
    rows = [
        [name, group.keys["alpha"], *quartiles(group.finals())]
        for key, name in OPTIMIZERS.items()
        for group in experiment.where(optimizer=key)
    ]
    table = pd.DataFrame(rows, columns=["optimizer", "alpha", *QUARTILES])
    lines = []
    for name, colour, dashes in zip(OPTIMIZERS.values(), style.COLOURS, "-:", strict=False):
        own = table[table.optimizer == name]
        band = own.alpha.to_numpy(), own[QUARTILES].to_numpy().T
        lines.append(draw_band(axes, *band, color=colour, linestyle=dashes))
        lines[-1].set(marker="o", markersize=4)
    style.set_log_scale(axes, "x", table.alpha)
    style.set_log_scale(axes, "y", table[QUARTILES])
    style.label_axes(axes, "learning rate α", "final mean error")
    style.legend_above(axes, lines, list(OPTIMIZERS.values()))
    return figure, table


def pulses(experiment: Experiment) -> Drawn:
    figure = style.new_figure(6.4, 4.8, fitted=True)
    panels = figure.subplots(2, sharex=True, sharey=True)
    tables = []
    for axes, (name, group) in zip(panels, experiment.optimizers().items(), strict=True):
        table = experiment.table(group.runs[0], "controls.csv")
        controls = table.drop(columns="t")
        lines = draw_pulse(axes, controls.to_numpy(), table.t.iloc[1] * len(table))
        axes.set_title(name, loc="left", fontsize="medium")
        style.label_axes(axes, "time" if axes is panels[-1] else "", "control")
        table.insert(0, "optimizer", name)
        tables.append(table)
    style.legend_above(panels[0], lines, list(controls))
    return figure, pd.concat(tables)


def gradients(experiment: Experiment) -> Drawn:
    """Histograms, over the test members, of the first control's gradient at six instants."""
    table = pd.concat(_member_gradients(experiment, group) for group in experiment.groups)
    iterations = table.iteration.unique()
    looks: list[dict[str, Any]] = [
        {"facecolor": "none", "edgecolor": style.RED, "hatch": "////"},
        {"facecolor": style.BLUE, "edgecolor": style.BLUE, "alpha": 0.7},
    ]
    figure = style.new_figure(7.6, 5.0, fitted=True)
    panels = figure.subplots(2, 3)
    for axes, instant in zip(panels.flat, INSTANTS, strict=True):
        now = table[table.instant == instant]
        edges = np.histogram_bin_edges(1000 * now.gradient, 30)
        for iteration, look in zip(iterations, looks, strict=False):
            values = 1000 * now.gradient[now.iteration == iteration]
            axes.hist(values, edges.tolist(), histtype="stepfilled", **look)
        axes.locator_params(nbins=4)
        axes.set_title(f"t = {instant}", fontsize="medium")
        x = "∂loss/∂u1(t) × 1000" if axes in panels[-1] else ""
        style.label_axes(axes, x, "test members" if axes in panels[:, 0] else "")
    names = [f"iteration {iteration}" for iteration in iterations]
    handles = [Patch(**look) for look in looks[: len(names)]]
    style.add_legend(figure, handles, names, loc="outside upper center", ncols=2)
    return figure, table


def _member_gradients(experiment: Experiment, group: Group) -> pd.DataFrame:
    run = group.runs[0]
    subject = open_subject(experiment.folder / run.name, {})
    engine, rows = subject.scorer(subject.pulse).engines[0], []
    for member, values in enumerate(subject.members.values):
        first = engine.gradient(subject.pulse, engine.load(values[None], np.ones(1)))[1][:, 0]
        # t = T lies at the end of the last step.
        steps = np.minimum(np.linspace(0, len(first), len(INSTANTS)).round(), len(first) - 1)
        rows += [
            [run.summary["iterations"], member, instant, first[int(step)]]
            for instant, step in zip(INSTANTS, steps, strict=True)
        ]
    return pd.DataFrame(rows, columns=["iteration", "member", "instant", "gradient"])


def _convergence(
    axes: Axes,
    groups: Mapping[str, Group],
    column: str,
    looks: list[tuple[str, str]],
    log_x: bool = False,
) -> tuple[list[Line2D], pd.DataFrame]:
    curves = [group.curve(column) for group in groups.values()]
    lines, tables = [], []
    for name, (spent, values), (colour, dashes) in zip(groups, curves, looks, strict=False):
        lines.append(draw_band(axes, spent, values, log_x, color=colour, linestyle=dashes))
        place = {"curve": name, "measure": column, "gradient_evals": spent.astype(int)}
        tables.append(pd.DataFrame({**place, **dict(zip(QUARTILES, values, strict=True))}))
    set_study_scales(axes, curves, log_x)
    return lines, pd.concat(tables)
