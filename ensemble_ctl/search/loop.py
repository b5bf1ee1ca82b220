"""The search: it advances the tracks, tests them, drops weak starts, and decides when to stop."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.scoring.test_set import Panel, Scores
from ensemble_ctl.search import race, starts
from ensemble_ctl.search.optimizers import Optimizer
from ensemble_ctl.search.state import Row, State, Track

_WATCH_SECONDS = 0.1
_QUICK_SECONDS = 0.05  # of a test that an interrupted search can still afford


class Ending(NamedTuple):
    reason: str
    pulse: np.ndarray
    scores: Scores
    history: tuple[Row, ...]


class _Stop(Exception):
    """Its argument is the stop_reason."""


class Search:
    """`state` may be read at any moment, and a new search that is given it goes on unchanged."""

    def __init__(self, optimizer: Optimizer, panel: Panel, state: State) -> None:
        self._optimizer, self._problem, self._panel = optimizer, optimizer.problem, panel
        self._settings = settings = optimizer.problem.settings
        self._state, self._index = state, 0
        self._moved: tuple[State, Track] | None = None  # spares each iteration a new State
        self._zero = time.perf_counter() - state.seconds
        self._watch: Callable[[], None] = lambda: None
        self._next_watch = self._next_test = 0.0
        self._most_seconds = settings.stop.seconds or math.inf
        self._most_evals = self._evals_left = settings.stop.evals or math.inf
        self._tested: Ending | None = None
        self._test_seconds = math.inf

    @staticmethod
    def first_state(optimizer: Optimizer, x: np.ndarray) -> State:
        return State((optimizer.begin(x, 0),), 1, 0, 0, None, (), 0.0)

    @property
    def state(self) -> State:
        state, moved = self._state, self._moved
        if moved and moved[0] is state:
            tracks = list(state.tracks)
            tracks[self._index] = moved[1]
            state = state._replace(tracks=tuple(tracks))
        return state._replace(seconds=time.perf_counter() - self._zero)

    def run(self, watch: Callable[[], None]) -> Ending:
        """Search until there is a reason to stop. `watch` is called a few times a second."""
        self._watch = watch
        try:
            if not self._state.history:
                self._test(self._state.tracks[0])
            self._check_history()
            self._race()
            iteration = self._state.tracks[0].iteration
            # An interruption may have come between an iteration and its test.
            self._next_test = self._test_after(
                max(self._state.history[-1].iteration, iteration - 1)
            )
            last = self._advance(0, self._settings.iterations)
            reason = "converged" if last.converged else "iterations"
        except _Stop as stop:
            reason = stop.args[0]
        state = self.state
        return self._ending(reason, state, state.tracks[0] if reason == "error" else self._best())

    def cut_short(self, reason: str) -> Ending | None:
        """What there is to show for a search that `diverged` or was `interrupted`."""
        if reason == "interrupted" and self._test_seconds < _QUICK_SECONDS:
            with contextlib.suppress(InputError):
                return self._ending(reason, self.state, self._best())
        if reason == "diverged" and not self._tested:
            return self._ending(reason, self.state, Track(self._problem.first))
        return self._tested and self._tested._replace(reason=reason)

    def _best(self) -> Track:
        state = self.state
        if state.champion is None:
            return state.tracks[0]
        return min([*map(self._scored, state.tracks), state.champion], key=lambda t: t.score)

    def _ending(self, reason: str, state: State, track: Track) -> Ending:
        """Test a track's pulse, and end the history with a row for it."""
        pulse = self._problem.space.pulse(track.x)
        scores = self._panel.scores(pulse)
        tested = state.history[-1].iteration if state.history else -1
        iteration = max(tested, *(each.iteration for each in state.tracks))
        alpha, errors = self._optimizer.alpha(iteration), (scores.mean_error, scores.max_error)
        row = Row(iteration, _evals(state), state.seconds, alpha, track.loss, *errors)
        earlier = state.history[:-1] if tested == iteration else state.history
        return Ending(reason, pulse, scores, (*earlier, row))

    def _race(self) -> None:
        """Take every start through stages of growing length, and keep the better half of each."""
        settings, self._next_test = self._settings, math.inf
        while settings.restarts > 1 and (len(self._state.tracks) > 1 or not self._state.stage):
            stage_end = race.stage_end(self._optimizer.stage_length, self._state.stage)
            index, began = 0, self.state.seconds
            while index < len(self._state.tracks) or self._admit():
                track = self._advance(index, min(stage_end, settings.iterations))
                if stage_end <= settings.iterations:
                    self._visit(track := self._scored(track))
                self._state = self.state
                self._stop_if_good_enough(index)
                index += 1
            if stage_end > settings.iterations:
                raise _Stop("iterations")
            state = self.state
            self._state = race.next_stage(state, state.seconds - began, self._most_seconds)
            self._test(self._state.tracks[0])

    def _stop_if_good_enough(self, index: int) -> None:
        state, wanted = self._state, self._settings.stop.error
        tracks, track = state.tracks, state.tracks[index]
        if abs(track.score) < race.PERFECT:
            raise _Stop("converged")
        if wanted is not None and state.champion and track.score <= state.champion.score:
            ending = self._ending("", state, track)
            if ending.scores.mean_error <= wanted:
                leading = (track, *tracks[:index], *tracks[index + 1 :])
                self._state = state._replace(tracks=leading, history=ending.history)
                raise _Stop("error")

    def _admit(self) -> bool:
        state = self.state
        if state.stage or state.begun >= self._settings.restarts:
            return False
        if state.seconds > race.ADMISSION * self._most_seconds:
            return False
        try:
            x = starts.random_start(self._problem, state.begun)
            track = self._optimizer.begin(x, state.begun)
        except InputError:  # the equation does not allow such a pulse
            self._state = state._replace(begun=state.begun + 1)
            return state.begun < 200 and self._admit()
        self._state = state._replace(tracks=(*state.tracks, track), begun=state.begun + 1)
        return True

    def _advance(self, index: int, until: int) -> Track:
        self._state = state = self.state
        self._index, track = index, state.tracks[index]
        self._evals_left = (
            self._most_evals - _evals(state) + track.evals - self._problem.sampler.size
        )
        self._visit(track)
        if track.iteration < until and not track.converged:
            self._optimizer.advance(track, until, self._visit)
        return self.state.tracks[index]

    def _visit(self, track: Track) -> None:
        if track.score == track.score:  # it was validated
            champion = self._state.champion
            if champion is None or track.score < champion.score:
                self._state = self.state._replace(champion=track._replace(memory=()))
        self._moved = self._state, track
        if track.iteration >= self._next_test:
            self._next_test = self._test_after(track.iteration)
            self._test(track)
        seconds = time.perf_counter() - self._zero
        if seconds >= self._next_watch:
            self._next_watch = min(seconds + _WATCH_SECONDS, self._most_seconds)
            if seconds >= self._most_seconds:
                raise _Stop("seconds")
            self._watch()
        if track.evals > self._evals_left:
            raise _Stop("evals")

    def _scored(self, track: Track) -> Track:
        if math.isnan(track.score):
            return track._replace(score=self._problem.score(track.x))
        return track

    def _test_after(self, iteration: int) -> int:
        """The next iteration to test: often at first, then at a few percent of the effort."""
        stride = self._settings.eval_every
        if stride is None:
            cheap = 8 * len(self._panel.members) // self._problem.sampler.size
            detail = 4 if self._settings.stop.error is None else 64
            stride = 1 << (max(min(cheap, iteration // detail), 1).bit_length() - 1)
        return (iteration // stride + 1) * stride

    def _test(self, track: Track) -> None:
        state = self.state
        self._tested = self._ending("", state, track)
        self._state = state._replace(history=self._tested.history)
        self._test_seconds = time.perf_counter() - self._zero - state.seconds
        self._check_history()

    def _check_history(self) -> None:
        stop, history = self._settings.stop, self._state.history
        if stop.error is not None and history[-1].mean_error <= stop.error:
            raise _Stop("error")
        if stop.patience is not None:
            best = min(history, key=lambda row: row.mean_error)
            if history[-1].iteration - best.iteration >= stop.patience:
                raise _Stop("patience")


def _evals(state: State) -> int:
    return state.dropped_evals + sum(track.evals for track in state.tracks)
