"""What `gauss_newton` and `auto` share: a start moves in legs, each with one method and one sample.

Between two legs the pulse is validated, the sample is refined where it misleads, the objective is
sharpened, and the next method is chosen. All of that is in the track's memory, so a leg may be cut
at any iteration and goes on to the same bits.
"""

import abc
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.scoring.scorer import Sample
from ensemble_ctl.search import refinement
from ensemble_ctl.search.effort import Effort
from ensemble_ctl.search.methods import levenberg, quasi_newton
from ensemble_ctl.search.methods.free_variables import FreeVariables
from ensemble_ctl.search.objectives import COHERENT, Objective
from ensemble_ctl.search.optimizers import Optimizer, Visit
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.refinement import ROUNDING
from ensemble_ctl.search.samples import Levels
from ensemble_ctl.search.state import Track

QUASI_NEWTON, GAUSS_NEWTON = range(2)
COHERENT_STAGE = -1  # before the objective's own stages
LEG_ITERATIONS = (25, 5)  # of each method: enough to tell its pace
_COHERENT_ITERATIONS = 50
_STRETCH_SECONDS = 0.03  # of effort between two visits, so that a stop is kept to
# A finer rule may disagree by a share of what doubling the effort would gain, within these bounds.
_TOLERATED_SHARE, _RULE_TOLERANCES = 0.1, (0.002, 0.03)
_OUTDATING_GAIN = 0.1  # after a Gauss–Newton leg that gains more, the stored pairs mislead
_HEAT_CORRECTIONS = 12  # stored pairs of a start in a heat, where all of them share the cache
_STALLED = 1e-5  # the share that a leg gains at the least, while its start is not at rest
_WORTH_GROWING = 3e-3  # of the score: if the last enlargement gained less, so will the next
_MOST_HUNTED = 192  # members; the newest are kept
# A leg with newly hunted members partly wins back what they cost. Only this much of that counts.
_REFITTED_SHARE = 0.1
_MOST_KEPT = 5  # times the new pace: the steep first legs are soon forgotten
_WALL = 1e3  # the logarithm of the objective, where the equation refuses a pulse


class Course(NamedTuple):
    """The first array of a track's memory."""

    leg_start: float = 0  # the iteration
    leg_end: float = 0  # the track is between legs when it has reached that
    method: float = QUASI_NEWTON
    stage: float = 0  # of the eased objective
    leg_value: float = math.nan  # the objective when the leg began
    leg_effort: float = 0  # the track's effort then
    effort: float = 0
    # How fast each method lowers the objective's logarithm, for a second of effort.
    quasi_pace: float = math.inf
    newton_pace: float = math.inf
    switch_effort: float = 0  # at which the method that is not in use was last tried
    damping: float = levenberg.FIRST_DAMPING
    best_score: float = math.inf
    settled_score: float = math.inf  # when it last came to rest, on a smaller sample
    is_settled: float = 0  # 1 if the last leg changed neither the sample nor the objective
    in_heat: float = 0  # 1 while it races beside other starts
    last_value: float = math.nan  # the objective when the leg before ended


class Place(NamedTuple):
    """A track's memory, taken apart."""

    course: Course
    levels: Levels
    hunted: np.ndarray  # [member, column]
    v: np.ndarray
    pairs: tuple[np.ndarray, ...] = ()  # a quasi-Newton memory, flat, once there is one
    gradient: tuple[np.ndarray, ...] = ()  # within its leg, the value and then the gradient at v


class Legs(Optimizer):
    boxed = True
    usual_size = 16
    sizes_its_sample = measures_its_pace = True
    corrections = 20

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.effort = Effort(problem)
        with self.one_blas_thread():  # finding BLAS takes a while, and is no part of the search
            pass

    @abc.abstractmethod
    def next_method(self, place: Place) -> int: ...

    @cached_property
    def free(self) -> FreeVariables:
        return FreeVariables(self.problem)

    def begin(self, x: np.ndarray, number: int) -> Track:
        track = self.fresh(x, refinement.coarsest(self.problem), is_random=number > 0)
        loss = self.problem.value(x, self.sample(self.place(track)))
        return track._replace(loss=loss, score=self.problem.score(x))

    def fresh(self, x: np.ndarray, levels: Levels, is_random: bool, in_heat: bool = False) -> Track:
        """A random start on a gate first asks all members for one global phase."""
        is_free_gate = any(each.goal.has_free_phase for each in self.problem.system.goals)
        has_spread = self.problem.system.ensemble.size > 1
        stage = COHERENT_STAGE if is_random and is_free_gate and has_spread else 0
        none = np.empty((0, self.problem.system.ensemble.width))
        place = Place(Course(stage=stage, in_heat=in_heat), levels, none, self.free.of(x))
        return self.track(Track(x), place)

    def advance(self, track: Track, until: int, visit: Visit) -> None:
        with self.one_blas_thread():
            while track.iteration < until and not track.converged:
                if self.is_between_legs(track):
                    track = self.with_new_leg(track, self.next_method(self.place(track)))
                (track,) = self.stretch([track], until)
                if self.is_between_legs(track):
                    track = self.after_leg(track)
                visit(track)

    def accepts(self, track: Track) -> bool:
        size, lengths = len(track.x), [len(part) for part in track.memory]
        if lengths[:1] != [len(Course._fields)]:
            return False
        course = self.course(track)
        pairs = map(math.prod, quasi_newton.Memory.shapes(self._pairs(course), size))
        whole = [size, *pairs, size + 1]
        if lengths[3:] not in (whole[:1], whole[:-1], whole):
            return False
        if lengths[2] % max(self.problem.system.ensemble.width, 1):
            return False
        known = course.method in (QUASI_NEWTON, GAUSS_NEWTON)
        staged = COHERENT_STAGE <= course.stage < self.problem.objective.stages
        return known and staged and refinement.are_levels(self.problem, track.memory[1])

    def numbers(self) -> int:
        return len(self.problem.first) * (4 * self.corrections + 20)

    # A track's memory.

    def place(self, track: Track) -> Place:
        course, levels, hunted, v, *rest = track.memory
        width, count = self.problem.system.ensemble.width, len(quasi_newton.Memory._fields)
        members = hunted.reshape(len(hunted) // max(width, 1), width)
        known = Course(*course.tolist()), refinement.as_levels(levels), members, v
        return Place(*known, tuple(rest[:count]), tuple(rest[count:]))

    @staticmethod
    def track(track: Track, place: Place) -> Track:
        course, levels, hunted, v, pairs, gradient = place
        known = np.array(course, float), np.array(levels, float), hunted.ravel(), v
        return track._replace(memory=(*known, *pairs, *gradient))

    @staticmethod
    def course(track: Track) -> Course:
        return Course(*track.memory[0].tolist())

    def is_between_legs(self, track: Track) -> bool:
        return track.iteration >= self.course(track).leg_end

    def sample(self, place: Place) -> Sample:
        return self.problem.samples.at(place.levels, self.objective(place.course), place.hunted)

    def objective(self, course: Course) -> Objective:
        is_coherent = course.stage == COHERENT_STAGE
        return COHERENT if is_coherent else self.problem.objective.eased(int(course.stage))

    # A leg.

    def with_new_leg(self, track: Track, method: int, iterations: int = 0) -> Track:
        place = self.place(track)
        course = place.course
        method = QUASI_NEWTON if course.stage == COHERENT_STAGE else method
        course = course._replace(
            leg_start=track.iteration,
            leg_end=track.iteration + (iterations or LEG_ITERATIONS[method]),
            method=method,
            leg_value=math.nan,
            leg_effort=course.effort,
            switch_effort=course.switch_effort if method == course.method else course.effort,
        )
        return self.track(track, place._replace(course=course, gradient=()))

    def stretch(self, tracks: Sequence[Track], until: int) -> list[Track]:
        """Some iterations of their leg. Several tracks must be at the same point of one."""
        places = [self.place(track) for track in tracks]
        if places[0].course.method == GAUSS_NEWTON:
            return [self._newton_step(tracks[0], places[0])]
        return self._quasi_newton_steps(tracks, places, until)

    def after_leg(self, track: Track) -> Track:
        problem, place = self.problem, self.place(track)
        course = place.course
        if course.stage == COHERENT_STAGE:
            stage = 0 if track.iteration >= _COHERENT_ITERATIONS else COHERENT_STAGE
            return self.track(
                track, place._replace(course=course._replace(stage=stage), gradient=())
            )
        score, peaks = problem.judged(track.x)
        gain = _gain(course.leg_value, track.loss)
        if len(place.hunted) and course.is_settled:
            gain = min(gain, max(_gain(course.last_value, track.loss), _REFITTED_SHARE * gain))
        effort = course.effort + self.effort.check(len(self.sample(place)))
        course = _with_pace(course, gain / (effort - course.leg_effort))
        tolerance = np.clip(_TOLERATED_SHARE * self.pace(course) * effort, *_RULE_TOLERANCES)
        levels = refinement.fitted(problem, track.x, place.levels, tolerance)
        is_level = self.pace(course) * effort < problem.objective.gain_from(int(course.stage)) / 2
        sharpens = is_level and course.stage + 1 < problem.objective.stages
        course = course._replace(
            effort=effort,
            stage=course.stage + sharpens,
            best_score=min(course.best_score, score),
            is_settled=levels == place.levels and not sharpens,
            last_value=track.loss,
        )
        hunted = np.vstack([peaks[: _MOST_HUNTED // 2], place.hunted])[:_MOST_HUNTED]
        if problem.sampler.count(*levels) >= problem.system.ensemble.size:
            hunted = hunted[:0]
        is_outdated = course.method == GAUSS_NEWTON and gain > _OUTDATING_GAIN
        place = Place(course, levels, hunted, place.v, () if is_outdated else place.pairs)
        track = self.track(track._replace(score=score), place)
        if abs(score) < 10 * ROUNDING:
            return track._replace(converged=True)
        return (
            self.at_rest(track) if course.is_settled and self.has_stalled(course, gain) else track
        )

    @staticmethod
    def pace(course: Course) -> float:
        """Of the faster method that has been tried."""
        tried = [pace for pace in (course.quasi_pace, course.newton_pace) if math.isfinite(pace)]
        return max(tried, default=math.inf)

    def has_stalled(self, course: Course, gain: float) -> bool:
        return gain < _STALLED

    def at_rest(self, track: Track) -> Track:
        """No more is to be had here. Try the next stage, or a larger sample while that pays."""
        problem, place = self.problem, self.place(track)
        if place.course.stage + 1 < problem.objective.stages:
            course = place.course._replace(stage=place.course.stage + 1, is_settled=0)
            return self.track(track, place._replace(course=course))
        score = place.course.best_score
        gained = (place.course.settled_score - score) * problem.objective.worth(score)
        paid = gained > _WORTH_GROWING * abs(score)
        if not (paid and refinement.can_grow(problem, place.levels)):
            return track._replace(converged=True)
        course = place.course._replace(settled_score=score, is_settled=0)
        levels = refinement.enlarged(problem, track.x, place.levels)
        return self.track(track, place._replace(course=course, levels=levels))

    def _newton_step(self, track: Track, place: Place) -> Track:
        course, sample, objective = place.course, self.sample(place), self.objective(place.course)
        if math.isnan(course.leg_value):
            value = self.problem.value(self.free.x(place.v)[0], sample, objective)
            course = course._replace(leg_value=value)
        step = levenberg.step(self.problem, self.free, place.v, course.damping, sample, objective)
        effort = course.effort + self.effort.newton_iteration(len(sample))
        place = place._replace(
            course=course._replace(damping=step.damping, effort=effort), v=step.v
        )
        evals = track.evals + len(sample) * self.effort.reverse_passes
        return self.track(
            Track(self.free.x(step.v)[0], (), track.iteration + 1, evals, step.value), place
        )

    def _quasi_newton_steps(
        self, tracks: Sequence[Track], places: Sequence[Place], until: int
    ) -> list[Track]:
        sample, objective = self.sample(places[0]), self.objective(places[0].course)
        each = self.effort.iteration(len(tracks), len(sample), objective)
        first = tracks[0].iteration
        last = int(min(until, places[0].course.leg_end, first + max(_STRETCH_SECONDS // each, 1)))

        def function(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.logarithms(v, sample, objective)

        v, memory = np.array([place.v for place in places]), self._memory(places)
        if is_known := bool(places[0].gradient):
            saved = np.array([place.gradient[0] for place in places])
            before, gradients = saved[:, 0], saved[:, 1:].copy()
        else:
            before, gradients = function(v)
        v, logarithms, gradients = quasi_newton.minimise(
            function, v, (before, gradients), memory, range(first, last)
        )
        moved, xs = [], self.free.x(v)[0]
        for k, (track, place) in enumerate(zip(tracks, places, strict=True)):
            left = place.course.leg_end - last
            # Counted from the leg's start, so that no cut in the leg changes a bit of it.
            spent = (last - place.course.leg_start) * each / len(v)
            course = place.course._replace(effort=place.course.leg_effort + spent)
            if not is_known:
                course = course._replace(leg_value=_value_of(before[k]))
            pairs = tuple(np.ravel(array[k]) for array in memory)
            gradient = (np.r_[logarithms[k], gradients[k]],) if left else ()
            evals = track.evals + len(sample) * (last - first + (not is_known))
            ahead = Track(xs[k], (), last, evals, _value_of(logarithms[k]))
            moved.append(self.track(ahead, Place(course, *place[1:3], v[k], pairs, gradient)))
        return moved

    def _pairs(self, course: Course) -> int:
        return min(self.corrections, _HEAT_CORRECTIONS) if course.in_heat else self.corrections

    def _memory(self, places: Sequence[Place]) -> quasi_newton.Memory:
        """A copy, with a first axis for the starts."""
        size = len(places[0].v)
        count = self._pairs(places[0].course)
        if not places[0].pairs:
            return quasi_newton.Memory.empty(len(places), count, size)
        shapes = quasi_newton.Memory.shapes(count, size)
        arrays = zip(*(place.pairs for place in places), shapes, strict=True)
        return quasi_newton.Memory(*(np.array(each).reshape(-1, *shape) for *each, shape in arrays))

    def logarithms(
        self, v: np.ndarray, sample: Sample, objective: Objective
    ) -> tuple[np.ndarray, np.ndarray]:
        """asinh is the logarithm, but for values near zero and below."""
        xs, by_v = self.free.x(v)
        try:
            values, gradients = self.problem.gradients(xs, sample, objective)
        except InputError:  # a trial step that went too far meets a wall
            if len(v) == 1:
                return np.array([_WALL]), np.zeros(v.shape)
            apart = [self.logarithms(each[None], sample, objective) for each in v]
            logarithms, slopes = zip(*apart, strict=True)
            return np.concatenate(logarithms), np.concatenate(slopes)
        by_v /= np.hypot(values, ROUNDING)[:, None]
        return np.arcsinh(values / ROUNDING), gradients * by_v


def _gain(before: float, after: float) -> float:
    """The fall of the logarithm, or 0. An objective may be negative."""
    change = math.log((abs(before) + ROUNDING) / (abs(after) + ROUNDING))
    return abs(change) if after < before else 0.0


def _value_of(logarithm: float) -> float:
    return ROUNDING * math.sinh(logarithm) if logarithm < _WALL else math.inf


def _with_pace(course: Course, pace: float) -> Course:
    """One leg may be unlucky, so a method that goes on keeps half of its pace."""
    name = "newton_pace" if course.method == GAUSS_NEWTON else "quasi_pace"
    before = getattr(course, name)
    goes_on = math.isfinite(before) and course.switch_effort < course.leg_effort
    return course._replace(
        **{name: (min(before, _MOST_KEPT * pace) + pace) / 2 if goes_on else pace}
    )
