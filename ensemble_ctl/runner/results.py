"""What a run or an evaluation gives back, and how that is written to a folder."""

import contextlib
import functools
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble_ctl import __version__
from ensemble_ctl.engine.base import Engine
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.atomic import write_together
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.tables.tables import format_table
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring import streams
from ensemble_ctl.scoring.certificate import certify
from ensemble_ctl.scoring.test_set import Scores

if TYPE_CHECKING:
    from pandas import DataFrame

Columns = Mapping[str, np.ndarray]

_ROUNDING = 1e-6  # by which a fidelity may pass best_fidelity unremarked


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


def member_columns(system: System, members: Members, scores: Scores) -> Columns:
    if (lowest := scores.errors.min()) < -_ROUNDING:
        member = system.describe(members.values[scores.errors.argmin()])
        cause = "the lengths of initial and target"
        if "generator" in system.fields:
            cause = "that the generator does not make the state grow: for a Hamiltonian it is -1j*H"
        notice(
            f"the fidelity of {member} lies above best_fidelity, so its error is negative "
            f"({lowest:.2g}). Check best_fidelity, and {cause}."
        )
    return {
        **dict(zip(system.parameter_names, members.values.T, strict=True)),
        "fidelity": scores.fidelities,
        "error": scores.errors,
        "loss": system.form.fidelity.loss(scores.fidelities),
        **({"weight": members.weights} if members.weighted else {}),
    }


def certificate_of(
    engine: Engine, pulse: np.ndarray, test_seed: int, seen: tuple[Members, Scores] | None
) -> dict[str, Any] | None:
    try:
        return certify(engine, pulse, streams.stream(streams.CERTIFICATE, test_seed), seen)
    except InputError as error:
        notice(f"there is no certificate: {error}")
        return None


def summary_of(
    engine: Engine, scores: Scores, certificate: dict[str, Any] | None, **facts: Any
) -> dict[str, Any]:
    return {
        "format_version": run_folder.FORMAT_VERSION,
        "system": engine.system.name,
        "mean_error": scores.mean_error,
        "max_error": scores.max_error,
        "test_members": len(scores.errors),
        **facts,
        "engine": engine.name,
        "certificate": certificate,
        "versions": dict(_versions()),
    }


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"ensemble-ctl": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "llvmlite"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
