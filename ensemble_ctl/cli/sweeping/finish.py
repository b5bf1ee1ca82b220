"""Work through a saved sweep, and tell the user how it went and how to go on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ensemble_ctl.cli.advice import mention_kept_stop
from ensemble_ctl.display.study import label, ranked, ranking
from ensemble_ctl.errors import Interrupted, RunFailed, command_line
from ensemble_ctl.files.folders.sweep_folder import (
    DONE,
    FAILED,
    INTERRUPTED,
    PENDING,
)
from ensemble_ctl.runner.sweep.sweep import carry_on_sweep, describe_failure
from ensemble_ctl.runner.sweep.workers import Launch


def chosen_launcher(words: Sequence[str]) -> Launch | None:
    if not words:
        return None
    from ensemble_ctl.cli.sweeping.launchers import launcher

    return launcher(words)


def finish_sweep(
    folder: Path, launch: Launch | None, changes: Mapping[str, Any], words: Sequence[str]
) -> int:
    continuing = f"Continue with: {command_line(['ensemble-ctl', 'resume', str(folder), *words])}"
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
