"""The sweep folder: `sweep.yaml`, which lists the swept values, and a numbered folder per run.

No list of what is done is kept. A run's status is read from the files in its own folder, so it
is true after any kill, and after a run was resumed on its own.
"""

import contextlib
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, RunFailed
from ensemble_ctl.files.atomic import write_atomically
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.yaml.documents import dump_yaml, read_yaml

PLAN = "sweep.yaml"
FAILURE = "failure.txt"  # in a run's folder: why its last attempt failed
_LONGEST_FAILURE = 2000  # letters of it that go into a cell of summary.csv

DONE, DIVERGED, INVALID, FAILED = "done", "diverged", "invalid", "failed"
INTERRUPTED, PENDING = "interrupted", "pending"
UNFINISHED = (FAILED, INTERRUPTED, PENDING)  # what `resume` takes up


@dataclass(frozen=True)
class Plan:
    """The values of each swept key. The runs are their product, the last key varying fastest."""

    swept: Mapping[str, Sequence[object]]
    plots: bool = True

    def __len__(self) -> int:
        return math.prod(len(values) for values in self.swept.values())

    def runs(self) -> Iterator[tuple[str, dict[str, object]]]:
        """The name of each run's folder, and its values."""
        digits = max(3, len(str(len(self) - 1)))
        for number, values in enumerate(itertools.product(*self.swept.values())):
            yield f"{number:0{digits}}", dict(zip(self.swept, values, strict=True))


@dataclass(frozen=True)
class Outcome:
    """What became of a run, as its folder tells it. `keys` set it apart from the other runs."""

    name: str
    keys: Mapping[str, object]
    status: str
    message: str
    summary: Mapping[str, Any]
    history: Mapping[str, np.ndarray]


def is_sweep(folder: Path) -> bool:
    return (folder / PLAN).is_file()


def check_size(runs: int) -> None:
    limits.require(runs, limits.SWEEP_RUNS, "runs in the sweep", "Sweep fewer values at a time.")


def format_plan(plan: Plan) -> str:
    swept = {key: list(values) for key, values in plan.swept.items()}
    text = dump_yaml(
        {"format_version": run_folder.FORMAT_VERSION, "plots": plan.plots, "swept": swept}
    )
    remedy = "Sweep fewer values at a time."
    limits.require(
        len(text.encode(errors="replace")), limits.YAML_BYTES, f"bytes in {PLAN}", remedy
    )
    return text


def read_plan(folder: Path) -> Plan:
    path = folder / PLAN
    data = read_yaml(path).data
    fields = data if isinstance(data, dict) else {}
    if "format_version" in fields:
        run_folder.check_version(fields["format_version"], path)
    swept = fields.get("swept")
    if (
        "format_version" not in fields
        or not isinstance(swept, dict)
        or not all(isinstance(values, list) and values for values in swept.values())
    ):
        raise InputError(
            f"{path} is damaged: expected format_version, and under swept a list of values for "
            "each key. Restore the file, or resume the run folders beside it one by one."
        )
    check_size(math.prod(len(values) for values in swept.values()))
    return Plan(
        {str(key): values for key, values in swept.items()}, bool(fields.get("plots", True))
    )


def note_failure(run: Path, message: str) -> None:
    """Keep the reason why a run failed. On a full disk the run just stays unfinished."""
    with contextlib.suppress(OSError, RunFailed):
        run.mkdir(exist_ok=True)
        write_atomically(run / FAILURE, message + "\n")


def forget_failure(run: Path) -> None:
    with contextlib.suppress(OSError):
        (run / FAILURE).unlink(missing_ok=True)


def read_outcome(run: Path, name: str, keys: Mapping[str, object], tried: bool = False) -> Outcome:
    """Never raises for a damaged run: that is one row's trouble, and not the sweep's.

    Finished results outweigh a noted failure, unless the run was `tried` just now.
    """
    message = _read_failure(run)
    try:
        summary = run_folder.read_summary(run) or {}
        history = run_folder.read_history(run) if summary else {}
        if summary.get("stop_reason") == "diverged":
            status = DIVERGED
        elif summary and run_folder.is_finished(run) and not (tried and message):
            status, message = DONE, ""
        elif not (run / run_folder.CONFIG).is_file():
            status = INVALID if message else FAILED
            message = message or "its config.yaml is missing"
        elif message:
            status = FAILED
        else:
            status = INTERRUPTED if summary or (run / run_folder.CHECKPOINT).exists() else PENDING
    except InputError as error:
        status, message, summary, history = FAILED, str(error), {}, {}
    return Outcome(name, keys, status, message, summary, history)


def read_outcomes(folder: Path, plan: Plan, tried: Collection[str] = ()) -> list[Outcome]:
    return [
        read_outcome(folder / name, name, values, name in tried) for name, values in plan.runs()
    ]


def _read_failure(run: Path) -> str:
    path = run / FAILURE
    try:
        if not path.is_file():
            return ""
        with path.open(encoding="utf-8", errors="replace") as stream:
            return " ".join(stream.read(_LONGEST_FAILURE).split())
    except OSError:
        return ""
