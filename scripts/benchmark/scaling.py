"""The sections `threads` and `scaling`: how time and memory follow the size of a run."""

import os
from concurrent.futures import ThreadPoolExecutor

from benchmark import cases, child, machine, timing
from benchmark.tables import Table
from ensemble_ctl import load_system
from ensemble_ctl.model.system import System

_THREAD_MEMBERS = (4, 16, 64, 256, 1024)
_BASE = {"M": 256, "system.steps": 200, "iterations": 200}


def threads(options: timing.Options) -> list[Table]:
    columns = [f"M = {members:,}" for members in _THREAD_MEMBERS]
    table = Table("threads", ("system", *columns, "two separate kernels"))
    if len(machine.CORES) < 2:
        table.add("needs two cores", *[None] * (len(columns) + 1))
        return [table]
    with machine.two_cores():
        for name in cases.PAPER:
            system, gains = load_system(name), []
            for members in _THREAD_MEMBERS:
                keys = {"M": members, "iterations": min(2000, 32_768 // members)}
                timers = {n: timing.whole_loop(system, threads=n, **keys) for n in (1, 2)}
                if members == _THREAD_MEMBERS[-1]:
                    timers |= {-n: _separate_kernels(system, members, n) for n in (1, 2)}
                times = timing.interleaved(timers, 3 * options.repeats)
                gains.append(times[1] / times[2])
            table.add(f"`{name}`", *gains, times[-1] / times[-2])
    return [table]


def _separate_kernels(system: System, members: int, count: int) -> timing.Timer:
    """What the machine itself gives to threads that share nothing and never wait."""
    work = [cases.Case(system, members) for _ in range(count)]

    def one(case: cases.Case, core: int) -> float:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {core})
        return timing.calls(case.engine.gradient, case.pulse, case.batch, seconds=0.1)()

    def timer() -> float:
        with ThreadPoolExecutor(count) as pool:
            return 1 / sum(1 / seconds for seconds in pool.map(one, work, list(machine.CORES)[-2:]))

    return timer


def growth(options: timing.Options) -> list[Table]:
    """Each run is a process, for its memory; its time is that of the loop, without the start."""
    runs = {"": _BASE} | {key: _BASE | {key: 10 * value} for key, value in _BASE.items()}
    runs["M again"] = _BASE | {"M": 100 * _BASE["M"], "iterations": _BASE["iterations"] // 10}
    memory: dict[str, float] = {}

    def timer(name: str) -> timing.Timer:
        def seconds() -> float:
            words = [f"{key}={value}" for key, value in runs[name].items()]
            still = f"alpha={timing.STILL}", "threads=1", "plots=false"
            done = child.run(*child.COMMAND, "system=spin3d", *still, *words)
            memory[name] = done.megabytes
            return done.summary["seconds"]

        return seconds

    times = timing.interleaved({name: timer(name) for name in runs}, min(options.repeats, 3))
    columns = "M", "steps", "iterations", "seconds", "to the first row", "peak MB"
    table = Table("scaling", (*columns, "memory to the first row"))
    for name, keys in runs.items():
        slower, larger = times[name] / times[""], memory[name] / memory[""]
        table.add(
            *keys.values(),
            times[name],
            slower if name else None,
            memory[name],
            larger if name else None,
        )
    return [table]
