"""The section `levels`: the cost of both engines and of JAX as a system grows."""

import itertools

from benchmark import cases, jax_variants, race, timing
from benchmark.tables import Defeats, Table, at_least
from ensemble_ctl.engine.choice import make_engine

LEVELS = (2, 4, 8, 16, 32, 64, 128)
MEMBERS = (4, 32)
FAMILIES = {"ladder": cases.ladder, "dense": cases.dense}
STEPS = 40


def measure(options: timing.Options) -> list[Table]:
    columns = "Hamiltonian", "M", "levels", "`simd`, µs", "`numpy`, µs", "JAX, µs", "`auto` picks"
    table = Table("levels", (*columns, "`auto` against `numpy`", "JAX variant"))
    defeats = Defeats("levels")
    for family, members, levels in itertools.product(FAMILIES, MEMBERS, LEVELS):
        system = FAMILIES[family](levels, STEPS)
        case = cases.Case(system, members)
        case.check("the numpy engine", case.numpy_gradient())
        variants = jax_variants.shortlist(case.model)
        best = race.heats(case, variants if options.every_variant else variants[:2], options)[0]
        timers: dict[str, timing.Timer] = {
            engine: timing.BareLoop(system, options.seconds, M=members, engine=engine)
            for engine in ("simd", "numpy")
        }
        times = timing.interleaved(timers | {"JAX": best.timer}, min(options.repeats, 3))
        picked = make_engine(system, "auto", members, 1).name
        table.add(
            family,
            members,
            levels,
            *(1e6 * seconds / members for seconds in times.values()),
            f"`{picked}`",
            at_least(times["numpy"] / times[picked], 1),
            str(best.variant),
        )
        name = f"{family}, {levels} levels, M = {members}"
        defeats.consider(name, "JAX", times[picked], times["JAX"])
    return [table, defeats]
