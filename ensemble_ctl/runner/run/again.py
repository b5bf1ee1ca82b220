"""The keys that repeat a run, from its config.yaml."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ensemble_ctl.errors import InputError, Notice, command_line
from ensemble_ctl.files import presets
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.tables.arrays import read_matrix
from ensemble_ctl.runner import sources
from ensemble_ctl.runner.keys import READING
from ensemble_ctl.runner.run.job import usual_size

_RECORDS = ("format_version", "alpha_source", "system", "experiment", "init", *READING)


def keys_of_run(path: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """What the run worked out by itself, such as a derived alpha, is worked out again."""
    if path.name == "sweep.yaml":
        raise InputError(f"{path} lists a sweep. Name the config.yaml of one of its runs.")
    document = run_folder.read_config_file(path)
    config = document.data
    if config.get("command") == "evaluate":
        again = command_line(["ensemble-ctl", "evaluate", str(path.parent)])
        raise InputError(f"{path} is that of an evaluation. To repeat it, write: {again}")
    keys = presets.flattened({key: value for key, value in config.items() if key not in _RECORDS})
    if config.get("alpha_source") != "given":
        keys["alpha"] = None
    methods = [str(keys.get(group)) for group in ("optimizer", "objective")]
    if overrides.keys() & set(presets.METHOD_GROUPS) and keys.get("M") == usual_size(*methods):
        keys["M"] = None
    if overrides.keys() & {"system", "system_file"}:
        return keys

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # they are given when the job is made
        keys["system"] = system = sources.source_in(document, path).build()
    if config.get("init") is not None and "init" not in overrides:
        keys["init"], unknowns = system.split(read_matrix(path.parent / run_folder.START).real)
        for unknown, value in zip(system.unknowns, unknowns.tolist(), strict=True):
            keys[f"system.unknowns.{unknown.name}.guess"] = value
    return keys
