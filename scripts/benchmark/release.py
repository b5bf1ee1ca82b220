"""The section `release`: this checkout against release 1.0.0, to see that nothing got slower."""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmark import cases, child, large, machine, timing
from benchmark.tables import Table

ROOT = Path(__file__).parents[2]
COMMIT = "af7c793"

# Run by each version, with its own copy of the benchmark.
_TIMED = """
import json, sys
from ensemble_ctl import __version__, load_system

if __version__ == "1.0.0":
    from bench import cases, timing
else:
    from benchmark import cases, timing
kind, name, members = sys.argv[1:]
system, members = load_system(name), int(members)
if kind == "kernel":
    case = cases.Case(system, members)
    timer = timing.calls(case.engine.gradient, case.pulse, case.batch, seconds=0.03)
elif kind == "iteration":
    timer = timing.whole_loop(system, M=members, iterations=2000)
else:
    timer = timing.BareLoop(system, 0.05, M=members, threads=None)
times = [timer()]
while sum(times) < 2 and len(times) < 7:
    times.append(timer())
print(json.dumps(min(times)))
"""


def _installed(folder: Path) -> str:
    """The release beside the same dependencies. Gives its PYTHONPATH."""
    source, site = folder / "source", folder / "site"
    source.mkdir()
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    pip = [sys.executable, "-m", "pip", "-qq", "install", "--no-deps", "--target", site, source]
    subprocess.run(pip, check=True)
    return f"{site}:{source / 'scripts'}"


def measure(options: timing.Options) -> list[Table]:
    table = Table("release", ("case", "1.0.0, ms", "now, ms", "now over 1.0.0"))
    with tempfile.TemporaryDirectory() as folder:
        paths = {"old": _installed(Path(folder)), "new": str(ROOT / "scripts")}

        def python(version: str, *words: object) -> child.Finished:
            return child.run("env", f"PYTHONPATH={paths[version]}", sys.executable, *words)

        def timed(label: str, *words: object, rounds: int) -> None:
            times = [
                [json.loads(python(version, "-c", _TIMED, *words).out) for version in paths]
                for _ in range(rounds)
            ]
            old, new = map(min, zip(*times, strict=True))
            table.add(label, 1e3 * old, 1e3 * new, new / old)

        for name in cases.PAPER:
            timed(f"`{name}`, kernel, M = 256", "kernel", name, 256, rounds=2)
            timed(f"`{name}`, iteration, M = 4", "iteration", name, 4, rounds=2)
        with machine.two_cores():
            for name, path in large.FILES.items():
                timed(f"`{name}`, iteration", "large", path, 4, rounds=1)
            for key in ("plots=true", "plots=false"):
                times = [
                    [python(version, "-m", "ensemble_ctl", key).seconds for version in paths]
                    for _ in range(options.repeats + 1)
                ][1:]  # the first round fills the caches
                old, new = map(statistics.median, zip(*times, strict=True))
                table.add(f"`ensemble-ctl {key}`", 1e3 * old, 1e3 * new, new / old)
    return [table]
