"""Run experiment=best on each example that states a specification, and replay it with SciPy.

Words on the command line choose the examples, and numbers the seeds.
"""

import sys
import time
import warnings

import ensemble_ctl
from records.replays import REPLAYS

SEEDS = range(5)


def main(words: list[str]) -> None:
    warnings.simplefilter("ignore", ensemble_ctl.Notice)
    seeds = [int(word) for word in words if word.isdigit()] or SEEDS
    names = [word for word in words if not word.isdigit()] or REPLAYS
    print("| example | seed | SciPy's replay | met | search, s | whole call, s |")
    print("|---" * 6 + "|")
    for name in names:
        for seed in seeds:
            began = time.perf_counter()
            result = ensemble_ctl.optimize(name, experiment="best", seed=seed)
            seconds, summary = time.perf_counter() - began, result.summary
            figures = REPLAYS[name](result.pulse, summary["duration"], summary["unknowns"])
            if summary["met"] and figures["margin"] > 1:
                raise SystemExit(f"{name} is called met, but SciPy finds {figures}")
            found = ", ".join(f"{figure} {value:.4g}" for figure, value in figures.items())
            met = {True: "yes", False: "no", None: ""}[summary["met"]]
            cells = name, seed, found, met, f"{summary['seconds']:.1f}", f"{seconds:.1f}"
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
