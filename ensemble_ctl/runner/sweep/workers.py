"""Running a sweep's saved folders: in this process, or in those that a launcher starts."""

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
from typing import Any

from ensemble_ctl.errors import InputError, Notice, RunFailed, notice
from ensemble_ctl.files.folders import sweep_folder
from ensemble_ctl.report.progress import Progress
from ensemble_ctl.runner.run.run import carry_on
from ensemble_ctl.runner.sweep.ticket import Ticket

_POLL_SECONDS = 0.1
_DEATHS_BEFORE_ALONE = 2


@dataclass(frozen=True)
class Work:
    """Some runs of a sweep, by the names of their folders, and how to carry them on."""

    sweep: Path
    runs: Sequence[str]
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
class Shares:
    """Work for other processes. They get a copy of this, and each calls `run` with its share."""

    work: Work
    ticket: Ticket
    parent: int

    def run(self, share: int, count: int, *, outlive_parent: bool) -> None:
        """Do every `count`th run, starting from the one numbered `share`."""
        from threadpoolctl import threadpool_limits

        def wanted() -> bool:
            return self.ticket.is_valid() and (outlive_parent or os.getppid() == self.parent)

        if not wanted():
            return
        with (
            self.ticket.held(share),
            threadpool_limits(self.work.threads),
            warnings.catch_warnings(),
            contextlib.suppress(KeyboardInterrupt),
            _stopped_unless(wanted),
        ):
            warnings.simplefilter("ignore", Notice)  # the sweep gave them when it checked its runs
            for run in self.work.runs[share::count]:
                if not wanted():
                    break
                self.ticket.mark(run, "begun")
                try:
                    self.work.attempt(run)
                except KeyboardInterrupt:
                    self.ticket.mark(run, "ended")
                    raise
                self.ticket.mark(run, "ended")


# Starts workers for the shares, and returns when they have all ended. It raises if one died.
Launch = Callable[[Shares], None]


def run_here(work: Work, progress: Progress) -> None:
    for done, run in enumerate(work.runs):
        progress.update(done)
        work.attempt(run)


def run_launched(work: Work, launch: Launch, progress: Progress) -> None:
    """Launch the runs, and again those that a worker's death left undone.

    A dying worker may take others with it, so a run is blamed only once it has died alone.
    """
    batches = deque([list(work.runs)])
    deaths: Counter[str] = Counter()
    done = 0
    while batches:
        batch = batches.popleft()
        shared = replace(work, sweep=work.sweep.absolute(), runs=batch, threads=work.threads or 1)
        begun, ended, error = _launch_once(shared, launch, progress, done)
        if not begun:
            reason = " ".join(str(error or "its jobs ended at once").split())[:400]
            raise RunFailed(f"the launcher started no run: {reason}")
        done += len(ended)
        deaths.update(begun - ended)
        left = [run for run in batch if run not in ended]
        if len(batch) == 1 and left and deaths[left[0]] > 1:
            message = "its process was killed each time. It may need more memory, or more time."
            sweep_folder.note_failure(work.sweep / left[0], message)
            done += 1
        elif left:
            if begun - ended:
                notice("a worker process died. Its runs go on from their checkpoints.")
            batches.extend([run] for run in left if deaths[run] >= _DEATHS_BEFORE_ALONE)
            if together := [run for run in left if deaths[run] < _DEATHS_BEFORE_ALONE]:
                batches.appendleft(together)


def _launch_once(
    work: Work, launch: Launch, progress: Progress, done: int
) -> tuple[set[str], set[str], Exception | None]:
    """The runs that were begun, those that were ended, and what the launcher raised."""
    ticket = Ticket.issue(work.sweep)
    errors: list[Exception] = []
    returned = threading.Event()

    def call() -> None:
        if hasattr(signal, "pthread_sigmask"):
            # Workers inherit this. Ctrl-C reaches them through the ticket, and not as a signal
            # that would print a traceback from each one that is still starting.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            launch(Shares(work, ticket, os.getpid()))
        except Exception as error:
            errors.append(error)
        except KeyboardInterrupt:  # a worker's, between its runs: the ticket tells what is left
            pass
        finally:
            returned.set()

    try:
        threading.Thread(target=call, daemon=True).start()
        while not returned.wait(_POLL_SECONDS):
            progress.update(done + len(ticket.marked("ended")))
        while ticket.has_workers():  # a launcher gives up at the first job that died
            progress.update(done + len(ticket.marked("ended")))
            time.sleep(_POLL_SECONDS)
    finally:
        ticket.withdraw()
        while ticket.has_workers():
            time.sleep(_POLL_SECONDS / 4)
        begun, ended = ticket.marked("begun"), ticket.marked("ended")
        ticket.discard()
    return begun, ended, errors[0] if errors else None


@contextlib.contextmanager
def _stopped_unless(wanted: Callable[[], bool]) -> Iterator[None]:
    """Send this process a SIGTERM, which saves the current run, once it is no longer wanted."""
    over = threading.Event()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)

    def watch() -> None:
        while not over.wait(_POLL_SECONDS):
            if not wanted():
                signal.raise_signal(signal.SIGTERM)
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
        signal.signal(signal.SIGTERM, before)
