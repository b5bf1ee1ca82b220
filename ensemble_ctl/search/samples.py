"""The samples that a search keeps: its training members at each level, and its validation members.

An objective that looks to the worst members also gets the edges of the range, at a weight of 0.
"""

import functools

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Ensemble, Members
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring import streams
from ensemble_ctl.scoring.scorer import Sample, Scorer
from ensemble_ctl.scoring.verdict import as_members, of_goal
from ensemble_ctl.scoring.worst_case import lattice
from ensemble_ctl.search.objectives import Objective
from ensemble_ctl.search.samplers import Sampler, sobol
from ensemble_ctl.search.settings import Settings

Levels = tuple[int, ...]  # of a sampler's axes

# Sobol points that give a mean to about a percent, for up to two parameters and for more.
_VALIDATION, _WIDE_VALIDATION = 1024, 2048
_VALIDATED_WHOLE = 4096  # a finite ensemble of no more members
_EDGE_TAIL = 0.005  # where the edge of an unbounded law is taken to be
_MEMBERS_PER_EDGE = 8
_FEWEST_CORNERS = 4
_EDGE_SHARE = 0.03  # of a power mean over a Gauss rule: more lets one corner rule the pulse
_MOST_LATTICE_AXES = 5  # with more, the lattice has visible planes
_KEPT = 16  # samples, which the starts of a race share


def usual_validation_size(ensemble: Ensemble) -> int:
    if ensemble.size <= _VALIDATED_WHOLE:
        return int(ensemble.size)
    return _VALIDATION if ensemble.dimensions < 3 else _WIDE_VALIDATION


class Samples:
    def __init__(
        self, scorer: Scorer, settings: Settings, sampler: Sampler, objective: Objective
    ) -> None:
        self._scorer, self._system, self._settings = scorer, scorer.system, settings
        self._sampler, self._objective = sampler, objective
        self._members = functools.lru_cache(_KEPT)(lambda levels: sampler.fixed(*levels))
        self._kept = functools.lru_cache(_KEPT)(self._loaded)
        self._with_hunted: tuple[tuple[Levels, bytes], Sample] | None = None

    def at(
        self, levels: Levels, objective: Objective | None = None, hunted: np.ndarray | None = None
    ) -> Sample:
        """The sampler's members at these levels, and after them any that a hunt has found.

        It has the edges if `objective`, by default the search's own, wants them.
        """
        if hunted is None or not len(hunted):
            return self._kept(levels, (objective or self._objective).wants_edges)
        if self._with_hunted is None or self._with_hunted[0] != (levels, hunted.tobytes()):
            self._with_hunted = (levels, hunted.tobytes()), self._loaded(levels, True, hunted)
        return self._with_hunted[1]

    @functools.cached_property
    def validation_members(self) -> Members:
        """They are neither trained on nor tested on."""
        ensemble = self._system.ensemble
        count = self._settings.M_validation or usual_validation_size(ensemble)
        if ensemble.size <= count:
            return ensemble.grid(1)
        random = streams.stream(streams.VALIDATION, self._settings.seed)
        if self._sampler.is_rule and ensemble.dimensions <= _MOST_LATTICE_AXES:
            # As even as Sobol's points, whose import takes as long as a whole search.
            points = (random.random(ensemble.dimensions) + lattice(ensemble.dimensions, count)) % 1
        else:
            points = sobol.Points(ensemble.dimensions, random)(0, count)
        return Members.of(ensemble.at(points))

    @functools.cached_property
    def validation(self) -> Sample:
        return self.load(self.validation_members)

    def load(
        self, members: Members, hunted: np.ndarray | None = None, with_edges: bool = True
    ) -> Sample:
        values, wants_edges = [members.values], with_edges and self._objective.wants_edges
        if wants_edges and self._system.ensemble.size > len(members):
            values.append(self._edges(members.values))
        rows = np.vstack(values if hunted is None else [*values, hunted])
        weights = np.r_[members.weights, np.zeros(len(rows) - len(members))]
        return self._objective.load(self._scorer, rows, weights)

    def _loaded(self, levels: Levels, with_edges: bool, hunted: np.ndarray | None = None) -> Sample:
        members = self._members(levels)
        sample = self.load(members, hunted, with_edges)
        if self._sampler.is_rule and (edges := len(sample) - len(members)):
            # With the rule's own weights, a power mean tends to one value as the rule is refined.
            inner = members.weights * _within_range(self._system, members.values)
            inner *= (1 - _EDGE_SHARE) / inner.sum()
            sample.range_weights = np.r_[inner, np.full(edges, _EDGE_SHARE / edges)]
        return sample

    def _edges(self, values: np.ndarray) -> np.ndarray:
        system, edges = self._system, []
        for number, goal in enumerate(system.goals):
            members = len(of_goal(system, number, values)[1])
            edges.append(as_members(system, number, _edges_of(goal.ensemble, members)))
        return np.vstack(edges)


def _edges_of(ensemble: Ensemble, members: int) -> np.ndarray:
    """The corners, and for every few members a point on a face of the range."""
    if not (dimensions := ensemble.parameter_dimensions):
        return np.empty((0, ensemble.width))
    count = members // _MEMBERS_PER_EDGE
    rows = np.arange(count if dimensions > 1 else 0)
    low, high = (end[:dimensions] for end in ensemble.span(_EDGE_TAIL))
    # Evenly scattered, by the multiples of irrational numbers.
    faces = np.outer(rows + 1, np.exp(np.arange(1, dimensions + 1) / 7)) % 1
    faces = low + (high - low) * faces
    axes = rows // 2 % dimensions
    faces[rows, axes] = np.where(rows % 2, high[axes], low[axes])
    corners = ensemble.corners(_EDGE_TAIL, max(count, _FEWEST_CORNERS))[:, :dimensions]
    return ensemble.at(np.vstack([corners, faces]))


def _within_range(system: System, values: np.ndarray) -> np.ndarray:
    """False for the nodes that a rule puts far out in the tail of an unbounded law."""
    within = np.ones(len(values), bool)
    for number, goal in enumerate(system.goals):
        chosen, own = of_goal(system, number, values)
        for column, law in enumerate(goal.ensemble.law_of.values()):
            if not all(law.bounded):
                ends = law.extremes(_EDGE_TAIL)
                within[chosen] &= (ends.min() <= own[:, column]) & (own[:, column] <= ends.max())
    return within if within.any() else ~within
