"""`report`: one HTML file about a run, which also gives the run what an interruption left out."""

import contextlib
import os
from pathlib import Path
from typing import Any

from ensemble_ctl.display.page.animation import scenes
from ensemble_ctl.display.page.document import MARK, Recipe, report_html
from ensemble_ctl.display.study import value_text
from ensemble_ctl.errors import InputError, RunFailed, command_line
from ensemble_ctl.files import presets, system_inputs
from ensemble_ctl.files.atomic import write_atomically
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.yaml.documents import dump_yaml
from ensemble_ctl.runner.keys import READING, checked
from ensemble_ctl.runner.plots import warned_of
from ensemble_ctl.runner.result_files import write_tables
from ensemble_ctl.runner.results import Result
from ensemble_ctl.runner.run.saved import folder_of, load_result

# They don't change the pulse, or have done their work on the start that the folder holds.
_NOT_REPEATED = ("format_version", "threads", "plots", "output", "command", "own_members", *READING)


def report(source: Any, output: Any = None) -> Path:
    """Returns the path of the file."""
    in_memory = isinstance(source, Result) and source.folder is None
    if in_memory and output is None:
        raise InputError("this result has no folder, so the report needs output=FILE.")
    if output is None:
        path = folder_of(source) / run_folder.REPORT
    else:
        path = Path(os.path.expanduser(checked({"output": output})["output"]))
        _require_free(path)
    result = source if in_memory else load_result(folder_of(source), certified=True)
    images, shown = result._plots.images(), []
    with warned_of("could not follow the members for the slider"):
        shown = scenes(result._inspection.dynamics, result._inspection.spreads)
    text = report_html(result.summary, images, shown, _recipe(result))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"output: can't make {path.parent}: {error.strerror}.") from None
    write_atomically(path, text)
    if result.folder is not None:
        with contextlib.suppress(InputError, RunFailed):  # the folder is read-only, or in use
            _complete(result.folder, result, images)
    return path


def _require_free(path: Path) -> None:
    """Only an earlier report is replaced."""
    if not os.path.lexists(path):
        return
    with contextlib.suppress(OSError), path.open("rb") as stream:
        if MARK.encode() in stream.read(2 * len(MARK) + 100):
            return
    found = "is a folder" if path.is_dir() else "exists already, and is no report"
    raise InputError(f"output: {path} {found}. Name a new file.")


def _complete(folder: Path, result: Result, images: dict[str, bytes]) -> None:
    """Add what the folder lacks. Of what it has, only a summary with no certificate changes."""
    with run_folder.locked(folder):
        if not (folder / run_folder.PROFILE).exists():
            write_tables(folder, result._plots)
        for name, image in images.items():
            if not (folder / f"{name}.png").exists():
                write_atomically(folder / f"{name}.png", image)
        saved = run_folder.read_summary(folder) or {}
        is_same = saved.get("iterations") == result.summary.get("iterations")
        if is_same and not saved.get("certificate") and result.summary["certificate"]:
            write_atomically(folder / run_folder.SUMMARY, run_folder.format_summary(result.summary))


def _recipe(result: Result) -> Recipe:
    fields, files = system_inputs.stored(result.system)
    name, command, needed = f"{result.system.name}.yaml", None, list(files)
    if result.folder is not None:
        saved = run_folder.read_config(result.folder).data
        if run_folder.is_evaluation(result.folder):
            words, needed = ["evaluate", run_folder.CONTROLS], [run_folder.CONTROLS, *needed]
            if saved.get("own_members"):
                words.append(f"members={run_folder.MEMBERS}")
                needed.append(run_folder.MEMBERS)
        else:
            words = []
            if saved.get("init") is not None:
                words.append(f"init={run_folder.START}")
                needed.append(run_folder.START)
        command = command_line(["ensemble-ctl", *words, f"system_file={name}", *_changed(saved)])
    return Recipe(name, dump_yaml(fields), command, needed)


def _changed(config: dict[str, Any]) -> list[str]:
    """The keys of a config.yaml that are not the defaults, as they would be typed."""
    keys = presets.flattened({k: v for k, v in config.items() if k not in ("system", "init")})
    if keys.pop("alpha_source", None) != "given":
        keys.pop("alpha", None)
    experiment = keys.get("experiment")
    if experiment not in presets.choices("experiment") or "hydra" in presets.read(
        "experiment", experiment
    ):
        keys["experiment"] = None  # it is a sweep, of which this was one run
    chosen = {key: keys[key] for key in (*presets.METHOD_GROUPS, "experiment") if key in keys}
    usual = presets.completed(chosen) | {
        key: value
        for key, value in presets.completed({"experiment": keys["experiment"]}).items()
        if key in presets.METHOD_GROUPS
    }
    return [
        f"{key}={value_text(value) or 'null'}"
        for key, value in keys.items()
        if key not in _NOT_REPEATED and value != (None if key == "experiment" else usual.get(key))
    ]
