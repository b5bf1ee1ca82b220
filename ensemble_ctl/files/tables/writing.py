"""The one writer of CSV.

Numbers read back exactly. Text stays text: no spreadsheet takes it for a formula, and our own
reader takes it for no comment.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ensemble_ctl.files.tables.headings import PARTS

_NUMBER = re.compile(r"[-+]?[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]+)?")
_FORMULA_SIGNS = ("=", "+", "-", "@")
_NEEDS_QUOTES = re.compile(r'[,;|"#!]|//|^%')  # a separator, or the sign of a comment


def format_table(columns: Mapping[str, Sequence[Any] | np.ndarray]) -> str:
    """CSV with a header. NaN and None are empty cells, and a complex column becomes two."""
    cells: dict[str, list[str]] = {}
    for name, values in columns.items():
        if isinstance(values, np.ndarray) and values.dtype.kind == "c":
            for ending, part in zip(PARTS, (values.real, values.imag), strict=True):
                cells[name + ending] = _cells(part)
        else:
            cells[name] = _cells(values)
    rows = map(",".join, zip(*cells.values(), strict=True))
    lines = [",".join(map(_text_cell, cells)), *rows]
    return "".join((line or '""') + "\n" for line in lines)


def as_plain_text(text: str) -> str:
    """`text` as it stands in a cell: printable, and with Excel's apostrophe before a formula."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    is_formula = text.lstrip().startswith(_FORMULA_SIGNS) and not _NUMBER.fullmatch(text)
    return "'" + text if is_formula else text


def _cells(values: Sequence[Any] | np.ndarray) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype == float and not np.isnan(values).any():
        return list(map(repr, values.tolist()))
    return [_cell(value.item() if isinstance(value, np.generic) else value) for value in values]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value)
    return "" if value is None else _text_cell(str(value))


def _text_cell(text: str) -> str:
    text = as_plain_text(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
