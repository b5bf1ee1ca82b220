"""The keys of `export`: its own, those of one format, and those that it hands on to `evaluate`."""

import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.files.pulses.formats import NAMES, SHAPES
from ensemble_ctl.files.pulses.formats.pulseq.writing import SCANNER, USES, VERSIONS
from ensemble_ctl.runner.keys import EVALUATE, EXPORT, check_name, checked

_SCORING = tuple(key for key in EVALUATE if key not in ("gradient", "output", "plots"))
_MOST_SHAPE_NUMBER = 1_000_000
_LONGEST_SILENCE = 0.1  # in seconds. A longer dead time or raster was meant in another unit


@dataclass(frozen=True)
class ExportKeys:
    format: str
    output: Path
    title: str | None
    negate_phase: bool
    overwrite: bool
    force: bool
    options: dict[str, Any]  # the format's own
    scoring: dict[str, Any]  # not yet checked


def export_keys(keys: Mapping[str, Any]) -> ExportKeys:
    for key in keys:
        check_name(key, (*EXPORT, *_OPTIONS, *_SCORING), "export")
    if keys.get("format") in (None, ""):
        raise InputError(f"export needs format=. Choose from: {', '.join(NAMES)}.")
    name = _choice(NAMES)("format", keys["format"])
    taken = SHAPES[name].writing_keys if name in SHAPES else ()
    options: dict[str, Any] = {}
    scoring: dict[str, Any] = {}
    for key, value in keys.items():
        if key in taken:
            options |= {} if value is None else {key: _OPTIONS[key](key, value)}
        elif key in _OPTIONS and key not in _SCORING:
            owner = next(kind.name for kind in SHAPES.values() if key in kind.writing_keys)
            raise InputError(f"{key} is a key of format={owner}, not of {name}. Remove it.")
        elif key not in EXPORT:
            scoring[key] = value
    title = None if keys.get("title") is None else str(keys["title"])
    flags = [_flag(keys, key) for key in ("negate_phase", "overwrite", "force")]
    return ExportKeys(name, _output(keys), title, flags[0], flags[1], flags[2], options, scoring)


def _output(keys: Mapping[str, Any]) -> Path:
    if keys.get("output") is None:
        raise InputError("export needs output=FILE, the file to write. Add it.")
    text = os.path.expanduser(checked({"output": keys["output"]})["output"])
    if os.path.isdir(text) or text.endswith(("/", os.sep)):
        raise InputError(f"output: {text} is a folder. Name a file in it.")
    return Path(text)


def _flag(keys: Mapping[str, Any], key: str) -> bool:
    value = keys.get(key, False)
    if not isinstance(value, bool):
        raise InputError(f"{key}: found {shown(value)}, and expected true or false.")
    return value


def _choice(choices: Sequence[str]) -> Callable[[str, Any], str]:
    def check(key: str, value: Any) -> str:
        if str(value) not in choices:
            # One version is as near to a wrong one as another, so all are listed.
            remedy = suggestion(str(value) * (choices is not VERSIONS), choices)
            raise InputError(f"{key}: unknown choice {shown(value)}. {remedy}")
        return str(value)

    return check


def _number(wanted: str, holds: Callable[[Any], bool]) -> Callable[[str, Any], Any]:
    def check(key: str, value: Any) -> Any:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and holds(value)):
            raise InputError(f"{key}: found {shown(value)}, and expected {wanted}.")
        return value

    return check


def _above_zero(unit: str) -> Callable[[str, Any], Any]:
    return _number(f"a number above 0, in {unit}", lambda x: math.ulp(1) < x < 1 / math.ulp(1))


_silence = _number("a time in seconds, such as 100e-6", lambda x: 0 <= x < _LONGEST_SILENCE)
_raster = _number("a time in seconds, such as 10e-6", lambda x: 1e-9 <= x < _LONGEST_SILENCE)

_OPTIONS = {
    "sample_rate": _above_zero("Hz"),
    "full_scale": _above_zero("the controls' unit"),
    "shape_number": _number(
        "a whole number", lambda x: 0 <= x <= _MOST_SHAPE_NUMBER and isinstance(x, numbers.Integral)
    ),
    "use": _choice(USES),
    "pulseq_version": _choice(VERSIONS),
    "max_grad": _above_zero("mT/m"),
    "max_slew": _above_zero("T/m/s"),
    **{key: _raster if "raster" in key else _silence for key in SCANNER if key.endswith("_time")},
}
