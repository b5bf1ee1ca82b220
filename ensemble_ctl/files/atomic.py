"""Writing files so that each is either whole or absent."""

import contextlib
import errno
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from ensemble_ctl.errors import RunFailed

PARTIAL = ".partial"


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` by `content`. If anything fails, what was there before stays."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str], outdated: Sequence[Path] = ()) -> None:
    """Write every file aside; only then remove the `outdated`, and put each in place, in order."""
    partials = {p: p.with_name(f".{p.name[:50]}.{os.getpid()}{PARTIAL}") for p in contents}
    try:
        for path, content in contents.items():
            data = (
                content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
            )
            partials[path].unlink(missing_ok=True)
            with partials[path].open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
        for path in outdated:
            path.unlink(missing_ok=True)
        for path, partial in partials.items():
            os.replace(partial, path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Make room on the disk." if full else "Check the name and the permissions."
        raise RunFailed(f"could not write {path}: {error.strerror or error}. {remedy}") from error
    finally:
        for partial in partials.values():
            with contextlib.suppress(OSError):
                partial.unlink(missing_ok=True)
