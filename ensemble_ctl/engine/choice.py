"""Which engine runs a system.

`simd` has two kernels: one puts a member in each vector lane, and the other neighbouring levels of
one state. Their estimated costs decide between them, and with `auto` between those and `numpy`.
"""

import os

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.engine.costs import Work
from ensemble_ctl.engine.numpy.reference import NumpyEngine
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.model.system import System

_SMALL_SIZE = 12  # coordinates, up to which a member in each lane always wins
# The other kernel keeps a member's states at every step, which must fit in 256 MB.
_MOST_KEPT_NUMBERS = 32_000_000


def make_engine(system: System, name: str, members: int, threads: int | None = None) -> Engine:
    """`members` is the usual size of a batch; `threads` is all usable cores unless given."""
    if system.form.observables:
        from ensemble_ctl.engine.numpy.mean_field import MeanFieldEngine

        if name == "simd":
            raise InputError("engine: simd can't follow an expect(). Use engine=auto or numpy.")
        return MeanFieldEngine(system)
    if name == "numpy":
        return NumpyEngine(system)
    try:
        members = int(min(members, system.ensemble.size))
        return _fastest(system, members, threads or usable_cores(), with_numpy=name == "auto")
    except (ImportError, OSError) as error:  # no llvmlite, or no right to execute its code
        reason = " ".join(str(error).split())[:200]
        if name == "simd":
            raise InputError(f"engine: simd can't run here ({reason}). Use engine=numpy.") from None
        notice(f"the simd engine can't run here ({reason}), so the slower numpy engine is used.")
        return NumpyEngine(system)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _fastest(system: System, members: int, threads: int, with_numpy: bool) -> Engine:
    from ensemble_ctl.engine.simd.codegen.looped import is_looped
    from ensemble_ctl.engine.simd.engine import SimdEngine
    from ensemble_ctl.engine.simd.runtime import native

    form = system.form
    if form.size <= _SMALL_SIZE or not form.terms:
        return SimdEngine(system, members, threads)
    work = Work(system, members, native.host().lanes)
    candidates = ["looped" if is_looped(form) else "unrolled", *["numpy"] * with_numpy]
    if system.steps * system.substeps * form.columns * form.size <= _MOST_KEPT_NUMBERS:
        candidates.append("levels")
    fastest = min(candidates, key=work.seconds)
    if fastest == "levels":
        from ensemble_ctl.engine.simd.levels.engine import LevelsEngine

        return LevelsEngine(system, threads, layout=work.layout)
    return NumpyEngine(system) if fastest == "numpy" else SimdEngine(system, members, threads)
