"""A scorer, a sampler and the settings, joined into a function that can be minimised.

An optimizer sees only variables `x`: the `Space` turns them into a pulse and its unknowns.
"""

from functools import cached_property

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.scoring.scorer import Sample, Scorer
from ensemble_ctl.scoring.verdict import hunt_goals
from ensemble_ctl.search import scales
from ensemble_ctl.search.constraints.space import Space
from ensemble_ctl.search.objectives import Objective
from ensemble_ctl.search.samplers import Sampler
from ensemble_ctl.search.samples import Samples
from ensemble_ctl.search.settings import Settings


class Problem:
    def __init__(
        self,
        scorer: Scorer,
        settings: Settings,
        sampler: Sampler,
        space: Space,
        objective: Objective,
        start: np.ndarray,
    ) -> None:
        self.scorer, self.system, self.settings = scorer, scorer.system, settings
        self.sampler, self.space, self.objective = sampler, space, objective
        self.samples = Samples(scorer, settings, sampler, self.objective)
        self.first = space.variables(start)
        self._is_penalised = bool(self.system.penalties)

    @cached_property
    def scales(self) -> np.ndarray:
        """For each input, a shift that matters."""
        return scales.input_scales(self.scorer, self.space.pulse(self.first))

    @cached_property
    def units(self) -> np.ndarray:
        """For each variable, so that a step of length 1 shifts the pulse by about its scale."""
        return self.scales[self.space.owner] * np.sqrt(self.system.steps / self.space.mass)

    def load(self, members: Members) -> Sample:
        return self.samples.load(members)

    def value(self, x: np.ndarray, sample: Sample, objective: Objective | None = None) -> float:
        """The objective with its penalties."""
        pulse = self.space.pulse(x)
        return (objective or self.objective).value(self.scorer, pulse, sample) + self.penalty(pulse)

    def score(self, x: np.ndarray) -> float:
        """What pulses are compared by: the value on members that no search is fitted to."""
        return self.judged(x)[0]

    def judged(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The score, and for an objective that hunts, the members that did worst, worst first."""
        pulse, samples = self.space.pulse(x), self.samples
        sample, peaks = samples.validation, np.empty((0, self.system.ensemble.width))
        if self.objective.hunts:
            hunts = hunt_goals(
                self.scorer, pulse, lattice=len(sample) // len(self.system.goals) + 1
            )
            peaks, errors = hunts.worst(self.system)
            peaks = peaks[np.argsort(-errors, kind="stable")]
            sample = samples.load(samples.validation_members, peaks)
        return self.objective.score(self.scorer, pulse, sample) + self.penalty(pulse), peaks

    def gradient(
        self, x: np.ndarray, sample: Sample, objective: Objective | None = None
    ) -> tuple[float, np.ndarray]:
        """`value`, and its gradient by the variables."""
        pulse = self.space.pulse(x)
        value, gradient = (objective or self.objective).gradient(self.scorer, pulse, sample)
        if self._is_penalised:
            penalty, slope = self.system.penalties.cost(pulse, self.system.dt)
            value, gradient = value + penalty, gradient + slope
        return value, self.space.pull(x, gradient)

    def gradients(
        self, xs: np.ndarray, sample: Sample, objective: Objective
    ) -> tuple[np.ndarray, np.ndarray]:
        """`gradient` at each row of `xs`, with one call of the kernel where that can be."""
        pulses = self.space.pulses(xs)
        values, gradients = objective.gradients(self.scorer, pulses, sample)
        for index, pulse in enumerate(pulses if self._is_penalised else ()):
            penalty, slope = self.system.penalties.cost(pulse, self.system.dt)
            values[index] += penalty
            gradients[index] += slope
        return values, self.space.pulls(xs, gradients)

    def penalty(self, pulse: np.ndarray) -> float:
        return self.system.penalties.cost(pulse, self.system.dt)[0] if self._is_penalised else 0.0
