"""What can go wrong, and how it is said.

Every layer raises these, and only the command line turns them into an exit status. The functions
word the parts that many messages share: a user's value, a suggestion, a command to paste.
"""

import difflib
import importlib
import re
import shlex
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType

_MOST_CHOICES_LISTED = 30  # a few lines of a terminal
_LONGEST_COMPARED = 100  # letters of a mistyped word; comparing takes quadratic time


class InputError(ValueError):
    """Bad input. The message says where, what was found, what was expected and what to do.

    It is raised for a key, a system, a table or a pulse that can't be used, as a rule before any
    work is done. The command line prints the message, and exits with status 2.

    >>> import ensemble_ctl as ec
    >>> try:
    ...     ec.optimize("two_level", itertions=10)
    ... except ec.InputError as error:
    ...     print(error)
    unknown key 'itertions'. Did you mean iterations?
    """


class RunFailed(RuntimeError):
    """A run that started and could not finish: it diverged, or the disk filled.

    A run with a folder keeps its history there. The command line prints the message, and exits
    with status 1.

    >>> import ensemble_ctl as ec
    >>> try:
    ...     ec.optimize("two_level", optimizer="sgd", alpha=1e12)
    ... except ec.RunFailed as error:
    ...     print(str(error).partition(":")[0])
    the run diverged at iteration 1
    """


class FileInUse(RunFailed):
    """Windows would not replace a file, since another program kept it open."""


class Interrupted(KeyboardInterrupt):
    """Work was stopped by a signal and saved. The message says how to continue."""


class Notice(UserWarning):
    """Something that the user should know, and that does not stop the work.

    It is an ordinary Python warning, which `warnings` can record, silence or turn into an error.
    The command line prints each one once, on stderr.

    >>> import warnings
    >>> import ensemble_ctl as ec
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", ec.Notice)
    ...     result = ec.optimize("two_level", iterations=1, peak=2.0)
    >>> print(caught[0].message)
    peak has no effect without init.
    """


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
    near = difflib.get_close_matches(word[:_LONGEST_COMPARED].lower(), folded, n=1)
    if near:
        return f"Did you mean {folded[near[0]]}?"
    if not known:
        return "Remove it."
    if len(known) > _MOST_CHOICES_LISTED:
        known[_MOST_CHOICES_LISTED:] = ["…"]
    return f"Choose from: {', '.join(known)}."


def command_line(words: Iterable[str]) -> str:
    """A command that the user can paste into a shell of this system."""
    if sys.platform == "win32":
        return " ".join(map(_quoted_for_windows, words))
    return shlex.join(words)


def _quoted_for_windows(word: str) -> str:
    """Double quotes are the only ones that both cmd.exe and PowerShell take."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes are plain letters, except before a double quote, where they are doubled.
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + '\\"' * len(found[2]), word)
    return f'"{escaped}"'


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the {extra} extra, which is not installed. "
            f"In the project's folder, run: {command_line(['pip', 'install', f'.[{extra}]'])}"
        ) from None
