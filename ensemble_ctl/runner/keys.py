"""The keys that users give, and the values that each takes.

The command line, the Python functions and saved runs all pass through `checked`, so a key means
the same everywhere, and the layers below check nothing again. The defaults are in conf/. Nothing
heavy is imported, so that a typing mistake is answered at once.
"""

import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.files import presets
from ensemble_ctl.model.schema import FIELDS

# Takes a key and its value, and returns the value in its proper type, or raises an InputError.
Check = Callable[[str, Any], Any]

PATHS = ("system_file", "init", "output", "members")
_LARGEST_NUMBER = 1e300  # safely within a float, also for a Python integer of any length
_LARGEST_COUNT = 2**62  # safely within a 64-bit integer
_MOST_CORRECTIONS = 500  # of L-BFGS, whose cost for an iteration grows with their number
# The paper's symbols, which users type for the fields that they stand for.
_SYMBOLS = {"T": "duration", "Q": "steps", "H": "hamiltonian"}


def _unexpected(key: str, value: object, wanted: str) -> InputError:
    remedy = ""
    if isinstance(value, str) and ("," in value or value.startswith("range(")):
        remedy = " Write decimals with a point; to sweep over several values, add -m."
    found = "nothing" if value is None or (isinstance(value, str) and not value) else shown(value)
    return InputError(f"{key}: found {found}, and expected {wanted}.{remedy}")


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and abs(value if isinstance(value, int) else float(value)) < _LARGEST_NUMBER


def _whole(least: int, most: float = _LARGEST_COUNT, what: str = "as its value") -> Check:
    def check(key: str, value: Any) -> int:
        if not _is_number(value) or value % 1 or value < least:
            raise _unexpected(key, value, f"a whole number of at least {least}")
        try:
            limits.require(value, most, what, f"Lower {key}.")
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return int(value)

    return check


def _real(holds: Callable[[float], bool], wanted: str) -> Check:
    def check(key: str, value: Any) -> float:
        if not _is_number(value) or not holds(value):
            raise _unexpected(key, value, wanted)
        return float(value)

    return check


def _flag(key: str, value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise _unexpected(key, value, "true or false")
    return str(value).lower() == "true"


def _engine(key: str, value: Any) -> str:
    names = ("auto", "simd", "numpy")
    if not isinstance(value, str) or value not in names:
        raise InputError(f"{key}: unknown choice {shown(value)}. {suggestion(str(value), names)}")
    return value


def _choice(key: str, value: Any) -> str:
    return presets.path_of(key, value).stem


def _path(key: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise _unexpected(key, value, "a path")
    return value


def _word(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise _unexpected(key, value, "a name")
    return value


def _words(key: str, value: Any) -> list[str]:
    if not isinstance(value, list | tuple) or not all(isinstance(item, str) for item in value):
        raise _unexpected(key, value, "a list of names in brackets, such as [amplitude,degrees]")
    return list(value)


def _or_null(check: Check) -> Check:
    return lambda key, value: None if value is None else check(key, value)


def _or_object(check: Check) -> Check:
    """Python may give the thing itself in place of its name."""
    return lambda key, value: check(key, value) if isinstance(value, str) else value


_positive = _real(lambda x: x > 0, "a number above 0")
_decay_factor = _real(lambda x: 0 <= x < 1, "a number from 0 to below 1")
_fraction = _real(lambda x: 0 < x <= 1, "a number above 0 and at most 1")

_CHECKS: dict[str, Check] = {
    "system": _or_object(_choice),
    "system_file": _or_null(_path),
    **dict.fromkeys(presets.METHOD_GROUPS, _choice),
    "experiment": _or_null(_choice),
    "M": _or_null(_whole(1, limits.MEMBERS, "members")),
    "alpha": _or_null(_positive),
    "iterations": _whole(0),
    "restarts": _whole(1, limits.RESTARTS, "starting pulses"),
    "stop.error": _or_null(_real(lambda x: x >= 0, "a number of at least 0")),
    "stop.evals": _or_null(_whole(1)),
    "stop.seconds": _or_null(_positive),
    "stop.patience": _or_null(_whole(1)),
    "seed": _whole(0, math.inf),
    "test_seed": _whole(0, math.inf),
    "M_test": _whole(1, limits.MEMBERS, "members"),
    "M_validation": _or_null(_whole(1, limits.MEMBERS, "members")),
    "eval_every": _or_null(_whole(1)),
    "init": _or_object(_path),
    "peak": _or_null(_positive),
    "input_format": _or_null(_word),
    "columns": _or_null(_words),
    "negate_phase": _flag,
    "event": _or_null(_whole(1)),
    "array": _or_null(_word),
    "full_scale": _or_null(_positive),
    "sample_rate": _or_null(_positive),
    "limit": _or_null(_positive),
    "engine": _engine,
    "threads": _or_null(_whole(1, limits.THREADS, "threads")),
    "output": _or_null(_path),
    "plots": _flag,
    "members": _or_object(_path),
    "gradient": _flag,
    # Options in the groups' files. Any that is not listed here is a number above 0.
    "sampler.points": _whole(1, limits.GRID_POINTS, "grid points"),
    "optimizer.beta": _decay_factor,
    "optimizer.beta1": _decay_factor,
    "optimizer.beta2": _decay_factor,
    "optimizer.epsilon": _or_null(_positive),
    "optimizer.memory": _whole(1, _MOST_CORRECTIONS, "stored corrections"),
    "schedule.pieces": _whole(1),
    "schedule.factor": _fraction,
    "objective.tail": _fraction,
}

# How a pulse file is to be read, wherever one is.
READING = (
    "peak",
    "input_format",
    "columns",
    "negate_phase",
    "event",
    "array",
    "full_scale",
    "sample_rate",
)
_SCORING = ("system", "system_file", "test_seed", "M_test", *READING, "engine", "threads")
EVALUATE = (*_SCORING, "members", "gradient", "output", "plots")
EXPORT = ("format", "output", "title", "negate_phase", "overwrite", "force")
RESUME = ("iterations", "threads", "stop.error", "stop.evals", "stop.seconds", "stop.patience")


def run_keys() -> list[str]:
    """The keys of a run, with the options of every choice in every group."""
    options = (
        f"{group}.{option}"
        for group in presets.METHOD_GROUPS
        for name in presets.choices(group)
        for option in presets.read(group, name)
        if option != "name"
    )
    return [
        key for key in dict.fromkeys([*_CHECKS, *options]) if key not in ("members", "gradient")
    ]


def with_best_unless_chosen(keys: Mapping[str, Any]) -> dict[str, Any]:
    """`shortest` searches as experiment=best does, unless the user names a method."""
    is_chosen = "experiment" in keys or "optimizer" in keys
    return dict(keys) if is_chosen else {"experiment": "best", **keys}


def check_name(key: str, allowed: Collection[str], command: str) -> None:
    """Refuse a key that is not `allowed`. Where `system` is, so is every `system.FIELD`."""
    group, _, field = key.partition(".")
    if group == "system" and field and group in allowed:
        if field.partition(".")[0] not in FIELDS:
            meant = f"system.{_SYMBOLS.get(field, field)}"
            remedy = suggestion(meant, [f"system.{name}" for name in FIELDS])
            raise InputError(f"unknown key {shown(key)}. {remedy}")
    elif key in _CHECKS and key not in allowed:
        raise InputError(f"{command} takes no {key}. It takes: {', '.join(allowed)}.")
    elif key not in allowed:
        if (field := _SYMBOLS.get(key, key)) in FIELDS and "system" in allowed:
            remedy = f"Did you mean system.{field}?"
        elif key.startswith("hydra"):
            remedy = "Of Hydra's own keys, hydra.run.dir is output=, and a launcher needs -m."
        else:
            remedy = suggestion(key, [k for k in allowed if k.startswith(f"{key}.")] or allowed)
        raise InputError(f"unknown key {shown(key)}. {remedy}")


def checked(
    keys: Mapping[str, Any], allowed: Collection[str] | None = None, command: str = "a run"
) -> dict[str, Any]:
    """Dotted keys with values of the right type. A group or `stop` may be given as a mapping."""
    allowed, flat = allowed or run_keys(), {}
    for key, value in keys.items():
        nested = key in (*presets.METHOD_GROUPS, "stop") and isinstance(value, Mapping)
        flat.update(presets.flattened({key: value}) if nested else {key: value})
    for key, value in flat.items():
        check_name(key, allowed, command)
        if not key.startswith("system."):
            flat[key] = _CHECKS.get(key, _positive)(key, value)
    return flat
