"""All that a search has done so far. It is immutable, so an interruption never finds it torn."""

import math
from typing import NamedTuple

import numpy as np


class Track(NamedTuple):
    """The progress from one starting pulse."""

    x: np.ndarray
    memory: tuple[np.ndarray, ...] = ()  # the optimizer's own
    iteration: int = 0
    evals: int = 0
    loss: float = math.nan  # on the last batch
    score: float = math.nan  # on the validation members, if it was taken at this iteration
    converged: bool = False


class Row(NamedTuple):
    """A line of history.csv."""

    iteration: int
    gradient_evals: int
    seconds: float
    alpha: float
    batch_loss: float
    mean_error: float
    max_error: float


class State(NamedTuple):
    tracks: tuple[Track, ...]
    begun: int  # starting pulses so far
    stage: int  # of the race among them
    dropped_evals: int
    champion: Track | None  # the lowest score so far
    history: tuple[Row, ...]
    seconds: float
