"""`ensemble-ctl [key=value …]`: one run. With `--cfg job`, its settings alone."""

from ensemble_ctl.cli.arguments import split_keys, typed_keys
from ensemble_ctl.cli.compose import compose_keys
from ensemble_ctl.cli.flags import SHOW, SWEEP
from ensemble_ctl.cli.output_names import filled
from ensemble_ctl.cli.own_configs import OwnConfigs
from ensemble_ctl.display.summary import describe
from ensemble_ctl.errors import InputError


def command(words: list[str]) -> int:
    only_show, is_sweep = SHOW in words, SWEEP in words
    own, words = OwnConfigs.among([word for word in words if word not in (SHOW, SWEEP)])
    if is_sweep:
        _require_one_run(words)
    keys = compose_keys(own.resolved(typed_keys(words)))
    output = filled(keys["output"], keys)

    from ensemble_ctl.runner.run.job import prepare
    from ensemble_ctl.runner.run.run import run_in_folder

    job = prepare(keys)
    if only_show:
        print(job.config_text(), end="")
        return 0
    result = run_in_folder(job, output, progress=True)
    print(describe(result.summary, result.folder))
    return 0


def _require_one_run(words: list[str]) -> None:
    from ensemble_ctl.cli.sweeping.values import sweep_values

    for key, text in split_keys(words).items():
        if values := sweep_values(key, text):
            raise InputError(
                f"--cfg job shows the settings of one run, and {key} has {len(values)} values. "
                f"Give one of them, as in {key}={values[0]}."
            )
