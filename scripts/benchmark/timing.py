"""Clocks. A timer does some work, and returns the seconds that one unit of it took."""

import math
import statistics
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ensemble_ctl import optimize
from ensemble_ctl.errors import Notice
from ensemble_ctl.model.system import System
from ensemble_ctl.runner.run.job import prepare
from ensemble_ctl.search.loop import Search

Timer = Callable[[], float]
Key = TypeVar("Key")

STILL = 1e-12  # a rate that leaves the pulse at the guess, which is what the peers are given


@dataclass(frozen=True)
class Options:
    repeats: int = 5
    seconds: float = 0.05  # the least that one timing of a short call lasts
    every_variant: bool = False


def interleaved(timers: Mapping[Key, Timer], repeats: int) -> dict[Key, float]:
    """The median of each timer. They take turns, so that a slow spell of the machine hits all."""
    rounds = [{key: timer() for key, timer in timers.items()} for _ in range(repeats)]
    return {key: statistics.median(each[key] for each in rounds) for key in timers}


def calls(function: Callable[..., object], *arguments: object, seconds: float) -> Timer:
    """Seconds per call."""

    def timer() -> float:
        began, count = time.perf_counter(), 0
        while not count or time.perf_counter() - began < seconds:
            function(*arguments)
            count += 1
        return (time.perf_counter() - began) / count

    return timer


def whole_loop(system: System, **keys: Any) -> Timer:
    """Seconds per iteration of a real run, with its sampling, testing and history."""

    def timer() -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)
            summary = optimize(system, **{"alpha": STILL, "threads": 1, **keys}).summary
        return summary["seconds"] / summary["iterations"]

    return timer


class BareLoop:
    """A timer of the same iterations without the tests, for runs too short to spread them over."""

    def __init__(self, system: System, seconds: float, **keys: Any) -> None:
        job = prepare({"system": system, "alpha": STILL, "threads": 1, **keys})
        self._optimizer = job.optimizer()
        self._track = Search.first_state(self._optimizer, self._optimizer.problem.first).tracks[0]
        self._count = 1
        for _ in range(2):  # the first iterations also make the buffers
            if (taken := self()) > seconds:
                break
            self._count = math.ceil(seconds / taken)

    def __call__(self) -> float:
        began = time.perf_counter()
        self._optimizer.advance(self._track, self._count, lambda track: None)
        return (time.perf_counter() - began) / self._count
