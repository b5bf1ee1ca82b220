"""pypulseq reads and writes by name only, so a sequence passes through a temporary file."""

import contextlib
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from ensemble_ctl.errors import RunFailed


@contextlib.contextmanager
def scratch_file() -> Iterator[Path]:
    """Meanwhile no warning is shown: pypulseq's are of things that do not touch the pulse."""
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield Path(folder) / "pulse.seq"
    except OSError as error:
        raise RunFailed(f"could not use a temporary file: {error}. Make room for it.") from error
