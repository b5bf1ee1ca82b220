"""A result from its folder, as `load_run` and `report` need it."""

import os
import warnings
from pathlib import Path
from typing import Any

from ensemble_ctl.errors import InputError, Notice, shown
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.runner import results, sources
from ensemble_ctl.runner.inspection import Columns
from ensemble_ctl.runner.results import Result
from ensemble_ctl.runner.run.assessment import member_columns
from ensemble_ctl.runner.run.evaluation import assessment_of
from ensemble_ctl.runner.run.run import write_saved
from ensemble_ctl.runner.run.subject import open_subject
from ensemble_ctl.scoring.budget import UNLIMITED

_WHOLE_COLUMNS = ("iteration", "gradient_evals", "reached")
_SEARCH_FACTS = ("iterations", "gradient_evals", "seconds", "stop_reason", "shortest")


def folder_of(source: Any) -> Path:
    """The folder of a run or an evaluation, from its path or from a result."""
    if isinstance(source, Result):
        if source.folder is None:
            raise InputError("this result was not written to a folder. Give it output=FOLDER.")
        return source.folder
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"found {shown(source)}, and expected the folder of a run.")
    folder = sources.run_of(source) or Path(os.path.expanduser(source))
    run_folder.read_config(folder)
    return folder


def load_result(folder: Path, certified: bool = False) -> Result:
    """If `certified`, a summary that lacks a certificate or today's checks gets them anew."""
    if run_folder.read_summary(folder) is None and not run_folder.is_evaluation(folder):
        write_saved(folder)  # it was killed, and has only its checkpoint
    if (summary := run_folder.read_summary(folder)) is None:
        raise InputError(f"{folder} holds no pulse yet. Finish it with `resume` first.")
    saved = run_folder.read_keys(folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # they were given when the folder was made
        subject = open_subject(folder, {key: saved[key] for key in ["engine"] if key in saved})
    system = subject.system
    tables: dict[str, Columns] = {run_folder.CONTROLS: results.over_time(system, subject.pulse)}
    for name in (run_folder.HISTORY, run_folder.DURATIONS, run_folder.GRADIENT):
        if (folder / name).exists():
            read = run_folder.read_numbers(folder / name)
            whole = _WHOLE_COLUMNS if name != run_folder.GRADIENT else ()
            tables[name] = {k: v.astype(int) if k in whole else v for k, v in read.items()}
    tables[run_folder.MEMBERS] = member_columns(system, subject.members, {})
    if system.has_goal:
        assessment = assessment_of(subject, subject.scorer(subject.pulse))
        tables[run_folder.MEMBERS] = assessment.member_columns()
        if certified and ("goals" not in summary or not summary.get("certificate")):
            facts = {name: summary[name] for name in _SEARCH_FACTS if name in summary}
            summary = assessment.summary(facts, UNLIMITED)
    inspection = subject.inspection()
    inspection.limit = saved.get("limit")
    return Result(system, subject.pulse, summary, tables, folder, inspection)
