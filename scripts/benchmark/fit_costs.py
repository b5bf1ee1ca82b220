"""Measure the costs in `ensemble_ctl/engine/costs.py` on this machine: `make fit-costs`.

It times a gradient of many systems on each engine, fits each engine's costs by least squares on
the relative error, and prints them to be pasted. Last, it says how well they choose.
"""

import contextlib
import os
import time
import warnings
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line has it

import numpy as np
from scipy.optimize import nnls

from benchmark import cases
from ensemble_ctl import load_system
from ensemble_ctl.engine.base import Engine
from ensemble_ctl.engine.costs import NANOSECONDS, Work
from ensemble_ctl.engine.numpy.reference import NumpyEngine
from ensemble_ctl.engine.simd.codegen.looped import is_looped
from ensemble_ctl.engine.simd.engine import SimdEngine
from ensemble_ctl.engine.simd.levels.engine import LevelsEngine
from ensemble_ctl.engine.simd.runtime import native
from ensemble_ctl.model.system import System

_CORES = 2  # that the costs are meant for
_TIMED_SECONDS = 0.1
_HOPELESS_SECONDS = 1.0  # by the present costs; such a gradient is not timed


def problems() -> Iterator[tuple[str, System]]:
    for levels in (8, 16, 32, 64, 128):
        yield f"dense {levels}", cases.dense(levels, 40)
        yield f"ladder {levels}", cases.ladder(levels, 100)
    for levels in (5, 10, 20, 30):
        fields = cases.ladder_fields(levels, 50) | {"jumps": ["0.3*a", "0.2*n"]}
        yield f"open {levels}", load_system(fields)
    yield "four qubits", load_system(cases.large_systems()["a gate on four qubits"])
    for name in ("toffoli", "sqrt_iswap", "cavity_cat", "ion_gate"):
        yield name, load_system(name)


def engines(system: System, members: int) -> dict[str, Engine]:
    return {
        "looped" if is_looped(system.form) else "unrolled": SimdEngine(system, members, _CORES),
        "levels": LevelsEngine(system, _CORES),
        "numpy": NumpyEngine(system),
    }


def seconds(engine: Engine, members: int) -> float:
    system = engine.system
    drawn = system.ensemble.draw(members, np.random.default_rng(0))
    if system.ensemble.size == members:
        drawn = system.ensemble.grid(1)
    batch, times = engine.load(drawn.values, drawn.weights), []
    while len(times) < 2 or sum(times) < _TIMED_SECONDS:
        began = time.perf_counter()
        engine.gradient(system.guess, batch)
        times.append(time.perf_counter() - began)
    return min(times)


def main() -> None:
    warnings.simplefilter("ignore")
    measured: dict[str, tuple[Work, dict[str, float]]] = {}
    for name, system in problems():
        for members in sorted({int(min(count, system.ensemble.size)) for count in (1, 4, 32)}):
            work = Work(system, members, native.host().lanes)
            hopeful = {
                kind: engine
                for kind, engine in engines(system, members).items()
                if work.seconds(kind) < _HOPELESS_SECONDS
            }
            times = {kind: seconds(engine, members) for kind, engine in hopeful.items()}
            measured[f"{name}, M = {members}"] = work, times
    for kind, costs in NANOSECONDS.items():
        rows = [
            [work.counts(kind)[name] / (1e9 * times[kind]) for name in costs]
            for work, times in measured.values()
            if kind in times
        ]
        with contextlib.suppress(ValueError):
            fitted = nnls(np.array(rows), np.ones(len(rows)))[0]
            costs.update({name: float(f"{x:.2g}") for name, x in zip(costs, fitted, strict=True)})
        print(f'"{kind}": {costs},')
    for name, (work, times) in measured.items():
        chosen = min(times, key=work.seconds)
        print(f"{name}: {chosen}, at {times[chosen] / min(times.values()):.2f} times the best")


if __name__ == "__main__":
    main()
