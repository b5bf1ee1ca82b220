"""Design one control pulse that works on every member of a quantum ensemble."""

from importlib import import_module
from typing import Any

from ensemble_ctl.errors import InputError, Notice, RunFailed

__version__ = "1.1.0"
__all__ = [
    "Comparison",
    "Export",
    "InputError",
    "Notice",
    "Result",
    "RunFailed",
    "System",
    "compare",
    "evaluate",
    "export",
    "load_run",
    "load_system",
    "optimize",
    "report",
    "resume",
    "shortest",
]


def __getattr__(name: str) -> Any:
    # NumPy and the engines load on first use, so that `--help` and a misspelt key stay instant.
    if name in __all__:
        return getattr(import_module("ensemble_ctl.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
