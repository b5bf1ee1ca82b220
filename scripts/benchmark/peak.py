"""The section `kernel`: its multiplications against the most that the core can do."""

import ctypes
from collections.abc import Callable

import llvmlite.binding as llvm
import numpy as np

from benchmark import cases, timing
from benchmark.tables import Table
from ensemble_ctl import load_system
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, Module
from ensemble_ctl.engine.simd.runtime import native

MEMBERS = 256
_CHAINS = 12  # independent sums: more than latency × units, and fewer than the registers
_ROUNDS = 200_000


def multiply_add_loop(rounds: int) -> tuple[Callable[[], None], np.ndarray]:
    """A native loop of nothing but multiply-adds, and its sums; each round adds 1 to each."""
    target = native.host()
    module = Module(target.lanes)
    code = module.function("loop", POINTER, POINTER, INTEGER)
    sums, factors, count = code.arguments
    left, right = factors.vectors(2)
    with code.count(0, count, *sums.vectors(_CHAINS)) as (_, loop):
        # The sum is a factor, so that no product can be taken out of the loop.
        loop.values = [code.dot([(value, left)], right) for value in loop.values]
    sums.set_vectors(loop.values)

    parsed = llvm.parse_assembly(module.text())
    parsed.triple = target.triple
    compiler = llvm.create_mcjit_compiler(parsed, target.machine())
    compiler.finalize_object()
    prototype = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    totals, ones = np.zeros(_CHAINS * target.lanes), np.ones(2 * target.lanes)

    def run() -> None:
        function = prototype(compiler.get_function_address("loop"))
        function(totals.ctypes.data, ones.ctypes.data, rounds)

    return run, totals


def multiplications(case: cases.Case) -> float:
    """Those of one gradient, each lane counted, and nothing that is computed a second time."""
    step, (orders, splits) = case.engine.step, case.plan
    per_column = splits @ [step.multiply_adds(order) for order in orders.tolist()]
    return float(per_column) * case.system.form.columns * len(case.members)


def measure(options: timing.Options) -> list[Table]:
    columns = "system", "step", "mean order", "µs per member", "kernel, 10⁹/s", "peak, 10⁹/s"
    table = Table("kernel", (*columns, "share of the peak"))
    loop, totals = multiply_add_loop(_ROUNDS)
    for name in cases.PAPER + cases.EXAMPLES:
        case = cases.Case(load_system(name), MEMBERS)
        work = case.engine.gradient, case.pulse, case.batch
        timers = {
            "kernel": timing.calls(*work, seconds=options.seconds),
            "peak": timing.calls(loop, seconds=options.seconds),
        }
        times = timing.interleaved(timers, options.repeats)
        rate, peak = multiplications(case) / times["kernel"], _ROUNDS * len(totals) / times["peak"]
        table.add(
            f"`{name}`",
            type(case.engine.step).__name__,
            float(case.plan[0].mean()),
            1e6 * times["kernel"] / MEMBERS,
            rate / 1e9,
            peak / 1e9,
            rate / peak,
        )
    return [table]
