"""The profiles that are no curves: maps over two parameters or over space, and a single member."""

from typing import Any

import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import Normalize

from ensemble_ctl.display import style
from ensemble_ctl.display.plots.axes import (
    Names,
    cell_edges,
    columns_for,
    heading_of,
    label_axis,
    parameter_scale,
)
from ensemble_ctl.display.plots.readings import (
    BLOCH,
    PHASE_NOTE,
    drawn_readings,
    reading_label,
    with_phase_gaps,
)
from ensemble_ctl.display.plots.sheet import Panel, Sheet
from ensemble_ctl.display.quantities import number
from ensemble_ctl.scoring.profiles import Profile
from ensemble_ctl.scoring.readings import is_level

_FLIP = "flip angle (°)"
_MOST_SLICES, _MOST_MAPS = 3, 4
_SPARSEST_LATTICE = 0.2  # of a picture's pixels that hold a member; scattered ones are dots
_DOT_AREA = 9000  # in square points, shared among the scattered members
_MOST_BARS, _MOST_NUMBERED = 14, 8


def draw_maps(sheet: Sheet, names: Names, profile: Profile) -> None:
    """A map of each reading, and of a volume a few slices."""
    across, up, *through = profile.positions or profile.axes
    quantities = _quantities(profile, names)
    slices: list[tuple[str, np.ndarray]] = [("", np.ones(len(profile.inside), bool))]
    if through and len(depths := np.unique(profile.members[through[0]])) <= len(profile.inside) / 4:
        scale = parameter_scale(profile.goal, through[0], depths)
        places = (np.arange(_MOST_SLICES) + 1) * len(depths) // (_MOST_SLICES + 1)
        slices = [
            (f"{names[through[0]]} = {scale.text(depth)}", profile.members[through[0]] == depth)
            for depth in (depths if len(depths) <= _MOST_SLICES else depths[places])
        ]
        if len(slices) < len(depths):
            sheet.note(f"These are {len(slices)} of {len(depths)} slices; profile.csv holds all.")
    columns = len(slices) if len(slices) > 1 else min(len(quantities), 2)
    height = {1: 4.0, 2: 2.1, 3: 1.6}[columns]
    panels = iter(sheet.grid(len(quantities) * len(slices), columns, height))
    for label, (values, look) in quantities.items():
        for heading, rows in slices:
            panel = next(panels)
            colours = _draw_map(panel, names, profile, (across, up), values, rows, look)
            panel.heading = heading_of(profile.name, names, heading)
            if rows is slices[-1][1]:
                panel.add_colour_bar(colours, label)
            if rows is not slices[0][1]:
                panel.y_label = ""
    if reading_label([profile], names, "Mphase") in quantities:
        sheet.note(PHASE_NOTE)


def _quantities(profile: Profile, names: Names) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """The label of each map, with its values and colours."""
    readings, found = profile.readings, {}
    shown = drawn_readings(profile)
    if profile.positions and {"Mxy", "Mz"} <= readings.keys():
        flip = np.degrees(np.arctan2(readings["Mxy"], readings["Mz"]))
        found[_FLIP] = flip, {"cmap": "magma", "norm": Normalize(flip.min(), flip.max())}
        shown = [name for name in shown if name not in (*BLOCH, "Mxy")][-(_MOST_MAPS - 1) :]
    for name in shown:
        values = with_phase_gaps(readings, name)
        known = style.finite(values) if np.isfinite(values).any() else np.zeros(1)
        look = {"cmap": style.COLOUR_MAP, "norm": Normalize(known.min(), known.max())}
        if name in ("error", "leakage"):
            look["norm"] = style.error_norm(values)
        elif name == "Mphase" and np.ptp(known) > 180:
            look = {"cmap": "twilight", "norm": Normalize(-180, 180)}
        found[reading_label([profile], names, name)] = values, look
    return found


def _draw_map(
    panel: Panel,
    names: Names,
    profile: Profile,
    axes: tuple[str, str],
    values: np.ndarray,
    rows: np.ndarray,
    look: dict[str, Any],
) -> Any:
    scales = [parameter_scale(profile.goal, name, profile.members[name]) for name in axes]
    if profile.positions:  # both directions in one unit
        both = np.concatenate([profile.members[name] for name in axes])
        scales = [parameter_scale(profile.goal, name, both) for name in axes]
    x, y = (profile.members[n] * scale.factor for n, scale in zip(axes, scales, strict=True))
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in (x, y))
    colours: Collection
    if _SPARSEST_LATTICE * len(xs) * len(ys) <= len(np.unique(column * len(ys) + row)):
        image = np.full((len(ys), len(xs)), np.nan)
        image[row[rows], column[rows]] = values[rows]
        if profile.positions:
            colours = panel.axes.pcolormesh(xs, ys, image, shading="nearest", **look)
        else:
            edges = cell_edges(panel, "x", xs, False), cell_edges(panel, "y", ys, False)
            colours = panel.axes.pcolormesh(*edges, image, **look)
    else:
        size = float(np.clip(_DOT_AREA / rows.sum(), 1, 80))
        colours = panel.axes.scatter(x[rows], y[rows], size, values[rows], linewidths=0, **look)
    label_axis(panel, "x", names[axes[0]], scales[0])
    label_axis(panel, "y", names[axes[1]], scales[1])
    panel.axes.grid(False)
    panel.is_to_scale = bool(profile.positions) and scales[0] == scales[1]
    return colours


def draw_single_member(sheet: Sheet, names: Names, profile: Profile) -> None:
    """Bars of the readings, and for a gate where each starting vector ends."""
    readings = {name: float(values[0]) for name, values in profile.readings.items()}
    levels = [name for name in readings if is_level(profile.goal, name)]
    small = [name for name in ("error", "leakage", "Mphase") if name in readings]
    others = [name for name in readings if name not in (*levels, *small)]
    fullest = sorted(levels, key=lambda name: -abs(readings[name]))[:_MOST_BARS]
    bars = [others[:_MOST_BARS], [name for name in levels if name in fullest]]
    has_transfers = profile.transfers is not None and bool(levels)
    bars = [each for each in bars[: 2 - has_transfers] if each]
    height = 2.8 if has_transfers else max(1.2, 0.22 * max(map(len, bars)))
    panels = sheet.row(count := len(bars) + has_transfers, height, columns_for(count))
    for panel, shown in zip(panels, bars, strict=False):
        _draw_bars(panel, names, profile, {name: readings[name] for name in shown})
    if has_transfers:
        _draw_transfers(panels[-1], profile)
    facts = ", ".join(
        f"{name} {number(readings[name], 3)}{'°' * (name == 'Mphase')}" for name in small
    )
    panels[0].heading = heading_of(profile.name, names, facts)
    sheet.note("No parameter varies, so this is the one member.")


def _draw_bars(panel: Panel, names: Names, profile: Profile, values: dict[str, float]) -> None:
    places = np.arange(len(values))
    panel.axes.barh(places, list(values.values()), 0.6, color=style.BLUE)
    texts = [f"{names[name]} = {number(round(value, 12), 3)}" for name, value in values.items()]
    panel.axes.set_yticks(places, texts, **style.PLAIN)
    panel.axes.set_ylim(len(values) - 0.4, -0.6)
    panel.axes.grid(False, axis="y")
    panel.x_label = "value at the end"
    for allowance in profile.allowances:
        if allowance.reading in values:
            place, near = list(values).index(allowance.reading), allowance.near[0]
            look: dict[str, Any] = {"color": style.GREEN, "capsize": 7, "linewidth": 1.5}
            mark = panel.axes.errorbar(near, place, xerr=allowance.within, **look)
            panel.legend = [(mark, "allowed")]  # type: ignore[list-item]


def _draw_transfers(panel: Panel, profile: Profile) -> None:
    assert profile.transfers is not None
    levels, transfers = profile.levels, profile.transfers
    image = panel.axes.imshow(transfers, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    stride = len(levels) // 16 + 1
    panel.axes.set_xticks(range(0, len(levels), stride), [str(n) for n in levels[::stride]])
    stride, starts = len(transfers) // 12 + 1, profile.start_names
    panel.axes.set_yticks(range(0, len(starts), stride), starts[::stride])
    if max(transfers.shape) <= _MOST_NUMBERED:
        for (row, column), value in np.ndenumerate(transfers):
            look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7}
            panel.axes.text(column, row, f"{value:.3f}", color="w" if value > 0.6 else "k", **look)
    panel.x_label, panel.y_label = "level at the end", "starting vector"
    panel.add_colour_bar(image, "population")
