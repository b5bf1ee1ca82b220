"""The commands, a file for each.

`ensemble-ctl NAME …` calls `command(words)` in the file NAME.py, with the words after the name,
and exits with the status that it returns. A command checks its keys before it imports anything
heavy, so that a typing mistake is answered at once. No command imports another.
"""

import pkgutil
from importlib import import_module


def names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__))


def call(name: str, words: list[str]) -> int:
    return import_module(f"{__name__}.{name}").command(words)
