"""A peer's whole search, as a process of its own: L-BFGS-B until the test members are served.

    python -m benchmark.peer_search PEER TASK

It imports nothing of ensemble-ctl, and prints what it found and how its time was spent.
"""

import json
import pickle
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np
from scipy.optimize import minimize


def main(peer: str, task: str) -> None:
    training, testing, guess, goal = pickle.loads(Path(task).read_bytes())
    gradient = import_module(f"benchmark.{peer}").compiled(training, guess)
    report = {"mean_error": np.inf, "testing": 0.0}

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slopes = gradient(x.reshape(guess.shape))
        return loss, slopes.ravel()

    def test(x: np.ndarray) -> None:
        began = time.perf_counter()
        errors = 1 - np.abs(testing.readouts(x.reshape(guess.shape)))
        report["mean_error"] = float(testing.weights @ errors)
        report["testing"] += time.perf_counter() - began
        if report["mean_error"] <= goal:
            raise StopIteration

    began, limits = time.perf_counter(), {"ftol": 0, "gtol": 0, "maxfun": 500, "maxcor": 50}
    found = minimize(
        objective, guess.ravel(), jac=True, method="L-BFGS-B", callback=test, options=limits
    )
    seconds = time.perf_counter() - began - report["testing"]
    evals = int(found.nfev) * len(training.weights)
    print(json.dumps(report | {"seconds": seconds, "gradient_evals": evals}))


if __name__ == "__main__":
    main(*sys.argv[1:])
