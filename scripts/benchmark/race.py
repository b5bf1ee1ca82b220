"""The sections `jax`, `libraries` and `engines`: our iteration against another's gradient."""

import statistics
from typing import NamedTuple

from benchmark import cases, jax_variants, timing
from benchmark.jax_variants import PLAIN, Variant
from benchmark.tables import Defeats, Table
from ensemble_ctl import load_system

MEMBERS, FEW = 256, 4
_ITERATIONS = 2000  # of a default run
_RUN_SECONDS = 0.5
_LIBRARY_MEMBERS = 64
_QTRL_MEMBERS = 8  # it takes one at a time, so more would cost the same for each
_ADAPTIVE_AGREEMENT = 1e-2  # Tsit5 keeps its default tolerances


class Entrant(NamedTuple):
    variant: Variant
    timer: timing.Timer
    gap: float
    seconds: float  # in the heat


def heats(case: cases.Case, variants: list[Variant], options: timing.Options) -> list[Entrant]:
    """Compile, check and time each variant. The fastest comes first."""
    from benchmark import jax_peer

    entrants = []
    for variant in variants:
        gradient = jax_peer.compiled(case.model, case.pulse, variant, case.order)
        gap = case.check(f"JAX ({variant})", gradient)
        timer = timing.calls(gradient, case.pulse, seconds=options.seconds)
        if (seconds := timer()) < options.seconds:  # a short timing is easily disturbed
            seconds = min(seconds, timer())
        entrants.append(Entrant(variant, timer, gap, seconds))
    return sorted(entrants, key=lambda entrant: entrant.seconds)


def our_loop(case: cases.Case) -> timing.Timer:
    """A default run, or a shorter one where that takes long; tests then weigh more."""
    each = timing.calls(case.engine.gradient, case.pulse, case.batch, seconds=0.01)()
    iterations = min(max(int(_RUN_SECONDS / each), 20), _ITERATIONS)
    return timing.whole_loop(case.system, M=len(case.members), iterations=iterations)


def against_jax(options: timing.Options) -> list[Table]:
    columns = "system", "M", "ours, µs", "JAX, µs", "against the series", "against the best"
    table = Table("jax", (*columns, "against plain arrays", "best variant", "gradients differ by"))
    defeats = Defeats("jax")
    tried = Table("jax_variants", ("system", "M", "variant", "order", "µs per member"))
    groups = (cases.PAPER, MEMBERS), (cases.PAPER, FEW), (cases.EXAMPLES, MEMBERS)
    for names, members in groups:
        ratios = []
        for name in names:
            case = cases.Case(load_system(name), members)
            choose = jax_variants.every_variant if options.every_variant else jax_variants.shortlist
            entrants = heats(case, list(choose(case.model)), options)
            for entrant in entrants:
                micros = 1e6 * entrant.seconds / members
                tried.add(name, members, str(entrant.variant), case.order, micros)
            unfolded = [entrant for entrant in entrants if not entrant.variant.folded]
            plain = [entrant for entrant in entrants if entrant.variant == PLAIN]
            finalists = {each.variant: each.timer for each in entrants[:2] + unfolded[:2] + plain}
            times = timing.interleaved({None: our_loop(case), **finalists}, options.repeats)
            ours, best = times.pop(None), min(finalists, key=times.__getitem__)
            series = min(times[variant] for variant in finalists if not variant.folded)
            ratios.append((series / ours, times[best] / ours))
            table.add(
                f"`{name}`",
                members,
                1e6 * ours / members,
                1e6 * times[best] / members,
                *ratios[-1],
                times[PLAIN] / ours if plain else None,
                str(best),
                max(entrant.gap for entrant in entrants),
            )
            defeats.consider(f"`{name}`, M = {members}", "JAX", ours, times[best])
        if (names, members) == (cases.PAPER, MEMBERS):
            means = [statistics.geometric_mean(r) for r in zip(*ratios, strict=True)]
            table.add("geometric mean", members, None, None, *means, None, None, None)
    return [table, tried, defeats]


def against_libraries(options: timing.Options) -> list[Table]:
    from benchmark import dynamiqs_peer, qtrl_peer

    columns = "system", "peer", "ours, µs", "peer, µs", "times as fast", "gradients differ by"
    table, defeats = Table("libraries", columns), Defeats("libraries")
    for name in cases.PAPER:
        case = cases.Case(load_system(name), _LIBRARY_MEMBERS)
        few = cases.Case(case.system, _QTRL_MEMBERS)  # the first of the same members
        rivals = {
            f"dynamiqs, `{method}`": (
                case,
                dynamiqs_peer.compiled(case.natural_model, case.pulse, method),
                cases.AGREEMENT if method == "Expm" else _ADAPTIVE_AGREEMENT,
            )
            for method in (("Expm", "Tsit5") if options.every_variant else ("Expm",))
        }
        grape = qtrl_peer.compiled(few.natural_model, few.pulse)
        rivals["qutip-qtrl"] = few, grape, cases.AGREEMENT
        timers, gaps = {"ours": our_loop(case)}, {}
        for peer, (given, gradient, tolerance) in rivals.items():
            gaps[peer] = given.check(peer, gradient, tolerance)
            timers[peer] = timing.calls(gradient, given.pulse, seconds=options.seconds)
        times = timing.interleaved(timers, min(options.repeats, 3))
        ours = 1e6 * times["ours"] / _LIBRARY_MEMBERS
        for peer, (given, *_) in rivals.items():
            theirs = 1e6 * times[peer] / len(given.members)
            table.add(f"`{name}`", peer, ours, theirs, theirs / ours, gaps[peer])
            defeats.consider(f"`{name}`, M = {_LIBRARY_MEMBERS}", peer, ours, theirs)
    return [table, defeats]


def against_numpy(options: timing.Options) -> list[Table]:
    table = Table("engines", ("system", "`simd`, µs", "`numpy`, µs", "times as fast"))
    for name in cases.PAPER:
        case = cases.Case(load_system(name), MEMBERS)
        case.check("the numpy engine", case.numpy_gradient())
        plain = timing.BareLoop(case.system, options.seconds, M=MEMBERS, engine="numpy")
        times = timing.interleaved({"simd": our_loop(case), "numpy": plain}, options.repeats)
        simd, numpy = (1e6 * seconds / MEMBERS for seconds in times.values())
        table.add(f"`{name}`", simd, numpy, numpy / simd)
    return [table]
