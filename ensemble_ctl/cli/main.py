"""The command: it picks a subcommand, and turns errors into messages and exit codes."""

import atexit
import contextlib
import errno
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ensemble_ctl import __version__
from ensemble_ctl.cli import commands, flags
from ensemble_ctl.errors import InputError, Notice, RunFailed, shown, suggestion

# Imports make many objects and no garbage. Python's 700 spends a tenth of a short run on them.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main(arguments: Sequence[str] | None = None) -> int:
    # The kernel has threads of its own; those of BLAS would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:  # the process is our own
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # nothing need be collected just before the end
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, ValueError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with _notices_on_stderr(), _terminated_like_ctrl_c():
            return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except InputError as error:
        return _say(f"error: {error}", 2)
    except RunFailed as error:
        return _say(f"failed: {error}", 1)
    except MemoryError:
        return _say("failed: the memory ran out. Lower M, M_test, the steps or the levels.", 1)
    except KeyboardInterrupt as interruption:
        return _say(f"interrupted: {interruption}" if interruption.args else "interrupted", 130)
    except BrokenPipeError:  # the work is done, and no one reads on
        return 0
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EIO):
            raise
        return _say(f"failed: {error.filename or 'writing'}: {error.strerror}.", 1)
    finally:
        _flush(sys.stdout)


def _dispatch(words: list[str]) -> int:
    words = flags.plain_words(words)
    if flags.COMPLETION in words:
        from ensemble_ctl.cli.completion import answer

        print(answer([word for word in words if word != flags.COMPLETION]))
        return 0
    if "--help" in words or words == ["help"]:
        from ensemble_ctl.cli.usage import usage

        print(usage())
        return 0
    if "--version" in words:
        print(f"ensemble-ctl {__version__}")
        return 0
    if words and words[0] in commands.names():
        return commands.call(words[0], words[1:])
    words = [flags.CONFIG_FILE + word if _is_config_file(word) else word for word in words]
    if words and "=" not in words[0] and not words[0].startswith("-"):
        from ensemble_ctl.files import presets

        remedy = suggestion(words[0], commands.names())
        if words[0].endswith((".yaml", ".yml")):
            remedy = f"Write system_file={words[0]}."
        for group in ("system", "experiment"):
            if words[0] in presets.choices(group):
                remedy = f"Write {group}={words[0]}."
        raise InputError(f"found {shown(words[0])}, and expected a command or key=value. {remedy}")

    return _run_or_sweep(words)


def _is_config_file(word: str) -> bool:
    return word.endswith((".yaml", ".yml")) and os.path.isfile(os.path.expanduser(word))


def _run_or_sweep(words: list[str]) -> int:
    from ensemble_ctl.cli.compose import swept_by_experiment
    from ensemble_ctl.cli.own_configs import OwnConfigs

    own = OwnConfigs.among(words)[0]
    if flags.INFO in words:
        from ensemble_ctl.cli.usage import info

        print(info(own))
        return 0
    named = [word.partition("=")[2] for word in words if word.lstrip("+").startswith("experiment=")]
    is_sweep = flags.SHOW not in words and flags.SWEEP in words
    if flags.SHOW not in words and not is_sweep and all(named):
        is_sweep = bool(swept_by_experiment(own, next(iter(named), None)))
    status = commands.call("sweep" if is_sweep else "run", words)
    own.mention_clashes()
    return status


def _say(text: str, status: int = 0) -> int:
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(text, file=sys.stderr)
        _flush(sys.stderr)
    return status


def _flush(stream: Any) -> None:
    """If the stream is broken, send what is left nowhere, so that the exit does not fail on it."""
    try:
        if stream is not None:
            stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def _notices_on_stderr() -> Iterator[None]:
    said: set[str] = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
            if not issubclass(category, Notice):
                usual(message, category, *more, **named)
            elif str(message) not in said:
                said.add(str(message))
                _say(f"warning: {message}")

        warnings.simplefilter("always", Notice)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _terminated_like_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
