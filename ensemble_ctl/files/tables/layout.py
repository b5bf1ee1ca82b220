"""A table: columns of text under their headings, with the line of each row for messages."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.files.tables.body import Division, divide, is_numbered
from ensemble_ctl.files.tables.headings import (
    folded,
    loose_spellings,
    name_and_suffix,
    name_and_unit,
)
from ensemble_ctl.files.tables.numerals import Notation, is_missing, is_numeral, read_numbers
from ensemble_ctl.files.tables.rows import SAMPLE_ROWS, Line, Rows, cut_text, is_workbook, trimmed
from ensemble_ctl.files.tables.workbook import Sheet, read_sheets
from ensemble_ctl.files.text import PathLike, listed, mistake, read_bytes

_INDEX_HEADINGS = ("", "#", "Unnamed: 0")  # over row numbers; the last is from pandas


@dataclass(frozen=True)
class Table:
    """Columns of text. A column has to hold numbers only when it is asked for."""

    source: str
    header: tuple[str, ...] | None  # as written
    header_line: int
    cells: list[Sequence[str]]  # by column
    lines: Sequence[int]  # of each row
    notation: Notation
    commented: bool = False  # the header is a comment, so it may be a mere title
    remarks: Sequence[Line] = ()  # titles and comments, which may speak of the columns

    @property
    def names(self) -> list[str]:
        """The headings without their units."""
        return [name_and_unit(heading)[0] for heading in self.header or ()]

    def unit(self, column: int) -> str | None:
        if self.header is None:
            return None
        return name_and_unit(self.header[column])[1] or name_and_suffix(self.header[column])[1]

    def numbers(
        self, column: int, kind: type = float, needed: np.ndarray | None = None
    ) -> np.ndarray:
        """A column as finite numbers of this `kind`, float or complex.

        A row that is not `needed` may leave its cell empty, and gets NaN.
        """
        name = self.header[column] if self.header else ""
        what = f"column {shown(name) if name else column + 1}"
        cells, lines = self.cells[column], self.lines
        if needed is None:
            return read_numbers(cells, lines, self.notation, self.source, what, kind)
        given = needed | [bool(cell) and not is_missing(cell) for cell in cells]
        cells, lines = (
            list(itertools.compress(cells, given)),
            list(itertools.compress(lines, given)),
        )
        numbers = np.full(len(given), complex(np.nan, np.nan) if kind is complex else np.nan)
        numbers[given] = read_numbers(cells, lines, self.notation, self.source, what, kind)
        return numbers

    def real_or_complex(self, column: int) -> np.ndarray:
        """A column as finite numbers, which are complex only if some have an imaginary part."""
        numbers = self.numbers(column, complex)
        return numbers if numbers.imag.any() else numbers.real.copy()

    def texts(self, column: int) -> Sequence[str]:
        return self.cells[column]

    def is_text(self, column: int) -> bool:
        """Whether a column holds words, and no number at all."""
        return not any(is_numeral(cell) or is_missing(cell) for cell in self.texts(column))

    def find(self, wanted: Sequence[str]) -> dict[str, int]:
        """The column of each name that has one. An exact name wins over one in another case."""
        header = self.header or ()
        exact = [{heading, name} for heading, name in zip(header, self.names, strict=True)]
        loose = [loose_spellings(heading) for heading in header]
        found: dict[str, int] = {}
        for spellings, spell in ((exact, str), (loose, folded)):
            free = sorted(set(range(len(header))) - set(found.values()))
            for name in [name for name in dict.fromkeys(wanted) if name not in found]:
                spelling = spell(name)
                columns = [column for column in free if spelling in spellings[column]]
                if len(columns) > 1:
                    both = " and ".join(shown(header[column]) for column in columns[:2])
                    raise self.mistake(f"{both} could both be {name}. Rename or delete one.")
                if columns and columns[0] in found.values():
                    raise self.mistake(
                        f"{shown(header[columns[0]])} could be {name} or a name that differs from "
                        "it only in case. Spell it as the system does."
                    )
                if columns:
                    found[name] = columns[0]
        return found

    def mistake(self, text: str) -> InputError:
        """An error in the header, or in the table as a whole."""
        return mistake(self.source, self.header_line, text)

    def row_mistake(self, row: int, text: str) -> InputError:
        return mistake(self.source, self.lines[row], text)


def read_table(path: PathLike, names: Collection[str] = ()) -> Table:
    return parse_table(read_bytes(path), str(path), names)


def parse_table(data: bytes, source: str, names: Collection[str] = ()) -> Table:
    """The table in a text or a workbook, which messages call `source`.

    `names` are the headings that the caller would know. They show which line is the header, and
    which sheet holds the table.
    """
    if is_workbook(data):
        content = _choose_sheet(read_sheets(data, source), source, names)
    else:
        content = cut_text(data, source)
    division = divide(content, names)
    if division is None:
        raise _no_numbers(content, source)
    table = _table(content, division, source)
    if lines := division.left_out:
        which = f"line {lines[0]}" if len(lines) == 1 else f"lines {listed(map(str, lines))}"
        notice(
            f"{source}: left out {which} as a comment or a title, though it may be data. "
            "A row of data stands under the header, and does not begin with #, %, ! or //."
        )
    return table


def _choose_sheet(sheets: list[Sheet], source: str, names: Collection[str]) -> Rows:
    """The first of the sheets that are most like the table wanted, and so not a cover."""
    divided = [(sheet, divide(sheet.content, names)) for sheet in sheets]
    tables = [(sheet, division) for sheet, division in divided if division]
    if not tables:
        return sheets[0].content if sheets else Rows([], [], None)

    def likeness(option: tuple[Sheet, Division]) -> tuple[bool, int, bool]:
        sheet, division = option
        cells = [cell for _, row in division.body[:SAMPLE_ROWS] for cell in row if cell]
        named = division.header.count_of(names) if division.header else 0
        return not sheet.hidden, named, 2 * sum(map(is_numeral, cells)) > len(cells)

    chosen = max(tables, key=likeness)[0]
    if len(tables) > 1:
        notice(f"{source} has several sheets with numbers. Only {shown(chosen.title)} was read.")
    return chosen.content


def _table(content: Rows, division: Division, source: str) -> Table:
    header, body, width = division.header, division.body, division.width
    headings = header.headings if header else None
    if header:
        if width == len(header.headings) + 1 and is_numbered(body):
            headings = ["", *header.headings]  # R and pandas print no heading over the row numbers
            if content.delimiter == "," and not header.commented:
                notice(
                    f"{source}, line {header.line}: the rows have a cell more than the header, so "
                    "the first was taken as a row number. With decimal commas, use semicolons."
                )
        width = len(headings or ())
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise _ragged(content, source, line, cells, width, header.line if header else None)

    columns = list(zip(*(cells[:width] for _, cells in body), strict=True))
    kept = [n for n in range(width) if any(columns[n]) or (headings and headings[n])]
    if headings and kept and _is_index(headings[kept[0]], columns[kept[0]]):
        kept = kept[1:]
    kept_headings = None if headings is None else tuple(headings[n] for n in kept)
    if kept_headings == tuple(map(str, range(len(kept)))):  # pandas numbers nameless columns
        kept_headings = None
    kept_columns: list[Sequence[str]] = [columns[n] for n in kept]
    return Table(
        source=source,
        header=kept_headings,
        header_line=header.line if header else body[0][0],
        cells=kept_columns,
        lines=[line for line, _ in body],
        notation=_notation(kept_columns, content.delimiter),
        commented=bool(header and header.commented),
        remarks=division.remarks,
    )


def _notation(columns: list[Sequence[str]], delimiter: str | None) -> Notation:
    if not any("," in "".join(column) for column in columns):
        return Notation()
    return Notation.of(itertools.chain.from_iterable(zip(*columns, strict=True)), delimiter)


def _is_index(heading: str, cells: Sequence[str]) -> bool:
    """Whether a first column only numbers or labels the rows."""
    return heading in _INDEX_HEADINGS and all(c.isdigit() or not is_numeral(c) for c in cells)


def _no_numbers(content: Rows, source: str) -> InputError:
    line, cells = content.rows[-1] if content.rows else (1, [])
    found = f"only {shown(' '.join(cells))}" if cells else "nothing"
    advice = "Check that it is the right file."
    for comment in [comment for comment in content.comments if comment.line > line][:1]:
        advice = f"Line {comment.line} was taken as a comment, for {shown(comment.cells[0], 20)}."
    return mistake(source, line, f"expected rows of numbers, and found {found}. {advice}")


def _ragged(
    content: Rows, source: str, line: int, cells: list[str], width: int, header_line: int | None
) -> InputError:
    count = len(cells) if len(cells) < width else len(trimmed(cells))
    others = f"the header on line {header_line} has" if header_line else "other rows have"
    advice = "Correct the row, and put # before a line that is neither header nor numbers."
    if count > width and content.delimiter == ",":
        advice += " With decimal commas, separate the cells by semicolons."
    return mistake(source, line, f"this row has {count} cells, but {others} {width}. {advice}")
