"""Time the sweeps and the figures, each as a whole process. Run it on a quiet machine."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

SWEEP = [str(Path(sys.executable).with_name("ensemble-ctl")), "-m"]
SHORT_RUNS = ["M=1,4,8,16,32", "alpha=10,100,500", "seed=range(8)"]
LONG_RUNS = ["system=spin6d", "M=16", "iterations=20000", "seed=range(8)"]
JOBLIB = "hydra/launcher=joblib"


def timed(command: Sequence[str]) -> tuple[float, float]:
    """The seconds that a command takes, and the sum of its runs' optimisation times."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "output"
        start = time.perf_counter()
        subprocess.run([*command, f"output={folder}"], check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        histories = map(pd.read_csv, folder.glob("*/history.csv"))
        return seconds, sum(history.seconds.iloc[-1] for history in histories)


def main() -> None:
    print(f"{os.cpu_count()} cores\n")
    print("| sweep | launcher | whole command | sum of optimisation times |\n|---|---|---|---|")
    for words in (SHORT_RUNS, LONG_RUNS):
        for launcher, extra in (("none", []), ("joblib", [JOBLIB])):
            seconds, optimising = timed([*SWEEP, *words, *extra])
            row = f"| `{' '.join(words)}` | {launcher} | {seconds:.1f} s | {optimising:.1f} s |"
            print(row, flush=True)
    seconds, _ = timed([sys.executable, "-m", "figures.make"])
    print(f"| `make figures` | joblib | {seconds:.0f} s | |")


if __name__ == "__main__":
    main()
