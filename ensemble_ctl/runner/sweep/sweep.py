"""A sweep: check every run, save them all, carry each on, and sum up what is on disk.

Starting a sweep is saving it and then resuming it, so both take the same path. The summary is
read back from the runs' folders, and so is the same whoever ran them, and however often the
sweep was stopped on the way.
"""

import shutil
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ensemble_ctl.display.progress import Progress, Shown
from ensemble_ctl.display.study import Group, grouped, label
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.atomic import write_atomically
from ensemble_ctl.files.folders import run_folder, sweep_folder
from ensemble_ctl.files.folders.sweep_folder import DONE, UNFINISHED, Outcome, Plan
from ensemble_ctl.runner.run.job import Job, prepare
from ensemble_ctl.runner.sweep.status_folder import StatusFolder
from ensemble_ctl.runner.sweep.study import write_study
from ensemble_ctl.runner.sweep.workers import (
    DueRuns,
    Launch,
    close_status_folder,
    run_here,
    run_launched,
)

# Gives all the keys of one run. It may refuse them with an InputError.
Keys = Callable[[], Mapping[str, object]]


@dataclass(frozen=True)
class SweepResult:
    outcomes: Sequence[Outcome]
    groups: Sequence[Group]
    interrupted: bool


def create_sweep(plan: Plan, runs: Sequence[Keys], output: str | None) -> Path:
    """Save a sweep, ready to run. `runs` follow the plan's order.

    Bad input that only some runs have becomes their status; if no run is left, it is raised.
    """
    text = sweep_folder.format_plan(plan)
    jobs: list[Job | InputError] = []
    for keys in runs:
        try:
            jobs.append(prepare({**keys(), "plots": False}))
        except InputError as error:
            jobs.append(error)
    refusals = Counter(str(job) for job in jobs if isinstance(job, InputError))
    if refusals.total() == len(jobs):
        raise InputError(refusals.most_common(1)[0][0])

    folder = run_folder.new_folder(output, "sweep")
    if refusals:
        reason = next(iter(refusals))
        notice(f"{refusals.total()} of {len(jobs)} runs are invalid and left out: {reason}")
    try:
        for (name, _), job in zip(plan.runs(), jobs, strict=True):
            if isinstance(job, InputError):
                sweep_folder.note_failure(folder / name, str(job))
            else:
                job.save(run_folder.new_folder(folder / name, name))
        write_atomically(folder / sweep_folder.PLAN, text)  # last: it vouches for the runs
    except BaseException:
        for name, _ in plan.runs():
            shutil.rmtree(folder / name, ignore_errors=True)
        raise
    return folder


def carry_on_sweep(
    folder: Path,
    changes: Mapping[str, Any],
    *,
    launch: Launch | None = None,
    progress: Shown = False,
) -> SweepResult:
    """Run what is unfinished or gets other stops, and write the summary and the plots."""
    plan = sweep_folder.read_plan(folder)
    stops = {key: value for key, value in changes.items() if key != "threads"}
    if swept := sorted(stops.keys() & plan.swept.keys()):
        key = swept[0]
        raise InputError(
            f"{folder} sweeps {key}, so its runs can't all get the same. "
            f"Resume it without {key}=, or resume its runs one by one."
        )
    interrupted = False
    with run_folder.locked(folder):
        _take_over_from_killed_commands(folder)
        outcomes = sweep_folder.read_outcomes(folder, plan)
        _require_no_fewer(outcomes, stops.get("iterations"))
        due = [outcome.name for outcome in outcomes if _is_due(folder, outcome, stops)]
        runs = DueRuns(folder, due, stops, changes.get("threads"))
        try:
            with Progress(len(due), "runs", progress) as bar:
                if launch and due:
                    run_launched(runs, launch, bar)
                else:
                    run_here(runs, bar)
        except KeyboardInterrupt:
            interrupted = True
        outcomes = sweep_folder.read_outcomes(folder, plan, set(due))
        groups = grouped(outcomes)
        write_study(folder, outcomes, groups, plan.plots and not interrupted)
    return SweepResult(outcomes, groups, interrupted)


def describe_failure(outcome: Outcome) -> str:
    return f"run {outcome.name} ({label(outcome.keys)}): {outcome.message or outcome.status}"


def _require_no_fewer(outcomes: Sequence[Outcome], iterations: int | None) -> None:
    for outcome in outcomes:
        done = outcome.summary.get("iterations")
        if iterations is not None and isinstance(done, int) and done > iterations:
            raise InputError(
                f"iterations: found {iterations}, but run {outcome.name} has done {done} already. "
                "Give at least that many."
            )


def _is_due(folder: Path, outcome: Outcome, stops: Mapping[str, Any]) -> bool:
    if outcome.status != DONE or not stops:
        return outcome.status in UNFINISHED
    try:
        saved = run_folder.read_keys(folder / outcome.name)
    except InputError:
        return True  # the attempt notes what is wrong
    return any(saved.get(key) != value for key, value in stops.items())


def _take_over_from_killed_commands(folder: Path) -> None:
    """Remove their status folders, upon which their jobs still in a queue end as they start."""
    for status in StatusFolder.left_in(folder):
        if status.has_workers():
            raise InputError(
                f"{folder} is in use: jobs that an earlier command launched are still running. "
                "Wait for them, or cancel them, and then resume."
            )
        close_status_folder(status)
