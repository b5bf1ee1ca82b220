"""Race ensemble-ctl against its peers.

docs/performance.md states the method.
"""

import argparse
import compileall
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from benchmark import machine
from benchmark.tables import Table

ROOT = Path(__file__).resolve().parents[2]

SECTIONS = {  # the module, its function, and the peers that it needs
    "search": ("search", "measure", ["jax"]),
    "jax": ("race", "against_jax", ["jax"]),
    "libraries": ("race", "against_libraries", ["dynamiqs", "qutip_qtrl"]),
    "engines": ("race", "against_numpy", []),
    "kernel": ("peak", "measure", []),
    "threads": ("scaling", "threads", []),
    "process": ("startup", "measure", []),
    "scaling": ("scaling", "growth", []),
    "solve": ("solve", "measure", ["dynamiqs", "qutip_qtrl"]),
    "levels": ("levels", "measure", ["jax"]),
    "large": ("large", "measure", []),
    "costs": ("large", "further_costs", []),
    "size": ("sizes", "measure", []),
    "release": ("release", "measure", []),
}
_ONLY_SAVED = {"curves", "jax_variants"}  # tables too long to print
_ON_REQUEST = {"release"}  # it needs the git history, and is no part of the manual


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"{', '.join(SECTIONS)} (default: all but release)",
    )
    add("--output", type=Path, default=ROOT / "outputs" / "benchmark", help="the results' folder")
    add("--repeats", type=int, default=5, help="of each timing; slow ones take at most 3")
    add("--every-variant", action="store_true", help="also try the peers' unlikely ways (slow)")
    add("--publish", action="store_true", help="measure nothing; copy the results into docs/")
    given = parser.parse_args()
    given.sections = given.sections or [name for name in SECTIONS if name not in _ON_REQUEST]
    if given.repeats < 1:
        parser.error(f"--repeats: found {given.repeats}, and expected at least 1.")
    for name in [] if given.publish else given.sections:
        if name not in SECTIONS:
            parser.error(f"found the section {name}, and expected one of {', '.join(SECTIONS)}.")
        for peer in SECTIONS[name][2]:
            if not find_spec(peer):
                parser.error(f"the section {name} needs {peer}. `make benchmark` installs it.")
    return given


def main() -> None:
    given = arguments()
    machine.use_one_core()
    compileall.compile_dir(ROOT / "ensemble_ctl", quiet=1)  # as any installed copy is

    from benchmark import plots, publish, timing

    if given.publish:
        publish.publish(given.output, ROOT / "docs")
        return
    given.output.mkdir(parents=True, exist_ok=True)
    options = timing.Options(repeats=given.repeats, every_variant=given.every_variant)
    about = Table("machine", ("measured on", ""), list(machine.description().items()))
    about.save(given.output)
    print(about.markdown(aligned=True), flush=True)
    for name in given.sections:
        began, (module, function, _) = time.perf_counter(), SECTIONS[name]
        tables = getattr(import_module(f"benchmark.{module}"), function)(options)
        print(f"{name} ({time.perf_counter() - began:.0f} s)\n")
        for table in tables:
            table.save(given.output)
            if table.rows and table.name not in _ONLY_SAVED:
                print(table.markdown(aligned=True), flush=True)
        plots.draw(given.output)
    print(f"The results are in {given.output}.")


if __name__ == "__main__":
    main()
