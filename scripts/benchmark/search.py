"""The section `search`: the seconds to a pulse of a given quality, against JAX with L-BFGS-B."""

import itertools
import math
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmark import cases, jax_variants, machine, race, timing
from benchmark.model import Gradient
from benchmark.tables import Defeats, Table
from ensemble_ctl import Notice, evaluate, load_system, optimize
from ensemble_ctl.model.system import System
from ensemble_ctl.runner.run.job import prepare
from ensemble_ctl.scoring.several_goals import make_scorer
from ensemble_ctl.search import starts
from ensemble_ctl.search.samplers.sobol import Points


class Entry(NamedTuple):
    name: str
    error: float  # the mean error that is raced to
    nodes: tuple[int, ...]  # of the peer's Gauss rule: about as many as our own search ends with
    limit: float | None = None


ENTRIES = (
    Entry("two_level", 1e-9, (8, 8), 40),
    Entry("transmon_gate", 4e-7, (9, 5)),
    Entry("toffoli", 2e-4, (9, 9)),
    Entry("nmr_excitation", 2.05e-3, (15, 3)),
    Entry("lambda3", 8.5e-4, (9, 9), 40),
    Entry("spin3d", 3.12e-2, (4, 7, 9), 40),
)
_JUDGES = 4096  # Sobol points, which tell a mean far better than as many random members
_FIRST_SECONDS, _GROWTH, _MOST_SECONDS = 0.03, 1.5, 60.0
_PEER_ITERATIONS = 3000  # of one start; it ends sooner where it converges
_PEER_MEMORY = 20

Curve = list[tuple[float, float]]  # seconds, and the least error so far
Judge = Callable[[np.ndarray], float]


def _judge(system: System) -> Judge:
    ensemble, scorer = system.ensemble, make_scorer(system, "auto", _JUDGES)
    points = Points(ensemble.dimensions, np.random.default_rng(5))(0, _JUDGES)
    sample = scorer.load(ensemble.at(points))
    return lambda pulse: float(scorer.follow(pulse, sample).errors.mean())


def _ours(entry: Entry, judge: Judge) -> tuple[Curve, np.ndarray]:
    """Whole runs with ever more time, until one is good enough. Gives that one's pulse too."""
    keys = {"experiment": "best", "limit": entry.limit}
    optimize(entry.name, **keys, iterations=30, restarts=2)  # compiles
    curve, seconds = [], _FIRST_SECONDS
    while True:
        result = optimize(entry.name, **keys, stop={"seconds": seconds})
        curve.append((result.summary["seconds"], judge(result.pulse)))
        ended_by_itself = result.summary["seconds"] < seconds / 4 and seconds > 1
        if curve[-1][1] <= entry.error or seconds > _MOST_SECONDS or ended_by_itself:
            return sorted(curve), result.pulse
        seconds *= _GROWTH


def _peer_gradient(entry: Entry, good: np.ndarray, options: timing.Options) -> Gradient:
    """The fastest variant, with a series that is long enough for a good pulse."""
    from benchmark import jax_peer

    system = load_system(entry.name)
    members = system.ensemble.gauss(entry.nodes)
    columns = dict(zip(system.parameter_names, members.values.T, strict=True))
    scores = evaluate(good, system, members=columns).members
    best_fidelity = (scores.fidelity / (1 - scores.error)).to_numpy()
    case = cases.Case(system, replace(members, weights=members.weights / best_fidelity))
    fastest = race.heats(case, jax_variants.shortlist(case.model)[:3], options)[0].variant
    strong = cases.Case(system, members)
    strong.pulse = good
    gradient = jax_peer.compiled(case.model, good, fastest, int(strong.plan[0].max()))
    unreachable = members.weights @ (1 / best_fidelity - 1)

    def mean_error(pulse: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slopes = gradient(pulse)
        return loss - unreachable, slopes

    return mean_error


def _theirs(entry: Entry, gradient: Gradient, judge: Judge) -> Curve:
    """Our starts one after another, on the logarithm of the error. Judging is off the clock."""
    keys = {"system": entry.name, "limit": entry.limit, "optimizer": "lbfgs"}
    problem = prepare(keys).optimizer().problem
    space, units = problem.space, problem.units
    curve: Curve = []
    spent, due, least = 0.0, _FIRST_SECONDS, math.inf

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slopes = gradient(space.pulse(scaled * units))
        loss = max(loss, 1e-16)
        return math.log(loss), space.pull(scaled * units, slopes) * units / loss

    def is_over() -> bool:
        return least <= entry.error or spent > _MOST_SECONDS

    def look(scaled: np.ndarray, is_last: bool = False) -> None:
        nonlocal spent, due, least, resumed
        spent += time.perf_counter() - resumed
        if is_last or spent >= due:
            least, due = min(least, judge(space.pulse(scaled * units))), spent * _GROWTH**0.5
            curve.append((spent, least))
        resumed = time.perf_counter()
        if is_over() and not is_last:
            raise StopIteration

    limits = {"ftol": 1e-9, "gtol": 0, "maxiter": _PEER_ITERATIONS, "maxcor": _PEER_MEMORY}
    bounds = Bounds(space.low / units, space.high / units)
    for number in itertools.count():
        start = (starts.random_start(problem, number) if number else problem.first) / units
        resumed = time.perf_counter()
        found = minimize(
            objective,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=look,
            options=limits,
        )
        look(found.x, is_last=True)
        if is_over():
            break
    return curve


def _reached(curve: Curve, error: float) -> float | None:
    return next((seconds for seconds, found in curve if found <= error), None)


def measure(options: timing.Options) -> list[Table]:
    warnings.simplefilter("ignore", Notice)
    raced = {}
    with machine.two_cores():
        for entry in ENTRIES:
            judge = _judge(load_system(entry.name))
            ours, good = _ours(entry, judge)
            raced[entry] = ours, _theirs(entry, _peer_gradient(entry, good, options), judge)
    return tables_of(raced)


def tables_of(raced: dict[Entry, tuple[Curve, Curve]]) -> list[Table]:
    table = Table("search", ("problem", "mean error", "ours, s", "JAX, s", "times as soon"))
    curves, defeats = Table("curves", ("problem", "program", "seconds", "error")), Defeats("search")
    ratios = []
    for entry, pair in raced.items():
        name, cells = f"`{entry.name}`", []
        for program, curve in zip(("ensemble-ctl", "JAX"), pair, strict=True):
            curves.rows += [(name, program, *point) for point in curve]
            short = f"{min(error for _, error in curve):.2e} after {curve[-1][0]:.0f} s"
            cells.append(_reached(curve, entry.error) or short)
        ours, theirs = (_reached(curve, entry.error) for curve in pair)
        if ours:
            ratios.append((theirs or pair[1][-1][0]) / ours)
            table.add(name, entry.error, *cells, ratios[-1] if theirs else f"over {ratios[-1]:.0f}")
            defeats.consider(f"{name} to {entry.error:g}", "JAX", ours, theirs or math.inf)
        else:
            table.add(name, entry.error, *cells, None)
            defeats.rows += [(f"{name} to {entry.error:g}", "JAX", "ours ends short")] * bool(
                theirs
            )
    label = f"geometric mean of the {len(ratios)} that ours reaches"
    table.add(label, None, None, None, f"over {statistics.geometric_mean(ratios):.0f}")
    return [table, curves, defeats]
