"""Dividing a file's rows into a header and a body, so that no row of data is lost on the way.

A damaged row belongs to the body, where it is refused with its line. Numbers that stay outside the
body, in a comment or above the header, are pointed out.
"""

import re
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ensemble_ctl.files.tables.header import Header, Preamble, find_header, is_ruled_line
from ensemble_ctl.files.tables.headings import is_name
from ensemble_ctl.files.tables.numerals import is_error_value, is_missing, is_numeral
from ensemble_ctl.files.tables.rows import (
    SAMPLE_ROWS,
    Comment,
    Line,
    Row,
    Rows,
    after_sign,
    trimmed,
)

_DECIMAL_COMMA = re.compile(r"[-+−]?[0-9]+(?:,[0-9]+)?(?:[eEdD][-+]?[0-9]+)?")
_SIGN_AND_WORD = re.compile(r"#[^\W\d]\S*")  # what an error value in an unknown language is like
_ROWS_FOR_WIDTH = 1000  # enough to outvote the damaged ones


@dataclass(frozen=True)
class Division:
    header: Header | None
    body: list[Row]
    width: int  # of most rows, without their empty cells at the end
    remarks: list[Line]  # titles and comments
    left_out: list[int]  # lines outside the body that may have been meant as data


def divide(content: Rows, names: Collection[str]) -> Division | None:
    """The parts of a table whose header may hold `names`, or None if it has no numbers."""
    start = _first_row_of_numbers(content.rows)
    if start is None:
        return None
    above, body = content.rows[:start], content.rows[start:]
    if _is_one_column_with_commas(content, above, body):
        body = [(line, [",".join(cells)]) for line, cells in body]
    width = statistics.mode(len(trimmed(cells)) for _, cells in body[:_ROWS_FOR_WIDTH])
    other_widths = {len(body[-1][1])} | ({width - 1} if is_numbered(body) else set())
    comments_above = [comment for comment in content.comments if comment.line < body[0][0]]
    preamble = Preamble(above, comments_above, content.delimiter == " ", width, other_widths)
    return _gather(content, find_header(preamble, names), above, body, width)


def is_numbered(body: Sequence[Row]) -> bool:
    """Whether the first column counts the rows, from 0 or 1. One row can't show that."""
    cells = [cells[0] for _, cells in body[:SAMPLE_ROWS]]
    countings = ([str(first + n) for n in range(len(cells))] for first in (0, 1))
    return len(cells) > 1 and cells in countings


def _gather(
    content: Rows, header: Header | None, above: list[Row], body: list[Row], width: int
) -> Division:
    """Sort the lines that are not plainly numbers into data and remarks."""
    own_lines = (header.line, header.units_line) if header else ()
    # A comment that seems to be the header may be a title, so its place shows nothing.
    top = header.line if header and not header.commented else body[0][0]
    numeric = _numeric_columns(body, width)
    rescued: list[Row] = []
    left_out = []
    for line, cells in above:
        if line in own_lines:
            continue
        under_header = header is not None and line > header.line
        if is_ruled_line(cells):
            if header is None and cells == ["-"] * width:  # with no names, they are no units
                rescued.append((line, cells))
        elif under_header and (len(trimmed(cells)) > 1 or width == 1 or _holds_numbers(cells)):
            rescued.append((line, cells))
        elif under_header or (_holds_numbers(cells) and not _counts_columns(cells)):
            left_out.append(line)
    for comment in content.comments:
        if comment.line in own_lines:
            continue
        if _is_damaged_row(comment, width, numeric, in_body=comment.line > top):
            rescued.append((comment.line, comment.cells))
        elif _is_disabled_row(comment, width, numeric, in_body=comment.line > top):
            left_out.append(comment.line)
    if width == 1:
        rescued += [(line, [""]) for line in content.quoted_blanks if top < line < body[-1][0]]
    if header and not header.commented:
        rescued = [row for row in rescued if row[0] > header.line]
    remarks = [
        *((line, " ".join(cells)) for line, cells in above),
        *((comment.line, comment.text) for comment in content.comments),
        *content.trailing_comments,
    ]
    body = sorted([*rescued, *body]) if rescued else body
    return Division(header, body, width, sorted(remarks), sorted(left_out))


def _first_row_of_numbers(rows: list[Row]) -> int | None:
    """Where the rows begin to be like the last ones. Those with some bad cells count too."""
    sample = [cells for _, cells in rows[-SAMPLE_ROWS:]]
    counts = [count for cells in sample if (count := _count_numerals(cells))]
    if not counts:
        return None
    usual_count = statistics.median_high(counts)
    width = statistics.mode(map(len, reversed(sample)))

    def is_data(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        if _counts_columns(cells) or is_ruled_line(cells):
            return False
        if not _count_numerals(filled) and not all(map(is_missing, filled)):
            return False
        return len(cells) == width or is_numeral(filled[0]) or is_missing(filled[0])

    typical = (
        index
        for index, (_, cells) in enumerate(rows)
        if _count_numerals(cells) >= usual_count and is_data(cells)
    )
    start = next(typical, len(rows) - 1)
    while start and is_data(rows[start - 1][1]):
        start -= 1
    return start


def _is_one_column_with_commas(content: Rows, above: list[Row], body: list[Row]) -> bool:
    """Whether the commas mark decimals, as a header of a single name shows."""
    return (
        content.delimiter == ","
        and bool(above)
        and len(above[-1][1]) == 1
        and is_name(above[-1][1][0])
        and all(_DECIMAL_COMMA.fullmatch(",".join(cells)) for _, cells in body)
    )


def _numeric_columns(body: list[Row], width: int) -> set[int]:
    sample = [cells[:width] for _, cells in body[:SAMPLE_ROWS]]
    return {n for cells in sample for n, cell in enumerate(cells) if is_numeral(cell)}


def _is_damaged_row(comment: Comment, width: int, numeric: set[int], in_body: bool) -> bool:
    """Whether a line is no comment, but a row whose first cell holds a spreadsheet's error."""
    cells = comment.cells
    others = [cells[n] for n in numeric if 0 < n < len(cells)]
    if not all(not cell or is_numeral(cell) or is_missing(cell) for cell in others):
        return False
    is_whole = len(trimmed(cells)) <= width <= len(cells)
    if is_error_value(cells[0]):
        return is_whole or (in_body and len(cells) < width)
    if not in_body or not is_whole:
        return False
    if len(cells[0]) > 1 and not cells[0].strip("#"):  # a number too wide for its cell
        return width == 1 or any(others)
    return 0 in numeric and any(others) and _SIGN_AND_WORD.fullmatch(cells[0]) is not None


def _is_disabled_row(comment: Comment, width: int, numeric: set[int], in_body: bool) -> bool:
    """Whether a comment is a row with a sign put before it, or with a label such as #2."""
    for cells in ([after_sign(comment.cells[0]), *comment.cells[1:]], comment.cells[1:]):
        if len(trimmed(cells)) <= width <= len(cells):
            numbers = [cells[n] for n in numeric if cells[n]]
            if in_body and len(numbers) > 1:
                numbers = numbers[1:]  # the first is spoilt by the sign, if that was no comment
            if numbers and all(map(is_numeral, numbers)):
                return True
    return False


def _holds_numbers(cells: list[str]) -> bool:
    """Whether a line is more numbers than words, whatever separates them."""
    words = re.findall(r"[^,;|\s]+", " ".join(cells))
    return 2 * _count_numerals(words) > len(words)


def _count_numerals(cells: list[str]) -> int:
    return sum(map(is_numeral, cells))


def _counts_columns(cells: list[str]) -> bool:
    """Whether `cells` are the `,0,1,2` that pandas writes over columns without names."""
    return len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]
