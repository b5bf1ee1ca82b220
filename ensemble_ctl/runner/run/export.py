"""Writing a pulse for an instrument, and scoring it as the files will play it."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ensemble_ctl.errors import InputError, notice, shown, suggestion
from ensemble_ctl.files.atomic import write_atomically
from ensemble_ctl.files.pulses.formats import NAMES
from ensemble_ctl.files.pulses.writing import Encoded, encode_pulse
from ensemble_ctl.runner.keys import EVALUATE, check_name, checked
from ensemble_ctl.runner.run.subject import Subject, open_subject

_OWN = ("format", "output", "title", "negate_phase", "overwrite")
_SCORING = tuple(key for key in EVALUATE if key not in ("gradient", "output", "plots"))
# A mean error that rises by this share, and by this much at least, is worth a warning.
_WORSE_BY, _NEGLIGIBLE = 0.1, 1e-6


@dataclasses.dataclass(frozen=True)
class Export:
    subject: Subject
    encoded: Encoded
    errors: tuple[float, float]  # the mean and the largest, of the pulse itself
    played_errors: tuple[float, float]


def export(source: Path, keys: Mapping[str, Any]) -> Export:
    """Nothing is written until every file has been made, read back and scored."""
    for key in keys:
        check_name(key, (*_OWN, *_SCORING), "export")
    name, path = _format(keys), _output(keys)
    negate, overwrite = _flag(keys, "negate_phase"), _flag(keys, "overwrite")
    subject = open_subject(source, {key: keys[key] for key in keys if key not in _OWN})
    system = subject.system
    title = keys.get("title", system.name)
    encoded = encode_pulse(subject.pulse, system, name, path, title, negate)
    for file in encoded.files:
        _require_free(file, overwrite)
    errors, played = subject.errors(subject.pulse), _replay(subject, encoded)
    if played[0] - errors[0] > max(_WORSE_BY * abs(errors[0]), _NEGLIGIBLE):
        notice(
            f"as written, the mean error rises from {errors[0]:.3g} to {played[0]:.3g}."
            + (" Design it with steps of whole microseconds." if name == "pulseq" else "")
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"output: can't make the folder {path.parent}: {error.strerror}. Name another file."
        ) from None
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"output: can't write in {path.parent}. Name a file in another folder.")
    for file, content in encoded.files.items():
        write_atomically(file, content)
    return Export(subject, encoded, errors, played)


def _format(keys: Mapping[str, Any]) -> str:
    if keys.get("format") in (None, ""):
        raise InputError(f"export needs format=. Choose from: {', '.join(NAMES)}.")
    name = str(keys["format"])
    if name not in NAMES:
        raise InputError(f"format: unknown choice {shown(name)}. {suggestion(name, NAMES)}")
    return name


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


def _require_free(file: Path, overwrite: bool) -> None:
    if os.path.exists(file) and not os.path.isfile(file):
        raise InputError(f"output: {file} exists, and is not an ordinary file. Name another.")
    if os.path.lexists(file) and not overwrite:
        raise InputError(f"output: {file} exists already. Name another, or add overwrite=true.")


def _replay(subject: Subject, encoded: Encoded) -> tuple[float, float]:
    system, played = subject.system, encoded.played
    if any(control.filter and control.filter.kind == "impulse" for control in system.controls):
        # Such a response is known on the system's own steps only.
        repeats, rest = divmod(len(played), system.steps)
        if rest or encoded.duration != system.duration:
            raise InputError(
                "the system's impulse response is sampled on its steps, which do not fit the "
                "format's raster, so the file can't be scored. Use steps of whole microseconds."
            )
        played = played[::repeats]
    return subject.errors(played, encoded.duration)
