"""Writing a file so that it is either whole or absent."""

import contextlib
import os
from pathlib import Path

from ensemble_ctl.errors import RunFailed


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` by `content`. If anything fails, what was there before stays."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise RunFailed(
            f"could not write {path}: {error.strerror or error}. "
            "Make room on the disk, or check the folder's permissions."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)
