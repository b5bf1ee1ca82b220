"""The Python interface. Keyword arguments are the command line's keys.

A dotted key is a mapping here: `stop={"error": 1e-4}`, `sampler={"name": "grid", "points": 7}`.
"""

import os
from collections.abc import Mapping
from typing import Any

from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.files import presets
from ensemble_ctl.model.system import System
from ensemble_ctl.runner import sources
from ensemble_ctl.runner.keys import checked
from ensemble_ctl.runner.results import Result
from ensemble_ctl.runner.run import evaluation, run
from ensemble_ctl.runner.run.job import prepare

SystemLike = System | Mapping[str, Any] | str | os.PathLike[str]


def load_system(
    system: SystemLike | None = None,
    system_file: str | os.PathLike[str] | None = None,
    **fields: Any,
) -> System:
    """A system, from a built-in name, a system file, or a mapping with such a file's fields.

    Further arguments replace fields: `load_system("two_level", duration=4)`. Operators may be
    NumPy arrays, or anything with `.full()`.
    """
    keys = {**_named(system), "system_file": system_file} if system_file else _named(system)
    keys |= {k if k.startswith("system.") else f"system.{k}": v for k, v in fields.items()}
    return sources.system_of(presets.completed(checked(keys)))


def optimize(system: SystemLike | None = None, **keys: Any) -> Result:
    """Search for a pulse. Nothing is written unless `output` names a folder."""
    job = prepare({**_named(system), **keys})
    if (name := job.origin["experiment"]) and "hydra" in presets.read("experiment", name):
        notice(f"experiment={name} is a sweep on the command line. Here it is one run.")
    return run.run(job) if keys.get("output") is None else run.run_in_folder(job, keys["output"])


def evaluate(pulse: Any, system: SystemLike | None = None, **keys: Any) -> Result:
    """Score a pulse: a file, a run folder, a result, a data frame or an array [step, control]."""
    return evaluation.evaluate(pulse, {**_named(system), **keys})


def _named(system: SystemLike | None) -> dict[str, Any]:
    if system is None:
        return {}
    if isinstance(system, os.PathLike):
        return {"system_file": system}
    if isinstance(system, str) and system not in presets.choices("system"):
        if os.path.isfile(os.path.expanduser(system)) or not system.isidentifier():
            return {"system_file": system}
    elif not isinstance(system, System | Mapping | str):
        raise InputError(
            f"system: found {shown(system)}, and expected a name, a path or a mapping."
        )
    return {"system": system}
