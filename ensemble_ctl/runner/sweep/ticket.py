"""How a sweep and its worker processes speak: through a small folder, the ticket.

Launchers offer no common way to watch their jobs or to stop them, but every worker sees the
sweep's folder. A worker marks there which runs it began and ended, holds a lock there while it
lives, and stops as soon as the ticket is withdrawn.
"""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ensemble_ctl.errors import RunFailed

_PREFIX = ".ticket-"


@dataclass(frozen=True)
class Ticket:
    folder: Path

    @classmethod
    def issue(cls, sweep: Path) -> "Ticket":
        try:
            ticket = cls(Path(tempfile.mkdtemp(prefix=_PREFIX, dir=sweep.absolute())))
            (ticket.folder / "valid").touch()
        except OSError as error:
            raise RunFailed(
                f"could not write in {sweep}: {error.strerror or error}. "
                "Make room on the disk, or check the folder's permissions."
            ) from error
        return ticket

    @classmethod
    def left_in(cls, sweep: Path) -> list["Ticket"]:
        """The tickets of commands that were killed. Their cluster jobs may still be at work."""
        found = sweep.glob(f"{_PREFIX}*")
        return [cls(path) for path in found if path.is_dir() and not path.is_symlink()]

    def is_valid(self) -> bool:
        return (self.folder / "valid").exists()

    def withdraw(self) -> None:
        with contextlib.suppress(OSError):
            (self.folder / "valid").unlink()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    @contextlib.contextmanager
    def held(self, share: int) -> Iterator[None]:
        """Show that a worker is alive. The system lets go of the lock if it dies."""
        with FileLock(self.folder / f"{share}.lock"):
            yield

    def has_workers(self) -> bool:
        for path in self.folder.glob("*.lock"):
            try:
                with FileLock(path, timeout=0):
                    pass
            except Timeout:
                return True
            except OSError:
                continue
        return False

    def mark(self, run: str, event: str) -> None:
        with contextlib.suppress(OSError):
            (self.folder / f"{run}.{event}").touch()

    def marked(self, event: str) -> set[str]:
        names = (name.rpartition(".") for name in os.listdir(self.folder))
        return {run for run, _, suffix in names if suffix == event}
