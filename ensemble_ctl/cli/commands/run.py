"""`ensemble-ctl [key=value …]`: one run. With `--cfg job`, its settings alone."""

from ensemble_ctl.cli.arguments import typed_keys
from ensemble_ctl.cli.compose import compose_keys
from ensemble_ctl.report.summary import describe


def command(words: list[str]) -> int:
    only_show = "--cfg" in words
    flags = ("--cfg", "job", "-m", "--multirun") if only_show else ()
    keys = compose_keys(typed_keys([word for word in words if word not in flags]))

    from ensemble_ctl.runner.run.job import prepare
    from ensemble_ctl.runner.run.run import run_in_folder

    job = prepare(keys)
    if only_show:
        print(job.config_text(), end="")
        return 0
    result = run_in_folder(job, keys["output"], progress=True)
    print(describe(result.summary, result.folder))
    return 0
