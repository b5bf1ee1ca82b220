"""`ensemble-ctl -m key=a,b …` and `ensemble-ctl resume SWEEP`."""

import functools
import itertools
import math
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ensemble_ctl.cli.arguments import split_keys, typed, typed_keys
from ensemble_ctl.cli.commands import mention_kept_stop
from ensemble_ctl.cli.compose import compose_keys, swept_by_experiment
from ensemble_ctl.cli.sweep_values import sweep_values
from ensemble_ctl.errors import InputError, Interrupted, RunFailed
from ensemble_ctl.files.folders.sweep_folder import (
    DONE,
    FAILED,
    INTERRUPTED,
    PENDING,
    Plan,
    check_size,
)
from ensemble_ctl.report.study import label, ranked, ranking
from ensemble_ctl.runner.keys import RESUME, checked
from ensemble_ctl.runner.sweep.sweep import carry_on_sweep, create_sweep, describe_failure
from ensemble_ctl.runner.sweep.workers import Launch


def command(words: list[str]) -> int:
    hydra_words, words = _part(words)
    texts = split_keys(words)
    if sweep_values("plots", texts.get("plots", "")):
        raise InputError("plots can't be swept. Give true or false, for the whole sweep.")
    given: dict[str, Any] = {
        key: typed(key, texts.pop(key)) for key in ("output", "plots") if key in texts
    }
    whole = checked({"output": None, "plots": True, **given})
    texts = {**_experiment_values(texts.get("experiment", "null")), **texts}

    fixed: dict[str, object] = {}
    swept: dict[str, list[str]] = {}
    for key, text in texts.items():
        if (values := sweep_values(key, text)) is None:
            fixed[key] = typed(key, text)
        else:
            swept[key] = list({repr(_label(key, value)): value for value in values}.values())
    check_size(math.prod(len(values) for values in swept.values()))
    launch = _launcher(hydra_words)

    plan = Plan({key: [_label(key, text) for text in swept[key]] for key in swept}, whole["plots"])
    runs = [
        functools.partial(_run_keys, fixed, dict(zip(swept, values, strict=True)))
        for values in itertools.product(*swept.values())
    ]
    folder = create_sweep(plan, runs, whole["output"])
    threads = checked({key: fixed[key] for key in fixed if key == "threads"})
    again = [*(f"threads={texts[key]}" for key in threads), *hydra_words]
    return _carry_on(folder, launch, threads, again)


def resume(folder: Path, words: list[str]) -> int:
    hydra_words, own = _part(words)
    changes = checked(typed_keys(own), RESUME, "resume")
    return _carry_on(folder, _launcher(hydra_words), changes, words)


def _experiment_values(text: str) -> dict[str, str]:
    names = sweep_values("experiment", text)
    if names is None:
        return swept_by_experiment(text)
    for name in filter(swept_by_experiment, names):
        raise InputError(f"experiment: {name} is a sweep itself. Run it on its own.")
    return {}


def _part(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra's own words, and the rest."""
    own = [word for word in words if word.lstrip("+~").startswith(("hydra/", "hydra."))]
    return own, [word for word in words if word not in own]


def _launcher(words: Sequence[str]) -> Launch | None:
    if not words:
        return None
    from ensemble_ctl.cli.launch import launcher

    return launcher(words)


def _label(key: str, text: str) -> object:
    """A swept value as tables show it: a number as a number, and anything nested as typed."""
    try:
        value = typed(key, text)
    except InputError:
        return text
    if isinstance(value, float) and not math.isfinite(value):
        return text
    return value if isinstance(value, int | float | str) else text


def _run_keys(fixed: Mapping[str, object], swept: Mapping[str, str]) -> dict[str, object]:
    return compose_keys({**fixed, **{key: typed(key, text) for key, text in swept.items()}})


def _carry_on(
    folder: Path, launch: Launch | None, changes: Mapping[str, Any], words: Sequence[str]
) -> int:
    continuing = f"Continue with: {shlex.join(['ensemble-ctl', 'resume', str(folder), *words])}"
    try:
        result = carry_on_sweep(folder, changes, launch=launch, progress=True)
    except KeyboardInterrupt:
        raise Interrupted(f"the sweep is saved. {continuing}") from None
    except RunFailed as error:
        raise RunFailed(f"{error}\nWhat was finished is kept. {continuing}") from error

    outcomes = result.outcomes
    statuses = Counter(outcome.status for outcome in outcomes)
    tally = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    if result.interrupted or statuses[INTERRUPTED] or statuses[PENDING]:
        raise Interrupted(f"the sweep is saved ({tally}). {continuing}")

    seconds = sum(o.history["seconds"][-1] for o in outcomes if len(o.history.get("seconds", ())))
    print(
        f"{len(outcomes)} run{'s' * (len(outcomes) > 1)}: {tally}; {seconds:.1f} s of optimisation"
    )
    if statuses[DONE]:
        print("", *ranking(result.groups, most=5), "", sep="\n")
        best = ranked(result.groups)[0]
        if best.keys and best.status == DONE:
            print(f"best: {label(best.keys)}")
    print(f"folder: {folder}")
    if "iterations" in changes:
        for outcome in outcomes:
            mention_kept_stop(outcome.summary.get("stop_reason"), changes)

    if failures := [outcome for outcome in outcomes if outcome.status != DONE]:
        raise RunFailed(
            f"{len(failures)} of {len(outcomes)} runs failed; {folder / 'summary.csv'} lists them. "
            f"The first is {describe_failure(failures[0])}"
            + (f"\n{continuing}" if statuses[FAILED] else "")
        )
    return 0
