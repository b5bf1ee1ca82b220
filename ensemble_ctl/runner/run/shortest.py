"""`shortest`: the least duration at which a pulse is good enough.

Each duration starts from the pulse of its nearest neighbour, which is quick, and a bisection closes
in on the edge. That edge belongs to one family of pulses, so fresh starts are then tried just below
it. If one of them succeeds, the descent goes on from there.
"""

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble_ctl.display.progress import Progress, Shown
from ensemble_ctl.engine.strength import TooStrong
from ensemble_ctl.errors import InputError, Interrupted, Notice, notice
from ensemble_ctl.expressions.scalars import CONTROL, variable
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.runner.results import Result
from ensemble_ctl.runner.run.job import Job, prepare
from ensemble_ctl.runner.run.run import Callback, Run
from ensemble_ctl.scoring.verdict import hunt_goals
from ensemble_ctl.search.loop import Ending, Search
from ensemble_ctl.search.state import Row

_FIRST_STRIDE, _LONGEST_STRIDE = 1.15, 2.0  # factors; a stride grows while nothing turns it back
_RESOLUTION = 1e-3  # of the duration
_FARTHEST = 100.0  # times the file's duration, either way
_LONGER_TRIALS = 2  # in a row that bring no gain, after which a longer pulse is given up
_LEAST_GAIN = 0.03  # of the error
_NARROWEST_VALLEY = 1.02  # the ratio of durations, within which the least error is looked for
_FRESH_STARTS = 32
_FRESH_SHARE, _WARM_SHARE = 0.25, 0.12  # of the time that is left, for one duration
_CLOSING_SHARE = 0.05  # of stop.seconds, kept for the last checks
# The verdict's hunt may be finer than that of a trial, so a trial must leave this much to spare.
_MET_BELOW = 0.998


@dataclass(frozen=True, eq=False)
class Trial:
    job: Job
    search: Search
    ending: Ending
    reached: bool

    @property
    def duration(self) -> float:
        return self.job.system.duration

    @property
    def error(self) -> float:
        scores = self.ending.scores
        return scores.max_error if self.job.settings.stop.error is None else scores.mean_error


class _OutOfTime(Exception):
    pass


def shortest(
    given: Mapping[str, Any],
    writes: bool,
    progress: Shown = False,
    callback: Callback | None = None,
) -> Result:
    """`callback` gets a row of durations.csv for each trial, and may end the search."""
    began, job = time.monotonic(), prepare(given)
    if job.settings.stop.error is None and not job.system.has_limits:
        raise InputError(
            f"{job.system.name}: shortest needs to know what is good enough. Add stop.error=, or "
            "give the goal a tolerance or requirements."
        )
    folder = None
    if writes:
        job.config_text()  # it may be refused
        folder = run_folder.new_folder(given.get("output"), f"shortest_{job.system.name}")
    with Progress(None, "durations", progress) as bar:
        descent = _Descent(job, began, bar, callback)
        was_interrupted = descent.run()

    best, trials = descent.best, descent.trials
    failures = [t.duration for t in trials if not t.reached and t.duration < best.duration]
    facts = {
        "reached": best.reached,
        "longest_failure": max(failures, default=None),
        "durations": len({trial.duration for trial in trials}),
        "seconds": time.monotonic() - began,
        "time_unit": job.system.units.time,
    }
    run = Run(best.job.with_keys({"stop.seconds": job.settings.stop.seconds}), folder)
    ending = best.ending._replace(reason="met") if best.ending.reason == "callback" else best.ending
    if folder is None:
        return run.conclude(best.search, ending, {"shortest": facts}, _table(trials))
    with run_folder.locked(folder):
        run.job.save(folder)
        result = run.conclude(best.search, ending, {"shortest": facts}, _table(trials))
    if was_interrupted:
        raise Interrupted(f"the best duration so far, {best.duration:.6g}, is saved in {folder}.")
    return result


def _table(trials: list[Trial]) -> dict[str, dict[str, np.ndarray]]:
    best: dict[float, Trial] = {}
    for trial in sorted(trials, key=lambda trial: (trial.reached, -trial.error)):
        best[trial.duration] = trial
    rows = [_row(best[duration]) for duration in sorted(best)]
    return {run_folder.DURATIONS: {name: np.array([row[name] for row in rows]) for name in rows[0]}}


def _row(trial: Trial) -> dict[str, float]:
    scores = trial.ending.scores
    errors = {"mean_error": scores.mean_error, "max_error": scores.max_error}
    return {"duration": trial.duration, **errors, "reached": int(trial.reached)}


class _Descent:
    def __init__(self, job: Job, began: float, bar: Progress, callback: Callback | None) -> None:
        self._job, self._bar, self._callback = job, bar, callback
        self._deadline = began + (job.settings.stop.seconds or math.inf) * (1 - _CLOSING_SHARE)
        self._range = job.system.duration / _FARTHEST, job.system.duration * _FARTHEST
        self.trials: list[Trial] = []

    @property
    def best(self) -> Trial:
        """The shortest that is good enough, or else that with the least error."""
        return min(self.trials, key=lambda t: (not t.reached, t.duration if t.reached else t.error))

    def run(self) -> bool:
        """Returns whether it was interrupted."""
        try:
            self._try_in_earnest(self._job.system.duration, None)
            self._find_any()
            while self.best.reached and self._descend():
                pass
            if any(self._is_in_doubt(trial) for trial in self.trials[-2:]):
                raise _OutOfTime
        except _OutOfTime:
            notice("the search for the duration was cut short, so a shorter pulse may exist.")
        except KeyboardInterrupt:
            if not self.trials:
                raise
            return True
        return False

    def _is_in_doubt(self, trial: Trial) -> bool:
        """Whether a single start fell short only for want of time."""
        is_cut = trial.ending.reason == "seconds" and trial.job.settings.restarts == 1
        return is_cut and not trial.reached

    def _find_any(self) -> None:
        """Go up while that helps. With decay it may not, and then the least error lies lower."""
        stride, vain = _FIRST_STRIDE**2, 0
        while not self.best.reached and vain < _LONGER_TRIALS:
            longest, least = max(self.trials, key=lambda trial: trial.duration), self.best.error
            if longest.duration * stride > self._range[1]:
                break
            longer = self._try_in_earnest(longest.duration * stride, longest)
            vain = 0 if longer.error < (1 - _LEAST_GAIN) * least else vain + 1
            stride = min(stride * _FIRST_STRIDE, _LONGEST_STRIDE)
        while not self.best.reached:
            best, tried = self.best, [trial.duration for trial in self.trials]
            below = max((each for each in tried if each < best.duration), default=0.0)
            above = min((each for each in tried if each > best.duration), default=best.duration)
            side = max(below, best.duration / _LONGEST_STRIDE)
            side = side if best.duration / side > above / best.duration else above
            is_narrow = max(side / best.duration, best.duration / side) < _NARROWEST_VALLEY
            if is_narrow or side < self._range[0]:
                return
            self._try(math.sqrt(side * best.duration), best, fresh=False)

    def _descend(self) -> bool:
        """Follow the best pulse down to its edge. Returns whether fresh starts got below that."""
        stride, failed = _FIRST_STRIDE, None
        while failed is None:
            if (duration := self.best.duration / stride) < self._range[0]:
                notice(
                    f"the goal is still reached in {self.best.duration:.3g}, so nothing seems to "
                    "limit how short the pulse can be. Bound the controls, or add limit=."
                )
                return False
            trial = self._try(duration, self.best, fresh=False)
            failed = None if trial.reached else trial
            stride = min(stride * _FIRST_STRIDE, _LONGEST_STRIDE)
        while self.best.duration > failed.duration * (1 + _RESOLUTION):
            trial = self._try(
                math.sqrt(self.best.duration * failed.duration), self.best, fresh=False
            )
            failed = failed if trial.reached else trial
        is_new = self._try(failed.duration, self.best, fresh=True).reached
        return is_new and self._job.settings.restarts > 1

    def _try_in_earnest(self, duration: float, neighbour: Trial | None) -> Trial:
        """A trial that the clock ended says little of its duration, so its best pulse goes on."""
        trial = self._try(duration, neighbour, fresh=True)
        if trial.reached or trial.ending.reason != "seconds":
            return trial
        return self._try(duration, trial, fresh=False)

    def _try(self, duration: float, neighbour: Trial | None, fresh: bool) -> Trial:
        left = self._deadline - time.monotonic()
        if left <= 0 and self.trials:
            raise _OutOfTime
        job = self._job
        if neighbour is not None:
            job = job.with_duration(duration, _stretched(neighbour, duration))
        has_any = any(trial.reached for trial in self.trials)
        seconds = max(left, 1e-3) * (_WARM_SHARE if has_any and not fresh else _FRESH_SHARE)
        restarts = min(job.settings.restarts, _FRESH_STARTS) if fresh else 1
        keys = {"restarts": restarts, "stop.seconds": seconds if seconds < math.inf else None}
        # Other random starts for each trial, so that a second chance is a new one.
        job = job.with_keys(keys | {"seed": job.settings.seed + len(self.trials) * fresh})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)
            trial = _searched(job)
        self.trials.append(trial)
        best = f"best so far {self.best.duration:.6g}" if self.best.reached else "none reached yet"
        self._bar.update(len(self.trials), best)
        if self._callback and self._callback(_row(trial)):
            raise _OutOfTime
        return trial


def _stretched(neighbour: Trial, duration: float) -> np.ndarray:
    """Its pulse with the same area, where the limits allow that, and its unknowns."""
    system = neighbour.job.system
    pulse, unknowns = system.split(neighbour.ending.pulse)
    # A control that the equation takes through a function, such as a phase, has no area to keep.
    drives = [term.coefficient.drive for goal in system.goals for term in goal.form.terms]
    is_rate = [variable(CONTROL, index) in drives for index in range(len(system.controls))]
    return system.with_unknowns(pulse * np.where(is_rate, system.duration / duration, 1), unknowns)


def _searched(job: Job) -> Trial:
    run = Run(job, None)
    search, wanted = run.begin(), job.settings.stop.error

    def is_met(pulse: np.ndarray) -> bool:
        hunts = zip(job.system.goals, hunt_goals(run.problem.scorer, pulse).of_goals, strict=True)
        return all(hunt.tried.errors.max() <= _MET_BELOW for g, hunt in hunts if g.goal.has_limit)

    def could_be_met(row: Row) -> bool:
        if champion := run.problem.objective.hunts and search.ledger.champion:
            return champion.score <= 1
        return row.max_error <= 1

    def ends(row: Row) -> bool:
        return wanted is None and could_be_met(row) and is_met(search.tested_pulse)

    try:
        ending = search.run(lambda: None, ends)
    except TooStrong:
        ending = search.cut_short("diverged") or search.so_far()
    reached = is_met(ending.pulse) if wanted is None else ending.scores.mean_error <= wanted
    return Trial(job, search, ending, reached)
