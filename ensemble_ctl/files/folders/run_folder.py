"""The run folder: making one, keeping others out of it, and reading what it holds."""

import contextlib
import csv
import itertools
import json
import os
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl import __version__
from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files import presets
from ensemble_ctl.files.atomic import PARTIAL
from ensemble_ctl.files.text import PathLike, read_text
from ensemble_ctl.files.yaml.documents import Document, read_yaml

FORMAT_VERSION = 1

CONFIG, SUMMARY, CHECKPOINT = "config.yaml", "summary.json", "checkpoint.npz"
HISTORY, CONTROLS, MEMBERS, GRADIENT = "history.csv", "controls.csv", "members.csv", "gradient.csv"
PROFILE, DYNAMICS, REPORT = "profile.csv", "dynamics.csv", "report.html"
START = "inputs/start.npy"
DURATIONS = "durations.csv"
_FIRST_PLOTS = ("convergence.png", "controls.png", "robustness.png")  # those of release 1.0.0
PLOTS = (*_FIRST_PLOTS, "profile.png", "dynamics.png")
DERIVED = (PROFILE, DYNAMICS, *PLOTS, REPORT)  # from the pulse, so they go when it changes
_LOCK = ".lock"
_HISTORY_COLUMNS = ("iteration", "gradient_evals", "seconds", "mean_error", "max_error")


def check_version(version: object, path: Path) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: found {shown(version)} as its format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and ensemble-ctl {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade ensemble-ctl to open it."
        )


def new_folder(output: PathLike | None, label: str) -> Path:
    """`output`, which must be new or empty; or else a new folder under outputs/."""
    folder = Path("outputs" if output is None else os.path.expanduser(output))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if output is None:
            return _numbered(folder, label)
        require_empty(folder)
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(13, "Permission denied")
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"output: {folder} is a file, or lies in one. Name a folder.") from None
    except OSError as error:
        raise InputError(
            f"output: can't write in {folder}: {error.strerror}. Name another with output=FOLDER."
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"output: {shown(str(folder))} can't be a folder's name.") from None
    return folder


def _numbered(parent: Path, label: str) -> Path:
    name = time.strftime("%Y-%m-%d_%H-%M-%S_") + re.sub(r"[^\w-]", "_", label)[:40]
    for number in itertools.count(1):
        folder = parent / (name if number == 1 else f"{name}_{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def require_empty(folder: Path) -> None:
    if any(name != _LOCK and not name.endswith(PARTIAL) for name in os.listdir(folder)):
        advice = ", or `resume` it" if (folder / CONFIG).exists() else ""
        raise InputError(
            f"output: {folder} is not empty, and nothing is ever overwritten. "
            f"Name a new folder{advice}."
        )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out. The system lets go of the lock if this one dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(13, "Permission denied")
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another process. Wait for that one, or stop it."
        ) from None
    except NotImplementedError:
        pass  # a file system without locks
    except OSError as error:
        raise InputError(
            f"can't write in {folder}: {error.strerror}. Use a folder that you can write in."
        ) from None
    try:
        for leftover in folder.glob(f".*{PARTIAL}"):
            with contextlib.suppress(OSError):
                leftover.unlink()
        yield
    finally:
        lock.release()


def read_config(folder: Path) -> Document:
    path = folder / CONFIG
    if not path.exists():
        found = f"holds no {CONFIG}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {found}. Give the folder of a run.")
    return read_config_file(path)


def read_config_file(path: Path) -> Document:
    document = read_yaml(path)
    fields = document.data if isinstance(document.data, dict) else {}
    check_version(fields.get("format_version"), path)
    if not isinstance(fields.get("system"), dict):
        raise InputError(f"{path} is damaged: it holds no system. Restore the file.")
    return document


def read_keys(folder: Path) -> dict[str, Any]:
    keys = presets.flattened(read_config(folder).data)
    return {key: value for key, value in keys.items() if key != "alpha_source"}


def read_summary(folder: Path) -> dict[str, Any] | None:
    path = folder / SUMMARY
    if not path.exists():
        return None
    text = read_text(path)
    try:
        summary = json.loads(text)
        version = summary["format_version"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is damaged. Delete it, and `resume` writes it again.") from None
    check_version(version, path)
    return summary


def format_summary(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, ensure_ascii=False) + "\n"


def read_history(folder: Path) -> dict[str, np.ndarray]:
    return read_numbers(folder / HISTORY, _HISTORY_COLUMNS)


def read_numbers(path: Path, needed: Sequence[str] = ()) -> dict[str, np.ndarray]:
    """A table that a run wrote. An empty cell, such as alpha under L-BFGS, is NaN."""
    lines = read_text(path).splitlines()
    try:
        header, *rows = csv.reader(filter(None, lines))
        table = np.array([[float(cell or "nan") for cell in row] for row in rows])
        columns = dict(zip(header, table.T, strict=True))
        if all(np.isfinite(columns[name]).all() for name in needed):
            return columns
    except (ValueError, KeyError, csv.Error):
        pass
    raise InputError(f"{path} is damaged. Delete {SUMMARY}, and `resume` writes both again.")


def is_finished(folder: Path) -> bool:
    summary = read_summary(folder)
    return summary is not None and summary.get("stop_reason") != "interrupted"


def is_evaluation(folder: Path) -> bool:
    """Whether `evaluate` made this folder. Those of release 1.0.0 hold no config.yaml."""
    if (folder / CONFIG).exists():
        return read_config(folder).data.get("command") == "evaluate"
    summary = read_summary(folder)
    return summary is not None and "stop_reason" not in summary


def files_of_finished_run(summary: Mapping[str, Any], plots: bool) -> tuple[str, ...]:
    """A summary without `goals` is of release 1.0.0, which wrote fewer."""
    if "goals" not in summary:
        return HISTORY, CONTROLS, MEMBERS, *(_FIRST_PLOTS * plots)
    return HISTORY, CONTROLS, MEMBERS, PROFILE, DYNAMICS, *(PLOTS * plots)
