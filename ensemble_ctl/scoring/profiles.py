"""A profile: what the pulse leaves at its end, for each member of a scan or of a user's table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_ctl.engine.base import TooStrong
from ensemble_ctl.errors import InputError
from ensemble_ctl.model.goals.requirements import Requirements
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring import scans
from ensemble_ctl.scoring.one_goal import GoalOutcome, OneGoal
from ensemble_ctl.scoring.one_member import term_values
from ensemble_ctl.scoring.readings import Reader, followed, with_populations
from ensemble_ctl.scoring.scans import Scan

ERROR = "error"

_FEWEST_MEMBERS, _MOST_MEMBERS = 123, 6000  # of a scan: three coarse curves, and seven fine ones
_FEWEST_ROWS, _MOST_ROWS = 2000, 200_000  # of a table, which is only thinned if it must be
# Times what is scored in a twentieth of a second: a scan may take 0.2 s, and a table 5 s.
_SCAN_EFFORT, _TABLE_EFFORT = 4, 100
_FEWEST_POINTS = 101  # along the first parameter
_POINTS_PER_TURN = 16  # by which the two ends of a scan run apart during the pulse
_FEWEST_IN_HASTE = 8  # one vector of the widest kernel costs what one member does
_PROBED_PARTS = 1000  # of the pulse, from which the turns are estimated


class Allowance(NamedTuple):
    """What a goal allows a reading to be. `near` and `deviations` have a number for each member."""

    reading: str
    near: np.ndarray
    within: float
    deviations: np.ndarray


@dataclass(frozen=True, eq=False)
class Profile:
    name: str  # of the goal; empty in a file without `goals`
    goal: System
    members: dict[str, np.ndarray]  # each parameter's column
    readings: dict[str, np.ndarray]
    axes: tuple[str, ...]  # the parameters that vary, the most telling first
    positions: tuple[str, ...]  # those that place a member in a picture, if any do
    is_scan: bool  # and not a table's rows
    inside: np.ndarray  # whether each member lies within the goal's bands
    allowances: tuple[Allowance, ...]
    held: tuple[str, ...]  # parameters that vary in the ensemble, and are central here
    levels: Sequence[int]
    start_names: Sequence[str]
    transfers: np.ndarray | None  # of a gate's first member: [starting vector, level]
    notes: tuple[str, ...]

    def table(self) -> dict[str, np.ndarray]:
        return self.members | with_populations(self.goal, self.readings)


def make_profile(
    name: str,
    scorer: OneGoal,
    goals: Sequence[System],
    pulse: np.ndarray,
    levels: Sequence[int],
    own: np.ndarray | None,
    allowed: float,
) -> Profile:
    """`own` are the user's members. Without them, at most `allowed` members are scanned."""
    goal = scorer.system
    reader = Reader(goal, goal.split(pulse)[1])
    is_scan = own is None and not scans.table_of(goal, goals)
    scan = Scan(own) if own is not None else _scan(scorer, goals, pulse, allowed)
    named = scan.members[:, : len(goal.parameter_names)]
    quiet = goal.ensemble.with_noise(named, None)
    pieces, transfers = [], None
    for _, rows, x in followed(scorer, pulse, quiet, np.array([goal.steps * goal.substeps])):
        pieces.append(_read_piece(reader, scorer, pulse, quiet[rows], x, levels))
        if transfers is None and levels and (size := goal.goal.start.gate_size):
            transfers = reader.levels(x[:, :1], levels, range(size))[0, 0]
    readings = {n: np.concatenate([piece[n] for piece, _ in pieces]) for n in pieces[0][0]}
    deviations = np.vstack([each for _, each in pieces])
    members = dict(zip(goal.parameter_names, named.T, strict=True))
    axes = _axes(goal, goals, members)
    noise = "The members are shown without their noise." if goal.ensemble.noise_width else ""
    return Profile(
        name=name,
        goal=goal,
        members=members,
        readings=readings,
        axes=axes,
        positions=() if is_scan else scans.picture_axes(members),
        is_scan=is_scan,
        inside=_inside(goal, members, axes[:2], len(named)),
        allowances=_allowances(reader, quiet, readings, deviations),
        held=scan.held,
        levels=levels,
        start_names=reader.start_names if transfers is not None else (),
        transfers=transfers,
        notes=tuple(filter(None, (scan.note, noise))),
    )


def _scan(scorer: OneGoal, goals: Sequence[System], pulse: np.ndarray, allowed: float) -> Scan:
    goal, affordable = scorer.system, scorer.affordable_members()
    allowed = max(allowed, _FEWEST_IN_HASTE)
    if scans.table_of(goal, goals):
        most = np.clip(_TABLE_EFFORT * affordable, _FEWEST_ROWS, _MOST_ROWS)
        return scans.table_scan(goal, goals, int(min(most, allowed)))

    def is_valid(members: np.ndarray) -> bool:
        try:
            scorer.engine.require_resolvable(pulse, scorer.load(members).batch)
            conditions = goal.conditions(members, goal.split(pulse)[1])
            for observable in goal.observables.values():
                observable.readout(conditions)
            if goal.goal.judge:
                goal.goal.judge(conditions)
        except (InputError, TooStrong):
            return False
        return True

    def points_between(ends: np.ndarray) -> int:
        turns = _turns_apart(scorer, pulse, ends)
        return int(np.clip(_POINTS_PER_TURN * turns, _FEWEST_POINTS, scans.MOST_POINTS))

    most = np.clip(_SCAN_EFFORT * affordable, _FEWEST_MEMBERS, _MOST_MEMBERS)
    return scans.even_scan(goal, goals, int(min(most, allowed)), points_between, is_valid)


def _turns_apart(scorer: OneGoal, pulse: np.ndarray, ends: np.ndarray) -> float:
    """About how many turns two members run apart, which is how many ripples lie between them."""
    goal, stride = scorer.system, math.ceil(len(pulse) / _PROBED_PARTS)
    values = term_values(
        goal, goal.equation.generator, ends, pulse[::stride], goal.midpoints[::stride]
    )
    apart = np.nan_to_num(np.abs(values[:, 1] - values[:, 0])).mean(axis=1)
    # Twice the largest entry is the spread of a spin's energies, and the right order for the rest.
    spreads = [2 * np.abs(matrix).max() for matrix in goal.equation.generator.terms.values()]
    return float(apart @ spreads) * goal.duration / math.tau


def _read_piece(
    reader: Reader,
    scorer: OneGoal,
    pulse: np.ndarray,
    members: np.ndarray,
    x: np.ndarray,
    levels: Sequence[int],
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The readings with the error, and how far each required one is from what is wanted."""
    readings = {name: values[0] for name, values in reader.read(x, members, levels).items()}
    deviations = np.empty((len(members), 0))
    if scorer.system.has_goal:
        outcome = GoalOutcome(scorer, pulse, scorer.load(members), x[0])
        readings[ERROR] = outcome.errors
        if isinstance(outcome.judge, Requirements):
            deviations = outcome.judge.readings(x[0])[1]
    return readings, deviations


def _axes(goal: System, goals: Sequence[System], members: dict[str, np.ndarray]) -> tuple[str, ...]:
    varied = scans.as_axes(goal, goals, [name for name in members if np.ptp(members[name])])
    # Of a user's grid, the parameter with the most values belongs along the bottom.
    return tuple(
        sorted(varied, key=lambda name: len(np.unique(members[name])) <= scans.MOST_LISTED)
    )


def _inside(
    goal: System, members: dict[str, np.ndarray], axes: Sequence[str], count: int
) -> np.ndarray:
    inside = np.ones(count, bool)
    for name in axes:
        inside &= scans.is_within(scans.bands(goal, name), members[name])
    return inside


def _allowances(
    reader: Reader, members: np.ndarray, readings: dict[str, np.ndarray], deviations: np.ndarray
) -> tuple[Allowance, ...]:
    goal = reader.goal.goal
    if goal.tolerance:
        return (
            Allowance(
                ERROR, np.zeros(len(members)), goal.tolerance, readings[ERROR] * goal.tolerance
            ),
        )
    return tuple(
        Allowance(
            wanted.name,
            np.broadcast_to(wanted.near.at(members, reader.unknowns).value, len(members)),
            wanted.within,
            deviations[:, term],
        )
        for term, wanted in enumerate(goal.requirements)
    )
