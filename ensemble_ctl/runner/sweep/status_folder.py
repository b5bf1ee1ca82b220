"""How a sweep and its worker processes speak: through a hidden folder in the sweep's own.

Launchers offer no common way to watch their jobs or to stop them, but every worker sees the
sweep's folder. A worker marks in the status folder which runs it began and ended, leaves their
warnings there, holds a lock there while it lives, and stops as soon as the sweep asks for that.
"""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from ensemble_ctl.errors import RunFailed

# These two names are those of release 1.0, whose jobs may still be at work in a sweep.
_PREFIX = ".ticket-"
_GO_ON = "valid"  # workers work for as long as this file exists

Event = Literal["begun", "ended"]


@dataclass(frozen=True)
class StatusFolder:
    path: Path

    @classmethod
    def create(cls, sweep: Path) -> "StatusFolder":
        try:
            path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=sweep.absolute()))
            (path / _GO_ON).touch()
        except OSError as error:
            raise RunFailed(
                f"could not write in {sweep}: {error.strerror or error}. "
                "Make room on the disk, or check the folder's permissions."
            ) from error
        return cls(path)

    @classmethod
    def left_in(cls, sweep: Path) -> list["StatusFolder"]:
        """Those of commands that were killed. Their cluster jobs may still be at work."""
        found = sweep.glob(f"{_PREFIX}*")
        return [cls(path) for path in found if path.is_dir() and not path.is_symlink()]

    def says_go_on(self) -> bool:
        return (self.path / _GO_ON).exists()

    def ask_to_stop(self) -> None:
        with contextlib.suppress(OSError):
            (self.path / _GO_ON).unlink()

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    @contextlib.contextmanager
    def worker_alive(self, worker: int) -> Iterator[None]:
        """Show that a worker is alive. The system lets go of the lock if it dies."""
        with FileLock(self.path / f"{worker}.lock"):
            yield

    def has_workers(self) -> bool:
        for path in self.path.glob("*.lock"):
            try:
                with FileLock(path, timeout=0):
                    pass
            except Timeout:
                return True
            except OSError:
                continue
        return False

    def mark(self, run: str, event: Event) -> None:
        with contextlib.suppress(OSError):
            (self.path / f"{run}.{event}").touch()

    def unmark(self, run: str, event: Event) -> None:
        with contextlib.suppress(OSError):
            (self.path / f"{run}.{event}").unlink()

    def leave_warning(self, run: str, text: str) -> None:
        """Each is written as it comes, so that it outlives a worker that is killed."""
        path = self.path / f"{run}.warnings"
        with contextlib.suppress(OSError), path.open("ab") as stream:
            stream.write(" ".join(text.splitlines()).encode("utf-8", "backslashreplace") + b"\n")

    def warnings(self) -> list[str]:
        """What the workers left, in the order of the runs, and each text once."""
        texts = []
        for path in sorted(self.path.glob("*.warnings")):
            with contextlib.suppress(OSError):
                texts += path.read_text(encoding="utf-8", errors="replace").splitlines()
        return list(dict.fromkeys(texts))

    def marked(self, event: Event) -> set[str]:
        names = (name.rpartition(".") for name in os.listdir(self.path))
        return {run for run, _, suffix in names if suffix == event}
