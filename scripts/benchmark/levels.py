"""The section `levels`: the cost of both engines and of two peers as a system grows."""

import itertools

from benchmark import cases, eigh_peer, jax_variants, race, timing
from benchmark.tables import Defeats, Table
from ensemble_ctl.engine.choice import make_engine

LEVELS = (2, 4, 8, 16, 32, 64, 128)
MEMBERS = (4, 32)
FAMILIES = {"ladder": cases.ladder, "dense": cases.dense}
STEPS = 40


def measure(options: timing.Options) -> list[Table]:
    columns = "Hamiltonian", "M", "levels", "`simd`, µs", "`numpy`, µs", "JAX, µs", "`eigh`, µs"
    table = Table("levels", (*columns, "`auto` picks", "JAX variant"))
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
        eigh = eigh_peer.compiled(case.natural_model)
        case.check("NumPy with eigh", eigh)
        peers = {
            "JAX": best.timer,
            "`eigh`": timing.calls(eigh, case.pulse, seconds=options.seconds),
        }
        times = timing.interleaved(timers | peers, min(options.repeats, 3))
        picked = make_engine(system, "auto", members, 1).name
        table.add(
            family,
            members,
            levels,
            *(1e6 * seconds / members for seconds in times.values()),
            f"`{picked}`",
            str(best.variant),
        )
        name = f"{family}, {levels} levels, M = {members}"
        for peer in peers:
            defeats.consider(name, peer, times[picked], times[peer])
    return [table, defeats]
