"""What the pictures of one pulse share: a parameter's axis, a goal's name, a quantity's label."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from ensemble_ctl.display import labels
from ensemble_ctl.display.parameter_units import parameter_unit
from ensemble_ctl.display.plots.sheet import Panel, with_unit
from ensemble_ctl.display.quantities import Scale, number, scale_for
from ensemble_ctl.model.system import System

_LONGEST_NAME = 30  # letters
_MOST_CELL_LABELS = 7


class Names:
    """Labels for all the names in one figure, which are made together so that they differ."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(dict.fromkeys(names))
        self._labels = dict(zip(names, labels.distinct(names, _LONGEST_NAME), strict=True))

    def __getitem__(self, name: str) -> str:
        return self._labels[name]


def parameter_scale(goal: System, name: str, values: np.ndarray) -> Scale:
    return scale_for(parameter_unit(goal, name), values)


def label_axis(panel: Panel, which: Literal["x", "y"], label: str, scale: Scale) -> None:
    if which == "x":
        panel.label_x(label, scale)
    else:
        panel.y_label = with_unit(label, scale)


def cell_edges(
    panel: Panel, which: Literal["x", "y"], values: np.ndarray, discrete: bool
) -> np.ndarray:
    """The edges of a map's cells along one axis. Discrete values get a labelled cell each."""
    if discrete or len(values) == 1:
        ticks = range(0, len(values), math.ceil(len(values) / _MOST_CELL_LABELS))
        axis = panel.axes.xaxis if which == "x" else panel.axes.yaxis
        axis.set_ticks(ticks, [number(values[tick]) for tick in ticks])
        return np.arange(len(values) + 1) - 0.5
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])


def columns_for(count: int) -> int:
    """How many panels share a row, so that few places stay empty."""
    return count if count < 3 else 2 if count == 4 else 3


def by_rank(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many rows, evenly many of each rank, with the largest last and so on top."""
    order = np.argsort(values)
    return order[np.linspace(0, len(order) - 1, min(len(order), most)).astype(int)]


def heading_of(name: str, names: Names, *more: str) -> str:
    """A panel's heading, which begins with its goal's name if the goal has one."""
    parts: Sequence[str] = [part for part in (name and names[name], *more) if part]
    return ": ".join(parts)


def lowest_angle(degrees: np.ndarray) -> int:
    """Where a phase's axis of 360° begins: at −180°, unless the curve would often jump there."""

    def jumps(lowest: int) -> int:
        return int(np.sum(np.abs(np.diff(turned(degrees, lowest))) > 180))

    fewest = min((-90, 0, -270), key=jumps)
    return fewest if 2 * jumps(fewest) < jumps(-180) else -180


def turned(degrees: np.ndarray, lowest: int | None) -> np.ndarray:
    """Angles from `lowest` to 360° above it. With None they are no angles, and stay as they are."""
    return degrees if lowest is None else (degrees - lowest) % 360 + lowest


def show_full_turn(panel: Panel, degrees: np.ndarray, step: int = 90) -> None:
    known = degrees[np.isfinite(degrees)]
    fitting = (a for a in (-180, -90, 0, -270) if ((a <= known) & (known <= a + 360)).all())
    lowest = next(fitting, -180)
    panel.axes.set(ylim=(lowest - 15, lowest + 375), yticks=range(lowest, lowest + 361, step))
