"""The plots, drawn from the CSV files."""

import textwrap
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ensemble_ctl.display import style

_COST = "µs per member gradient"
_MARKS = {
    "ensemble-ctl": (style.BLUE, "o"),
    "JAX": (style.RED, "s"),
    "numpy engine": (style.GREEN, "^"),
    "eigh": (style.ORANGE, "D"),
    "dynamiqs": (style.ORANGE, "D"),
    "qutip-qtrl": (style.PURPLE, "v"),
}


def draw(folder: Path) -> None:
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    facts = dict(tables["machine"].to_numpy())
    plots = ("search", "curves", _search), ("race", "jax", _race), ("levels", "levels", _levels)
    for name, needs, plot in plots:
        if needs in tables:
            figure = plot(tables)
            note = textwrap.fill(f"{facts['processor']}. {facts['versions']}", 130)
            figure.supxlabel(note, fontsize=7, color="0.35")
            style.save(figure, folder / f"{name}.png")


def _search(tables: dict[str, pd.DataFrame]) -> Figure:
    figure = style.new_figure(8.4, 5.2, fitted=True)
    wanted = tables["search"].set_index("problem")["mean error"]
    problems = tables["curves"].groupby("problem", sort=False)
    lines: list[Line2D] = []
    for axes, (problem, rows) in zip(figure.subplots(2, 3).ravel(), problems, strict=True):
        lines = []
        for name, curve in rows.groupby("program", sort=False):
            colour, marker = _MARKS[name]
            lines += axes.plot(curve["seconds"], curve["error"], color=colour, marker=marker, ms=3)
        lines.append(axes.axhline(wanted[problem], color="0.4", linestyle="--", linewidth=0.8))
        style.set_log_scale(axes, "x", rows["seconds"])
        style.set_log_scale(axes, "y", rows["error"])
        style.label_axes(axes, "seconds", "mean error")
        axes.set_title(problem.strip("`"), fontsize=10)
    labels = ["ensemble-ctl", "JAX with L-BFGS-B", "the error raced to"]
    style.add_legend(figure, lines, labels, loc="outside upper center", ncols=len(labels))
    return figure


def _race(tables: dict[str, pd.DataFrame]) -> Figure:
    jax = tables["jax"].dropna(subset="ours, µs")
    jax = jax[jax["M"] == jax["M"].max()].set_index("system")
    costs = {"ensemble-ctl": jax["ours, µs"], "JAX": jax["JAX, µs"]}
    if "engines" in tables:
        costs["numpy engine"] = tables["engines"].set_index("system")["`numpy`, µs"]
    if (libraries := tables.get("libraries")) is not None:
        for peer, rows in libraries.groupby(libraries["peer"].str.split(",").str[0]):
            costs[peer] = rows.groupby("system")["peer, µs"].min()

    figure = style.new_figure(7.5, 3.7, fitted=True)
    axes, lines = figure.subplots(), []
    for name, cost in costs.items():
        colour, marker = _MARKS[name]
        places = jax.index.get_indexer(cost.index)
        lines += axes.plot(cost.to_numpy(), places, marker, color=colour, markersize=7)
    axes.set_yticks(range(len(jax)), [name.strip("`") for name in jax.index])
    axes.invert_yaxis()
    style.set_log_scale(axes, "x", pd.concat(costs.values()))
    style.label_axes(axes, _COST)
    style.legend_above(axes, lines, list(costs))
    return figure


def _levels(tables: dict[str, pd.DataFrame]) -> Figure:
    table = tables["levels"]
    columns = {"`simd`, µs": "ensemble-ctl", "`numpy`, µs": "numpy engine", "JAX, µs": "JAX"}
    columns["`eigh`, µs"] = "eigh"
    ring = {"marker": "o", "markersize": 10, "fillstyle": "none", "color": style.BLACK, "ls": ""}
    figure = style.new_figure(7.5, 5.8, fitted=True)
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    lines: list[Line2D] = []
    for axes, ((family, members), rows) in zip(
        panels, table.groupby(["Hamiltonian", "M"], sort=False), strict=True
    ):
        lines = []
        for column, name in columns.items():
            colour, marker = _MARKS[name]
            lines += axes.plot(rows["levels"], rows[column], color=colour, marker=marker, ms=4)
        picked = [row[f"{row['`auto` picks']}, µs"] for _, row in rows.iterrows()]
        lines += axes.plot(rows["levels"], picked, **ring)
        axes.set_xscale("log", base=2)
        axes.set_xticks(rows["levels"], map(str, rows["levels"]))
        style.set_log_scale(axes, "y", table[list(columns)])
        style.label_axes(axes, "levels", _COST)
        axes.set_title(f"{family}, M = {members}", fontsize=10)
        axes.label_outer()
    labels = ["simd", "numpy", "JAX", "NumPy with eigh", "what auto picks"]
    style.add_legend(figure, lines, labels, loc="outside upper center", ncols=len(labels))
    return figure
