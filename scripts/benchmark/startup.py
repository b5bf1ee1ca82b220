"""The section `process`: a default run from the shell, and what the quick answers import."""

import statistics
import sys

from benchmark import child, timing
from benchmark.tables import Table

HEAVY = {"numpy", "scipy", "pandas", "matplotlib", "llvmlite"}
_BARE = "import numpy, pandas, matplotlib.pyplot, hydra"


def heavy_imports(*words: str, status: int = 0) -> list[str]:
    log = child.run(sys.executable, "-X", "importtime", *child.COMMAND[1:], *words, status=status)
    imported = {line.rpartition("|")[2].strip() for line in log.err.splitlines()}
    return sorted(HEAVY & imported)


def measure(options: timing.Options) -> list[Table]:
    commands = {
        "bare": ((sys.executable, "-c", _BARE), 0),
        "": (child.COMMAND, 0),
        "--help": ((*child.COMMAND, "--help"), 0),
        "iteratons=5": ((*child.COMMAND, "iteratons=5"), 2),
    }
    rounds = [
        {name: child.run(*words, status=status) for name, (words, status) in commands.items()}
        for _ in range(options.repeats + 1)
    ][1:]  # the first round fills the caches of files, bytecode and fonts
    seconds = {name: statistics.median(each[name].seconds for each in rounds) for name in commands}
    memory = {name: max(each[name].megabytes for each in rounds) for name in commands}

    table = Table("process", ("command", "seconds", "to the imports", "peak MB", "heavy imports"))
    table.add(f"`{_BARE}`", seconds["bare"], None, memory["bare"], None)
    ratio = seconds[""] / seconds["bare"]
    table.add("`ensemble-ctl`", seconds[""], ratio, memory[""], None)
    for word in ("--help", "iteratons=5"):
        heavy = len(heavy_imports(word, status=commands[word][1]))
        ratio = seconds[word] / seconds["bare"]
        table.add(f"`ensemble-ctl {word}`", seconds[word], ratio, memory[word], heavy)
    return [table]
