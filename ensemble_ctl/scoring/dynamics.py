"""The state along the pulse: of the central member at every step, and of others around it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.one_goal import OneGoal
from ensemble_ctl.scoring.readings import (
    Reader,
    followed,
    levels_that_matter,
    most_times,
    with_populations,
)

_MOST_STEPS = 10_000  # that each get a row
_SPREAD_STEPS = 400  # about one for every other pixel of a picture
_SEARCHED_STEPS = 200  # at which a large system is searched for the levels that matter
_MOST_STARTS = 4  # of a gate's starting vectors, whose populations are kept one by one
_FEWEST_MEMBERS, _MOST_MEMBERS = 8, 64  # of the spread: a vector of the kernel, and a dense cloud
_TAIL = 0.005  # of an unbounded law, left out of the spread


@dataclass(frozen=True, eq=False)
class Paths:
    """Some members along the pulse. Each reading is [time, member]."""

    members: np.ndarray
    times: np.ndarray
    readings: dict[str, np.ndarray]
    populations: np.ndarray | None  # of a gate: [time, member, starting vector, level]


@dataclass(frozen=True, eq=False)
class Dynamics:
    name: str  # of the goal; empty in a file without `goals`
    goal: System
    central: Paths
    levels: list[int]  # that matter
    level_quantity: str
    start_names: list[str]  # of the starting vectors in `Paths.populations`
    notes: tuple[str, ...]  # what was left out

    def table(self) -> dict[str, np.ndarray]:
        readings = {name: values[:, 0] for name, values in self.central.readings.items()}
        return {"t": self.central.times, **with_populations(self.goal, readings)}


def follow_central(name: str, scorer: OneGoal, pulse: np.ndarray) -> Dynamics:
    goal = scorer.system
    reader, central = Reader(goal, goal.split(pulse)[1]), goal.ensemble.central()
    steps = _even_steps(goal, _MOST_STEPS)
    levels = _levels(reader, scorer, pulse, central)
    paths = _paths(reader, scorer, pulse, central, steps, levels)
    notes, starts = [], []
    if len(steps) <= goal.steps:
        notes.append(f"Only one step in {steps[1]:,} is shown, of {goal.steps:,}.")
    if paths.populations is not None:
        every = reader.start_names
        starts = [every[index] for index in _kept_starts(len(every))]
        if len(starts) < len(every):
            notes.append(f"These are {len(starts)} of the {len(every)} starting vectors.")
    return Dynamics(name, goal, paths, levels, reader.level_quantity, starts, tuple(notes))


def follow_spread(
    dynamics: Dynamics, scorer: OneGoal, pulse: np.ndarray, own: np.ndarray | None, allowed: float
) -> Paths | None:
    """Some of the ensemble, or of the user's `own` members. None if there is nothing to show."""
    goal = scorer.system
    count = int(np.clip(scorer.affordable_members(), _FEWEST_MEMBERS, _MOST_MEMBERS))
    if allowed < _FEWEST_MEMBERS or (own is None and goal.ensemble.size == 1):
        return None
    count = int(min(count, allowed))
    if own is None:
        members = _spread_members(goal, count)
    else:
        members = own[np.linspace(0, len(own) - 1, min(count, len(own))).astype(int)]
    reader, steps = Reader(goal, goal.split(pulse)[1]), _even_steps(goal, _SPREAD_STEPS, count)
    try:
        return _paths(reader, scorer, pulse, members, steps, dynamics.levels)
    except InputError:  # a member far out in a tail, for which the equation has no meaning
        return None


def _spread_members(goal: System, count: int) -> np.ndarray:
    """The corners, where the extremes usually are, and members from all over the ensemble."""
    ensemble = goal.ensemble
    if ensemble.size <= count:
        return ensemble.grid(1).values
    corners = ensemble.corners(_TAIL, count // 2)
    random, rest = np.random.default_rng(0), count - len(corners)
    # A Latin hypercube: along each axis, one member falls in each of `rest` equal shares.
    shares = random.permuted(np.tile(np.arange(rest), (ensemble.dimensions, 1)), axis=1).T
    return ensemble.at(np.vstack([corners, (shares + 0.5) / rest]))


def _even_steps(goal: System, most: int, members: int = 1) -> np.ndarray:
    """Every step's edge, or evenly fewer if there are more than `most`; always the last one."""
    stride = math.ceil(goal.steps / min(most, max(most_times(goal) // members - 1, 1)))
    return np.append(np.arange(0, goal.steps, stride), goal.steps)


def _levels(reader: Reader, scorer: OneGoal, pulse: np.ndarray, central: np.ndarray) -> list[int]:
    if not reader.has_levels:
        return []
    peaks = np.zeros(reader.level_count)
    if reader.has_many_levels:
        edges = _even_steps(reader.goal, _SEARCHED_STEPS) * reader.goal.substeps
        for _, _, x in followed(scorer, pulse, central, edges):
            peaks = np.maximum(peaks, reader.level_peaks(x))
    return levels_that_matter(peaks)


def _kept_starts(count: int) -> list[int]:
    """The first ones and the last ones, since a controlled gate acts on those alone."""
    half = _MOST_STARTS // 2
    return sorted({*range(count)[:half], *range(count)[-half:]})


def _paths(
    reader: Reader,
    scorer: OneGoal,
    pulse: np.ndarray,
    members: np.ndarray,
    steps: np.ndarray,
    levels: Sequence[int],
) -> Paths:
    goal, shape = scorer.system, (len(steps), len(members))
    starts = _kept_starts(goal.goal.start.gate_size) if levels else []
    readings: dict[str, np.ndarray] = {}
    populations = np.empty((*shape, len(starts), len(levels))) if starts else None
    for stretch, rows, x in followed(scorer, pulse, members, steps * goal.substeps):
        for name, values in reader.read(x, members[rows], levels, with_fidelity=True).items():
            readings.setdefault(name, np.empty(shape))[stretch, rows] = values
        if populations is not None:
            populations[stretch, rows] = reader.levels(x, levels, starts)
    times = np.where(steps == goal.steps, goal.duration, steps * goal.dt)
    return Paths(members, times, readings, populations)
