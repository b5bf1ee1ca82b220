"""Run experiment=best on each record problem, and replay its pulse with SciPy on fresh members.

Words on the command line choose the problems whose names hold them.
"""

import sys
import time
import warnings
from pathlib import Path

import ensemble_ctl
from ensemble_ctl.files.tables.writing import format_table
from records.problems import PROBLEMS, Problem

FOLDER = Path("outputs/records")


def measure(problem: Problem) -> dict[str, object]:
    began = time.perf_counter()
    result = ensemble_ctl.optimize(problem.system, experiment="best", **problem.keys)
    seconds = time.perf_counter() - began
    errors = problem.errors(result.pulse, result.system.duration, problem.members)
    ours = ensemble_ctl.evaluate(result, members=problem.members).members["error"]
    if (gap := abs(ours - errors).max()) > 1e-9:
        raise SystemExit(f"{problem.name}: SciPy's errors differ from ours by {gap:.1e}")
    return {
        "problem": problem.name,
        "mean_error": errors.mean(),
        "mean_goal": problem.mean_goal,
        "max_error": errors.max(),
        "max_goal": problem.worst_goal,
        "members": len(errors),
        "seconds": seconds,
        "met": problem.mean_goal
        and bool(errors.mean() < problem.mean_goal and errors.max() < (problem.worst_goal or 2)),
    }


def main(words: list[str]) -> None:
    warnings.simplefilter("ignore", ensemble_ctl.Notice)
    FOLDER.mkdir(parents=True, exist_ok=True)
    print("| problem | mean error | goal | worst error | goal | members | seconds | met |")
    print("|---" * 8 + "|")
    rows = []
    for problem in PROBLEMS:
        if not words or any(word in problem.name for word in words):
            rows.append(measure(problem))
            name, *errors, members, seconds, met = rows[-1].values()
            cells = [name, *("" if e is None else f"{e:.3e}" for e in errors), members]
            cells += [f"{seconds:.0f}", {True: "yes", False: "no", None: ""}[met]]
            print("|", " | ".join(map(str, cells)), "|", flush=True)
            table = {column: [row[column] for row in rows] for column in rows[0]}
            (FOLDER / "records.csv").write_text(format_table(table), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
