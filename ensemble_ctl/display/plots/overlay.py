"""compare's profile.png: what several pulses leave behind, in the same panels."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ensemble_ctl.display import labels, style
from ensemble_ctl.display.plots.axes import Names, lowest_angle, parameter_scale, turned
from ensemble_ctl.display.plots.readings import (
    PHASE_NOTE,
    drawn_readings,
    reading_label,
    scale_reading,
    with_phase_gaps,
)
from ensemble_ctl.display.plots.sheet import Sheet, listed
from ensemble_ctl.scoring.profiles import Profile
from ensemble_ctl.scoring.scans import bands

_BAND_COLOUR = "#E8EFF4"
_MOST_READINGS = 8
_LONGEST_LABEL = 44  # letters, so that two fit across the sheet


def overlay_figure(pulses: Mapping[str, Sequence[Profile]]) -> Figure | None:
    """Each pulse has a profile for each goal. None if no two share a parameter to scan."""
    across = [{each.axes[0] for each in profiles if each.axes} for profiles in pulses.values()]
    axis = max(
        sorted(set().union(*across)), key=lambda a: sum(a in own for own in across), default=""
    )
    drawn = {n: [p for p in ps if p.axes[:1] == (axis,)] for n, ps in pulses.items()}
    left_out = [name for name, profiles in drawn.items() if not profiles]
    drawn = {name: profiles for name, profiles in drawn.items() if profiles}
    if len(drawn) < min(2, len(pulses)):
        return None

    every = [profile for profiles in drawn.values() for profile in profiles]
    readings = list(dict.fromkeys(n for each in every for n in drawn_readings(each)))[
        :_MOST_READINGS
    ]
    sheet = Sheet("comparison", "what each pulse leaves at its end")
    names, columns = Names([axis, *readings]), min(len(readings), 2)
    scanned = np.concatenate([each.members[axis] for each in every])
    scale = parameter_scale(every[0].goal, axis, scanned)
    panels = sheet.grid(len(readings), columns, 2.4 if len(readings) < 3 else 1.45)
    for index, (panel, reading) in enumerate(zip(panels, readings, strict=True)):
        curves = {k: _curve(ps, axis, reading) for k, ps in enumerate(drawn.values())}
        values = np.concatenate([y for _, y in curves.values()])
        lowest = lowest_angle(values) if reading == "Mphase" else None
        for k, (x, y) in curves.items():
            y = turned(y, lowest)
            if lowest is not None:
                y[1:][np.abs(np.diff(y)) > 180] = np.nan
            panel.axes.plot(x * scale.factor, y, linewidth=1.1, **style.line_style(k))
        for profile in next(iter(drawn.values())):
            for low, high in np.multiply(bands(profile.goal, axis), scale.factor):
                panel.axes.axvspan(low, high, color=_BAND_COLOUR, linewidth=0, zorder=0)
        panel.axes.set_xlim(scanned.min() * scale.factor, scanned.max() * scale.factor)
        panel.label_x(names[axis], scale)
        scale_reading(panel, reading, turned(values, lowest))
        panel.y_label = reading_label(every, names, reading)
        if index + columns < len(panels):
            panel.hide_x_numbers()

    lines = [Line2D([], [], **style.line_style(k)) for k in range(len(drawn))]
    legend = list(zip(lines, labels.distinct(drawn, _LONGEST_LABEL), strict=True))
    sheet.legend_over(panels[0], [*legend, (Patch(color=_BAND_COLOUR), "the first one's ensemble")])
    if any(len(each.axes) > 1 or each.held for each in every):
        sheet.note("The other parameters are held at their central values.")
    if "Mphase" in readings:
        sheet.note(PHASE_NOTE)
    if left_out:
        sheet.note(f"Without this parameter, and so left out: {listed(labels.distinct(left_out))}.")
    return sheet.finish()


def _curve(profiles: Sequence[Profile], axis: str, reading: str) -> tuple[np.ndarray, np.ndarray]:
    """Along `axis`, with the others central. Of several goals, the nearest one has each stretch."""
    xs, ys = [np.empty(0)], [np.empty(0)]
    for profile in (each for each in profiles if reading in each.readings):
        x, rows = profile.members[axis], np.ones(len(profile.inside), bool)
        central = dict(
            zip(profile.goal.parameter_names, profile.goal.ensemble.central()[0], strict=False)
        )
        for name in profile.axes[1:]:
            distance = np.abs(profile.members[name] - central[name])
            rows &= distance <= distance[rows].min()
        gaps = [_distance(x, each, axis) for each in profiles]
        rows &= _distance(x, profile, axis) <= np.min(gaps, axis=0)
        order = np.flatnonzero(rows)[np.argsort(x[rows])]
        xs.append(np.append(x[order], np.nan))
        ys.append(np.append(with_phase_gaps(profile.readings, reading)[order], np.nan))
    return np.concatenate(xs), np.concatenate(ys)


def _distance(x: np.ndarray, profile: Profile, axis: str) -> np.ndarray:
    return np.min([np.abs(x - np.clip(x, *band)) for band in bands(profile.goal, axis)], axis=0)
