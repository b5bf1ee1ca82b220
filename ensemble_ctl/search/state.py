"""All that a search has done so far, and its one owner.

A `State` is immutable, and is what a checkpoint holds. The `Ledger` alone moves it on. Each of the
ledger's changes takes effect in one assignment, so Ctrl-C never finds the state torn.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Track(NamedTuple):
    """The progress from one starting pulse."""

    x: np.ndarray  # the variables, which a `Space` turns into a pulse and its unknowns
    memory: tuple[np.ndarray, ...] = ()  # the optimizer's own
    iteration: int = 0
    evals: int = 0  # member gradients
    loss: float = math.nan  # on the last batch
    score: float = math.nan  # on the validation members, if it was taken at this iteration
    converged: bool = False

    @property
    def is_validated(self) -> bool:
        return not math.isnan(self.score)


class Row(NamedTuple):
    """A line of history.csv."""

    iteration: int
    gradient_evals: int
    seconds: float
    alpha: float
    batch_loss: float
    mean_error: float
    max_error: float


class Standing(NamedTuple):
    """How far the race among the starts has come."""

    begun: int = 1  # starting pulses so far
    stage: int = 0
    dropped_evals: int = 0  # spent on starts that are out of the race
    memory: tuple[float, ...] = ()  # the race's own


class State(NamedTuple):
    tracks: tuple[Track, ...]  # those that are still in the race
    standing: Standing = Standing()
    champion: Track | None = None  # the lowest score so far
    history: tuple[Row, ...] = ()
    seconds: float = 0.0

    @property
    def iteration(self) -> int:
        """That of the start that has come furthest."""
        return max(track.iteration for track in self.tracks)


class Ledger:
    """The state of a running search. Others read its attributes, and change it by its methods."""

    def __init__(self, state: State) -> None:
        self._race = list(state.tracks), state.standing
        self.champion = state.champion
        self.history = list(state.history)
        self._origin = time.perf_counter() - state.seconds

    @property
    def tracks(self) -> Sequence[Track]:
        return self._race[0]

    @property
    def standing(self) -> Standing:
        return self._race[1]

    @property
    def evals(self) -> int:
        return self.standing.dropped_evals + sum(track.evals for track in self.tracks)

    def seconds(self) -> float:
        """The time spent searching, over all sittings."""
        return time.perf_counter() - self._origin

    def snapshot(self) -> State:
        tracks, standing = self._race
        return State(tuple(tracks), standing, self.champion, tuple(self.history), self.seconds())

    def record(self, index: int, track: Track) -> None:
        if not math.isnan(track.score):  # `is_validated`, without a call in the paper's hot loop
            self._crown(track)
        self._race[0][index] = track

    def record_together(self, first: int, tracks: Sequence[Track]) -> None:
        """The tracks from number `first` on, which moved in lock step."""
        for track in tracks:
            if track.is_validated:
                self._crown(track)
        self._race[0][first:] = tracks

    def regroup(self, tracks: Sequence[Track], standing: Standing) -> None:
        """Admit, rank or drop starts."""
        self._race = list(tracks), standing

    def add_row(self, row: Row) -> None:
        """A second test of the same moment, as after an interruption, replaces the first."""
        last = self.history[-1] if self.history else None
        if last and (last.iteration, last.gradient_evals) == (row.iteration, row.gradient_evals):
            self.history[-1] = row
        else:
            self.history.append(row)

    def _crown(self, track: Track) -> None:
        if self.champion is None or track.score < self.champion.score:
            self.champion = track._replace(memory=())
