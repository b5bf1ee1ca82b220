"""Which names the expressions of a system file use, judged from their text alone.

That tells which names are unused, and which columns of a table matter, before anything is built.
"""

from collections.abc import Iterator
from typing import Any

from ensemble_ctl.expressions import syntax
from ensemble_ctl.expressions.fields import Field

PARTS = ("real", "imag")
"""A complex column NAME is the two parameters NAME.real and NAME.imag."""

# The texts of these fields are labels, or names of controls: no expression reads them.
_NO_EXPRESSIONS = ("units", "fidelity", "gradients", "parameters_file", "maps")
_CHANNEL_LABELS = ("x", "y")


def names_used(root: Field) -> set[str]:
    """The names that the file's expressions use, directly or through definitions in use.

    Each name comes with its two PARTS, in case it is a complex column.
    """
    definitions = {syntax.plain(k): f.value for k, f in root["definitions"].entries("").items()}
    apart = (*_NO_EXPRESSIONS, "definitions", "channels", "noise")
    fields = [value for key, value in root.value.items() if key not in apart]
    for channel in _values(root["channels"].value):
        if isinstance(channel, dict):
            fields += [value for key, value in channel.items() if key not in _CHANNEL_LABELS]
    used = _reached(fields, definitions) | _reached(root["noise"].value, definitions) - {"f"}
    return used | {f"{name}.{part}" for name in used for part in PARTS}


def _reached(data: Any, definitions: dict[str, Any]) -> set[str]:
    pending = [data]
    used: set[str] = set()
    while pending:
        for text in _texts(pending.pop()):
            fresh = syntax.names_in(text) - used
            used |= fresh
            pending.extend(definitions[name] for name in fresh if name in definitions)
    return used


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    for item in _values(data):
        yield from _texts(item)


def _values(data: Any) -> list[Any]:
    if isinstance(data, dict):
        return list(data.values())
    return data if isinstance(data, list) else []
