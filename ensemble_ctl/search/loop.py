"""The loop: it has the optimizer move tracks on, and after each iteration records, tests and stops.

Which tracks move, and how far, is up to a race; `race/` has the rules.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.scoring.test_set import Scores, TestSet
from ensemble_ctl.search.history import Tested, Tester
from ensemble_ctl.search.optimizers import Optimizer
from ensemble_ctl.search.race.halving import Halving
from ensemble_ctl.search.race.heats import Heats
from ensemble_ctl.search.state import Ledger, Row, State, Track
from ensemble_ctl.search.stops import Stop, StopRules

_WATCH_SECONDS = 0.1  # between two calls of `watch`: often enough for a progress bar
_QUICK_SECONDS = 0.05  # of a test that an interrupted search can still afford
_VALIDATED_AT_END = 2  # of the starts that a stop caught in mid-stage: those with the lowest loss


class Ending(NamedTuple):
    reason: str
    pulse: np.ndarray
    scores: Scores
    history: tuple[Row, ...]


class Search:
    """`state` may be read at any moment, and a new search that is given it goes on unchanged."""

    def __init__(self, optimizer: Optimizer, test_set: TestSet, state: State) -> None:
        self.optimizer, self.problem = optimizer, optimizer.problem
        self.ledger = Ledger(state)
        self.stops = StopRules(self.problem.settings.stop, state.history)
        self._tester = Tester(optimizer, test_set)
        self._last_test: Tested | None = None
        self._watch: Callable[[], None] = lambda: None
        self._callback: Callable[[Row], object] = lambda row: False
        # What `_visit` looks out for, as plain numbers: it runs every few microseconds.
        self._index = 0
        self._next_watch, self._next_test, self._evals_allowed = 0.0, math.inf, math.inf

    @staticmethod
    def first_state(optimizer: Optimizer, x: np.ndarray) -> State:
        return State((optimizer.begin(x, 0),))

    @property
    def state(self) -> State:
        return self.ledger.snapshot()

    @property
    def tested_pulse(self) -> np.ndarray:
        """That of the history's newest row, for a callback."""
        assert self._last_test is not None
        return self._last_test.pulse

    def run(
        self, watch: Callable[[], None], callback: Callable[[Row], object] | None = None
    ) -> Ending:
        """Search until there is a reason to stop.

        `watch` is called a few times a second. `callback` gets each new row of the history, and
        stops the search by returning true.
        """
        self._watch, self._callback = watch, callback or self._callback
        try:
            if self.ledger.history:
                self.stops.follow(self.ledger.history[-1])
            else:
                self.test(self.ledger.tracks[0])
            reason = (Heats if self.optimizer.races_in_heats else Halving)(self).run()
        except Stop as stop:
            reason = stop.reason
        if reason in ("error", "callback") and self._last_test:
            return self._ending(reason, self._last_test)
        ending = self._ending(reason, self._tester.test(self._result(reason), self.ledger))
        if ending.history[-1][:2] != self.ledger.history[-1][:2]:  # its iteration and its evals
            self._callback(ending.history[-1])
        return ending

    def cut_short(self, reason: str) -> Ending | None:
        """What there is to show for a search that `diverged` or was `interrupted`."""
        if reason == "interrupted" and self._tester.seconds < _QUICK_SECONDS:
            with contextlib.suppress(InputError):
                return self._ending(reason, self._tester.test(self._result(reason), self.ledger))
        if reason == "diverged" and not self._last_test:
            return self._ending(reason, self._tester.test(Track(self.problem.first), self.ledger))
        return self._last_test and self._ending(reason, self._last_test)

    def so_far(self) -> Ending:
        """The best pulse of a search that is not running."""
        track = self._result("interrupted")
        return self._ending("interrupted", self._tester.test(track, self.ledger))

    # What a race may ask of the loop.

    def advance(self, index: int, until: int, tested: bool = False) -> Track:
        """Move one track on to iteration `until`; if `tested`, with tests along the way."""
        track, self._index, self._next_test = self.ledger.tracks[index], index, math.inf
        if tested:  # an interruption may have come between an iteration and its test
            last = max(self.ledger.history[-1].iteration, track.iteration - 1)
            self._next_test = self._tester.next_after(last)
        # The track may go on for as long as one more batch fits within stop.evals.
        left = self.stops.most_evals - self.ledger.evals - self.problem.sampler.size
        self._evals_allowed = track.evals + left
        self._visit(track)
        if track.iteration < until and not track.converged:
            self.optimizer.advance(track, until, self._visit)
        return self.ledger.tracks[index]

    def validate(self, index: int) -> Track:
        """Make sure that a track has a score."""
        self.ledger.record(index, self._validated(self.ledger.tracks[index]))
        return self.ledger.tracks[index]

    def test(self, track: Track) -> None:
        """Add a row for this track to the history, which may end the search."""
        self._add(self._tester.test(track, self.ledger))

    def record_together(self, first: int, tracks: Sequence[Track]) -> None:
        """Take in the tracks from number `first` on, which a race has moved in lock step."""
        self.ledger.record_together(first, tracks)
        self._look_at_clock()
        if self.ledger.evals + len(tracks) * self.problem.sampler.size > self.stops.most_evals:
            raise Stop("evals")

    def test_if_leading(self, track: Track) -> None:
        champion = self.ledger.champion
        if champion is not None and track.score <= champion.score:
            self.test(track)

    def stop_if_good_enough(self, index: int) -> None:
        """End the search if a validated track leads, and reaches `stop.error`."""
        ledger, track = self.ledger, self.ledger.tracks[index]
        leads = ledger.champion is not None and track.score <= ledger.champion.score
        if leads and self.stops.wanted_error is not None:
            tested = self._tester.test(track, ledger)
            if self.stops.is_good_enough(tested.row.mean_error):
                ledger.regroup(_led_by(index, ledger.tracks), ledger.standing)
                self._add(tested)

    def _visit(self, track: Track) -> None:
        self.ledger.record(self._index, track)
        if track.iteration >= self._next_test:
            self._next_test = self._tester.next_after(track.iteration)
            self.test(track)
        if self.ledger.seconds() >= self._next_watch:
            self._look_at_clock()
        if track.evals > self._evals_allowed:
            raise Stop("evals")

    def _look_at_clock(self) -> None:
        seconds, most = self.ledger.seconds(), self.stops.most_seconds
        if seconds >= most:
            raise Stop("seconds")
        self._next_watch = min(seconds + _WATCH_SECONDS, most)
        self._watch()

    def _add(self, tested: Tested) -> None:
        self._last_test = tested
        self.ledger.add_row(tested.row)
        asked_to_stop = self._callback(tested.row)
        self.stops.follow(tested.row)
        if asked_to_stop:
            raise Stop("callback")

    def _validated(self, track: Track) -> Track:
        return track if track.is_validated else track._replace(score=self.problem.score(track.x))

    def _result(self, reason: str) -> Track:
        """The track with the best score. A search that never validated has just its one."""
        tracks, champion = self.ledger.tracks, self.ledger.champion
        if champion and reason == "error" and self.optimizer.races_in_heats:
            return champion  # only a new champion is tested there
        if champion is None or reason == "error":
            return tracks[0]
        unscored = sorted((t for t in tracks if not t.is_validated), key=lambda track: track.loss)
        scored = [track for track in tracks if track.is_validated]
        scored += map(self._validated, unscored[:_VALIDATED_AT_END])
        return min([*scored, champion], key=lambda track: track.score)

    def _ending(self, reason: str, tested: Tested) -> Ending:
        """The last row stays out of the ledger: a longer run would not have had it."""
        history = self.ledger.history
        earlier = (
            history[:-1] if history and history[-1].iteration == tested.row.iteration else history
        )
        return Ending(reason, tested.pulse, tested.scores, (*earlier, tested.row))


def _led_by(index: int, tracks: Sequence[Track]) -> list[Track]:
    return [tracks[index], *tracks[:index], *tracks[index + 1 :]]
