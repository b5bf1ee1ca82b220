"""Which engine runs a system."""

import os

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.engine.numpy.products import is_sparse
from ensemble_ctl.engine.numpy.reference import NumpyEngine
from ensemble_ctl.engine.simd.codegen.looped import is_looped
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.model.lowering.form import LinearForm
from ensemble_ctl.model.system import System


def make_engine(system: System, name: str, members: int, threads: int | None = None) -> Engine:
    """`members` is the usual size of a batch; `threads` is all usable cores unless given."""
    if system.form.observables:
        from ensemble_ctl.engine.numpy.mean_field import MeanFieldEngine

        if name == "simd":
            raise InputError("engine: simd can't follow an expect(). Use engine=auto or numpy.")
        return MeanFieldEngine(system)
    if name == "numpy" or (name == "auto" and _numpy_is_faster(system.form, members)):
        return NumpyEngine(system)
    try:
        from ensemble_ctl.engine.simd.engine import SimdEngine

        return SimdEngine(system, members, threads or usable_cores())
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


def _numpy_is_faster(form: LinearForm, members: int) -> bool:
    """Compare the nanoseconds for one order of one step, as measured on one core.

    Only sizes count, never a clock, so that a run and its continuation choose alike.
    """
    states, rows = members * form.columns, len(form.terms) * form.size
    entries = min(form.nonzeros, form.size**2) + form.size
    each = 1.5 if not is_looped(form) else 6 if entries < 20_000 else 12  # out of the cache
    simd = each * entries * form.columns * -(-members // 4)
    if is_sparse(form):
        product = form.nonzeros * (3 + 1.5 * states)
    else:
        product = rows * form.size * max(0.6, 0.25 * states)
    return 25_000 + product + rows * (12 + 4 * states) < simd
