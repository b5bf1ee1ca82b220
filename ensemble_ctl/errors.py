"""What can go wrong, and how it is said."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message says where, what was found, what was expected and what to do."""


class RunFailed(RuntimeError):
    """A run that started and could not finish: it diverged, or the disk filled."""


class Interrupted(KeyboardInterrupt):
    """Work was stopped by a signal and saved. The message says how to continue."""


class Notice(UserWarning):
    """Something that the user should know, and that does not stop the work."""


def notice(text: str) -> None:
    warnings.warn(text, Notice, stacklevel=2)


def shown(value: object, most: int = 60) -> str:
    """A user's value, quoted, on one line and short enough for a message."""
    text = repr(value) if isinstance(value, str) else " ".join(str(value).split())
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to `word`, or else lists the choices."""
    known = list(choices)
    folded = {choice.lower(): choice for choice in reversed(known)}
    near = difflib.get_close_matches(word[:100].lower(), folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {folded[near[0]]}?"
    if not known:
        return "Remove it."
    return f"Choose from: {', '.join(known[:30])}{', …' if len(known) > 30 else ''}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the {extra} extra, which is not installed. "
            f"In the project's folder, run: pip install '.[{extra}]'"
        ) from None
