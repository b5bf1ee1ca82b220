"""Doing a job: search, keep checkpoints, and write what came of it."""

import contextlib
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl.display.progress import Progress, Shown
from ensemble_ctl.engine.base import TooStrong
from ensemble_ctl.errors import (
    FileInUse,
    InputError,
    Interrupted,
    Notice,
    RunFailed,
    command_line,
    notice,
)
from ensemble_ctl.files.atomic import write_together
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.folders.checkpoint import read_checkpoint, write_checkpoint
from ensemble_ctl.files.text import PathLike
from ensemble_ctl.runner import results
from ensemble_ctl.runner.checks import pulse_warnings
from ensemble_ctl.runner.inspection import Columns, Inspection
from ensemble_ctl.runner.result_files import write_derived, write_results
from ensemble_ctl.runner.results import Result
from ensemble_ctl.runner.run.assessment import Assessment
from ensemble_ctl.runner.run.job import Job, load_job
from ensemble_ctl.scoring.budget import Budget
from ensemble_ctl.scoring.test_set import TestSet, draw_test_members
from ensemble_ctl.search import starts
from ensemble_ctl.search.loop import Ending, Search
from ensemble_ctl.search.state import Row, State

_CHECKPOINT_SECONDS = 2.0  # the most work that a killed run loses
# After a search of stop.seconds, its checks get this share of that time, or so many seconds.
_CHECKS_SHARE, _CHECKS_SECONDS = 0.12, 1.2
_CHECKPOINT_SHARE = 0.05  # of the time, at most, goes to writing them

Callback = Callable[[dict[str, float]], object]
"""It gets each new row of the history, and stops the search by returning true."""


def run(job: Job, progress: Shown = False, callback: Callback | None = None) -> Result:
    """Do a job without writing anything."""
    return Run(job, None).complete(None, progress, callback)


def run_in_folder(
    job: Job, output: PathLike | None, progress: Shown = False, callback: Callback | None = None
) -> Result:
    job.config_text()  # it may be refused
    folder = run_folder.new_folder(output, job.system.name)
    with run_folder.locked(folder):
        run_folder.require_empty(folder)
        job.save(folder)
        return Run(job, folder).complete(None, progress, callback)


def carry_on(
    folder: Path,
    *,
    iterations: int | None = None,
    threads: int | None = None,
    stops: Mapping[str, Any] | None = None,
    progress: Shown = False,
    callback: Callback | None = None,
) -> dict[str, Any]:
    """Start, finish or extend the run that a folder holds, and return its summary."""
    saved = load_job(folder)
    job = saved.with_keys(
        {**(stops or {}), **({} if iterations is None else {"iterations": iterations})}
    )
    with run_folder.locked(folder):
        summary = run_folder.read_summary(folder)
        work = Run(job.with_keys({"threads": threads} if threads else {}), folder)
        state = work.saved_state()
        done = state.iteration if state else 0
        if job.settings.iterations < done:
            raise InputError(
                f"iterations: found {job.settings.iterations}, but {folder} has done {done} "
                "already. Give at least that many."
            )
        if job.settings != saved.settings:
            contents = {folder / run_folder.CONFIG: job.config_text()}
            if summary:
                text = run_folder.format_summary({**summary, "stop_reason": "interrupted"})
                contents = {folder / run_folder.SUMMARY: text, **contents}
            write_together(contents)
        elif summary and _is_whole(folder, summary, job.settings.plots):
            return summary
        return work.complete(state, progress, callback).summary


def write_saved(folder: Path) -> None:
    """Give a run that was killed the tables and the summary of its checkpoint, with no search."""
    with run_folder.locked(folder):
        if run_folder.is_finished(folder):
            return
        work = Run(load_job(folder), folder)
        if state := work.saved_state():
            work.write(Search(work.optimizer, work.test_set, state).so_far(), None)


def _is_whole(folder: Path, summary: Mapping[str, Any], plots: bool) -> bool:
    names = run_folder.files_of_finished_run(summary, plots)
    present = all((folder / name).exists() for name in names)
    return present and summary.get("stop_reason") not in ("interrupted", "diverged")


class Run:
    """One sitting of a job."""

    def __init__(self, job: Job, folder: Path | None) -> None:
        self.job, self.folder, settings = job, folder, job.settings
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # they were given when the job was checked
            self.optimizer = job.optimizer()
        self.problem = self.optimizer.problem
        members = draw_test_members(job.system.ensemble, settings.M_test, settings.test_seed)
        self.test_set = TestSet(self.problem.scorer, members)
        self.next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS

    def saved_state(self) -> State | None:
        if not self.folder or not (self.folder / run_folder.CHECKPOINT).exists():
            return None
        path = self.folder / run_folder.CHECKPOINT
        return read_checkpoint(path, len(self.problem.first), self.optimizer.accepts)

    def complete(self, state: State | None, progress: Shown, callback: Callback | None) -> Result:
        search = None
        try:
            search = self.begin(state)
            try:
                ending = self._search(search, progress, callback)
            except TooStrong as error:
                raise self._diverged(search, error) from None
            except InputError:
                self._keep(search, "interrupted")
                raise
            self._checkpoint(search)
            self._mention_faults(ending)
            tables, summary = self.write(ending, self._budget())
            search = None
            return self._result(ending.pulse, tables, summary)
        except KeyboardInterrupt:
            if not self.folder:
                raise
            if search:
                with contextlib.suppress(KeyboardInterrupt):  # a second one: leave at once
                    self._keep(search, "interrupted")
            raise Interrupted(f"the run is saved. Continue with: {self._command()}") from None
        except RunFailed as error:
            if not isinstance(error.__cause__, OSError):
                raise
            raise RunFailed(f"{error} Then continue with: {self._command()}") from error

    def begin(self, state: State | None = None) -> Search:
        return Search(self.optimizer, self.test_set, state or self._first_state())

    def conclude(
        self, search: Search, ending: Ending, facts: Mapping[str, Any], more: Mapping[str, Columns]
    ) -> Result:
        """Write a search that ended elsewhere, with more `facts` and `more` tables."""
        self._checkpoint(search)
        self._mention_faults(ending)
        return self._result(ending.pulse, *self.write(ending, self._budget(), facts, more))

    def _result(
        self, inputs: np.ndarray, tables: dict[str, Columns], summary: dict[str, Any]
    ) -> Result:
        system, settings = self.job.system, self.job.settings
        pulse, inspection = (
            system.split(inputs)[0].copy(),
            Inspection(system, inputs, vars(settings)),
        )
        result = Result(system, pulse, summary, tables, self.folder, inspection)
        write_derived(result, self.problem.scorer, settings.plots, settings.stop.seconds)
        return result

    def _first_state(self) -> State:
        x = self.problem.first
        if starts.is_stuck(self.problem, x):
            x = starts.perturbed(self.problem, x)
            notice("the gradient vanishes at the guess, so the guess was perturbed at random.")
            if starts.is_stuck(self.problem, x):
                notice("it vanishes there too. Check that the controls can reach the target.")
        return Search.first_state(self.optimizer, x)

    def _search(self, search: Search, progress: Shown, callback: Callback | None) -> Ending:
        # A race in heats ends by itself, long before its last iteration.
        total = None if self.optimizer.races_in_heats else self.job.settings.iterations
        with Progress(total, "iterations", progress) as bar:

            def watch() -> None:
                ledger = search.ledger
                note = f"mean error {ledger.history[-1].mean_error:.3g}"
                if ledger.champion and len(ledger.tracks) > 1:
                    best = ledger.champion.score
                    note = f"{len(ledger.tracks)} starts, best objective {best:.3g}"
                bar.update(max(track.iteration for track in ledger.tracks), note)
                if time.monotonic() >= self.next_checkpoint:
                    with contextlib.suppress(FileInUse):  # the next one will do
                        self._checkpoint(search)

            return search.run(watch, callback and (lambda row: callback(row._asdict())))

    def _checkpoint(self, search: Search) -> None:
        began = time.monotonic()
        if self.folder:
            write_checkpoint(self.folder / run_folder.CHECKPOINT, search.state)
        spent = time.monotonic() - began
        self.next_checkpoint = began + max(_CHECKPOINT_SECONDS, spent / _CHECKPOINT_SHARE)

    def _keep(self, search: Search, reason: str) -> None:
        if self.folder:
            self._checkpoint(search)
            if ending := search.cut_short(reason):
                self.write(ending, None)

    def _diverged(self, search: Search, error: TooStrong) -> Exception:
        state, alpha = search.state, self.job.settings.alpha
        if not state.history:
            return InputError(f"at the guess, {error} Check the equation and its units.")
        self._keep(search, "diverged")
        remedy = f"Lower alpha, which is {alpha:g}, or set limit." if alpha else "Set limit."
        kept = f" Its history is in {self.folder}." if self.folder else ""
        return RunFailed(f"the run diverged at iteration {state.iteration}: {error} {remedy}{kept}")

    def _mention_faults(self, ending: Ending) -> None:
        settings, first = self.job.settings, ending.history[0]
        rose = ending.scores.mean_error - first.mean_error > abs(first.mean_error) / 2 + 1e-9
        if rose and settings.alpha and settings.objective.name in ("mean", "relative"):
            notice(
                f"the mean error ended above its first value, {first.mean_error:.3g}. "
                f"Lower alpha, which is {settings.alpha:g}."
            )
        began = self.problem.space.pulse(self.problem.first)
        unmoved = ending.history[-1].iteration and np.array_equal(ending.pulse, began)
        if unmoved and ending.scores.max_error > 1e-9:
            notice("nothing beat the starting pulse, which is returned. Search for longer.")
        pulse_warnings.mention_ringing(self.job.system, self.job.system.split(ending.pulse)[0])

    def _budget(self) -> Budget:
        if (seconds := self.job.settings.stop.seconds) is None:
            return Budget()
        return Budget(time.monotonic() + max(_CHECKS_SHARE * seconds, _CHECKS_SECONDS))

    def write(
        self,
        ending: Ending,
        budget: Budget | None,
        more_facts: Mapping[str, Any] | None = None,
        more_tables: Mapping[str, Columns] | None = None,
    ) -> tuple[dict[str, Columns], dict[str, Any]]:
        """Without a `budget` the pulse gets no certificate."""
        system, settings, last = self.job.system, self.job.settings, ending.history[-1]
        assessment = Assessment(
            self.test_set,
            ending.pulse,
            ending.scores,
            settings.test_seed,
            settings.engine,
            settings.threads,
        )
        columns = map(np.array, zip(*ending.history, strict=True))
        tables = {
            run_folder.HISTORY: dict(zip(Row._fields, columns, strict=True)),
            run_folder.CONTROLS: results.over_time(system, system.split(ending.pulse)[0]),
            run_folder.MEMBERS: assessment.member_columns(),
            **(more_tables or {}),
        }
        facts = {
            "iterations": last.iteration,
            "gradient_evals": last.gradient_evals,
            "seconds": last.seconds,
            "stop_reason": ending.reason,
            **(more_facts or {}),
        }
        summary = assessment.summary(facts, budget)
        if self.folder:
            write_results(self.folder, tables, summary)
        return tables, summary

    def _command(self) -> str:
        return command_line(["ensemble-ctl", "resume", str(self.folder)])
