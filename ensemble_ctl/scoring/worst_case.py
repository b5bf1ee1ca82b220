"""The hunt for the members on which a pulse does worst, within one goal's range.

Random members seldom come near a corner, where the worst usually lie. So the hunt covers the range
with an even lattice that is crowded onto its faces and corners, and then climbs from each of the
highest peaks. It draws nothing at random: the same pulse always gives the same members.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Ensemble
from ensemble_ctl.model.ensemble.laws import Discrete, Law, Uniform
from ensemble_ctl.model.goals.requirements import Requirements
from ensemble_ctl.scoring.one_goal import OneGoal
from ensemble_ctl.scoring.test_set import in_pieces

TAIL = 0.00135  # three standard deviations: how far an unbounded law is searched
_MARGIN = 0.04  # of each interval's axis, at each end, maps onto that end itself
_MOST_CORNERS = 256
_CLIMBERS = 4  # for each term, at the least
_MOST_CLIMBERS = 48  # an equiripple pulse has about so many peaks of nearly one height
_HIGH_PEAK = 0.5  # of the highest: a lower peak won't overtake it between lattice points
_ROUNDS, _SHRINK = 14, 3  # so the last stride is about a thousandth of the lattice's spacing
_CLIMBING_SHARE = 0.5  # of the members that may be scored


class Scored(NamedTuple):
    """Members of one goal, and what a pulse does to them."""

    values: np.ndarray
    terms: np.ndarray  # [member, term]
    readings: np.ndarray  # [member, requirement]
    deviations: np.ndarray  # of the readings from what is required

    @classmethod
    def of(cls, scorer: OneGoal, pulse: np.ndarray, values: np.ndarray) -> "Scored":
        pieces = []
        for rows in in_pieces(scorer, len(values)):
            outcome = scorer.follow(pulse, scorer.load(values[rows]))
            readings = deviations = np.empty((len(outcome.terms), 0))
            if scorer.goal.requirements:
                assert isinstance(outcome.judge, Requirements)
                readings, deviations = outcome.judge.readings(outcome.states)
            pieces.append(cls(values[rows], outcome.terms, readings, deviations))
        return cls.joined(pieces)

    @classmethod
    def joined(cls, parts: "list[Scored]") -> "Scored":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def errors(self) -> np.ndarray:
        return self.terms.max(axis=1)

    def rows(self, chosen: np.ndarray) -> "Scored":
        return Scored(*(array[chosen] for array in self))


class Hunt(NamedTuple):
    tried: Scored  # every member that was scored
    peaks: Scored  # the local worst of each term, the worst first


def hunt(scorer: OneGoal, pulse: np.ndarray, points: int, most: float = math.inf) -> Hunt:
    """Search from a lattice of so many points, and score at most about `most` members in all."""
    ensemble = scorer.system.ensemble
    if ensemble.size <= max(min(points, most), 1):
        whole = Scored.of(scorer, pulse, ensemble.grid(1).values)
        return Hunt(whole, whole.rows(np.argsort(-whole.errors)[:_MOST_CLIMBERS]))
    cube = _Range(ensemble)
    count = max(int(min(points, (1 - _CLIMBING_SHARE) * most)), 1)
    places, values = across_range(ensemble, count)
    first = Scored.of(scorer, pulse, values)
    spacing = min(count ** (-1 / max(cube.axes, 1)), 0.25)

    heights, starts, aims = _heights(first), [], []
    for aim, column in enumerate(heights.T):
        is_term = aim < first.terms.shape[1]
        wanted = _MOST_CLIMBERS if is_term and scorer.goal.has_limit else _CLIMBERS
        found = _peaks(places, column, spacing, wanted)
        starts += found
        aims += [aim] * len(found)
    cost = 2 * cube.axes * _ROUNDS
    ranked = np.argsort([-first.errors[start] for start in starts], kind="stable")
    kept = ranked[: int(min(len(starts), _CLIMBING_SHARE * most / cost))] if cost else ranked[:0]
    if not len(kept):
        return Hunt(first, first.rows(np.array(starts)[ranked]))
    climb = _Climb(scorer, pulse, cube, np.array(aims)[kept])
    tops = climb.run(places[starts][kept], first.rows(np.array(starts)[kept]), spacing)
    of_terms = np.flatnonzero(climb.aims < first.terms.shape[1])
    peaks = tops.rows(of_terms[np.argsort(-tops.errors[of_terms], kind="stable")])
    return Hunt(Scored.joined([first, tops]), peaks)


def across_range(ensemble: Ensemble, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Places all over the unit cube, its corners first, and the members that lie there."""
    cube = _Range(ensemble)
    places = cube.lattice(count)
    return places, ensemble.with_noise(cube.at(places), np.random.default_rng(0))


def lattice(axes: int, count: int) -> np.ndarray:
    """Multiples of irrational numbers, whose fractions fill a cube of any size evenly."""
    ratio = 2.0
    for _ in range(40):  # to the root of x^(axes + 1) = x + 1, as the golden ratio is for one axis
        ratio = (1 + ratio) ** (1 / (axes + 1))
    return np.outer(np.arange(count), ratio ** -np.arange(1.0, axes + 1))


def _heights(scored: Scored) -> np.ndarray:
    """What is climbed, [member, aim]: each term, then each reading upward and downward."""
    return np.hstack([scored.terms, scored.readings, -scored.readings])


def _peaks(places: np.ndarray, heights: np.ndarray, spacing: float, most: int) -> list[int]:
    """The highest points that have no higher one within two spacings."""
    order = np.argsort(-heights, kind="stable")[: 64 * most]
    found: list[int] = []
    while len(order) and len(found) < most:
        if len(found) >= _CLIMBERS and heights[order[0]] < _HIGH_PEAK * heights[found[0]]:
            break
        found.append(int(order[0]))
        order = order[np.abs(places[order] - places[order[0]]).max(axis=1, initial=0) > 2 * spacing]
    return found


class _Climb:
    """A pattern search from several places at once, each up the height of its own aim."""

    def __init__(
        self, scorer: OneGoal, pulse: np.ndarray, cube: "_Range", aims: np.ndarray
    ) -> None:
        self._scorer, self._pulse, self._cube, self.aims = scorer, pulse, cube, aims

    def run(self, places: np.ndarray, tops: Scored, spacing: float) -> Scored:
        axes, climbers = self._cube.axes, np.arange(len(places))
        moves, strides = np.vstack([np.eye(axes), -np.eye(axes)]), np.full(len(places), spacing)
        for _ in range(_ROUNDS):
            trials = np.clip(places[:, None] + strides[:, None, None] * moves, 0, 1)
            values = np.repeat(tops.values, len(moves), axis=0)  # each keeps its noise
            named = self._cube.at(trials.reshape(-1, axes))
            values[:, : named.shape[1]] = named
            tried = Scored.of(self._scorer, self._pulse, values)
            heights = _heights(tried).reshape(len(places), len(moves), -1)[climbers, :, self.aims]
            best = heights.argmax(axis=1)
            rose = heights[climbers, best] > _heights(tops)[climbers, self.aims]
            places[rose] = trials[climbers, best][rose]
            for kept, new in zip(tops, tried.rows(climbers * len(moves) + best), strict=True):
                kept[rose] = new[rose]
            strides[~rose] /= _SHRINK
        return tops


class _Range:
    """The parameters' range as a unit cube, with equal room for each interval and listed value."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._laws = ensemble.laws
        self._moving = list(ensemble.axes)
        self._sorted = {
            law: law.members.values[np.lexsort(law.members.values.T[::-1])]
            for law in self._laws
            if isinstance(law, Discrete)
        }
        self.axes = len(self._moving)

    def lattice(self, count: int) -> np.ndarray:
        """The corners, and then points all over the cube."""
        corners = min(2**self.axes, _MOST_CORNERS, count)
        if corners == 2**self.axes:
            first = (np.arange(corners)[:, None] >> np.arange(self.axes)) & 1
        else:
            first = np.random.default_rng(0).integers(0, 2, (corners, self.axes))
        return np.vstack([first, (0.5 + lattice(self.axes, count - corners)) % 1])

    def at(self, places: np.ndarray) -> np.ndarray:
        along = dict(zip(self._moving, places.T, strict=True))
        blocks = [self._values(law, along.get(law, np.zeros(len(places)))) for law in self._laws]
        return np.hstack([np.empty((len(places), 0)), *blocks])

    def _values(self, law: Law, places: np.ndarray) -> np.ndarray:
        if isinstance(law, Discrete):
            rows = self._sorted[law]
            return rows[np.minimum(places * len(rows), len(rows) - 1).astype(int)]
        if isinstance(law, Uniform):
            lows, highs = np.array(sorted(law.intervals)).T
            which = np.minimum(places * len(lows), len(lows) - 1).astype(int)
            share = _crowded(places * len(lows) - which)
            return ((1 - share) * lows[which] + share * highs[which])[:, None]
        low, high = (0 if is_bounded else TAIL for is_bounded in law.bounded)
        # Even in the angle, which spreads the points into the tails.
        share = np.sin(np.pi / 2 * _crowded(places)) ** 2
        return law.at(low + (1 - low - high) * share)


def _crowded(places: np.ndarray) -> np.ndarray:
    return np.clip((places - _MARGIN) / (1 - 2 * _MARGIN), 0, 1)
