"""Run a command, and measure it from outside.

A child inherits its parent's peak memory, so this file also runs as a small go-between.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

COMMAND = (sys.executable, "-m", "ensemble_ctl")
_SCRIPTS = Path(__file__).parents[1]


class Finished(NamedTuple):
    seconds: float
    megabytes: float
    out: str
    err: str
    summary: dict[str, Any]  # of the run that it made, if any


def run(*words: object, status: int = 0) -> Finished:
    """Run in an empty folder. Any other exit status ends the benchmark."""
    command = [str(word) for word in words]
    with tempfile.TemporaryDirectory() as folder:
        report = subprocess.run(
            [sys.executable, "-m", "benchmark.child", *command],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(_SCRIPTS)},
            stdout=subprocess.PIPE,
            check=True,
        )
        summaries = [json.loads(path.read_bytes()) for path in Path(folder).rglob("summary.json")]
    code, seconds, megabytes, out, err = json.loads(report.stdout)
    if code != status:
        raise SystemExit(f"{' '.join(command)} ended with status {code}:\n{err}")
    return Finished(seconds, megabytes, out, err, summaries[0] if summaries else {})


def _watch(command: list[str]) -> None:
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    seconds = time.perf_counter() - began
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e6
    print(json.dumps([done.returncode, seconds, megabytes, done.stdout, done.stderr]))


if __name__ == "__main__":
    _watch(sys.argv[1:])
