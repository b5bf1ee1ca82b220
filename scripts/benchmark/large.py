"""The sections `large` and `costs`: many levels with few members, and what two features cost."""

from pathlib import Path

import numpy as np

from benchmark import cases, eigh_peer, machine, timing
from benchmark.tables import Defeats, Table
from ensemble_ctl import load_system
from ensemble_ctl.engine.choice import make_engine
from ensemble_ctl.model.system import System
from ensemble_ctl.runner.run.job import prepare

FILES = {
    name: Path(__file__).parents[2] / "conf" / "system" / f"{name}.yaml"
    for name in ("sqrt_iswap", "cavity_cat", "ion_gate")
} | {"four_mode_ion_gate": Path(__file__).with_name("four_mode_ion_gate.yaml")}
# With more levels a whole gradient of `eigh` takes minutes. Its steps and members all cost alike.
_MOST_WHOLE_LEVELS, _TIMED_STEPS = 200, 2


def _eigh_timer(system: System, members: int, seconds: float) -> timing.Timer:
    share = 1.0
    if system.form.size > 2 * _MOST_WHOLE_LEVELS:
        share = _TIMED_STEPS / system.steps / members
        duration = system.duration * _TIMED_STEPS / system.steps
        system, members = load_system(system, steps=_TIMED_STEPS, duration=duration), 1
    case = cases.Case(system, members)
    gradient = eigh_peer.compiled(case.natural_model)
    case.check("NumPy with eigh", gradient)
    timer = timing.calls(gradient, case.pulse, seconds=seconds)
    return lambda: timer() / share


def measure(options: timing.Options) -> list[Table]:
    columns = "system", "M", "`auto`, ms", "`auto` on one core, ms", "`numpy`, ms", "`eigh`, ms"
    table, defeats = Table("large", (*columns, "times as fast, one core")), Defeats("large")
    for name, path in FILES.items():
        system = load_system(path)
        members = int(min(system.ensemble.size, 4))
        with machine.two_cores():
            both = timing.BareLoop(system, options.seconds, M=members, threads=None)
            ours = timing.interleaved({"both": both}, options.repeats)["both"]
        timers = {
            engine: timing.BareLoop(system, options.seconds, M=members, engine=engine)
            for engine in ("auto", "numpy")
        }
        peer = _eigh_timer(system, members, options.seconds)
        times = timing.interleaved(timers | {"eigh": peer}, 1)
        milliseconds = (1e3 * seconds for seconds in (ours, *times.values()))
        table.add(f"`{name}`", members, *milliseconds, times["eigh"] / times["auto"])
        defeats.consider(f"`{name}`", "`eigh`", times["auto"], times["eigh"])
    return [table, defeats]


def _gradient_timer(system: System, members: int, seconds: float) -> timing.Timer:
    problem = prepare({"system": system, "M": members, "threads": 1}).optimizer().problem
    sample = problem.load(system.ensemble.draw(members, np.random.default_rng(0)))
    return timing.calls(problem.gradient, problem.first, sample, seconds=seconds)


def _open_work(system: System) -> float:
    """The nonzero entries of the equation, times the terms of its Taylor series."""
    engine = make_engine(system, "numpy", 1)
    orders, splits = cases.Case(system, 1).plan
    entries = sum(matrix.dense(system.form.size) != 0 for matrix in engine.coefficients.matrices)
    return float(np.count_nonzero(entries) * orders @ splits)


def further_costs(options: timing.Options) -> list[Table]:
    table = Table("costs", ("gradient", "M", "against", "times the cost", "times the arithmetic"))
    observed = {"observables": {"watched": "diag([0, 1, 0])"}}
    costly = observed | {"penalties": {"occupation": {"watched": 1}}}
    open_ladders = [
        load_system(cases.ladder_fields(levels, 40) | {"jumps": ["0.3*a", "0.2*n"]})
        for levels in (20, 40)
    ]
    for members in (4, 256):
        pair = [load_system("lambda3", **fields) for fields in (observed, costly)]
        ratio = _ratio(pair, members, options)
        table.add("`lambda3` with a cost on occupation", members, "without", ratio, None)
    for members in (1, 4):
        work = _open_work(open_ladders[1]) / _open_work(open_ladders[0])
        ratio = _ratio(open_ladders, members, options)
        table.add("an open ladder of 40 levels", members, "20 levels", ratio, work)
    return [table]


def _ratio(pair: list[System], members: int, options: timing.Options) -> float:
    timers = dict(enumerate(_gradient_timer(each, members, options.seconds) for each in pair))
    times = timing.interleaved(timers, options.repeats)
    return times[1] / times[0]
