"""`evaluate`: scoring a pulse as it is, on the members of a system.

Its folder holds the system and the pulse too, so `export` and `report` take it as they take a run.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.folders.config_file import config_text, write_config
from ensemble_ctl.runner import results
from ensemble_ctl.runner.checks import pulse_warnings
from ensemble_ctl.runner.result_files import write_derived, write_results
from ensemble_ctl.runner.results import Columns, Result
from ensemble_ctl.runner.run.assessment import Assessment, member_columns, summary_without_goal
from ensemble_ctl.runner.run.subject import Subject, open_subject
from ensemble_ctl.scoring.budget import UNLIMITED
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.several_goals import make_scorer
from ensemble_ctl.scoring.test_set import TestSet


def evaluate(source: Any, given: Mapping[str, Any], always_write: bool = False) -> Result:
    subject = open_subject(source, given)
    system, pulse, keys = subject.system, subject.pulse, subject.keys
    if keys["gradient"] and not system.has_goal:
        raise InputError("gradient: the system has no goal, so there is no loss to differentiate.")
    scorer = subject.scorer(pulse)
    pulse_warnings.mention_ringing(system, pulse)
    folder, config = None, ""
    if always_write or keys["output"] is not None:
        config = _config_text(subject)
        folder = run_folder.new_folder(keys["output"], f"evaluate_{system.name}")
    tables, summary = _assessed(subject, scorer)
    if keys["gradient"]:
        tables[run_folder.GRADIENT] = results.over_time(system, _gradient(subject))
    if folder:
        _write(folder, subject, config, tables, summary)
    result = Result(system, pulse, summary, tables, folder, subject.inspection())
    write_derived(result, scorer, keys["plots"])
    return result


def _assessed(subject: Subject, scorer: Scorer) -> tuple[dict[str, Columns], dict[str, Any]]:
    system, inputs, keys = subject.system, subject.inputs, subject.keys
    tables = {run_folder.CONTROLS: results.over_time(system, subject.pulse)}
    if not system.has_goal:
        tables[run_folder.MEMBERS] = member_columns(system, subject.members, {})
        count, engine, threads = len(subject.members), keys["engine"], keys["threads"]
        return tables, summary_without_goal(scorer, inputs, count, engine, threads)
    assessment = assessment_of(subject, scorer)
    tables[run_folder.MEMBERS] = assessment.member_columns()
    return tables, assessment.summary({}, UNLIMITED)


def assessment_of(subject: Subject, scorer: Scorer) -> Assessment:
    test_set, inputs, keys = TestSet(scorer, subject.members), subject.inputs, subject.keys
    return Assessment(
        test_set,
        inputs,
        test_set.scores(inputs),
        keys["test_seed"],
        keys["engine"],
        keys["threads"],
        subject.has_own_members,
    )


def _gradient(subject: Subject) -> np.ndarray:
    """Of the mean loss, with no penalty in it."""
    system, members, keys = subject.system.without_running_cost(), subject.members, subject.keys
    scorer = make_scorer(system, keys["engine"], len(members), keys["threads"])
    sample = scorer.load(members.values, members.weights)
    return system.split(scorer.loss_gradient(subject.inputs, sample)[1])[0]


def _config_text(subject: Subject) -> str:
    keys = {key: subject.keys[key] for key in ("M_test", "test_seed")}
    marks = {"command": "evaluate", "own_members": subject.has_own_members}
    return config_text(subject.as_written, marks | keys)


def _write(
    folder: Path, subject: Subject, config: str, tables: Mapping[str, Columns], summary: dict
) -> None:
    write_config(folder, subject.as_written, config)
    write_results(folder, {name: table for name, table in tables.items() if table}, summary)
