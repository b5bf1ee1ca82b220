"""Writing the table and the plots of many runs, for a sweep and for a comparison alike."""

from collections.abc import Sequence
from pathlib import Path

from ensemble_ctl.display.study import Group, summary_columns
from ensemble_ctl.errors import notice
from ensemble_ctl.files.atomic import write_atomically
from ensemble_ctl.files.folders.sweep_folder import Outcome
from ensemble_ctl.files.tables.writing import format_table


def write_study(
    folder: Path, outcomes: Sequence[Outcome], groups: Sequence[Group], plots: bool
) -> None:
    write_atomically(folder / "summary.csv", format_table(summary_columns(outcomes)))
    if not plots or not any(outcome.history for outcome in outcomes):
        return
    for name in ("convergence.png", "final_error.png"):
        try:
            _draw(folder / name, groups)
        except Exception as error:  # whatever goes wrong in a plot must not cost the numbers
            notice(f"could not draw {folder / name}: {error}. The numbers are in summary.csv.")


def _draw(path: Path, groups: Sequence[Group]) -> None:
    from ensemble_ctl.display import study_plots

    if path.stem == "convergence":
        study_plots.plot_study_convergence(path, groups)
    else:
        study_plots.plot_final_errors(path, groups)
