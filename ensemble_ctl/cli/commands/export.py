"""`ensemble-ctl export RUN format=FORMAT output=FILE`: the files, and what to set for them."""

from ensemble_ctl.cli.arguments import subject_and_keys, typed_keys
from ensemble_ctl.runner.run.export import export


def command(words: list[str]) -> int:
    source, words = subject_and_keys(words, "export RUN format=FORMAT output=FILE")
    print(export(source, typed_keys(words)))
    return 0
