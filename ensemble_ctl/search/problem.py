"""A scorer, a sampler and the settings, joined into a function that can be minimised."""

from functools import cached_property

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Ensemble, Members
from ensemble_ctl.scoring import streams
from ensemble_ctl.scoring.scorer import Sample, Scorer
from ensemble_ctl.scoring.verdict import as_members, of_goal
from ensemble_ctl.search import scales
from ensemble_ctl.search.constraints.space import Space
from ensemble_ctl.search.objectives import Objective, make_objective
from ensemble_ctl.search.samplers import Sampler, sobol
from ensemble_ctl.search.settings import Settings

_VALIDATION, _VALIDATED_WHOLE = 1024, 4096
_EDGE_TAIL = 0.005  # where the edge of an unbounded law is taken to be


class Problem:
    def __init__(
        self, scorer: Scorer, settings: Settings, sampler: Sampler, space: Space, start: np.ndarray
    ) -> None:
        self.scorer, self.system, self.settings = scorer, scorer.system, settings
        self.sampler, self.space = sampler, space
        self.objective = make_objective(settings.objective)
        self.first = space.variables(start)
        self._penalised = bool(self.system.penalties)

    @cached_property
    def scales(self) -> np.ndarray:
        """For each input, a shift that matters."""
        return scales.input_scales(self.scorer, self.space.pulse(self.first))

    def gradient(
        self, x: np.ndarray, sample: Sample, objective: Objective | None = None
    ) -> tuple[float, np.ndarray]:
        """The objective with its penalties, and its gradient by the variables."""
        pulse = self.space.pulse(x)
        value, gradient = (objective or self.objective).gradient(self.scorer, pulse, sample)
        if self._penalised:
            penalty, slope = self._penalty(pulse)
            value, gradient = value + penalty, gradient + slope
        return value, self.space.pull(x, gradient)

    def value(self, x: np.ndarray, sample: Sample) -> float:
        pulse = self.space.pulse(x)
        return self.objective.value(self.scorer, pulse, sample) + self._penalty(pulse)[0]

    def score(self, x: np.ndarray) -> float:
        """The value on members that are neither trained on nor tested on."""
        return self.value(x, self._validation)

    def load(self, members: Members) -> Sample:
        """A sample to keep; with the edges of the range, if the objective looks to the worst."""
        values, weights = members.values, members.weights
        if self.objective.wants_edges and self.system.ensemble.size > len(members):
            edges = self._edges(values)
            values, weights = np.vstack([values, edges]), np.r_[weights, np.zeros(len(edges))]
        return self.objective.load(self.scorer, values, weights)

    @cached_property
    def _validation(self) -> Sample:
        ensemble = self.system.ensemble
        if ensemble.size <= _VALIDATED_WHOLE:
            return self.load(ensemble.grid(1))
        random = streams.stream(streams.VALIDATION, self.settings.seed)
        count = _VALIDATION * (1 if ensemble.dimensions < 3 else 2)
        return self.load(
            Members.of(ensemble.at(sobol.Points(ensemble.dimensions, random)(0, count)))
        )

    def _edges(self, values: np.ndarray) -> np.ndarray:
        system, edges = self.system, []
        for number, goal in enumerate(system.goals):
            members = len(of_goal(system, number, values)[1])
            edges.append(as_members(system, number, _edges_of(goal.ensemble, members)))
        return np.vstack(edges)

    def _penalty(self, pulse: np.ndarray) -> tuple[float, np.ndarray]:
        return self.system.penalties.cost(pulse, self.system.dt)


def _edges_of(ensemble: Ensemble, members: int) -> np.ndarray:
    """The corners, and for every eighth member a point on a face of the range."""
    if not (dimensions := ensemble.parameter_dimensions):
        return np.empty((0, ensemble.width))
    count = members // 8 if dimensions > 1 else 0
    rows, (low, high) = np.arange(count), (end[:dimensions] for end in ensemble.span(_EDGE_TAIL))
    # Evenly scattered, by the multiples of irrational numbers.
    faces = np.outer(rows + 1, np.exp(np.arange(1, dimensions + 1) / 7)) % 1
    faces = low + (high - low) * faces
    axes = rows // 2 % dimensions
    faces[rows, axes] = np.where(rows % 2, high[axes], low[axes])
    corners = ensemble.corners(_EDGE_TAIL, max(members // 8, 4))[:, :dimensions]
    return ensemble.at(np.vstack([corners, faces]))
