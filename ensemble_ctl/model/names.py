"""Which names the expressions of a system file use, so that unused ones can be pointed out."""

from collections.abc import Iterator
from typing import Any

from ensemble_ctl.expressions import syntax
from ensemble_ctl.expressions.fields import Field


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _texts(item)


def names_used(root: Field) -> set[str]:
    """The names that the file's expressions use, directly or through definitions in use."""
    definitions = {syntax.plain(k): f.value for k, f in root["definitions"].entries("").items()}
    apart = ("definitions", "channels", "units", "fidelity")
    pending = [value for key, value in root.value.items() if key not in apart]
    used: set[str] = set()
    while pending:
        for text in _texts(pending.pop()):
            fresh = syntax.names_in(text) - used
            used |= fresh
            pending.extend(definitions[name] for name in fresh if name in definitions)
    return used
