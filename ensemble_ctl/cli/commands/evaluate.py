"""`ensemble-ctl evaluate PULSE_OR_RUN [key=value …]`: score a pulse without changing it."""

from ensemble_ctl.cli.arguments import subject_and_keys, typed_keys
from ensemble_ctl.cli.output_names import filled
from ensemble_ctl.display.summary import describe
from ensemble_ctl.files import presets
from ensemble_ctl.runner import keys as known


def command(words: list[str]) -> int:
    source, words = subject_and_keys(words, "evaluate PULSE_OR_RUN [key=value ...]")
    keys = known.checked(typed_keys(words), known.EVALUATE, "evaluate")

    if "output" in keys:
        keys["output"] = filled(keys["output"], presets.completed({}) | keys)
    from ensemble_ctl.runner.run import evaluation

    result = evaluation.evaluate(source, keys, always_write=True)
    print(describe(result.summary, result.folder))
    return 0
