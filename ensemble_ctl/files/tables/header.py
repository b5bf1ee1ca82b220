"""Finding the header among the titles, comments and units that stand above a table's numbers.

The line that holds most of the names being looked for is the header, be it a row or a comment.
Without such a line it is the nearest one that could be a header.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from ensemble_ctl.files.tables.headings import folded, is_dash, is_name, is_unit, loose_spellings
from ensemble_ctl.files.tables.numerals import is_error_value, is_missing, is_numeral
from ensemble_ctl.files.tables.rows import Comment, Row, split, trimmed

_LINES_SEARCHED = 100  # above the numbers; it bounds the time spent on a file of prose


@dataclass(frozen=True)
class Header:
    line: int
    headings: list[str]
    commented: bool
    units_line: int | None = None  # of a row of units, which the headings include

    def count_of(self, names: Collection[str]) -> int:
        """How many of the headings stand for one of `names`."""
        wanted = set(map(folded, names))
        return sum(not wanted.isdisjoint(loose_spellings(heading)) for heading in self.headings)


@dataclass(frozen=True)
class Preamble:
    """What stands above the first row of numbers, and the shape of the rows from there on."""

    rows: list[Row]
    comments: list[Comment]
    spaced: bool  # blanks separate the cells
    width: int
    other_widths: Collection[int]  # that a header may have: without row numbers, with empty cells


def find_header(preamble: Preamble, names: Collection[str]) -> Header | None:
    rows = [row for row in preamble.rows[-_LINES_SEARCHED:] if not is_ruled_line(row[1])]
    comments = [
        comment
        for comment in preamble.comments[-_LINES_SEARCHED:]
        if not is_error_value(comment.cells[0])
    ]
    preamble = replace(preamble, rows=rows, comments=comments)
    header = _by_names(preamble, names) or _nearest(preamble)
    return header and _with_units(header, preamble)


def is_ruled_line(cells: Sequence[str]) -> bool:
    """Whether a row holds dashes only. As a row of units, that says that there are none."""
    return all(is_dash(cell) for cell in cells if cell)


def _by_names(preamble: Preamble, names: Collection[str]) -> Header | None:
    widths = [preamble.width, *preamble.other_widths]
    options = []
    for row in preamble.rows:
        header = _of_row(row, preamble)
        is_nearest = row is preamble.rows[-1]
        if len(header.headings) in widths and (is_nearest or _is_convincing(header, names)):
            options.append(header)
    for comment in preamble.comments:
        for headings in _ways_to_cut(comment.text):
            header = Header(comment.line, headings, commented=True)
            if len(headings) in widths and _is_convincing(header, names):
                options.append(header)

    def rank(header: Header) -> tuple[int, bool, bool, int]:
        is_full = len(header.headings) == preamble.width
        return header.count_of(names), not header.commented, is_full, header.line

    best = max(options, key=rank, default=None)
    return best if best and best.count_of(names) else None


def _is_convincing(header: Header, names: Collection[str]) -> bool:
    """A title may mention one of the names, but hardly has two as whole cells."""
    return _are_names(header.headings) or header.count_of(names) > 1


def _nearest(preamble: Preamble) -> Header | None:
    rows, width = preamble.rows, preamble.width
    written = None
    if rows:
        under_names = len(rows) > 1 and _is_units_row(rows[-1][1])
        header = _of_row(rows[-2 if under_names else -1], preamble)
        if len(header.headings) == width:
            return header
        if len(header.headings) > 1 or is_name(header.headings[0]):
            written = header
    for comment in reversed(preamble.comments):
        if comment.line > (written.line if written else 0):
            headings = _names_in(comment.text, width)
            if headings and not _is_units_row(headings):
                return Header(comment.line, headings, commented=True)
    return written


def _with_units(header: Header, preamble: Preamble) -> Header:
    """`header`, with the units that the line under it gives."""
    below = [row for row in preamble.rows if row[0] > header.line][:1]
    for comment in [each for each in preamble.comments if each.line > header.line][:1]:
        cuts = (comment.cells, *_ways_to_cut(comment.text))  # in the first, % is a unit
        below += [(comment.line, cells) for cells in cuts if len(cells) == len(header.headings)]
    for line, cells in below:
        if _is_units_row(cells):
            units = [cell.strip("()[]") for cell in cells] + [""] * len(header.headings)
            headings = [
                f"{name} ({unit})" if name and unit and not is_dash(unit) else name
                for name, unit in zip(header.headings, units, strict=False)
            ]
            return replace(header, headings=headings, units_line=line)
    return header


def _is_units_row(cells: list[str]) -> bool:
    """One sure unit or dash is enough, if no cell is or stands for a number."""
    words = [cell for cell in cells if cell and not is_dash(cell)]
    if any(is_missing(word) or (is_numeral(word) and word != "(1)") for word in words):
        return False
    return any(is_unit(cell) or is_dash(cell) for cell in cells)


def _of_row(row: Row, preamble: Preamble) -> Header:
    line, cells = row
    headings = trimmed(_units_joined(cells) if preamble.spaced else cells)
    if len(headings) == 1 < preamble.width:  # it may have another separator than the numbers
        headings = _names_in(headings[0], preamble.width) or headings
    return Header(line, headings, commented=False)


def _names_in(text: str, width: int) -> list[str]:
    """`text` as a header of `width` names, whatever separates them; or else nothing."""
    return next((c for c in _ways_to_cut(text) if len(c) == width and _are_names(c)), [])


def _ways_to_cut(text: str) -> Iterator[list[str]]:
    """The cells of `text` under each separator, with and without a lead such as `columns:`."""
    for part in dict.fromkeys(
        [text, text.partition(":")[2].strip(), text.partition("=")[2].strip()]
    ):
        if part.startswith(("[", "(")) and part.endswith(("]", ")")):
            part = part[1:-1]
        for delimiter in ",;\t| ":
            cells = trimmed(split(part, delimiter))
            if cells:
                yield _units_joined(cells) if delimiter == " " else cells


def _are_names(headings: list[str]) -> bool:
    """The first may be empty: it stands over the row numbers, as in `#,ux,uy`."""
    return all(map(is_name, headings if headings[0] else headings[1:]))


def _units_joined(cells: list[str]) -> list[str]:
    """Headings that were cut at spaces, with `u1` and `(Hz)` together again."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")) and not joined[-1].endswith((")", "]")):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined
