"""The cores that the benchmark runs on. Nothing heavy is imported here, so it can pin first."""

import contextlib
import os
import platform
import re
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

_PACKAGES = ("ensemble-ctl", "numpy", "scipy", "llvmlite", "jax", "dynamiqs", "qutip", "qutip-qtrl")
# By default XLA compiles a loop whole only if it is tiny, and uses half of a wide vector.
_XLA_FLAGS = (
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000 "
    "--xla_cpu_prefer_vector_width=512"
)
_CAN_PIN = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if _CAN_PIN else list(range(os.cpu_count() or 1))


def pin(count: int) -> None:
    """Keep this thread, and every thread and process that it starts, on so many cores."""
    if _CAN_PIN:
        os.sched_setaffinity(0, CORES[-count:])


def use_one_core() -> None:
    """Call this before NumPy or JAX loads: each sizes its pool of threads when it does."""
    pin(1)
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ.setdefault("XLA_FLAGS", _XLA_FLAGS)


@contextlib.contextmanager
def two_cores() -> Iterator[None]:
    pin(2)
    try:
        yield
    finally:
        pin(1)


def processor() -> str:
    from ensemble_ctl.engine.simd.runtime import native

    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    name, target = named[1] if named else platform.machine(), native.host()
    return f"{name} ({target.cpu}, {target.lanes} lanes)"


def versions() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def description() -> dict[str, str]:
    return {
        "processor": processor(),
        "cores": f"{len(CORES)}, {'pinned' if _CAN_PIN else 'not pinned'}",
        "load average at the start": f"{os.getloadavg()[0]:.1f}",
        "system": f"{platform.system()} {platform.machine()}",
        "versions": ", ".join(f"{name} {version}" for name, version in versions().items()),
    }
