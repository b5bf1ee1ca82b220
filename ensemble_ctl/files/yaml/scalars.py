"""What an unquoted YAML value means, and how to write a value so that it keeps its meaning."""

import math
import re

Scalar = str | int | float | bool | None

_WORDS: dict[str, Scalar] = {
    **dict.fromkeys(["", "~", "null", "Null", "NULL"]),
    **dict.fromkeys(["true", "True", "TRUE"], True),
    **dict.fromkeys(["false", "False", "FALSE"], False),
    **{".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan},
}
_MINUS = str.maketrans("−–", "--")
_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")  # longer ones would overflow a float later on
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_HARMLESS = re.compile(r"[^\W\d][\w.*/+^() -]*")
_BOOLEAN_ELSEWHERE = {"yes", "no", "on", "off"}


def read_scalar(text: str) -> Scalar:
    """Decimal numbers, true, false and null are what they seem; all else is text."""
    if text in _WORDS:
        return _WORDS[text]
    number = text.translate(_MINUS)
    if _INTEGER.fullmatch(number):
        return int(number)
    return float(number) if _DECIMAL.fullmatch(number) else text


def write_scalar(value: Scalar) -> str:
    """Text that this reader and those of YAML 1.1 all take for `value`."""
    if value is None:
        return "null"
    if isinstance(value, bool | int):
        return str(value).lower()
    if isinstance(value, float):
        if not math.isfinite(value):
            return repr(value).replace("inf", ".inf").replace("nan", ".nan")
        return repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")
    if _needs_no_quotes(value):
        return value
    return '"' + "".join(map(_escaped, value)) + '"'


def _needs_no_quotes(text: str) -> bool:
    return (
        _HARMLESS.fullmatch(text) is not None
        and text not in _WORDS
        and text.lower() not in _BOOLEAN_ELSEWHERE
        and not text.endswith(" ")
        and _is_balanced(text)
    )


def _is_balanced(text: str) -> bool:
    depth = 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if depth < 0:
            return False
    return depth == 0


def _escaped(letter: str) -> str:
    if letter in '"\\':
        return "\\" + letter
    return letter if letter.isprintable() else letter.encode("unicode_escape").decode()
