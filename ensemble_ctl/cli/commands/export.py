"""`ensemble-ctl export RUN format=FORMAT output=FILE`: the files, and what to set for them."""

from ensemble_ctl.cli.arguments import subject_and_keys, typed_keys
from ensemble_ctl.cli.output_names import filled
from ensemble_ctl.runner.run.export import export


def command(words: list[str]) -> int:
    source, words = subject_and_keys(words, "export RUN format=FORMAT output=FILE")
    keys = typed_keys(words)
    print(export(source, keys | {"output": filled(keys.get("output"), keys)}))
    return 0
