"""A system, an engine and the settings, joined into a function that can be minimised."""

from functools import cached_property

import numpy as np

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.scoring import streams
from ensemble_ctl.search import scales
from ensemble_ctl.search.constraints.space import Space
from ensemble_ctl.search.objectives import Objective, Sample, make_objective
from ensemble_ctl.search.samplers import Sampler, sobol
from ensemble_ctl.search.settings import Settings

_VALIDATION, _VALIDATED_WHOLE = 1024, 4096
_EDGE_TAIL = 0.005  # where the edge of an unbounded law is taken to be


class Problem:
    def __init__(
        self, engine: Engine, settings: Settings, sampler: Sampler, space: Space, start: np.ndarray
    ) -> None:
        self.engine, self.system, self.settings = engine, engine.system, settings
        self.sampler, self.space = sampler, space
        self.objective = make_objective(settings.objective)
        self.first = space.variables(start)
        penalties = self.system.penalties
        self._penalised = bool(penalties.power or penalties.slope)

    @cached_property
    def scales(self) -> np.ndarray:
        """For each control, a shift that matters."""
        return scales.control_scales(self.engine, self.space.pulse(self.first))

    def gradient(
        self, x: np.ndarray, sample: Sample, objective: Objective | None = None
    ) -> tuple[float, np.ndarray]:
        """The objective with its penalties, and its gradient by the variables."""
        pulse = self.space.pulse(x)
        value, gradient = (objective or self.objective).gradient(self.engine, pulse, sample)
        if self._penalised:
            penalty, slope = self._penalty(pulse)
            value, gradient = value + penalty, gradient + slope
        return value, self.space.pull(x, gradient)

    def value(self, x: np.ndarray, sample: Sample) -> float:
        pulse = self.space.pulse(x)
        return self.objective.value(self.engine, pulse, sample) + self._penalty(pulse)[0]

    def score(self, x: np.ndarray) -> float:
        """The value on members that are neither trained on nor tested on."""
        return self.value(x, self._validation)

    def load(self, members: Members) -> Sample:
        """A sample to keep; with the edges of the range, if the objective looks to the worst."""
        values, weights = members.values, members.weights
        if self.objective.wants_edges and self.system.ensemble.size > len(members):
            edges = self._edges(values)
            values, weights = np.vstack([values, edges]), np.r_[weights, np.zeros(len(edges))]
        return self.objective.load(self.engine, values, weights)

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
        """The corners, and for every eighth member a point on a face of the range."""
        ensemble = self.system.ensemble
        if not ensemble.dimensions:
            return values[:0]
        count = len(values) // 8 if ensemble.dimensions > 1 else 0
        rows, (low, high) = np.arange(count), ensemble.span(_EDGE_TAIL)
        # Evenly scattered, by the multiples of irrational numbers.
        faces = np.outer(rows + 1, np.exp(np.arange(1, ensemble.dimensions + 1) / 7)) % 1
        faces = low + (high - low) * faces
        axes = rows // 2 % ensemble.dimensions
        faces[rows, axes] = np.where(rows % 2, high[axes], low[axes])
        corners = ensemble.corners(_EDGE_TAIL, max(len(values) // 8, 4))
        return ensemble.at(np.vstack([corners, faces]))

    def _penalty(self, pulse: np.ndarray) -> tuple[float, np.ndarray]:
        """power · ∫u² dt + slope · ∫(du/dt)² dt, over all controls."""
        weights, dt = self.system.penalties, self.system.dt
        rises = np.diff(pulse, axis=0)
        gradient = 2 * weights.power * dt * pulse
        gradient[1:] += 2 * weights.slope / dt * rises
        gradient[:-1] -= 2 * weights.slope / dt * rises
        value = weights.power * dt * np.sum(pulse**2) + weights.slope / dt * np.sum(rises**2)
        return float(value), gradient
