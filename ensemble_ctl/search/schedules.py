"""The share of α that iteration n, counted from 0, of `total` uses."""

import math
from collections.abc import Callable

from ensemble_ctl.search.settings import Choice

Schedule = Callable[[int], float]


def _constant(total: int) -> Schedule:
    return lambda n: 1.0


def _inverse(total: int, halved_at: float) -> Schedule:
    return lambda n: 1 / (1 + n / halved_at)


def _piecewise(total: int, pieces: int, factor: float) -> Schedule:
    return lambda n: factor ** (n * pieces // total)


def _cosine(total: int) -> Schedule:
    return lambda n: (1 + math.cos(math.pi * n / total)) / 2


_SCHEDULES: dict[str, Callable[..., Schedule]] = {
    "constant": _constant,
    "inverse": _inverse,
    "piecewise": _piecewise,
    "cosine": _cosine,
}


def make_schedule(choice: Choice, iterations: int) -> Schedule:
    return _SCHEDULES[choice.name](max(iterations, 1), **choice.options)
