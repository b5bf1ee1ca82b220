"""SciPy's L-BFGS-B on the logarithm of the objective, over a sample that grows when it must.

The search runs in legs, each one call of SciPy on one sample. SciPy's memory can't be saved, so
a track keeps a journal of its leg's values and gradients, and a resumed leg replays that.
"""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.search import refinement
from ensemble_ctl.search.objectives import COHERENT
from ensemble_ctl.search.optimizers import Optimizer, Visit
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.refinement import ROUNDING
from ensemble_ctl.search.samples import Levels
from ensemble_ctl.search.state import Track

_CHECK_EVERY = 25  # iterations between validations, each of which costs about five
_COHERENT_ITERATIONS = 75  # enough for the members to agree on a gate's global phase
_PLAIN_START_EVERY = 8  # one start in so many skips that, since some gates need the phase to vary
_OVERFIT = 0.15  # how much worse the validation members may do than the sample
_RULE_TOLERANCE = 0.03  # by which a finer Gauss rule may disagree
_STALLED = 2e-5  # relative gain between two checks
_WORTH_GROWING = 5e-4  # relative gain in the score from the last enlargement
_JOURNAL_NUMBERS, _LONGEST_LEG = 2_000_000, 800  # they keep a checkpoint under 16 MB
_WALL = 1e3  # times the leg's first value, where the equation refuses a trial step
_FINGERPRINT_STRIDE = 7  # of the variables; it is part of the checkpoint's format


class Leg(NamedTuple):
    """The first array of a track's memory. Then come the leg's first x, and its journal."""

    levels: Levels  # of the sample
    first_iteration: float
    checked_loss: float  # at the last check
    settled_score: float  # when the search last came to rest on a smaller sample
    coherent: float  # 1 while it minimises the Coherent objective instead

    def saved(self) -> np.ndarray:
        """Further levels come last, since release 1.0.0 had only one."""
        return np.array([self.levels[0], *self[1:], *self.levels[1:]], float)

    @classmethod
    def of(cls, saved: np.ndarray) -> "Leg":
        return cls(refinement.as_levels(_levels_in(saved)), *saved[1 : len(cls._fields)].tolist())


def _levels_in(saved: np.ndarray) -> np.ndarray:
    return np.r_[saved[:1], saved[len(Leg._fields) :]]


class _LegOver(Exception):
    pass


class Lbfgs(Optimizer):
    boxed = True
    usual_size = 64
    stage_length = 100

    def __init__(self, problem: Problem, memory: int) -> None:
        super().__init__(problem)
        self.corrections = memory

    def begin(self, x: np.ndarray, number: int) -> Track:
        problem, levels = self.problem, refinement.coarsest(self.problem)
        track = Track(x, loss=problem.value(x, problem.samples.at(levels)), score=problem.score(x))
        free_gate = any(each.goal.has_free_phase for each in problem.system.goals)
        return new_leg(track, levels, math.inf, free_gate and number % _PLAIN_START_EVERY != 0)

    def advance(self, track: Track, until: int, visit: Visit) -> None:
        with self.one_blas_thread():
            while track.iteration < until and not track.converged:
                track = _Run(self, track, until, visit).run()

    def accepts(self, track: Track) -> bool:
        sizes, size = [len(part) for part in track.memory], len(track.x)
        if sizes[1:] != [size, *[size + 2] * (len(sizes) - 2)] or sizes[0] < len(Leg._fields):
            return False
        has_levels = refinement.are_levels(self.problem, _levels_in(track.memory[0]))
        return has_levels and 0 <= Leg.of(track.memory[0]).first_iteration <= track.iteration

    def numbers(self) -> int:
        size = len(self.problem.first)
        return size * (3 * self.corrections + 4 * _CHECK_EVERY) + 2 * _JOURNAL_NUMBERS


def new_leg(track: Track, levels: Levels, settled_score: float, coherent: bool = False) -> Track:
    leg = Leg(levels, track.iteration, math.inf, settled_score, coherent)
    return track._replace(memory=(leg.saved(), track.x))


class _Run:
    """One leg, or what is left of it."""

    def __init__(self, optimizer: Lbfgs, track: Track, until: int, visit: Visit) -> None:
        self.optimizer, self.problem = optimizer, optimizer.problem
        self.track, self.until, self.visit = track, until, visit
        self.leg, self.origin = Leg.of(track.memory[0]), track.memory[1]
        self.journal, self.calls = list(track.memory[2:]), 0
        self.iteration, self.evals = int(self.leg.first_iteration), track.evals
        self.sample = self.problem.samples.at(self.leg.levels)
        self.objective = COHERENT if self.leg.coherent else None
        self.units = self.problem.units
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
        fingerprint = math.fsum(scaled[::_FINGERPRINT_STRIDE])  # tells a replay that went astray
        if self.calls == len(self.journal):
            self.visit(self.track)  # a long line search must not outlast stop.seconds
            try:
                value, gradient = self.problem.gradient(
                    self._variables(scaled), self.sample, self.objective
                )
            except InputError:  # a trial step that went too far: report a high wall
                if not self.journal:
                    raise
                value, gradient = _WALL * abs(self.journal[0][1]) + 1, np.zeros(len(scaled))
            self.journal.append(np.concatenate([[fingerprint, value], gradient]))
            self.evals += len(self.sample)
        entry = self.journal[self.calls]
        if entry[0] != fingerprint:  # another SciPy, or another machine, takes other steps
            self.track = new_leg(self.track, self.leg.levels, self.leg.settled_score)
            raise _LegOver
        self.calls += 1
        # asinh is the logarithm, but for values near zero and below.
        return math.asinh(entry[1] / ROUNDING), entry[2:] * self.units / math.hypot(
            entry[1], ROUNDING
        )

    def _iterated(self, scaled: Any) -> None:
        self.iteration += 1
        if self.iteration <= self.track.iteration:
            return
        x, loss = self._variables(scaled), float(self.journal[self.calls - 1][1])
        leg, length = self.leg, self.iteration - self.leg.first_iteration
        checking = self.iteration % _CHECK_EVERY == 0 or abs(loss) < ROUNDING
        if checking:
            self.leg = leg._replace(checked_loss=loss)
        score = self.problem.score(x) if checking else math.nan
        memory = (self.leg.saved(), self.origin, *self.journal)
        track = Track(x, memory, self.iteration, self.evals, loss, score)
        following = None
        if leg.coherent:
            if self.iteration >= _COHERENT_ITERATIONS or abs(loss) < ROUNDING:
                following = new_leg(track, leg.levels, math.inf)
        elif checking and (levels := self._refined(track)) != leg.levels:
            following = new_leg(track, levels, leg.settled_score)
        elif checking and (abs(loss) < ROUNDING or leg.checked_loss - loss < _STALLED * abs(loss)):
            following = self._at_rest(track)
        elif checking and (length >= self.longest or self.iteration == Lbfgs.stage_length):
            # Ending at the first stage spares a checkpoint the journals of all the starts.
            following = new_leg(track, leg.levels, leg.settled_score)
        self._publish(following or track)
        if following or self.iteration >= self.until:
            raise _LegOver

    def _refined(self, track: Track) -> Levels:
        problem, levels = self.problem, self.leg.levels
        if problem.sampler.is_rule:
            levels = refinement.fitted(problem, track.x, levels, _RULE_TOLERANCE)
        is_overfitted = track.score - track.loss > _OVERFIT * abs(track.loss) + ROUNDING
        if levels == self.leg.levels and is_overfitted and refinement.can_grow(problem, levels):
            return refinement.enlarged(problem, track.x, levels)
        return levels

    def _at_rest(self, track: Track) -> Track:
        """Nothing more is to be had from this sample. Try a larger one while that pays."""
        problem, levels, gain = self.problem, self.leg.levels, self.leg.settled_score - track.score
        if self.leg.coherent:
            return new_leg(track, levels, math.inf)
        paid = gain > _WORTH_GROWING * abs(track.score) + ROUNDING
        if paid and refinement.can_grow(problem, levels):
            return new_leg(track, refinement.enlarged(problem, track.x, levels), track.score)
        return new_leg(track, levels, track.score)._replace(converged=True)

    def _publish(self, track: Track) -> None:
        self.track = track
        self.visit(track)


make = Lbfgs
