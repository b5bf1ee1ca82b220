"""A run, `evaluate` and `resume`. Each checks its keys before it imports anything heavy."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from ensemble_ctl.cli.arguments import split_keys, typed_keys
from ensemble_ctl.cli.compose import compose_keys, swept_by_experiment
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.report.summary import describe
from ensemble_ctl.runner import keys as known


def run(words: list[str], multirun: bool, only_show: bool) -> int:
    texts = split_keys([word for word in words if not (multirun and "hydra" in word[:7])])
    for key in texts:
        known.check_name(key, known.run_keys(), "a run")
    if not only_show and (multirun or swept_by_experiment(texts.get("experiment") or "null")):
        from ensemble_ctl.cli import sweep

        return sweep.command(words)
    keys = compose_keys(typed_keys(words))

    from ensemble_ctl.runner.run.job import prepare
    from ensemble_ctl.runner.run.run import run_in_folder

    job = prepare(keys)
    if only_show:
        print(job.config_text(), end="")
        return 0
    result = run_in_folder(job, keys["output"], progress=True)
    print(describe(result.summary, result.folder))
    return 0


def evaluate(words: list[str]) -> int:
    source, words = subject_and_keys(words, "evaluate PULSE_OR_RUN [key=value ...]")
    keys = known.checked(typed_keys(words), known.EVALUATE, "evaluate")

    from ensemble_ctl.runner.run import evaluation

    result = evaluation.evaluate(source, keys, always_write=True)
    print(describe(result.summary, result.folder))
    return 0


def resume(words: list[str]) -> int:
    folder, words = subject_and_keys(words, "resume RUN_OR_SWEEP [iterations=N]")
    if os.path.isfile(folder / "sweep.yaml"):
        from ensemble_ctl.cli import sweep

        return sweep.resume(folder, words)
    keys = known.checked(typed_keys(words), known.RESUME, "resume")

    from ensemble_ctl.runner.run.run import carry_on

    iterations, threads = keys.pop("iterations", None), keys.pop("threads", None)
    summary = carry_on(folder, iterations=iterations, threads=threads, stops=keys, progress=True)
    try:
        print(describe(summary, folder))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{folder / 'summary.json'} is damaged. Delete it, and resume.") from None
    mention_kept_stop(summary.get("stop_reason"), keys)
    return 0


def mention_kept_stop(reason: object, keys: Collection[str]) -> None:
    if f"stop.{reason}" in known.RESUME and f"stop.{reason}" not in keys:
        notice(f"a run keeps its stop.{reason}. To go further, resume with another, or with null.")


def subject_and_keys(words: list[str], usage: str) -> tuple[Path, list[str]]:
    """The path that a command acts on, which may hold "=" too, and the other words."""
    for place, word in enumerate(words):
        if os.path.lexists(os.path.expanduser(word)) or not re.match(r"\+*[\w./]+=|-", word):
            return Path(os.path.expanduser(word)), words[:place] + words[place + 1 :]
    raise InputError(f"found no file or folder to work on. Write: ensemble-ctl {usage}")
