"""The paper's loop: draw a few members, take the gradient, step, repeat."""

import abc
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ensemble_ctl.scoring.scorer import Sample
from ensemble_ctl.search.optimizers import Optimizer, Visit
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.schedules import make_schedule
from ensemble_ctl.search.state import Track

Memory = tuple[np.ndarray, ...]

_DRAWN_AT_ONCE = 8192  # members


class Descent(Optimizer):
    has_rate = True
    slots = 0  # arrays in its memory, each like the variables

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._schedule = make_schedule(problem.settings.schedule, problem.settings.iterations)

    @abc.abstractmethod
    def direction(
        self, gradient: np.ndarray, memory: Memory, count: int
    ) -> tuple[np.ndarray, Memory]:
        """What α multiplies in step number `count`, and the new memory. It changes no argument."""

    @abc.abstractmethod
    def natural_rates(self) -> np.ndarray:
        """An α for each control, from the problem's own scales."""

    def derived_alpha(self) -> float:
        return float(self.natural_rates()[self.problem.space.owner[0]])

    def alpha(self, iteration: int) -> float:
        return (self.problem.settings.alpha or 0.0) * self._schedule(max(iteration - 1, 0))

    def begin(self, x: np.ndarray, number: int) -> Track:
        loss = self.problem.value(x, next(self._samples(0)))
        return Track(x, tuple(np.zeros(len(x)) for _ in range(self.slots)), loss=loss)

    def accepts(self, track: Track) -> bool:
        return [len(part) for part in track.memory] == [len(track.x)] * self.slots

    def advance(self, track: Track, until: int, visit: Visit) -> None:
        problem, schedule, rates = self.problem, self._schedule, self._rates
        x, memory, evals, size = track.x, track.memory, track.evals, problem.sampler.size
        mass = None if (problem.space.mass == 1).all() else problem.space.mass
        samples = self._samples(track.iteration)
        with np.errstate(all="ignore"):  # the engine refuses a pulse that overflowed
            for n, sample in zip(range(track.iteration, until), samples, strict=False):
                loss, gradient = problem.gradient(x, sample)
                if mass is not None:
                    gradient /= mass
                direction, memory = self.direction(gradient, memory, n + 1)
                x = problem.space.project(x - direction * (rates * schedule(n)))
                evals += size
                visit(Track(x, memory, n + 1, evals, loss))

    @cached_property
    def _rates(self) -> np.ndarray | float:
        """A derived α is that of the first control, and the others keep their ratio to it."""
        settings = self.problem.settings
        if settings.alpha_source != "derived":
            return settings.alpha or 0.0
        rates = self.natural_rates()[self.problem.space.owner]
        ratios = rates / rates[0]
        return (settings.alpha or 0.0) * (1.0 if (ratios == 1).all() else ratios)

    def _samples(self, first: int) -> Iterator[Sample]:
        """Many batches are loaded at once, in blocks that don't depend on where a run resumed."""
        problem, size = self.problem, self.problem.sampler.size
        count = min(max(_DRAWN_AT_ONCE // size, 1), 512)
        block, skipped = divmod(first, count)
        while members := problem.sampler.batches(block * count, count):
            loaded = problem.objective.load(problem.scorer, members.values, 1 / size)
            for start in range(skipped * size, count * size, size):
                yield loaded[start : start + size]
            block, skipped = block + 1, 0
        sample = problem.load(problem.sampler.fixed(0))
        while True:
            yield sample
