"""dynamics.png: the central member along the pulse, and the range of the ensemble around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ensemble_ctl.display import style
from ensemble_ctl.display.plots.axes import Names, heading_of
from ensemble_ctl.display.plots.readings import BLOCH, keep_rounding_flat
from ensemble_ctl.display.plots.sheet import Panel, Sheet
from ensemble_ctl.display.quantities import scale_for
from ensemble_ctl.scoring.dynamics import Dynamics, Paths
from ensemble_ctl.scoring.readings import is_level

_MOST_GOALS = 3  # that stand side by side
_MOST_OBSERVABLES = 5
_FAINTEST_LEVEL = 0.01  # a level that never holds more can't be seen beside the others
_SPREAD_ALPHA = 0.18


class _Curve(NamedTuple):
    label: str
    central: np.ndarray  # [time]
    spread: np.ndarray | None  # [time, member]
    colour: int


class _Plot(NamedTuple):
    heading: str
    y_label: str
    curves: list[_Curve]


def dynamics_figure(name: str, goals: Sequence[tuple[Dynamics, Paths | None]]) -> Figure:
    """Each goal comes with the paths of some of its members, unless it has but one."""
    sheet = Sheet(name, "the state along the pulse")
    names = Names(text for each, _ in goals for text in (each.name, *each.central.readings))
    shown = goals[:_MOST_GOALS]
    plots = [_plots(names, dynamics, spread) for dynamics, spread in shown]
    rows = max(map(len, plots))
    height = {1: 2.8, 2: 1.7}.get(rows, 1.2)
    grid = [sheet.row(len(shown), height) for _ in range(rows)]
    for column, ((dynamics, spread), own) in enumerate(zip(shown, plots, strict=True)):
        for row, panels in enumerate(grid):
            if row >= len(own):
                panels[column].axes.set_visible(False)
                continue
            _draw(panels[column], own[row], dynamics, spread)
            panels[column].heading = heading_of(
                "" if row else dynamics.name, names, own[row].heading
            )
            if row < len(own) - 1:
                panels[column].hide_x_numbers()
        sheet.note(*dynamics.notes)
    if counts := [len(spread.members) for _, spread in shown if spread]:
        line, shade = Line2D([], [], color="0.2"), Patch(color="0.2", alpha=_SPREAD_ALPHA, lw=0)
        count = f"{counts[0]} " if len(set(counts)) == 1 else ""
        sheet.legend_over(
            grid[0][0], [(line, "central member"), (shade, f"range of {count}members")]
        )
    if len(shown) < len(goals):
        sheet.note(f"These are {len(shown)} of the {len(goals)} goals; dynamics.csv holds all.")
    return sheet.finish()


def _plots(names: Names, dynamics: Dynamics, spread: Paths | None) -> list[_Plot]:
    central = dynamics.central

    def curve(name: str, colour: int) -> _Curve:
        others = spread.readings[name] if spread else None
        return _Curve(names[name], central.readings[name][:, 0], others, colour)

    levels = [name for name in central.readings if is_level(dynamics.goal, name)]
    others = [name for name in central.readings if name not in (*levels, *BLOCH, "Mxy", "Mphase")]
    if len(others) > _MOST_OBSERVABLES:
        others[_MOST_OBSERVABLES - 1 :] = others[-1:]
    plots = [
        _Plot("", names[name], [curve(name, colour)])
        for colour, name in enumerate(BLOCH)
        if name in central.readings
    ]
    if central.populations is not None:
        plots += _by_start(dynamics, spread)
    elif levels:
        fullest = _fullest(np.array([central.readings[name][:, 0] for name in levels]))
        curves = [curve(levels[index], colour) for colour, index in enumerate(fullest)]
        plots.append(_Plot(_left_out(fullest, levels), dynamics.level_quantity, curves))
    return plots + [_Plot("", names[name], [curve(name, 0)]) for name in others]


def _by_start(dynamics: Dynamics, spread: Paths | None) -> list[_Plot]:
    """A gate's populations from each of some starting vectors, since their mean says little."""
    assert dynamics.central.populations is not None
    populations, plots = dynamics.central.populations[:, 0], []
    fullest = [_fullest(populations[:, start].T) for start in range(populations.shape[1])]
    seen = sorted({index for each in fullest for index in each})
    for start, indices in enumerate(fullest):
        curves = [
            _Curve(
                f"P{dynamics.levels[index]}",
                populations[:, start, index],
                spread.populations[:, :, start, index]
                if spread and spread.populations is not None
                else None,
                seen.index(index) if len(seen) <= len(style.COLOURS) else colour,
            )
            for colour, index in enumerate(indices)
        ]
        plots.append(_Plot(f"from {dynamics.start_names[start]}", "population", curves))
    return plots


def _fullest(values: np.ndarray) -> list[int]:
    """The rows of `values[level, time]` that are worth a line, in their own order."""
    peaks = np.abs(values).max(axis=1)
    visible = [
        int(index) for index in np.argsort(-peaks) if peaks[index] >= _FAINTEST_LEVEL * peaks.max()
    ]
    return sorted(visible[: len(style.COLOURS)])


def _left_out(shown: Sequence[int], levels: Sequence[str]) -> str:
    is_crowded = len(shown) == len(style.COLOURS) < len(levels)
    return f"the {len(shown)} fullest levels" if is_crowded else ""


def _draw(panel: Panel, plot: _Plot, dynamics: Dynamics, spread: Paths | None) -> None:
    goal, axes = dynamics.goal, panel.axes
    time = scale_for(goal.units.time, goal.duration)
    for curve in plot.curves:
        colour = style.COLOURS[curve.colour]
        if spread and curve.spread is not None:
            ends = curve.spread.min(axis=1), curve.spread.max(axis=1)
            axes.fill_between(
                spread.times * time.factor, *ends, color=colour, alpha=_SPREAD_ALPHA, lw=0
            )
        (line,) = axes.plot(
            dynamics.central.times * time.factor, curve.central, color=colour, lw=1.2
        )
        if curve.label != plot.y_label:
            panel.legend.append((line, curve.label))
    axes.set_xlim(0, goal.duration * time.factor)
    if plot.y_label in BLOCH and np.abs(axes.dataLim.intervaly).max() < 1.01:
        axes.set_ylim(-1.08, 1.08)
    else:
        keep_rounding_flat(panel, axes.dataLim.intervaly)
    panel.label_x("time", time)
    panel.y_label = plot.y_label
