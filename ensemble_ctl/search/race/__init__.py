"""Races among starting pulses: which starts begin, how far each is taken, and which are dropped.

Only validation members decide a race. All that a race knows lies in the ledger, so a resumed one
goes on as an unbroken one would; the clock enters only where `stop.seconds` is near.
"""

from collections.abc import Sequence
from typing import Protocol

from ensemble_ctl.search.optimizers import Optimizer
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.state import Ledger, Track
from ensemble_ctl.search.stops import StopRules

PERFECT = 1e-12  # a score at the engines' accuracy, which no other start can usefully beat


class Loop(Protocol):
    """What a race may use of `loop.Search`. Any of the methods may raise `Stop`."""

    optimizer: Optimizer
    problem: Problem
    ledger: Ledger
    stops: StopRules

    def advance(self, index: int, until: int, tested: bool = False) -> Track: ...

    def validate(self, index: int) -> Track: ...

    def test(self, track: Track) -> None: ...

    def record_together(self, first: int, tracks: Sequence[Track]) -> None: ...

    def test_if_leading(self, track: Track) -> None: ...

    def stop_if_good_enough(self, index: int) -> None: ...
