"""The section `size`: four large systems, each from its file."""

import json
import statistics
import tempfile
from pathlib import Path

from benchmark import cases, child, timing
from benchmark.tables import Table
from ensemble_ctl import load_system

# Run by a new interpreter. It leaves as soon as the first iteration is done.
_FIRST_ITERATION = """
import os, sys
from ensemble_ctl.cli.main import main
from ensemble_ctl.search.loop import Search

visit = Search._visit
Search._visit = lambda self, track: os._exit(3) if track.iteration else visit(self, track)
main(sys.argv[1:])
"""


def seconds_to_start(*words: str) -> float:
    return child.run(child.COMMAND[0], "-c", _FIRST_ITERATION, *words, status=3).seconds


def measure(options: timing.Options) -> list[Table]:
    columns = "system", "seconds to start", "peak MB", "`auto` picks", "`auto`, ms", "`numpy`, ms"
    table, repeats = Table("size", (*columns, "`auto` is faster by")), min(options.repeats, 3)
    for name, fields in cases.large_systems().items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "system.yaml"
            path.write_text(json.dumps(fields), encoding="utf-8")
            key = f"system_file={path}"
            start = statistics.median(seconds_to_start(key) for _ in range(repeats))
            whole = child.run(*child.COMMAND, key, "iterations=1")
        system, picked = load_system(fields), whole.summary["engine"]
        timers = {
            engine: timing.BareLoop(system, options.seconds, engine=engine)
            for engine in {picked, "numpy"}
        }
        times = timing.interleaved(timers, repeats)
        table.add(
            name,
            start,
            whole.megabytes,
            f"`{picked}`",
            1e3 * times[picked],
            1e3 * times["numpy"],
            times["numpy"] / times[picked],
        )
    return [table]
