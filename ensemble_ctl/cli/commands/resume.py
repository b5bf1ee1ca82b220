"""`ensemble-ctl resume RUN_OR_SWEEP [iterations=N]`: finish saved work, or take it further."""

import os
from pathlib import Path

from ensemble_ctl.cli.advice import mention_kept_stop
from ensemble_ctl.cli.arguments import part_hydra_words, subject_and_keys, typed_keys
from ensemble_ctl.display.summary import describe
from ensemble_ctl.errors import InputError
from ensemble_ctl.runner import keys as known


def command(words: list[str]) -> int:
    folder, words = subject_and_keys(words, "resume RUN_OR_SWEEP [iterations=N]")
    if os.path.isfile(folder / "sweep.yaml"):
        return _resume_sweep(folder, words)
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


def _resume_sweep(folder: Path, words: list[str]) -> int:
    hydra_words, own = part_hydra_words(words)
    changes = known.checked(typed_keys(own), known.RESUME, "resume")

    from ensemble_ctl.cli.sweeping.finish import chosen_launcher, finish_sweep

    return finish_sweep(folder, chosen_launcher(hydra_words), changes, words)
