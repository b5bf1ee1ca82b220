"""The one place that reads a user's bytes and decodes them.

Only ordinary files within the limit on size are read. Text comes out the same whatever its encoding
and its line ends, so no reader has to think of either.
"""

import codecs
import itertools
import os
import re
import stat
from collections.abc import Iterable
from pathlib import Path

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice, shown

PathLike = str | os.PathLike[str]

_MOST_LISTED = 12  # about a line of a message
_BYTES_SAMPLED = 2000  # to recognise UTF-16 that has no mark
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Code page 1252, with its five holes filled as Windows fills them.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_OTHER_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "cp936", "cp949")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_WIDE_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000]")


def mistake(source: str, line: int, text: str) -> InputError:
    """The error to raise for something on a line of a file."""
    return InputError(f"{source}, line {line}: {text}")


def listed(words: Iterable[str]) -> str:
    """The first few of `words`, for a message."""
    first = list(itertools.islice(words, _MOST_LISTED + 1))
    return ", ".join([*first[:_MOST_LISTED], "…"] if len(first) > _MOST_LISTED else first) or "none"


def read_bytes(path: PathLike, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of an ordinary file of at most `limit` bytes."""
    file = Path(os.path.expanduser(path))
    try:
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a pipe or a device. Save its content to a file.")
        with file.open("rb") as stream:
            data = stream.read(limit + 1) if status.st_size <= limit else b""
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except PermissionError:
        raise InputError(f"{path}: permission to read it was denied. Check its owner.") from None
    except OSError as error:
        raise InputError(f"{path}: it can't be read ({error.strerror}). Check the path.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{shown(str(path))} can't be the name of a file. Check it.") from None
    size = max(status.st_size, len(data))
    limits.require(size, limit, f"bytes in {path}", "Check that it is the right file.")
    return data


def read_text(path: PathLike, limit: int = limits.FILE_BYTES) -> str:
    """The text of a file, with a notice if its letters depend on an unknown code page."""
    data = read_bytes(path, limit)
    text = decode(data, str(path))
    if _encoding(data) is None:
        for number, line in enumerate(text.split("\n"), 1):
            letters = [c for c in line.partition("#")[0] if c > "\xbf" and c.isalpha()]
            if letters:
                notice(
                    f"{path}, line {number}: the file is not UTF-8, so it was read as Windows-1252"
                    f", which gives {letters[0]!r} here. If that is wrong, save it as UTF-8."
                )
                break
    return text


def decode(data: bytes, source: str) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line ending in \\n."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding) if encoding else data.decode("latin-1").translate(_WESTERN)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding or "", "replace").count("\n") + 1
        raise mistake(
            source, line, f"the {encoding} text is damaged here. Save the file again, as UTF-8."
        ) from None
    text = re.sub("\r\r?\n|\r", "\n", text).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise mistake(
            source,
            text.count("\n", 0, text.index("\0")) + 1,
            "found binary data where text was expected. Save the file as plain text, in UTF-8.",
        )
    return _INVISIBLE.sub("", text)


def plain_spaces(text: str) -> str:
    """`text` with an ordinary space for each non-breaking or typographic one."""
    return _WIDE_SPACE.sub(" ", text)


def other_readings(word: str) -> set[str]:
    """What `word` would be, had its file been in another code page than the Western one."""
    if word.isascii() or not set(word) <= set(_WESTERN):
        return set()
    data = bytes(_WESTERN.index(letter) for letter in word)
    return {data.decode(page, "replace") for page in _OTHER_PAGES}


def _encoding(data: bytes) -> str | None:
    """The Unicode encoding of `data`, or None for a code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, Latin letters and digits leave most bytes at one parity zero, and few at the other.
    even, odd = data[:_BYTES_SAMPLED:2], data[1:_BYTES_SAMPLED:2]
    if odd.count(0) > len(odd) / 2 > even.count(0) * 5:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0) * 5:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "utf-8" if data.startswith(codecs.BOM_UTF8) else None
    return "utf-8"
