"""SciPy's L-BFGS-B on the logarithm of the objective, over a sample that grows when it must.

The search runs in legs, each one call of SciPy on one sample. SciPy's memory can't be saved, so
a track keeps a journal of its leg's values and gradients, and a resumed leg replays that.
"""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.scoring.scorer import Sample
from ensemble_ctl.search.objectives import Coherent
from ensemble_ctl.search.optimizers import Optimizer, Visit
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.state import Track

_FLOOR = 1e-13  # an objective this small is rounding
_CHECK_EVERY = 25
_COHERENT_ITERATIONS = 75
_OVERFIT = 0.15  # how much worse the validation members may do than the sample
_STALLED = 2e-5  # relative gain between two checks
_WORTH_GROWING = 5e-4  # relative gain in the score from the last enlargement
_LARGEST_SAMPLE, _HIGHEST_LEVEL = 4096, 12
_JOURNAL_NUMBERS, _LONGEST_LEG = 2_000_000, 800


class Leg(NamedTuple):
    """The first array of a track's memory. Then come the leg's first x, and its journal."""

    level: float  # of the sample
    first_iteration: float
    checked_loss: float  # at the last check
    settled_score: float  # when the search last came to rest on a smaller sample
    coherent: float  # 1 while it minimises the Coherent objective instead


class _LegOver(Exception):
    pass


class Lbfgs(Optimizer):
    boxed = True
    usual_size = 64
    stage_length = 100

    def __init__(self, problem: Problem, memory: int) -> None:
        super().__init__(problem)
        self.corrections = memory
        self._samples: dict[int, Sample] = {}

    def sample(self, level: float) -> Sample:
        if level not in self._samples:
            self._samples[int(level)] = self.problem.load(self.problem.sampler.fixed(int(level)))
        return self._samples[int(level)]

    def begin(self, x: np.ndarray, number: int) -> Track:
        track = Track(x, loss=self.problem.value(x, self.sample(0)), score=self.problem.score(x))
        free_gate = any(each.goal.has_free_phase for each in self.problem.system.goals)
        return new_leg(track, 0, math.inf, coherent=free_gate and number % 8 != 0)

    def advance(self, track: Track, until: int, visit: Visit) -> None:
        import scipy.optimize  # noqa: F401  # loads its BLAS, whose threads are limited next
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):  # more would only spin, and could change the last bits
            while track.iteration < until and not track.converged:
                track = _Run(self, track, until, visit).run()

    def accepts(self, track: Track) -> bool:
        sizes, size = [len(part) for part in track.memory], len(track.x)
        if sizes != [len(Leg._fields), size, *[size + 2] * (len(sizes) - 2)]:
            return False
        leg = Leg(*track.memory[0])
        return 0 <= leg.level <= _HIGHEST_LEVEL and 0 <= leg.first_iteration <= track.iteration

    def numbers(self) -> int:
        size = len(self.problem.first)
        return size * (3 * self.corrections + 4 * _CHECK_EVERY) + 2 * _JOURNAL_NUMBERS

    def can_grow(self, level: float) -> bool:
        size = np.count_nonzero(self.sample(level).weights)
        whole = self.problem.system.ensemble.size
        return bool(size < min(whole, _LARGEST_SAMPLE)) and level < _HIGHEST_LEVEL


def new_leg(track: Track, level: float, settled_score: float, coherent: bool = False) -> Track:
    leg = Leg(level, track.iteration, math.inf, settled_score, coherent)
    return track._replace(memory=(np.array(leg), track.x))


class _Run:
    """One leg, or what is left of it."""

    def __init__(self, optimizer: Lbfgs, track: Track, until: int, visit: Visit) -> None:
        self.optimizer, self.problem = optimizer, optimizer.problem
        self.track, self.until, self.visit = track, until, visit
        self.leg, self.origin = Leg(*track.memory[0].tolist()), track.memory[1]
        self.journal, self.calls = list(track.memory[2:]), 0
        self.iteration, self.evals = int(self.leg.first_iteration), track.evals
        self.sample = optimizer.sample(self.leg.level)
        self.objective = Coherent() if self.leg.coherent else None
        space = self.problem.space
        # A step of length 1 shifts the pulse by about its own scale.
        self.units = self.problem.scales[space.owner] * np.sqrt(
            self.problem.system.steps / space.mass
        )
        self.longest = min(max(_JOURNAL_NUMBERS // len(track.x), 2 * _CHECK_EVERY), _LONGEST_LEG)

    def run(self) -> Track:
        from scipy.optimize import Bounds, minimize

        space = self.problem.space
        options = {"maxcor": self.optimizer.corrections, "ftol": 0, "gtol": 0}
        with contextlib.suppress(_LegOver):
            minimize(
                self._function,
                self.origin / self.units,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(space.low / self.units, space.high / self.units),
                callback=self._iterated,
                options={**options, "maxiter": 10**9, "maxfun": 10**9},
            )
            # SciPy found no way down from here.
            track = self.track._replace(evals=self.evals, score=self.problem.score(self.track.x))
            self._publish(self._at_rest(track))
        return self.track

    def _variables(self, scaled: np.ndarray) -> np.ndarray:
        return np.clip(scaled * self.units, self.problem.space.low, self.problem.space.high)

    def _function(self, scaled: np.ndarray) -> tuple[float, np.ndarray]:
        mark = math.fsum(scaled[::7])
        if self.calls == len(self.journal):
            try:
                value, gradient = self.problem.gradient(
                    self._variables(scaled), self.sample, self.objective
                )
            except InputError:  # a trial step that went too far: report a high wall
                if not self.journal:
                    raise
                value, gradient = 1e3 * abs(self.journal[0][1]) + 1, np.zeros(len(scaled))
            self.journal.append(np.concatenate([[mark, value], gradient]))
            self.evals += len(self.sample)
        entry = self.journal[self.calls]
        if entry[0] != mark:  # another SciPy, or another machine, takes other steps
            self.track = new_leg(self.track, self.leg.level, self.leg.settled_score)
            raise _LegOver
        self.calls += 1
        # asinh is the logarithm, but for values near zero and below.
        return math.asinh(entry[1] / _FLOOR), entry[2:] * self.units / math.hypot(entry[1], _FLOOR)

    def _iterated(self, scaled: Any) -> None:
        self.iteration += 1
        if self.iteration <= self.track.iteration:
            return
        x, loss = self._variables(scaled), float(self.journal[self.calls - 1][1])
        leg, length = self.leg, self.iteration - self.leg.first_iteration
        checking = self.iteration % _CHECK_EVERY == 0 or abs(loss) < _FLOOR
        if checking:
            self.leg = leg._replace(checked_loss=loss)
        score = self.problem.score(x) if checking else math.nan
        memory = (np.array(self.leg), self.origin, *self.journal)
        track = Track(x, memory, self.iteration, self.evals, loss, score)
        following = None
        if leg.coherent:
            if self.iteration >= _COHERENT_ITERATIONS or abs(loss) < _FLOOR:
                following = new_leg(track, leg.level, math.inf)
        elif score - loss > _OVERFIT * abs(loss) + _FLOOR and self.optimizer.can_grow(leg.level):
            following = new_leg(track, leg.level + 1, leg.settled_score)
        elif checking and (abs(loss) < _FLOOR or leg.checked_loss - loss < _STALLED * abs(loss)):
            following = self._at_rest(track)
        elif checking and (length >= self.longest or self.iteration == Lbfgs.stage_length):
            # Ending at the first stage spares a checkpoint the journals of all the starts.
            following = new_leg(track, leg.level, leg.settled_score)
        self._publish(following or track)
        if following or self.iteration >= self.until:
            raise _LegOver

    def _at_rest(self, track: Track) -> Track:
        """Nothing more is to be had from this sample. Try a larger one while that pays."""
        level, gain = self.leg.level, self.leg.settled_score - track.score
        if self.leg.coherent:
            return new_leg(track, level, math.inf)
        if gain > _WORTH_GROWING * abs(track.score) + _FLOOR and self.optimizer.can_grow(level):
            return new_leg(track, level + 1, track.score)
        return new_leg(track, level, track.score)._replace(converged=True)

    def _publish(self, track: Track) -> None:
        self.track = track
        self.visit(track)


make = Lbfgs
