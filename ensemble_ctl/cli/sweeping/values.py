"""The values that one `key=…` of a sweep stands for."""

import itertools
import os
import re
from importlib import resources

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown

_PATH_KEYS = ("system_file", "init", "system.parameters_file")
_HYDRA_SWEEP = re.compile(
    r"\s*((int|float|str)\s*\(\s*)?(range|choice|glob|sort|shuffle|interval|tag)\s*\("
)


def sweep_values(key: str, text: str) -> list[str] | None:
    """The text of each value, or None if `text` is one value and no sweep.

    Hydra reads its own sweep functions. Lists are split here, since its grammar would refuse
    an expression such as `sin(t),cos(t)` or a path with an accent.
    """
    if key in _PATH_KEYS:
        values = _split_paths(text)
    elif _HYDRA_SWEEP.match(text) and len(_split(text)) == 1:
        return _expand(key, text)
    else:
        values = [value.strip() for value in _split(text)]
    if len(values) == 1:
        return None
    if not all(values):
        raise InputError(f"{key}: found an empty value in {shown(text)}. Remove the spare comma.")
    return values


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    values, start, depth, quote = [], 0, 0, ""
    for place, letter in enumerate(text):
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "'\"":
            quote = letter
        elif letter in "([{":
            depth += 1
        elif letter in ")]}":
            depth -= 1
        elif letter == "," and depth == 0:
            values.append(text[start:place])
            start = place + 1
    return [*values, text[start:]]


def _split_paths(text: str) -> list[str]:
    """Split at the commas, but for those inside the name of a file that exists."""
    pieces, paths = text.split(","), []
    while pieces:
        longest = range(min(len(pieces), 20), 1, -1)
        found = (n for n in longest if os.path.exists(os.path.expanduser(",".join(pieces[:n]))))
        count = next(found, 1)
        paths.append(",".join(pieces[:count]))
        del pieces[:count]
    return paths


def _expand(key: str, text: str) -> list[str]:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.core.override_parser.types import Glob
    from hydra.errors import HydraException

    advice = "Write a list such as 1,4,8, or range(8), range(2,10,2) or glob(*)."
    try:
        if text.count("(") > limits.NESTING or text.count("[") + text.count("{") > limits.NESTING:
            raise ValueError("too many brackets")
        if re.search(r"\b(shuffle|interval)\s*\(", text):
            raise ValueError("a sweep takes its values in order, from a list")
        override = OverridesParser.create().parse_override(f"key={text}")
        if isinstance(pattern := override.value(), Glob):
            values = pattern.filter(_choices(key))
        else:
            values = list(itertools.islice(override.sweep_string_iterator(), limits.SWEEP_RUNS + 1))
    except (HydraException, ValueError, ArithmeticError) as error:
        reason = str(error).strip().splitlines()[0].rstrip(".")
        raise InputError(f"{key}: can't read {shown(text)}: {reason}. {advice}") from None
    if not values:
        raise InputError(f"{key}: {shown(text)} holds no value. {advice}")
    if len(values) > limits.SWEEP_RUNS:
        raise InputError(
            f"{key}: {shown(text)} holds more than {limits.SWEEP_RUNS:,} values, which is the "
            "limit on the runs of a sweep. Sweep fewer values at a time."
        )
    return values


def _choices(group: str) -> list[str]:
    folder = resources.files("ensemble_ctl.conf") / group
    names = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))
