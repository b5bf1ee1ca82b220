"""Writing files so that each is either whole or absent, whenever the process is killed.

A file is written under a hidden name beside its place, flushed to the disk, and then renamed.
"""

import contextlib
import errno
import functools
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ensemble_ctl.errors import FileInUse, RunFailed

PARTIAL = ".partial"  # ends the name of a file that is still being written

_NAME_LETTERS = 50  # of up to 4 bytes each, which leaves room within the 255 bytes of a name
# Windows refuses to replace or remove an open file. A virus scanner, an indexer or a folder that
# syncs lets go within moments; a spreadsheet does not, and then the user is told.
_WAIT_SECONDS = 5.0
_RETRY_SECONDS = 0.02


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` by `content`. If anything fails, what was there before stays."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str], outdated: Sequence[Path] = ()) -> None:
    """Write every file aside; only then remove the `outdated`, and put each in place, in order."""
    partials = {path: _partial(path) for path in contents}
    try:
        for path, content in contents.items():
            _write_new(partials[path], content)
        for path in outdated:
            _once_closed(path, functools.partial(path.unlink, missing_ok=True))
        for path, partial in partials.items():
            _once_closed(path, functools.partial(os.replace, partial, path))
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Make room on the disk." if full else "Check the name and the permissions."
        raise RunFailed(f"could not write {path}: {error.strerror or error}. {remedy}") from error
    finally:
        for partial in partials.values():
            with contextlib.suppress(OSError):
                partial.unlink(missing_ok=True)


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name[:_NAME_LETTERS]}.{os.getpid()}{PARTIAL}")


def _write_new(path: Path, content: bytes | str) -> None:
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    path.unlink(missing_ok=True)
    with path.open("xb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def _once_closed(path: Path, change: Callable[[], None]) -> None:
    """Replace or remove `path`, and on Windows wait for other programs to close it."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        try:
            return change()
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if time.monotonic() > deadline:
                raise FileInUse(
                    f"could not write {path}: it is open in another program, or read-only. "
                    "Close it there."
                ) from error
        time.sleep(_RETRY_SECONDS)
