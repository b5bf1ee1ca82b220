"""The paper's loop: draw a few members, take the gradient, step, repeat."""

import abc
import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ensemble_ctl.scoring.scorer import Sample
from ensemble_ctl.search import refinement
from ensemble_ctl.search.optimizers import Optimizer, Visit
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.schedules import make_schedule
from ensemble_ctl.search.state import Track

Memory = tuple[np.ndarray, ...]

# Drawing and loading cost Python's time once for so many members, or for so many small batches.
_DRAWN_AT_ONCE, _MOST_BATCHES = 8192, 512
# A Gauss rule is compared with a finer one every so many iterations, and must agree to this share.
_REFINE_EVERY, _RULE_TOLERANCE = 50, 0.05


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
        memory = [np.zeros(len(x)) for _ in range(self.slots)]
        if self.problem.sampler.is_rule:  # its levels come last
            memory.append(np.zeros(self.problem.sampler.axes))
        return Track(x, tuple(memory), loss=loss)

    def accepts(self, track: Track) -> bool:
        own, levels = track.memory[: self.slots], track.memory[self.slots :]
        fits = [refinement.are_levels(self.problem, each) for each in levels]
        is_whole = [len(part) for part in own] == [len(track.x)] * self.slots
        return is_whole and fits == [True] * self.problem.sampler.is_rule

    def advance(self, track: Track, until: int, visit: Visit) -> None:
        if not self.problem.sampler.is_rule:
            self._descend(track, until, self._samples(track.iteration), (), visit)
            return
        while track.iteration < until:
            levels = refinement.as_levels(track.memory[-1])
            if not track.iteration % _REFINE_EVERY:
                levels = refinement.fitted(self.problem, track.x, levels, _RULE_TOLERANCE)
            end = min(until, (track.iteration // _REFINE_EVERY + 1) * _REFINE_EVERY)
            rule = itertools.repeat(self.problem.samples.at(levels))
            track = self._descend(track, end, rule, (np.array(levels, float),), visit)

    def _descend(
        self, track: Track, until: int, samples: Iterator[Sample], levels: Memory, visit: Visit
    ) -> Track:
        problem, schedule, rates = self.problem, self._schedule, self._rates
        x, memory, evals = track.x, track.memory[: self.slots], track.evals
        size = (
            len(problem.samples.at(refinement.as_levels(*levels)))
            if levels
            else problem.sampler.size
        )
        mass = None if (problem.space.mass == 1).all() else problem.space.mass
        with np.errstate(all="ignore"):  # the engine refuses a pulse that overflowed
            for n, sample in zip(range(track.iteration, until), samples, strict=False):
                loss, gradient = problem.gradient(x, sample)
                if mass is not None:
                    gradient /= mass
                direction, memory = self.direction(gradient, memory, n + 1)
                x = problem.space.project(x - direction * (rates * schedule(n)))
                evals += size
                track = Track(x, memory + levels, n + 1, evals, loss)
                visit(track)
        return track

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
        count = min(max(_DRAWN_AT_ONCE // size, 1), _MOST_BATCHES)
        block, skipped = divmod(first, count)
        while members := problem.sampler.batches(block * count, count):
            loaded = problem.objective.load(problem.scorer, members.values, 1 / size)
            for start in range(skipped * size, count * size, size):
                yield loaded[start : start + size]
            block, skipped = block + 1, 0
        sample = problem.samples.at(refinement.coarsest(problem))
        while True:
            yield sample
