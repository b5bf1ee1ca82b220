"""Cutting a text into rows of cells, with its comments set apart.

Nothing is thrown away here but empty lines. A line that only looks like a comment, such as a row
that begins with Excel's #N/A, can be told from a real one once the table's shape is known.
"""

import csv
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ensemble_ctl import limits
from ensemble_ctl.files.tables.numerals import is_error_value, is_missing, is_numeral
from ensemble_ctl.files.text import decode, mistake, plain_spaces

Row = tuple[int, list[str]]  # its line, and its cells
Line = tuple[int, str]  # its number, and its text

COMMENT_SIGN = re.compile(r"[#%!]|//")
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # how an .xls file begins, and an .xlsx with a password
SAMPLE_ROWS = 25  # so many from the end show a table's shape, since titles stand at the top

_ZIP_ARCHIVE = b"PK\x03\x04"
_MOST_LINES = 2 * max(limits.MEMBERS, limits.STEPS) + 1000  # every second one may be empty
_MOST_COLUMNS = 4 * limits.LEVELS  # a matrix, with room for doubled separators
_SAMPLE_CHARACTERS = 10_000  # of a line; enough to show its separator
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)  # Excel's first line
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
# After a number, % may be its unit, so it starts no comment there.
_TRAILING_SIGN = re.compile(r'^((?:[^"#!/]|/(?!/)|"[^"]*")*)(#|!|//)')
_SEPARATOR = re.compile(r"[,;\t|]")


class Comment(NamedTuple):
    """A line that begins with the sign of a comment."""

    line: int
    text: str  # after the sign
    cells: list[str]  # what it holds if it is a row after all, sign included


@dataclass
class Rows:
    """What a file holds, but for its empty lines."""

    rows: list[Row]
    comments: list[Comment]
    delimiter: str | None  # None for a worksheet
    trailing_comments: list[Line] = field(default_factory=list)
    quoted_blanks: list[int] = field(default_factory=list)  # lines of "", as pandas writes NaN


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_ARCHIVE, OLD_WORKBOOK))


def cut_text(data: bytes, source: str) -> Rows:
    """The rows of a text in any encoding, whatever separates its cells."""
    lines: list[Line] = []
    commented, trailing, delimiter = [], [], None
    for number, line in _whole_rows(numbered_lines(decode(data, source), source)):
        if not lines and (declared := _DECLARED_DELIMITER.fullmatch(line)):
            delimiter = declared[1]
        elif COMMENT_SIGN.match(line.lstrip()):
            commented.append((number, line.strip()))
        else:
            content, comment = _without_trailing_comment(line)
            lines.append((number, content))
            if comment:
                trailing.append((number, comment))
    delimiter = delimiter or _delimiter([line for _, line in lines[-SAMPLE_ROWS:]])
    rows = [(number, split(line, delimiter)) for number, line in lines]
    require_few_columns(rows, source)
    return Rows(
        [(number, cells) for number, cells in rows if any(cells)],
        [Comment(n, after_sign(line), split(line, delimiter)) for n, line in commented],
        delimiter,
        trailing,
        [number for number, line in lines if line == '""'],
    )


def numbered_lines(text: str, source: str) -> list[Line]:
    """The lines that are not blank, counted from 1."""
    limits.require(text.count("\n"), _MOST_LINES, f"lines in {source}", "Use fewer rows.")
    lines = enumerate(plain_spaces(text).split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip()]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line. A space as `delimiter` stands for any run of blanks."""
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except (csv.Error, ValueError):
        cells = [re.sub(r'^\s*"([^"]*)"\s*$', r"\1", cell) for cell in line.split(delimiter)]
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """`cells` without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def after_sign(comment: str) -> str:
    return comment.lstrip("#%/! ")


def require_few_columns(rows: list[Row], source: str) -> None:
    for line, cells in rows:
        if any(cells[_MOST_COLUMNS:]):
            raise mistake(
                source,
                line,
                f"found {len(cells):,} columns, and the limit is {_MOST_COLUMNS:,}. "
                "Write a row per step or member.",
            )


def _without_trailing_comment(line: str) -> tuple[str, str]:
    """A row and the comment at its end. The sign in `Q #1` or in `#N/A` is part of a cell."""
    if "#" not in line and "!" not in line and "//" not in line:
        return line, ""
    found = _TRAILING_SIGN.match(line[:_SAMPLE_CHARACTERS])
    if found:
        before, rest = found[1], line[found.end(1) :]
        last_cell = re.split(r"[,;|\s]", before.rstrip(",;| \t"))[-1].strip('"')
        in_cell_of_its_own = not before.rstrip(" ")[-1:].strip(",;|\t")
        more_cells = bool(_SEPARATOR.search(rest.rstrip(",;|\t ")))
        if is_error_value(re.split(r"[,;|\s]", rest)[0]):
            is_comment = False
        elif is_numeral(last_cell):
            is_comment = not (in_cell_of_its_own and more_cells) or rest.startswith("# ")
        else:
            set_apart = before.endswith(" ") and not in_cell_of_its_own
            is_comment = set_apart and not more_cells and bool(after_sign(rest))
        if is_comment:
            return before, after_sign(rest)
    if '"' in line:
        return line, ""
    content, _, comment = line.partition(" # ")
    return content, comment


def _whole_rows(lines: list[Line]) -> list[Line]:
    """Join the two halves of a row that has a line break inside a quoted cell."""
    joined: list[Line] = []
    unclosed = False
    for number, line in lines:
        odd_quotes = line.count('"') % 2 == 1
        if unclosed and odd_quotes:
            joined[-1] = joined[-1][0], f"{joined[-1][1]} {line}"
            unclosed = False
        else:
            joined.append((number, line))
            unclosed = (
                odd_quotes and bool(_OPEN_QUOTE.search(line)) and not COMMENT_SIGN.match(line)
            )
    return joined


def _delimiter(sample: list[str]) -> str:
    """The sign that cuts the most numbers out of the rows."""
    sample = [line[:_SAMPLE_CHARACTERS] for line in sample]
    sample = [line for line in sample if re.search(r"(?<!\w)[0-9]", line)] or sample

    def cuts_most_lines(sign: str) -> bool:
        return 2 * sum(len(split(line, sign)) > 1 for line in sample) > len(sample)

    def share_of_numbers(sign: str) -> float:
        cells = [cell for line in sample for cell in split(line, sign) if cell]
        numbers = [cell for cell in cells if is_numeral(cell) or is_missing(cell)]
        # Blanks inside a cell speak for another sign, except in a complex number: 1 + 2i.
        whole = [cell for cell in numbers if " " not in cell or cell[-1] in "ij)"]
        return len(whole) / max(len(cells), 1)

    if cuts_most_lines(";"):
        return ";"
    return max([*filter(cuts_most_lines, "\t|,"), " "], key=share_of_numbers)
