"""The runs behind the figures: each experiment is run once, through the command line."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ensemble_ctl.cli.main import main
from ensemble_ctl.display.study import Group, grouped
from ensemble_ctl.files.folders.sweep_folder import (
    DIVERGED,
    DONE,
    Outcome,
    read_outcomes,
    read_plan,
)

OPTIMIZERS = {"sgd": "SGD", "adam": "Adam"}


@dataclass(frozen=True)
class Experiment:
    """A finished sweep."""

    folder: Path
    groups: Sequence[Group]

    def where(self, **keys: object) -> list[Group]:
        return [group for group in self.groups if keys.items() <= group.keys.items()]

    def samplers(self) -> dict[str, Group]:
        """The grid, and each size of a random batch, by name."""
        batches = {f"M = {group.keys['M']}": group for group in self.where(sampler="monte_carlo")}
        return {"grid": self.where(sampler="grid")[0], **batches}

    def optimizers(self) -> dict[str, Group]:
        return {name: self.where(optimizer=key)[0] for key, name in OPTIMIZERS.items()}

    def table(self, run: Outcome, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / run.name / name)


class Experiments:
    """Runs an experiment, with these further `words`, when it is first asked for."""

    def __init__(self, folder: Path, words: Sequence[str]) -> None:
        self._folder = folder
        self._words = words
        self._done: dict[str, Experiment] = {}

    def __getitem__(self, name: str) -> Experiment:
        if name not in self._done:
            self._done[name] = self._run(name)
        return self._done[name]

    def _run(self, name: str) -> Experiment:
        folder = self._folder / name
        words = ["-m", f"experiment={name}", f"output={folder}", "plots=false", *self._words]
        with contextlib.redirect_stdout(io.StringIO()):
            status = main(words)
        if status not in (0, 1):
            raise SystemExit(status)
        outcomes = read_outcomes(folder, read_plan(folder))
        if any(outcome.status not in (DONE, DIVERGED) for outcome in outcomes):
            raise SystemExit(1)
        return Experiment(folder, grouped(outcomes))


def gradients_to_reach(group: Group, error: float) -> np.ndarray:
    """For each run, the gradients spent when its mean error first fell that low, or infinity."""
    spent = [
        run.history["gradient_evals"][run.history["mean_error"] <= error] for run in group.runs
    ]
    return np.array([reached[0] if len(reached) else np.inf for reached in spent])


def quartiles(values: Sequence[float] | np.ndarray) -> np.ndarray:
    """The three quartiles. Infinity, which stands for a run that failed, spreads no further."""
    return (
        np.quantile(values, [0.25, 0.5, 0.75], method="lower")
        + np.quantile(values, [0.25, 0.5, 0.75], method="higher")
    ) / 2
