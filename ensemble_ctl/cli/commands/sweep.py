"""`ensemble-ctl -m key=a,b …`: a run for each combination of the values."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

from ensemble_ctl.cli.arguments import part_hydra_words, split_keys, typed
from ensemble_ctl.cli.compose import compose_keys, swept_by_experiment
from ensemble_ctl.cli.flags import SWEEP
from ensemble_ctl.cli.output_names import filled
from ensemble_ctl.cli.own_configs import OwnConfigs
from ensemble_ctl.cli.sweeping.values import sweep_values
from ensemble_ctl.errors import InputError
from ensemble_ctl.runner.keys import check_name, checked, run_keys


def command(words: list[str]) -> int:
    own, words = OwnConfigs.among([word for word in words if word != SWEEP])
    hydra_words, words = part_hydra_words(words)
    texts = split_keys(words)
    for key in texts:
        check_name(key, run_keys(), "a run")
    if sweep_values("plots", texts.get("plots", "")):
        raise InputError("plots can't be swept. Give true or false, for the whole sweep.")
    given: dict[str, Any] = {
        key: typed(key, texts.pop(key)) for key in ("output", "plots") if key in texts
    }
    values_of_experiment, launcher_words, from_files = _of_experiment(own, texts.get("experiment"))
    whole = checked({"output": None, "plots": True, **from_files, **given})
    texts = {**values_of_experiment, **texts}
    typed_hydra = {word.lstrip("+").partition("=")[0] for word in hydra_words}
    hydra_words += [word for word in launcher_words if word.partition("=")[0] not in typed_hydra]

    fixed: dict[str, object] = {}
    swept: dict[str, list[str]] = {}
    for key, text in texts.items():
        if (values := sweep_values(key, text)) is None:
            fixed[key] = typed(key, text)
        else:
            swept[key] = list({repr(_label(key, value)): value for value in values}.values())

    from ensemble_ctl.cli.sweeping.finish import chosen_launcher, finish_sweep
    from ensemble_ctl.files.folders.sweep_folder import Plan, check_size
    from ensemble_ctl.runner.sweep.sweep import create_sweep

    check_size(math.prod(len(values) for values in swept.values()))
    launch = chosen_launcher(hydra_words)

    plan = Plan({key: [_label(key, text) for text in swept[key]] for key in swept}, whole["plots"])
    runs = [
        functools.partial(_run_keys, own, fixed, dict(zip(swept, values, strict=True)))
        for values in itertools.product(*swept.values())
    ]
    output = whole["output"]
    if "${" in str(output):
        output = filled(output, runs[0](), swept)
    folder = create_sweep(plan, runs, output)
    threads = checked({key: fixed[key] for key in fixed if key == "threads"})
    again = [*(f"threads={texts[key]}" for key in threads), *hydra_words]
    return finish_sweep(folder, launch, threads, again)


def _of_experiment(own: OwnConfigs, text: str | None) -> tuple[dict[str, str], list[str], dict]:
    """The values that it sweeps, the words of its launcher, and its `output` and `plots`."""
    if names := sweep_values("experiment", text or ""):
        for name in names:
            if swept_by_experiment(own, name):
                raise InputError(f"experiment: {name} is a sweep itself. Run it on its own.")
        text = None
    given = {} if text in (None, "null") else {"experiment": text}
    launcher = [
        f"{key}={'null' if value is None else value}"
        for key, value in own.hydra_settings(given).items()
        if key.startswith(("hydra/launcher", "hydra.launcher."))
    ]
    whole = {key: value for key, value in own.resolved(given).items() if key in ("output", "plots")}
    return swept_by_experiment(own, text), launcher, whole


def _label(key: str, text: str) -> object:
    """A swept value as tables show it: a number as a number, and anything nested as typed."""
    try:
        value = typed(key, text)
    except InputError:
        return text
    if isinstance(value, float) and not math.isfinite(value):
        return text
    return value if isinstance(value, int | float | str) else text


def _run_keys(
    own: OwnConfigs, fixed: Mapping[str, object], swept: Mapping[str, str]
) -> dict[str, object]:
    given = {**fixed, **{key: typed(key, text) for key, text in swept.items()}}
    return compose_keys(own.resolved(given))
