"""A study is many runs. This groups them over their seeds, and makes their tables."""

import math
import statistics
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.files.folders.sweep_folder import DIVERGED, DONE, Outcome

RESULTS = ("mean_error", "max_error", "iterations", "gradient_evals", "stop_reason")


@dataclass(frozen=True)
class Group:
    """The runs of one setting."""

    keys: Mapping[str, object]
    runs: Sequence[Outcome]

    def finals(self, result: str = "mean_error") -> list[float]:
        """The result of each run that came to an end.

        One that diverged counts as infinite, so that a setting can't win by its survivors.
        """
        return [
            _number(run.summary.get(result)) if run.status == DONE else math.inf
            for run in self.runs
            if run.status in (DONE, DIVERGED)
        ]

    def median(self, result: str = "mean_error") -> float:
        finals = self.finals(result)
        return statistics.median(finals) if finals else math.inf

    @property
    def status(self) -> str:
        """`done` if the median stands, and else what became of most of the other runs."""
        others = [run.status for run in self.runs if run.status != DONE]
        return DONE if math.isfinite(self.median()) or not others else statistics.mode(others)

    def curve(self, column: str = "mean_error") -> tuple[np.ndarray, np.ndarray]:
        """Gradients spent, and there the three quartiles of a history column, of shape (3, n).

        A run that stopped early keeps its last value. Unfinished runs count only if none is done.
        """
        runs = [run for run in self.runs if run.status == DONE] or self.runs
        histories = [run.history for run in runs if len(run.history.get(column, ()))]
        if not histories:
            return np.empty(0), np.empty((3, 0))
        spent = np.unique(np.concatenate([history["gradient_evals"] for history in histories]))
        if len(spent) > 1000:
            early, even = np.geomspace(1, len(spent), 300) - 1, np.linspace(0, len(spent) - 1, 700)
            spent = spent[np.unique(np.concatenate([early, even]).round().astype(int))]
        values = [np.interp(spent, h["gradient_evals"], h[column]) for h in histories]
        return spent, np.quantile(values, [0.25, 0.5, 0.75], axis=0)


def grouped(outcomes: Iterable[Outcome], pooled: Collection[str] = ("seed",)) -> list[Group]:
    """One group for each setting of the keys that are not `pooled`, in order of appearance."""
    groups: dict[str, tuple[dict[str, object], list[Outcome]]] = {}
    for outcome in outcomes:
        keys = {key: value for key, value in outcome.keys.items() if key not in pooled}
        groups.setdefault(repr(keys), (keys, []))[1].append(outcome)
    return [Group(keys, runs) for keys, runs in groups.values()]


def ranked(groups: Iterable[Group]) -> list[Group]:
    """Settings whose runs all reached a shared `stop.error` come first, by their gradients."""

    def rank(group: Group) -> tuple[bool, float]:
        reached = all(run.summary.get("stop_reason") == "error" for run in group.runs)
        reached = reached and "stop.error" not in group.keys
        return not reached, group.median("gradient_evals" if reached else "mean_error")

    return sorted(groups, key=rank)


def value_text(value: object) -> str:
    """A key's value, as one would type it."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) and abs(value) < 1e300:
        short = f"{value:g}".replace("e+", "e")
        return short if float(short) == value and len(short) <= len(str(value)) else str(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(value_text, value))}]"
    return str(value)


def label(keys: Mapping[str, object]) -> str:
    """Keys without a value are named only if no other has one."""
    given = [f"{key}={value_text(value)}" for key, value in keys.items() if value is not None]
    return " ".join(given or [f"{key}=null" for key in keys])


def levels(groups: Iterable[Group], key: str) -> list[str]:
    """The values that a key takes, as text, in order of appearance."""
    return list(dict.fromkeys(value_text(group.keys[key]) for group in groups))


def summary_columns(outcomes: Sequence[Outcome]) -> dict[str, list[object]]:
    """A row per run. It holds no time and no path, so equal runs give an equal table."""
    columns: dict[str, list[object]] = {"run": [outcome.name for outcome in outcomes]}
    for key in outcomes[0].keys:
        columns[key] = [_cell(outcome.keys[key]) for outcome in outcomes]
    for result in RESULTS:
        name = f"{result}_done" if result in columns else result
        columns[name] = [_cell(outcome.summary.get(result)) for outcome in outcomes]
    columns["status"] = [outcome.status for outcome in outcomes]
    columns["message"] = [outcome.message for outcome in outcomes]
    return columns


def ranking(groups: Sequence[Group], most: int) -> list[str]:
    """The lines of a table of the best settings, with their medians over the seeds."""
    rows = [["settings", "mean error", "max error", "gradients", "runs done"]]
    for group in ranked(groups)[:most]:
        errors = [f"{group.median(result):.3e}" for result in ("mean_error", "max_error")]
        done = sum(run.status == DONE for run in group.runs)
        name = "".join(c if c.isprintable() else " " for c in label(group.keys)) or "all"
        spent = f"{group.median('gradient_evals'):,.0f}"
        shown = [*errors, spent] if group.status == DONE else [group.status, "", ""]
        rows.append([name, *shown, f"{done}/{len(group.runs)}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if len(groups) > most:
        lines.append(f"… and {len(groups) - most} more")
    return lines


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else math.inf


def _cell(value: object) -> object:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else value_text(value)
