"""What a search is told. The values are checked before they get here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Choice(NamedTuple):
    """A file of one of the YAML groups, with its options."""

    name: str
    options: Mapping[str, float]


@dataclass(frozen=True)
class Stops:
    error: float | None = None
    evals: int | None = None
    seconds: float | None = None
    patience: int | None = None


@dataclass(frozen=True)
class Settings:
    sampler: Choice
    optimizer: Choice
    schedule: Choice
    objective: Choice
    M: int
    alpha: float | None
    alpha_source: str | None  # given, tuned or derived
    iterations: int
    restarts: int
    stop: Stops
    seed: int
    test_seed: int
    M_test: int
    M_validation: int | None
    eval_every: int | None
    limit: float | None
    engine: str
    threads: int | None
    plots: bool
