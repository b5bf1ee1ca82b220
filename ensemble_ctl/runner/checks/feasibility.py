"""Checks, before any work, that a job can be done at all."""

import contextlib
import math
import os
import sys
from pathlib import Path

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine.base import Engine
from ensemble_ctl.engine.strength import MemberTooStrong, TooStrong
from ensemble_ctl.errors import InputError, notice

_SUSPICIOUS_NORM = 100.0  # radians in one step
_UNITS = (
    "Check the units of the duration, the frequencies, any decay rates and the pulse "
    "(with a Hamiltonian in Hz, 125 µs is 125e-6)"
)


def check_strength(engine: Engine, pulse: np.ndarray) -> None:
    """Refuse a pulse that can't be followed, and set the norm at which a search has diverged."""
    batch = engine.load(engine.system.ensemble.typical().values)
    largest = float(engine.step_norms(pulse, batch).max())
    try:
        engine.require_resolvable(pulse, batch)
    except (TooStrong, MemberTooStrong) as error:
        if isinstance(error, MemberTooStrong) and not largest > _SUSPICIOUS_NORM:
            raise
        raise InputError(
            f"{engine.system.name}: {error.finding}. The units look wrong. {_UNITS}, "
            "or use more steps."
        ) from None
    if largest > _SUSPICIOUS_NORM:
        notice(
            f"one step turns the state by up to {largest:.3g} radians, which is slow to follow, "
            f"and the units look wrong. {_UNITS}."
        )
    engine.norm_limit = min(max(_SUSPICIOUS_NORM, 10 * largest), limits.STEP_NORM)


def check_memory(engine: Engine, batch: int, members: int, numbers: int = 0) -> None:
    """For batches of `batch`, with `members` kept loaded and `numbers` further floats."""
    row = 6 + 2 * engine.system.ensemble.width + 3 * len(engine.form.terms)
    needed, free = engine.memory(batch) + 8 * (members * row + numbers), _free_bytes()
    if needed > free:
        raise InputError(
            f"this job needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is "
            "free. Lower M, M_test, the steps or the levels, or use fewer threads."
        )


def _free_bytes() -> float:
    """The least that the machine, a container and `ulimit -v` leave, as far as each is known."""
    known = [math.inf]
    unknown = (OSError, ValueError, IndexError, AttributeError, ImportError)
    if sys.platform == "win32":
        import psutil

        known.append(psutil.virtual_memory().available)
    with contextlib.suppress(*unknown):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(*unknown):
        known.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    with contextlib.suppress(*unknown):
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(*unknown):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            known.append(cap)
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            known.append(cap - pages * resource.getpagesize())
    return min(known)
