"""The race of `optimizer=auto`, which has a good pulse early and ends when more would not pay.

The user's guess leads at first. Random starts come in *rounds* of growing size. The starts of a
round move in lock step through *heats* of doubling length, and after each the weaker half goes.
Those that are left challenge the leader, for as long as their own pace could take them past it.
A leader with hard pulses also races copies of itself in which they lie elsewhere.
Work is shared out by estimated effort. The clock only shrinks a round to fit `stop.seconds`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.search import refinement, starts
from ensemble_ctl.search.optimizers.auto import Auto
from ensemble_ctl.search.optimizers.legs import COHERENT_STAGE, QUASI_NEWTON
from ensemble_ctl.search.race import PERFECT, Loop
from ensemble_ctl.search.refinement import ROUNDING
from ensemble_ctl.search.samples import Levels
from ensemble_ctl.search.state import Standing, Track
from ensemble_ctl.search.stops import Stop

_HEAT_ENDS = (25, 50, 100, 200)  # iterations
_FORESIGHT = 1.5  # a start is ranked as if it repeated the gain of its last leg so many times
_HEAT_TOLERANCE = 0.1  # by which a finer rule may disagree: a heat only has to rank its starts
_FIRST_ROUND, _LARGEST_ROUND, _SMALLEST_ROUND = 8, 64, 3  # starts
_WARPED_ROUND = 16  # copies of a leader; one round that gains is followed by another
_WARPED_GAIN = 0.05  # of the score: about what such a round can bring
_ROUND_ITERATIONS = 70  # that a round costs for each of its starts, with the halving
_FIRST_ROUND_SECONDS = 1.5  # of effort; a costly system begins with fewer starts
_BRIEF_SECONDS = 0.2  # of effort; a shorter round would mostly time Python
_ROUND_NUMBERS = 20_000_000  # in the memories of a round's starts: 160 MB
_ROUND_SHARE = 0.45  # of the time that is left, so that a round's winner can still be polished
_HEAD_START = 0.2  # of the first round's effort, which the guess has to itself
_STEEP = 0.08  # the leader goes first while doubling all effort would gain it so much
_LEADER_SHARE = 0.5  # of all effort, which it gets for as long as it still gains
_HORIZON = 2.0  # a challenger must promise to lead within so many times its own effort
_CLEAR_LEAD = 0.005  # of the score; less is the validation members' chance
_EXPLORING_SECONDS = 2.5  # of effort, that new starts get even if none has brought anything
_UNMET_SECONDS = 40.0  # the same, while a goal is not met
_AMPLE_MARGIN = 0.01  # of every tolerance, or a tenth of every `within`: no one waits for more
_PATIENCE_SECONDS = 60.0  # of effort, in which the leader must gain a factor of e
_PATIENCE_ITERATIONS = 3000  # the same, for a costly system


class Tally(NamedTuple):
    """The race's own memory."""

    dropped_effort: float = 0
    ranked_at: float = 0  # the iteration at which the present round was last thinned
    round_size: float = 0
    improved_at: float = 0  # the effort at which a challenger last took a clear lead
    warped_at: float = 0  # the leader's score when its warped copies last raced; 0 before that


class Heats:
    """The leader is track 0. Challengers follow it, and then any round's starts."""

    def __init__(self, loop: Loop) -> None:
        assert isinstance(loop.optimizer, Auto)
        self._loop, self._ledger, self._optimizer = loop, loop.ledger, loop.optimizer
        self._problem, self._settings = loop.problem, loop.problem.settings
        is_all_margin = all(each.goal.has_limit for each in self._problem.system.goals)
        is_all_margin &= self._problem.objective.hunts and not loop.stops.wanted_error
        self._enough = _AMPLE_MARGIN if is_all_margin else PERFECT

    def run(self) -> str:
        optimizer = self._optimizer
        with optimizer.one_blas_thread():
            while True:
                tracks = self._ledger.tracks
                if abs(self._best(tracks[0])) < self._enough:
                    return "converged"
                if optimizer.course(tracks[-1]).in_heat:
                    self._go_on_with_round()
                elif not optimizer.is_between_legs(tracks[0]):
                    self._leg(0)
                elif len(tracks) > 1:
                    self._go_on_with_challenger()
                elif self._admit_round():
                    continue
                elif tracks[0].converged:
                    return "converged"
                elif self._is_worth_a_leg(tracks[0]):
                    self._leg(0)
                else:
                    self._ledger.record(0, optimizer.at_rest(tracks[0]))

    @property
    def _tally(self) -> Tally:
        return Tally(*self._ledger.standing.memory)

    @property
    def _effort(self) -> float:
        own = sum(self._optimizer.course(track).effort for track in self._ledger.tracks)
        return self._tally.dropped_effort + own

    def _best(self, track: Track) -> float:
        return self._optimizer.course(track).best_score

    def _regroup(self, kept: list[Track], begun: int = 0, **changes: float) -> None:
        """Keep these tracks, and count the work of the others as spent."""
        standing, before = self._ledger.standing, self._ledger.tracks

        def lost(of: Callable[[Track], float]) -> float:
            return sum(map(of, before)) - sum(map(of, kept))

        effort = lost(lambda track: self._optimizer.course(track).effort)
        tally = self._tally._replace(dropped_effort=self._tally.dropped_effort + effort, **changes)
        evals = standing.dropped_evals + int(lost(lambda track: track.evals))
        self._ledger.regroup(kept, Standing(standing.begun + begun, 0, evals, tuple(tally)))

    # The leader and its challengers.

    def _leg(self, index: int) -> None:
        """Take one track to the end of a leg."""
        optimizer, track = self._optimizer, self._ledger.tracks[index]
        if track.iteration >= self._settings.iterations:
            raise Stop("iterations")
        if optimizer.is_between_legs(track):
            track = optimizer.with_new_leg(track, optimizer.next_method(optimizer.place(track)))
            self._ledger.record(index, track)
        until = min(int(optimizer.course(track).leg_end), self._settings.iterations)
        track = self._loop.advance(
            index, until, tested=not index and bool(self._settings.eval_every)
        )
        self._loop.test_if_leading(track)

    def _is_worth_a_leg(self, leader: Track) -> bool:
        optimizer, place = self._optimizer, self._optimizer.place(leader)
        if not place.course.is_settled:
            return True
        each = optimizer.effort.iteration(1, len(optimizer.sample(place)), self._problem.objective)
        patience = max(_PATIENCE_SECONDS, _PATIENCE_ITERATIONS * each)
        worth = self._problem.objective.worth(place.course.best_score)
        pace = optimizer.pace(place.course) * worth
        return pace * patience > 1 or pace * min(self._effort, _EXPLORING_SECONDS) > _CLEAR_LEAD

    def _is_owed(self, leader: Track, least: float = 0.0) -> bool:
        """Whether it still gains, has had less than its share, and more effort than `least`."""
        effort = self._optimizer.course(leader).effort
        is_due = least < effort < _LEADER_SHARE * self._effort
        return is_due and not leader.converged and self._is_worth_a_leg(leader)

    def _go_on_with_challenger(self) -> None:
        optimizer, (leader, challenger, *others) = self._optimizer, self._ledger.tracks
        course, to_beat = optimizer.course(challenger), self._best(leader)
        if not optimizer.is_between_legs(challenger):
            self._leg(1)
        elif course.best_score < to_beat:
            is_clear = course.best_score < to_beat - _CLEAR_LEAD * abs(to_beat)
            improved_at = self._effort if is_clear else self._tally.improved_at
            self._regroup([challenger, *others], improved_at=improved_at)
        elif not challenger.converged and self._could_pass(challenger, to_beat):
            is_scored = math.isfinite(course.best_score)
            self._leg(0 if is_scored and self._is_owed(leader, course.effort) else 1)
        else:
            self._regroup([leader, *others])

    def _could_pass(self, challenger: Track, to_beat: float) -> bool:
        """Before the objective is sharp, its score overstates where a start will end."""
        optimizer, course = self._optimizer, self._optimizer.course(challenger)
        if math.isinf(course.best_score):
            return True
        gain = min(optimizer.pace(course) * course.effort * _HORIZON, -math.log(PERFECT))
        gain += self._problem.objective.gain_from(int(course.stage))
        hoped = course.best_score - abs(course.best_score) * -math.expm1(-gain)
        return hoped < to_beat - _CLEAR_LEAD * abs(to_beat)

    # Rounds.

    def _admit_round(self) -> bool:
        """Begin a round, if now is the time for one."""
        ledger, optimizer, leader = self._ledger, self._optimizer, self._ledger.tracks[0]
        course, is_first = optimizer.course(leader), not self._tally.round_size
        if ledger.standing.begun >= self._settings.restarts or math.isinf(course.best_score):
            return False
        is_steep = not leader.converged and optimizer.pace(course) * self._effort > _STEEP
        goes_first = is_steep or self._is_owed(leader)
        is_still = leader.converged or not self._is_worth_a_leg(leader)
        if not is_first and is_still and self._admit_warped_copies(leader):
            return True
        if not is_first and (goes_first or not self._is_worth_a_round(course.best_score)):
            return False
        if is_first and not leader.converged:
            cheapest = self._round_effort(_SMALLEST_ROUND, self._problem.sampler.size)
            if self._effort < _HEAD_START * cheapest or self._is_nearly_there(leader, cheapest):
                return False
        levels = self._heat_levels(leader)
        if not (size := self._round_size(self._problem.sampler.count(*levels))):
            return False
        numbers = range(ledger.standing.begun, ledger.standing.begun + size)
        # A goal that needs all the power that it may have is seldom reached from a weak pulse.
        is_pressed = starts.presses_on_bounds(self._problem, leader.x)
        gentle = numbers[: _FIRST_ROUND * (is_first and not is_pressed)]
        fresh = [track for n in numbers if (track := self._start(n, n in gentle, levels))]
        self._regroup([leader, *fresh], begun=size, round_size=size, ranked_at=0)
        return True

    def _admit_warped_copies(self, leader: Track) -> bool:
        """A round of the leader itself with its hard pulses moved, for as long as that pays."""
        problem, score, before = self._problem, self._best(leader), self._tally.warped_at
        is_new = not before or score < before - _CLEAR_LEAD * abs(before)
        matters = _WARPED_GAIN * problem.objective.worth(score) > _CLEAR_LEAD
        if not (is_new and matters and starts.has_hard_pulses(problem, leader.x)):
            return False
        levels, begun = self._heat_levels(leader), self._ledger.standing.begun
        members = problem.sampler.count(*levels)
        is_cheap = self._round_effort(_WARPED_ROUND, members) < _EXPLORING_SECONDS
        if not (is_cheap and (size := min(self._round_size(members), _WARPED_ROUND))):
            return False
        copies = [
            self._optimizer.fresh(starts.warped(problem, leader.x, number), levels, False, True)
            for number in range(begun, begun + size)
        ]
        self._regroup([leader, *copies], begun=size, ranked_at=0, warped_at=score)
        return True

    def _heat_levels(self, leader: Track) -> Levels:
        coarser = tuple(max(level - 1, 0) for level in self._optimizer.place(leader).levels)
        least = coarser if self._problem.sampler.is_rule else refinement.coarsest(self._problem)
        return refinement.fitted(self._problem, leader.x, least, _HEAT_TOLERANCE)

    def _is_nearly_there(self, leader: Track, effort: float) -> bool:
        """Whether at its pace it would reach `stop.error` within so much effort."""
        wanted, course = self._loop.stops.wanted_error, self._optimizer.course(leader)
        if not wanted or course.best_score <= wanted:
            return False
        return self._optimizer.pace(course) * effort > math.log(course.best_score / wanted)

    def _is_worth_a_round(self, score: float) -> bool:
        objective = self._problem.objective
        allowed = _UNMET_SECONDS if objective.is_unmet(score) else _EXPLORING_SECONDS
        return (
            self._effort < max(allowed, 2 * self._tally.improved_at) * objective.worth(score) ** 0.5
        )

    def _round_effort(self, size: int, members: int) -> float:
        objective = self._problem.objective.eased(0)
        together = self._optimizer.effort.iteration(0, members, objective)
        each = self._optimizer.effort.iteration(1, members, objective) - together
        return together * _HEAT_ENDS[-1] + size * each * _ROUND_ITERATIONS

    def _round_size(self, members: int) -> int:
        ledger, before = self._ledger, int(self._tally.round_size)
        size = min(2 * before or _FIRST_ROUND, _LARGEST_ROUND)
        while size < _LARGEST_ROUND and self._round_effort(2 * size, members) < _BRIEF_SECONDS:
            size *= 2
        size = min(size, max(_ROUND_NUMBERS // self._optimizer.numbers(), 1))
        most = max(_FIRST_ROUND_SECONDS, self._effort)
        while size > _SMALLEST_ROUND and self._round_effort(size, members) > most:
            size -= 1
        slowness = ledger.seconds() / self._effort  # of this machine, against the estimates
        left = (self._loop.stops.most_seconds - ledger.seconds()) / slowness
        while size and self._round_effort(size, members) > _ROUND_SHARE * left:
            size = size - 1 if size > _SMALLEST_ROUND else 0
        return min(size, self._settings.restarts - ledger.standing.begun)

    def _start(self, number: int, gentle: bool, levels: Levels) -> Track | None:
        try:
            x = starts.random_start(self._problem, number, gentle)
        except InputError:  # the equation does not allow such a pulse
            return None
        return self._optimizer.fresh(x, levels, is_random=True, in_heat=True)

    def _go_on_with_round(self) -> None:
        optimizer, racing = self._optimizer, list(self._ledger.tracks[1:])
        iteration = racing[0].iteration
        if optimizer.is_between_legs(racing[0]):
            if iteration in _HEAT_ENDS and iteration > self._tally.ranked_at:
                self._end_heat(racing)
                return
            # A heat has two legs, so that the pace in its second half is known.
            end = next(end for end in _HEAT_ENDS if end > iteration)
            is_first_leg = iteration == 0 or iteration in _HEAT_ENDS
            length = (end - iteration) // 2 if is_first_leg else end - iteration
            racing = [optimizer.with_new_leg(track, QUASI_NEWTON, length) for track in racing]
        if iteration >= self._settings.iterations:
            raise Stop("iterations")
        self._loop.record_together(1, optimizer.stretch(racing, self._settings.iterations))

    def _end_heat(self, racing: list[Track]) -> None:
        """Rank the starts on members that they were not fitted to, and keep the better half."""
        optimizer, problem, iteration = self._optimizer, self._problem, racing[0].iteration
        place = optimizer.place(racing[0])
        objective = optimizer.objective(place.course)
        others = refinement.other_members(problem, place.levels, objective)
        merits = optimizer.logarithms(
            np.array([optimizer.place(t).v for t in racing]), others, objective
        )[0]
        began = np.array([optimizer.course(track).leg_value for track in racing])
        with np.errstate(invalid="ignore"):  # a start that the equation refuses has no value
            gains = np.arcsinh(began / ROUNDING) - np.arcsinh([t.loss / ROUNDING for t in racing])
        gains = np.nan_to_num(gains, posinf=0)
        merits -= _FORESIGHT * gains
        is_last = iteration >= _HEAT_ENDS[-1] or (len(racing) <= 2 and iteration >= _HEAT_ENDS[1])
        order = np.argsort(merits, kind="stable")[: math.ceil(len(racing) / 2)]
        ranked = [racing[k] for k in order]
        levels = refinement.fitted(
            problem, ranked[len(ranked) // 2].x, place.levels, _HEAT_TOLERANCE
        )
        stage = min(_HEAT_ENDS.index(iteration) + 1, problem.objective.heat_stages - 1)
        if place.course.stage == COHERENT_STAGE:
            stage = COHERENT_STAGE if iteration < _HEAT_ENDS[1] else 0
        kept, alone = [], optimizer.effort.iteration(1, len(optimizer.sample(place)), objective)
        for track, gain in zip(ranked, gains[order].tolist(), strict=True):
            own = optimizer.place(track)
            pace = gain / (alone * (iteration - own.course.leg_start))
            course = own.course._replace(stage=stage, in_heat=not is_last, quasi_pace=pace)
            kept.append(
                optimizer.track(
                    track,
                    own._replace(course=course, levels=levels, pairs=() if is_last else own.pairs),
                )
            )
        self._regroup([self._ledger.tracks[0], *kept], ranked_at=iteration)
