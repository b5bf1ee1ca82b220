"""Running a sweep's saved folders: in this process, or in those that a launcher starts.

A run's folder holds all that the run needs, so a worker is only told which folders are its own,
and a run whose worker died goes on from its checkpoint in another. No launcher is known here:
one is a function that has a `WorkerTask` run in other processes.
"""

import _thread
import contextlib
import os
import signal
import threading
import time
import traceback
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ensemble_ctl.display.progress import Progress
from ensemble_ctl.errors import InputError, Notice, RunFailed, notice
from ensemble_ctl.files.folders import sweep_folder
from ensemble_ctl.runner.run.run import carry_on
from ensemble_ctl.runner.sweep.status_folder import StatusFolder

_POLL_SECONDS = 0.1  # feels prompt after Ctrl-C, and is light on a shared file system
_DEATHS_BEFORE_ALONE = 2  # one death may be an accident of the machine
_LONGEST_REASON = 400  # letters of a launcher's error, which may quote a whole log


@dataclass(frozen=True)
class DueRuns:
    """Some runs of a sweep, by the names of their folders, and how to carry them on."""

    sweep: Path
    names: Sequence[str]
    stops: Mapping[str, Any]  # other values for `iterations` and `stop.*`
    threads: int | None

    def attempt(self, run: str) -> None:
        """Carry one run on. If it fails, its folder keeps the reason."""
        folder = self.sweep / run
        sweep_folder.forget_failure(folder)
        stops = dict(self.stops)
        iterations = stops.pop("iterations", None)
        try:
            carry_on(folder, iterations=iterations, stops=stops, threads=self.threads)
        except (InputError, RunFailed) as error:
            sweep_folder.note_failure(folder, str(error).replace(str(folder), run))
        except Exception as error:  # a bug, or too little memory: the others go on
            traceback.print_exc()
            sweep_folder.note_failure(folder, f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class WorkerTask:
    """What a launcher sends to its worker processes. Each calls `run` with its own number."""

    runs: DueRuns
    status: StatusFolder
    parent_pid: int

    def run(self, worker: int, workers: int, *, outlive_parent: bool) -> None:
        """Do every `workers`th run, starting from the one numbered `worker`."""
        from threadpoolctl import threadpool_limits

        def wanted() -> bool:
            orphaned = not outlive_parent and os.getppid() != self.parent_pid
            return self.status.says_go_on() and not orphaned

        if not wanted():
            return
        with (
            self.status.worker_alive(worker),
            threadpool_limits(self.runs.threads),
            contextlib.suppress(KeyboardInterrupt),
            _stopped_unless(wanted),
        ):
            for run in self.runs.names[worker::workers]:
                if not wanted():
                    break
                self._attempt(run)

    def _attempt(self, run: str) -> None:
        def show(message: Warning | str, category: type[Warning], *more: Any) -> None:
            if issubclass(category, Notice):
                self.status.leave_warning(run, str(message))
            else:
                usual(message, category, *more)

        self.status.unmark(run, "ended")  # by this job, before the cluster queued it again
        self.status.mark(run, "begun")
        with warnings.catch_warnings():
            warnings.simplefilter("always", Notice)
            usual, warnings.showwarning = warnings.showwarning, show  # type: ignore[assignment]
            try:
                self.runs.attempt(run)
            except KeyboardInterrupt:
                self.status.mark(run, "ended")
                raise
        self.status.mark(run, "ended")


# Starts workers for the task, and returns when they have all ended. It raises if one died.
Launch = Callable[[WorkerTask], None]


class Cancelled(Exception):
    """Raised by a launcher whose jobs were cancelled on purpose. They are not launched again."""


class _Launched(NamedTuple):
    """What came of one launch. A run that was begun and not ended has lost its worker."""

    begun: set[str]
    ended: set[str]
    error: Exception | None


def run_here(runs: DueRuns, progress: Progress) -> None:
    for done, run in enumerate(runs.names):
        progress.update(done)
        runs.attempt(run)


def run_launched(runs: DueRuns, launch: Launch, progress: Progress) -> None:
    """Launch the runs, and again those that a worker's death left undone.

    A dying worker may take others with it, so a run is blamed only once it has died alone.
    """
    runs = replace(runs, sweep=runs.sweep.absolute(), threads=runs.threads or 1)
    batches = deque([list(runs.names)])
    deaths: Counter[str] = Counter()
    done = 0
    while batches:
        batch = batches.popleft()
        begun, ended, error = _launch_once(replace(runs, names=batch), launch, progress, done)
        if isinstance(error, Cancelled):
            return
        if not begun:
            reason = " ".join(str(error or "its jobs ended at once").split())
            raise RunFailed(f"the launcher started no run: {reason[:_LONGEST_REASON]}")
        done += len(ended)
        deaths.update(begun - ended)
        left = [run for run in batch if run not in ended]
        if len(batch) == 1 and left and deaths[left[0]] >= _DEATHS_BEFORE_ALONE:
            message = "its process was killed each time. It may need more memory, or more time."
            sweep_folder.note_failure(runs.sweep / left[0], message)
            done += 1
        elif left:
            if begun - ended:
                notice("a worker process died. Its runs go on from their checkpoints.")
            batches.extend([run] for run in left if deaths[run] >= _DEATHS_BEFORE_ALONE)
            if together := [run for run in left if deaths[run] < _DEATHS_BEFORE_ALONE]:
                batches.appendleft(together)


def close_status_folder(status: StatusFolder) -> None:
    """Remove a status folder whose workers have ended, and pass their warnings on to the user."""
    texts = status.warnings()
    status.remove()
    for text in texts:
        notice(text)


def _launch_once(runs: DueRuns, launch: Launch, progress: Progress, done: int) -> _Launched:
    """Launchers block, so the launcher gets a thread, and this one watches the workers."""
    status = StatusFolder.create(runs.sweep)
    errors: list[Exception] = []
    returned = threading.Event()

    def call() -> None:
        if hasattr(signal, "pthread_sigmask"):
            # Workers inherit this. Ctrl-C reaches them through the status folder, and not as a
            # signal that would print a traceback from each one that is still starting.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            launch(WorkerTask(runs, status, os.getpid()))
        except Exception as error:
            errors.append(error)
        except KeyboardInterrupt:  # a worker's, between its runs: the marks tell what is left
            pass
        finally:
            returned.set()

    try:
        threading.Thread(target=call, daemon=True).start()
        while not returned.wait(_POLL_SECONDS):
            progress.update(done + len(status.marked("ended")))
        while status.has_workers():  # a launcher gives up at the first job that died
            progress.update(done + len(status.marked("ended")))
            time.sleep(_POLL_SECONDS)
    finally:
        status.ask_to_stop()
        while status.has_workers():
            time.sleep(_POLL_SECONDS)
        begun, ended = status.marked("begun"), status.marked("ended")
        close_status_folder(status)
    return _Launched(begun, ended, errors[0] if errors else None)


@contextlib.contextmanager
def _stopped_unless(wanted: Callable[[], bool]) -> Iterator[None]:
    """Act as if Ctrl-C were pressed, which saves the current run, once it is no longer wanted.

    No signal is sent: SIGINT is blocked in a worker, and SIGTERM may belong to the launcher.
    """
    over = threading.Event()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)

    def watch() -> None:
        while not over.wait(_POLL_SECONDS):
            if not wanted():
                _thread.interrupt_main()
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
        signal.signal(signal.SIGINT, before)
