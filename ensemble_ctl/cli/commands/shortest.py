"""`ensemble-ctl shortest [key=value …]`: the least duration at which a pulse is good enough."""

from ensemble_ctl.cli.arguments import typed_keys
from ensemble_ctl.cli.compose import compose_keys
from ensemble_ctl.cli.output_names import filled
from ensemble_ctl.cli.own_configs import OwnConfigs
from ensemble_ctl.display.summary import describe
from ensemble_ctl.errors import InputError
from ensemble_ctl.runner.keys import with_best_unless_chosen


def command(words: list[str]) -> int:
    if "-m" in words:
        raise InputError(
            "shortest takes no -m, since it is a sweep of its own. Run it for each value."
        )
    own, words = OwnConfigs.among(words)
    keys = compose_keys(with_best_unless_chosen(own.resolved(typed_keys(words))))
    keys["output"] = filled(keys["output"], keys)
    from ensemble_ctl.runner.run.shortest import shortest

    result = shortest(keys, writes=True, progress=True)
    print(describe(result.summary, result.folder))
    return 0
