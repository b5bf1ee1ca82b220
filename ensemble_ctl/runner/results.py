"""What a run or an evaluation gives back, and how that is written to a folder."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble_ctl.files.atomic import write_together
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.tables.tables import format_table
from ensemble_ctl.model.system import System

if TYPE_CHECKING:
    from pandas import DataFrame

Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`pulse` is an array [step, control]. The data frames hold what the CSV files do."""

    system: System
    pulse: np.ndarray
    summary: dict[str, Any]
    _tables: Mapping[str, Columns]
    folder: Path | None = field(default=None)

    def __repr__(self) -> str:
        errors = f"mean_error={self.mean_error:.3g}, max_error={self.max_error:.3g}"
        return f"Result({self.system.name!r}, {errors})"

    @property
    def mean_error(self) -> float:
        return self.summary["mean_error"]

    @property
    def max_error(self) -> float:
        return self.summary["max_error"]

    @functools.cached_property
    def controls(self) -> "DataFrame":
        return _frame(self._tables.get(run_folder.CONTROLS) or over_time(self.system, self.pulse))

    @functools.cached_property
    def members(self) -> "DataFrame":
        return _frame(self._tables[run_folder.MEMBERS])

    @functools.cached_property
    def history(self) -> "DataFrame | None":
        """None for an evaluation."""
        return _frame(self._tables.get(run_folder.HISTORY))

    @functools.cached_property
    def gradient(self) -> "DataFrame | None":
        """None unless an evaluation was asked for it."""
        return _frame(self._tables.get(run_folder.GRADIENT))


def _frame(columns: Columns | None) -> Any:
    from pandas import DataFrame

    return None if columns is None else DataFrame(dict(columns))


def write_results(folder: Path, tables: Mapping[str, Columns], summary: dict[str, Any]) -> None:
    """summary.json is absent while the tables change, so it always describes those beside it."""
    contents = {folder / name: format_table(columns) for name, columns in tables.items()}
    contents[folder / run_folder.SUMMARY] = run_folder.format_summary(summary)
    write_together(contents, [folder / name for name in (run_folder.SUMMARY, *run_folder.PLOTS)])


def over_time(system: System, values: np.ndarray) -> Columns:
    return {"t": system.times, **dict(zip(system.control_names, values.T, strict=True))}
