"""What submitit needs beyond other launchers: a folder for its logs, and its signals left to it."""

import atexit
import contextlib
import os
import re
import signal
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ensemble_ctl.errors import RunFailed
from ensemble_ctl.runner.sweep.workers import Cancelled

_DEFAULT_LOGS = "./.submitit/%j"  # Hydra's own, unless the user names a submitit_folder
# In a path, submitit and Slurm expand "%", and a backslash makes Slurm expand nothing.
_EXPANDED = re.compile(r"[%\\]")


class _TimeIsUp(KeyboardInterrupt):
    """A class of its own, so that the job can still exit with submitit's code for a requeue.

    Once a plain KeyboardInterrupt has passed through `exec`, as in the import of a dataclass,
    Python exits as if by SIGINT, even though it was caught.
    """


@contextlib.contextmanager
def watched(plugin: Any, sweep: Path) -> Iterator[None]:
    """Around a launch: send the jobs' logs to the sweep's folder, and recognise `scancel`."""
    with contextlib.ExitStack() as stack:
        if plugin.params["submitit_folder"] == _DEFAULT_LOGS:
            # Set past Hydra, which would read a "${" or a comma in the path as its own.
            logs = stack.enter_context(_plainly_named(sweep / "logs"))
            plugin.params["submitit_folder"] = os.fspath(logs)
        try:
            yield
        except RuntimeError as error:
            if "(state: CANCELLED" in str(error):  # submitit tells the state in its text alone
                raise Cancelled from error
            raise


@contextlib.contextmanager
def _plainly_named(folder: Path) -> Iterator[Path]:
    """A path to `folder` in which nothing is expanded: its own, or that of a passing link.

    The nodes must see the link too, so it lies in the nearest folder above, or else at home.
    """
    if not _EXPANDED.search(str(folder)):
        yield folder
        return
    folder.mkdir(exist_ok=True)
    for place in (*folder.parents, Path.home()):
        if _EXPANDED.search(str(place)):
            continue
        link = place / f".ensemble-ctl-logs-{uuid.uuid4().hex}"
        with contextlib.suppress(OSError):
            link.symlink_to(folder)
            break
    else:
        raise RunFailed(f"submitit can't write in {folder}. Rename the sweep, without % or \\.")
    atexit.register(link.unlink, missing_ok=True)  # after Ctrl-C, this thread never ends
    try:
        yield link
    finally:
        link.unlink(missing_ok=True)


@contextlib.contextmanager
def saving_before_requeue() -> Iterator[None]:
    """In a job: turn the warning that time is up into Ctrl-C, and pass it on once the run is saved.

    Submitit answers the warning by queueing the job again. SIGTERM, with which Slurm preempts a
    job, stays ignored as submitit has it: a job that ended on it would count as complete, and
    never be queued again.
    """
    warned = False

    def interrupt(*_: object) -> None:
        nonlocal warned
        warned = True
        raise _TimeIsUp

    requeue = signal.signal(signal.SIGUSR2, interrupt)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGUSR2, requeue)
    if warned:
        signal.raise_signal(signal.SIGUSR2)
