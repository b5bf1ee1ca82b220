"""`key=value` words. They never pass through Hydra's grammar, so shell quoting is all they need."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files.yaml.documents import parse_value
from ensemble_ctl.runner.keys import PATHS

_TEXTS = (*PATHS, "title")


def split_keys(words: Sequence[str]) -> dict[str, str]:
    """Hydra's + before a key is allowed, and changes nothing."""
    texts: dict[str, str] = {}
    for word in words:
        key, equals, text = word.lstrip("+").partition("=")
        if not equals or not key or key.startswith("-"):
            remedy = "Quote a value that holds spaces; --help lists the keys."
            if key.startswith("--") and len(key) > 2:
                remedy = f"Write {key[2:]}={text or 'VALUE'}, or see --help."
            raise InputError(f"found {shown(word)}, and expected key=value. {remedy}")
        if key in texts:
            raise InputError(f"{key} is given twice. Keep one of them.")
        texts[key] = text
    return texts


def typed(key: str, text: str) -> Any:
    if key in _TEXTS:
        quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
        return text[1:-1] if quoted else None if text == "null" and key in PATHS else text
    try:
        return parse_value(text) if text.strip() else text
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def typed_keys(words: Sequence[str]) -> dict[str, Any]:
    return {key: typed(key, text) for key, text in split_keys(words).items()}


def subject_and_keys(words: list[str], usage: str) -> tuple[Path, list[str]]:
    """The path that a command acts on, which may hold "=" too, and the other words."""
    for place, word in enumerate(words):
        if os.path.lexists(os.path.expanduser(word)) or not re.match(r"\+*[\w./]+=|-", word):
            return Path(os.path.expanduser(word)), words[:place] + words[place + 1 :]
    raise InputError(f"found no file or folder to work on. Write: ensemble-ctl {usage}")


def part_hydra_words(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words that set Hydra's own keys, and the rest."""
    own = [word for word in words if word.lstrip("+~").startswith(("hydra/", "hydra."))]
    return own, [word for word in words if word not in own]
