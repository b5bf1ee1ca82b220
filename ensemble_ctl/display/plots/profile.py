"""profile.png: what the pulse leaves behind, across the ensemble.

Curves over the first parameter show the whole range, with each goal's band shaded. What a goal
allows is often too narrow to see there, so each requirement also has a close-up of its own.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ensemble_ctl.display import style
from ensemble_ctl.display.plots import pictures
from ensemble_ctl.display.plots.axes import (
    Names,
    by_rank,
    columns_for,
    heading_of,
    lowest_angle,
    parameter_scale,
    turned,
)
from ensemble_ctl.display.plots.readings import (
    PHASE_NOTE,
    drawn_readings,
    reading_label,
    scale_reading,
    with_phase_gaps,
)
from ensemble_ctl.display.plots.sheet import Panel, Sheet, listed
from ensemble_ctl.scoring.profiles import Allowance, Profile
from ensemble_ctl.scoring.scans import bands, is_within

_MOST_GROUPS = 6  # of goals that each need panels of their own
_MOST_CURVES = 7  # values of the second parameter among a user's members that each get a curve
_MOST_DOTS = 4000
_CLOSE_UP_MARGIN = 0.12  # of a band's width, shown beside it
_CLOSE_UP_REACH = 1.6  # times the allowed deviation, which a close-up shows at least

_BAND_COLOURS = ("#DCEBF5", "#FBEBD0", "#EBDFEA", "#E4E4E4")
_CURVE_COLOURS = (style.BLUE, style.BLACK, style.RED, *style.COLOURS[2:6])
_ALLOWED: dict[str, Any] = {"facecolor": "#A5DCC0", "edgecolor": style.GREEN, "linewidth": 0.7}
_VERDICTS = {True: (", met", "#00734F"), False: (", not met", "#B00020"), None: ("", style.BLACK)}


def profile_figure(
    name: str, profiles: Sequence[Profile], met: Mapping[str, bool | None]
) -> Figure:
    """`met` holds the summary's verdict on each goal, which has looked harder than a scan can."""
    sheet = Sheet(name, "what the pulse leaves at its end")
    names = Names(text for each in profiles for text in (each.name, *each.axes, *each.readings))
    groups = _sharing_panels(profiles)
    for group in groups[:_MOST_GROUPS]:
        first = group[0]
        if not first.axes:
            pictures.draw_single_member(sheet, names, first)
        elif first.positions or _is_fine_grid(first):
            pictures.draw_maps(sheet, names, first)
        else:
            _Curves(sheet, names, group).overview(is_alone=len(groups) == 1)
    for group in groups[:_MOST_GROUPS]:
        if group[0].axes:
            _Curves(sheet, names, group).close_ups(met)
        for profile in group:
            if profile.held:
                held = listed([Names(profile.held)[name] for name in profile.held[:6]])
                more = " and the other parameters" * (len(profile.held) > 6)
                sheet.note(f"Held at the central value: {held}{more}.")
            sheet.note(*profile.notes)
    if len(groups) > _MOST_GROUPS:
        shown = sum(map(len, groups[:_MOST_GROUPS]))
        sheet.note(f"These are {shown} of the {len(profiles)} goals; profile.csv holds all.")
    return sheet.finish()


def _sharing_panels(profiles: Sequence[Profile]) -> list[list[Profile]]:
    """Goals share panels if they are scans of the same parameters, over bands apart."""

    def fit(one: Profile, other: Profile) -> bool:
        if not (one.is_scan and other.is_scan and one.axes and one.axes == other.axes):
            return False
        ours, theirs = (bands(each.goal, one.axes[0]) for each in (one, other))
        apart = all(a[1] <= b[0] or b[1] <= a[0] for a in ours for b in theirs) and ours != theirs
        return apart and np.array_equal(_curve_values(one), _curve_values(other))  # type: ignore[arg-type]

    groups: list[list[Profile]] = []
    for profile in profiles:
        home = next((g for g in groups if all(fit(profile, other) for other in g)), None)
        if home is None:
            groups.append([profile])
        else:
            home.append(profile)
    return groups


def _is_fine_grid(profile: Profile) -> bool:
    """Whether a user's members are every pair of many values of two parameters."""
    if len(profile.axes) != 2:
        return False
    columns = np.array([profile.members[name] for name in profile.axes])
    across, up = (len(np.unique(column)) for column in columns)
    return up > _MOST_CURVES and across * up == np.unique(columns, axis=1).shape[1]


def _curve_values(profile: Profile) -> np.ndarray | None:
    """The values of the second parameter that get a curve, or None if there must be dots."""
    if len(profile.axes) == 1:
        across = profile.members[profile.axes[0]]
        return np.zeros(1) if len(np.unique(across)) == len(across) else None
    values = np.unique(profile.members[profile.axes[1]])
    if not profile.is_scan:
        is_grid = len(profile.axes) == 2 and len(values) <= _MOST_CURVES
        return values if is_grid and 3 * len(values) <= len(profile.inside) else None
    own = bands(profile.goal, profile.axes[1])
    if all(low == high for low, high in own):
        return values
    within = values[is_within(own, values)]
    return within[sorted({0, len(within) // 2, len(within) - 1})]


class _Curves:
    """The panels of goals that share their axes."""

    def __init__(self, sheet: Sheet, names: Names, profiles: Sequence[Profile]) -> None:
        self.sheet, self.names, self.profiles = sheet, names, profiles
        first = profiles[0]
        self.across, self.second = first.axes[0], first.axes[1] if len(first.axes) > 1 else None
        values = np.concatenate([profile.members[self.across] for profile in profiles])
        self.scale = parameter_scale(first.goal, self.across, values)
        self.curves = _curve_values(first)

    def overview(self, is_alone: bool) -> None:
        readings = list(dict.fromkeys(n for each in self.profiles for n in drawn_readings(each)))
        columns = min(len(readings), 2) if is_alone else columns_for(len(readings))
        panels = self.sheet.grid(len(readings), columns, {1: 2.8, 2: 2.2}.get(len(readings), 1.35))
        for index, (panel, reading) in enumerate(zip(panels, readings, strict=True)):
            drawn, is_phase = [], reading == "Mphase"
            lowest = lowest_angle(self._phases()) if is_phase else None
            for number, profile in enumerate(self.profiles):
                self._shade(panel, profile, number)
                if reading in profile.readings:
                    rows = self._nearest_rows(profile)
                    values = turned(with_phase_gaps(profile.readings, reading), lowest)
                    self._draw(panel, profile, values, rows, wraps=is_phase)
                    drawn.append(values[rows])
                for allowance in profile.allowances:
                    if allowance.reading == reading != "error":
                        near = turned(allowance.near, lowest)
                        self._draw_allowed(
                            panel, profile, near, allowance.within, 180 if is_phase else np.inf
                        )
            self._finish(
                panel, np.concatenate([each.members[self.across] for each in self.profiles])
            )
            scale_reading(panel, reading, np.concatenate(drawn))
            panel.y_label = reading_label(self.profiles, self.names, reading)
            if index + columns < len(panels):
                panel.hide_x_numbers()
        if not is_alone:
            panels[0].heading = listed([self.names[each.name] for each in self.profiles])
        if "Mphase" in readings:
            self.sheet.note(PHASE_NOTE)
        self.sheet.legend_over(panels[0], self._legend())

    def close_ups(self, met: Mapping[str, bool | None]) -> None:
        wanted = [(each, allowance) for each in self.profiles for allowance in each.allowances]
        if not wanted:
            return
        panels = self.sheet.grid(len(wanted), max(columns_for(len(wanted)), 2), 1.35)
        for panel, (profile, allowance) in zip(panels, wanted, strict=True):
            self._close_up(panel, profile, allowance, met.get(profile.name))

    def _close_up(
        self, panel: Panel, profile: Profile, allowance: Allowance, goal_is_met: bool | None
    ) -> None:
        label, near, within = self.names[allowance.reading], allowance.near, allowance.within
        values, inside = near + allowance.deviations, profile.inside
        if np.ptp(near):
            label, values, near = f"{label} − wanted", allowance.deviations, np.zeros(len(near))
        x, edges = profile.members[self.across], np.ravel(bands(profile.goal, self.across))
        if not profile.is_scan or not np.ptp(edges):
            edges = x
        margin = _CLOSE_UP_MARGIN * np.ptp(edges) / len(bands(profile.goal, self.across))
        self._shade(panel, profile, self.profiles.index(profile))
        self._draw_allowed(panel, profile, near, within)
        self._draw(panel, profile, values, np.ones(len(x), bool), wraps=False)
        self._finish(panel, np.clip([edges.min() - margin, edges.max() + margin], x.min(), x.max()))
        worst = np.abs(allowance.deviations[inside]).max(initial=0)
        reach = max(_CLOSE_UP_REACH * within, 1.1 * worst)
        is_size = allowance.reading in ("error", "Mxy")  # it can't be negative
        panel.axes.set_ylim(max(near[0] - reach, 0 if is_size else -np.inf), near[0] + reach)
        panel.y_label = f"{label} (°)" if allowance.reading == "Mphase" else label
        # That the goal is not met does not say which of its requirements is to blame.
        is_sole = len(profile.allowances) == 1
        verdict = False if worst > within else goal_is_met if goal_is_met or is_sole else None
        words, panel.heading_colour = _VERDICTS[verdict]
        panel.heading = heading_of(profile.name, self.names, self.names[allowance.reading] + words)

    def _phases(self) -> np.ndarray:
        having = [each for each in self.profiles if "Mphase" in each.readings]
        return np.concatenate([with_phase_gaps(each.readings, "Mphase") for each in having])

    def _nearest_rows(self, profile: Profile) -> np.ndarray:
        """The rows that lie no nearer to another goal's band than to this one's."""
        x = profile.members[self.across]

        def distance(other: Profile) -> np.ndarray:
            gaps = [np.abs(x - np.clip(x, *band)) for band in bands(other.goal, self.across)]
            return np.min(gaps, axis=0)

        # One point more on each side, so that the curves of neighbours meet.
        slack = 2 * np.diff(np.unique(x)).max(initial=0)
        return distance(profile) <= np.min(list(map(distance, self.profiles)), axis=0) + slack

    def _draw(
        self, panel: Panel, profile: Profile, values: np.ndarray, rows: np.ndarray, wraps: bool
    ) -> None:
        x = profile.members[self.across] * self.scale.factor
        if self.curves is None:
            some = by_rank(profile.readings.get("error", x), _MOST_DOTS)
            size = 4 if len(some) < 100 else 2
            panel.axes.plot(x[some], values[some], "o", color=style.BLUE, ms=size, mew=0, alpha=0.7)
            return
        for index, level in enumerate(self.curves):
            own = profile.members[self.second] == level if self.second else np.ones(len(x), bool)
            order = np.flatnonzero(own)[np.argsort(x[own])]
            xs, ys = x[order], np.where(rows, values, np.nan)[order]
            if wraps:
                jumps = np.flatnonzero(np.abs(np.diff(ys)) > 180) + 1
                xs, ys = np.insert(xs, jumps, np.nan), np.insert(ys, jumps, np.nan)
            panel.axes.plot(xs, ys, marker="." if len(xs) < 30 else "", **self._look(index))

    def _look(self, index: int) -> dict[str, Any]:
        return {"color": _CURVE_COLOURS[index], "linewidth": 1.1}

    def _shade(self, panel: Panel, profile: Profile, number: int) -> None:
        colour = _BAND_COLOURS[number % len(_BAND_COLOURS)]
        for low, high in np.multiply(bands(profile.goal, self.across), self.scale.factor):
            # A single value has no width, and shows by its edge.
            panel.axes.axvspan(low, high, color=colour, linewidth=3 * (low == high), zorder=0)

    def _draw_allowed(
        self, panel: Panel, profile: Profile, near: np.ndarray, within: float, wrap: float = np.inf
    ) -> None:
        """The range has a gap where `near` jumps by more than `wrap`, as a phase does."""
        x, order = profile.members[self.across], np.argsort(profile.members[self.across])
        for low, high in bands(profile.goal, self.across):
            places = np.r_[low, np.unique(x[(x > low) & (x < high)]), high]
            middle = np.interp(places, x[order], near[order])
            middle[1:][np.abs(np.diff(middle)) > wrap] = np.nan
            look = {**_ALLOWED, "linewidth": 3} if low == high else _ALLOWED
            places = places * self.scale.factor
            panel.axes.fill_between(places, middle - within, middle + within, zorder=1, **look)

    def _finish(self, panel: Panel, x: np.ndarray) -> None:
        spare = 0 if self.profiles[0].is_scan else 0.03 * np.ptp(x)
        panel.axes.set_xlim(np.array([x.min() - spare, x.max() + spare]) * self.scale.factor)
        panel.label_x(self.names[self.across], self.scale)

    def _legend(self) -> list[tuple[Any, str]]:
        entries: list[tuple[Any, str]] = []
        if self.second and self.curves is not None:
            scale = parameter_scale(self.profiles[0].goal, self.second, self.curves)
            for index, level in enumerate(self.curves):
                text = f"{self.names[self.second]} = {scale.text(level)}"
                entries.append((Line2D([], [], **self._look(index)), text))
        for number, profile in enumerate(self.profiles):
            shade = Patch(color=_BAND_COLOURS[number % len(_BAND_COLOURS)])
            entries.append((shade, self.names[profile.name] or "ensemble"))
        if any(profile.allowances for profile in self.profiles):
            entries.append((Patch(**_ALLOWED), "allowed"))
        return entries
