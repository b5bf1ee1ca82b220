"""Writing a result into its folder: first its numbers, and then what follows from them."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ensemble_ctl.files.atomic import write_atomically, write_together
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.tables.writing import format_table
from ensemble_ctl.runner.inspection import Columns
from ensemble_ctl.runner.plots import Plots, drawing, warned_of
from ensemble_ctl.runner.results import Result
from ensemble_ctl.scoring.budget import Budget
from ensemble_ctl.scoring.scorer import Scorer

# After a search of stop.seconds, all scans together get this share of it, or so many seconds.
_SCANS_SHARE, _SCANS_SECONDS = 0.04, 0.4


def write_results(folder: Path, tables: Mapping[str, Columns], summary: dict[str, Any]) -> None:
    """summary.json is absent while the tables change, so it always describes those beside it."""
    contents = {folder / name: format_table(columns) for name, columns in tables.items()}
    contents[folder / run_folder.SUMMARY] = run_folder.format_summary(summary)
    write_together(contents, [folder / name for name in (run_folder.SUMMARY, *run_folder.DERIVED)])


def write_derived(
    result: Result, scorer: Scorer, plots: bool, seconds: float | None = None
) -> None:
    """The profile and the dynamics, and with `plots` every picture. Nothing, without a folder.

    `seconds` is the run's stop.seconds, to which the scans are then sized.
    """
    if result.folder is None:
        return
    budget = Budget(seconds and time.monotonic() + max(_SCANS_SHARE * seconds, _SCANS_SECONDS))
    with result._inspection.using(scorer, budget):
        write_tables(result.folder, result._plots)
        if plots:
            result._plots.compute()
        for name in result._plots.names if plots else ():
            write_plot(result.folder, result._plots, name)


def write_tables(folder: Path, plots: Plots) -> None:
    for name, table in (
        (run_folder.DYNAMICS, plots.inspection.dynamics_table),
        (run_folder.PROFILE, plots.inspection.profile_table),
    ):
        with warned_of(f"could not write {folder / name}"):
            write_atomically(folder / name, format_table(table()))


def write_plot(folder: Path, plots: Plots, name: str) -> None:
    path = folder / f"{name}.png"
    with warned_of(f"could not draw {path}"), drawing():
        from ensemble_ctl.display import style

        style.save(plots.figure(name), path)
