"""Which members a profile shows: an even scan a little past the ensemble, or a table's own rows.

A scan varies one parameter finely and a second over a few values. All others stay central.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.model.ensemble.laws import Discrete, Uniform
from ensemble_ctl.model.system import System

Interval = tuple[float, float]

# Pairs of columns that place a table's members in a picture, and the column of its slices.
POSITIONS = (("voxel_i", "voxel_j", "voxel_k"), ("x", "y", "z"))

_TAIL = 0.005  # of an unbounded law, left out of its band
_MARGIN = 0.2  # of the ensemble's width, by which a scan reaches past each end
_SECOND_STEPS = (4, 2)  # that span the second parameter's band: usually, and when members are dear
_FEWEST_POINTS = 21  # of the first parameter, below which the second one is given up
_BAND_STEPS = 20  # that span even a narrow band, if no more than MOST_POINTS are needed for it
MOST_POINTS = 801
MOST_LISTED = 7  # values of a discrete second parameter that each get a curve


@dataclass(frozen=True, eq=False)
class Scan:
    """`members` is [member, column], as an engine loads them."""

    members: np.ndarray
    held: tuple[str, ...] = ()  # parameters that vary in the ensemble, and are central here
    note: str = ""  # how it was thinned, if it was


def bands(goal: System, name: str) -> list[Interval]:
    """Where the ensemble has this parameter: its intervals, or a point for each of few values."""
    law = goal.ensemble.law_of[name]
    if isinstance(law, Uniform):
        return sorted(law.intervals)
    if isinstance(law, Discrete):
        values = np.unique(_column(goal, name))
        ends = [(x, x) for x in values] if len(values) <= MOST_LISTED else [values[[0, -1]]]
        return [(float(low), float(high)) for low, high in ends]
    low, high = law.extremes(_TAIL)[:, 0]
    return [(float(low), float(high))]


def is_within(intervals: Sequence[Interval], values: np.ndarray) -> np.ndarray:
    return np.any([(low <= values) & (values <= high) for low, high in intervals], axis=0)


def extent(goal: System, name: str) -> Interval:
    own = bands(goal, name)
    return own[0][0], max(high for _, high in own)


def position_names(names: Sequence[str]) -> tuple[str, ...]:
    """Those among these columns that could place a member in a picture, or none."""
    for trio in POSITIONS:
        if len(present := [name for name in trio if name in names]) > 1:
            return tuple(present)
    return ()


def picture_axes(members: Mapping[str, np.ndarray]) -> tuple[str, ...]:
    """The columns that place these members in a picture, or none.

    They are true positions if a map's voxels lie along those, and else the voxels' numbers.
    """
    varied = [name for name, values in members.items() if np.ptp(values)]
    voxels, spatial = ([name for name in trio if name in varied] for trio in POSITIONS)
    if len(voxels) < 2:
        return tuple(spatial) if len(spatial) > 1 else ()

    def go_together(one: str, other: str) -> bool:
        pairs = np.unique(members[one] + 1j * members[other])
        return len(pairs) == len(np.unique(members[one])) == len(np.unique(members[other]))

    is_upright = len(voxels) == len(spatial) and all(map(go_together, voxels, spatial))
    return tuple(spatial if is_upright else voxels)


def ranked_parameters(goal: System, goals: Sequence[System]) -> list[str]:
    """The parameters worth an axis, first the one that users would expect along the bottom.

    That is one which tells the goals apart, or else an offset or a position rather than a gain.
    """

    def differs_by_goal(name: str) -> bool:
        others = (each for each in goals if name in each.parameter_names)
        return any(bands(other, name) != bands(goal, name) for other in others)

    def rank(name: str) -> tuple[bool, ...]:
        low, high = extent(goal, name)
        is_discrete = isinstance(goal.ensemble.law_of[name], Discrete)
        has_unit, around_zero = bool(goal.units.unit_of(name)), low < 0 < high
        return not differs_by_goal(name), is_discrete, not has_unit, not around_zero

    idle = goal.unused | goal.fixed_parameters
    used = [name for name in goal.parameter_names if name not in idle]
    varied = [name for name in used if name not in goal.ensemble.constants or differs_by_goal(name)]
    return sorted(varied, key=rank)


def as_axes(goal: System, goals: Sequence[System], varied: Sequence[str]) -> list[str]:
    """Those of the parameters that an expression uses, in the order of `ranked_parameters`."""
    ordered = dict.fromkeys([*ranked_parameters(goal, goals), *varied])
    return [name for name in ordered if name in varied and name not in goal.unused]


def table_of(goal: System, goals: Sequence[System]) -> list[str]:
    """The columns of the table whose rows are the profile's, if there is one.

    Its columns belong together, so an even scan of one of them would show no real member.
    """
    ensemble, ranked = goal.ensemble, ranked_parameters(goal, goals)
    for name in (*position_names(goal.parameter_names)[:1], *ranked[:1]):
        law = ensemble.law_of[name]
        columns = [other for other in ensemble.names if ensemble.law_of[other] is law]
        if isinstance(law, Discrete) and (
            position_names(columns) or len({*columns} & {*ranked}) > 1
        ):
            return columns
    return []


def table_scan(goal: System, goals: Sequence[System], most: int) -> Scan:
    columns = table_of(goal, goals)
    rows = np.column_stack([_column(goal, name) for name in columns])
    kept, note = _thinned(dict(zip(columns, rows.T, strict=True)), most)
    members = np.tile(goal.ensemble.central(), (len(kept), 1))
    members[:, [goal.parameter_names.index(name) for name in columns]] = rows[kept]
    held = tuple(name for name in ranked_parameters(goal, goals) if name not in columns)
    return Scan(members, held, note)


def even_scan(
    goal: System,
    goals: Sequence[System],
    most: int,
    points_for: Callable[[np.ndarray], int],
    is_valid: Callable[[np.ndarray], bool],
) -> Scan:
    """A scan of about `most` members at most.

    `points_for` says how many points resolve what happens between these two end members.
    `is_valid` says whether the system has a meaning for a member past the ensemble.
    """
    central, names = goal.ensemble.central(), ranked_parameters(goal, goals)
    if not names:
        return Scan(central)

    def members_with(name: str, values: Sequence[float] | np.ndarray) -> np.ndarray:
        members = np.tile(central, (len(values), 1))
        members[:, goal.parameter_names.index(name)] = values
        return members

    def valid_part(name: str, wanted: Interval) -> Interval:
        ends = zip(wanted, extent(goal, name), strict=True)
        low, high = (end if is_valid(members_with(name, [end])) else own for end, own in ends)
        return low, high

    first = names[0]
    reach = valid_part(first, _reach(goal, goals, first))
    wanted = points_for(members_with(first, reach))
    if narrowest := min(high - low for low, high in bands(goal, first)):
        wanted = max(wanted, int(min(_BAND_STEPS * np.ptp(reach) / narrowest + 1, MOST_POINTS)))
    seconds: np.ndarray | None = None
    if len(names) > 1:
        choices = _second_values(goal, names[1], lambda ends: valid_part(names[1], ends))
        ample = (values for values in choices if len(values) * wanted <= most)
        seconds = next(ample, choices[-1] if len(choices[-1]) * _FEWEST_POINTS <= most else None)
    points = min(wanted, most // (1 if seconds is None else len(seconds)))
    members = members_with(first, _even_values(extent(goal, first), reach, points))
    note = f"To save time, the scan has only {len(members)} points." if points < wanted / 2 else ""
    if seconds is None:
        return Scan(members, tuple(names[1:]), note)
    members = np.tile(members, (len(seconds), 1))
    members[:, goal.parameter_names.index(names[1])] = seconds.repeat(len(members) // len(seconds))
    return Scan(members, tuple(names[2:]), note)


def _column(goal: System, name: str) -> np.ndarray:
    """The values that a discrete law gives to one of its parameters."""
    law = goal.ensemble.law_of[name]
    columns = [other for other in goal.parameter_names if goal.ensemble.law_of[other] is law]
    return law.grid(1).values[:, columns.index(name)]


def _reach(goal: System, goals: Sequence[System], name: str) -> Interval:
    """How far a goal's scan goes: halfway to the next goal's band, or a margin past them all."""
    low, high = extent(goal, name)
    others = [band for each in goals if name in each.parameter_names for band in bands(each, name)]
    lowest, highest = min(start for start, _ in others), max(end for _, end in others)
    outer_low, outer_high = _widened(lowest, highest, _MARGIN * (highest - lowest))
    below = [(end + low) / 2 for _, end in others if end < low]
    above = [(start + high) / 2 for start, _ in others if start > high]
    return max(below, default=outer_low), min(above, default=outer_high)


def _widened(low: float, high: float, margin: float) -> Interval:
    """A range that keeps its sign, since a rate or a time below zero has no meaning."""
    return (
        max(low - margin, low / 2) if low >= 0 else low - margin,
        min(high + margin, high / 2) if high <= 0 else high + margin,
    )


def _even_values(band: Interval, reach: Interval, points: int) -> np.ndarray:
    """At most so many evenly spaced values within `reach`, with the band's edges among them."""
    width, step = band[1] - band[0], (reach[1] - reach[0]) / max(points - 1, 1)
    if not step:
        return np.array(band[:1])
    steps = math.floor(width / step + 1e-9)
    step = width / steps if steps else step
    below, above = (math.floor(abs(end - band[0]) / step + 1e-9) for end in reach)
    values = band[0] + step * np.arange(-below, above + 1)
    if steps:
        values[below + steps] = band[1]
    return np.clip(values, *reach)


def _second_values(
    goal: System, name: str, valid_part: Callable[[Interval], Interval]
) -> list[np.ndarray]:
    """The values of the second parameter: those to be preferred, then fewer."""
    own, (low, high) = bands(goal, name), extent(goal, name)
    if all(start == end for start, end in own):
        return [np.array([start for start, _ in own])]
    usual, few = _SECOND_STEPS
    reach = valid_part(_widened(low, high, (high - low) / usual))
    points = math.ceil(usual * (reach[1] - reach[0]) / (high - low) - 1e-9) + 1
    return [_even_values((low, high), reach, points), np.linspace(low, high, few + 1)]


def _thinned(table: dict[str, np.ndarray], most: int) -> tuple[np.ndarray, str]:
    """The rows to keep. Those of a picture keep whole lines of voxels, so that it stays one."""
    count = len(next(iter(table.values())))
    if count <= most:
        return np.arange(count), ""
    kept = np.linspace(0, count - 1, most).astype(int)
    if positions := position_names(list(table)):
        lines = np.array([np.unique(table[name], return_inverse=True)[1] for name in positions])
        stride = math.ceil((count / most) ** (1 / len(positions)))
        on_lattice = np.flatnonzero((lines % stride == 0).all(axis=0))
        kept = on_lattice if most / 10 <= len(on_lattice) <= 2 * most else kept
    return kept, f"To save time, only {len(kept):,} of the {count:,} members are shown."
