"""`ensemble-ctl report RUN [output=FILE]`: one HTML file to send to a colleague."""

from ensemble_ctl.cli.arguments import subject_and_keys, typed_keys
from ensemble_ctl.cli.output_names import filled
from ensemble_ctl.runner.keys import checked


def command(words: list[str]) -> int:
    folder, words = subject_and_keys(words, "report RUN [output=FILE]")
    keys = checked(typed_keys(words), ["output"], "report")
    from ensemble_ctl.runner.run.report import report

    print(f"report: {report(folder, filled(keys.get('output'), keys))}")
    return 0
