"""Finding the header and the body among a file's rows, and a column by its name."""

import itertools
import re
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files.tables.numerals import Notation, is_missing, is_numeral, read_numbers
from ensemble_ctl.files.tables.rows import Row, Rows, cut, split
from ensemble_ctl.files.text import mistake, other_readings
from ensemble_ctl.model.units import hertz_in, seconds_in

_NAME_AND_UNIT = re.compile(r"(\w+) ?(?:\((.*)\)|\[(.*)\]|[/,] ?(\S+)| in (\S+))")
_DECIMAL_COMMA = re.compile(r"[-+−]?[0-9]+(?:,[0-9]+)?(?:[eEdD][-+]?[0-9]+)?")
_SAMPLE = 25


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

    @property
    def names(self) -> list[str]:
        """The headings without their units."""
        return [_name_and_unit(heading)[0] for heading in self.header or ()]

    def unit(self, column: int) -> str | None:
        if self.header is None:
            return None
        return _name_and_unit(self.header[column])[1] or _suffix(self.header[column])[1]

    def numbers(self, column: int, kind: type = float) -> np.ndarray:
        name = self.header[column] if self.header else ""
        what = f"column {shown(name) if name else column + 1}"
        return read_numbers(self.cells[column], self.lines, self.notation, self.source, what, kind)

    def find(self, wanted: Sequence[str]) -> dict[str, int]:
        """The column of each name that has one. An exact name wins over one in another case."""
        header, names = self.header or (), self.names
        exact = [{heading, name} for heading, name in zip(header, names, strict=True)]
        loose = [
            {_folded(word) for word in (name, _suffix(name)[0], *other_readings(name))}
            for name in names
        ]
        found: dict[str, int] = {}
        for spellings, spell in ((exact, str), (loose, _folded)):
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


def parse_table(data: bytes, source: str) -> Table:
    content = cut(data, source)
    above, body = _divide(content.rows, source)
    if _is_one_column_with_commas(content, above, body):
        body = [(line, [",".join(cells)]) for line, cells in body]
    width = statistics.mode(len(_trimmed(cells)) for _, cells in body[:1000])
    header, commented = _header(content, above, body[0][0], width)
    header_line, headings = header or (body[0][0], None)
    if headings is not None:
        if width == len(headings) + 1 and _counts([cells[0] for _, cells in body[:_SAMPLE]]):
            headings = ["", *headings]  # R and pandas print no heading over the row numbers
        width = len(headings)
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise _ragged(content, source, line, cells, width, header_line if header else None)
    columns = list(zip(*(cells[:width] for _, cells in body), strict=True))
    keep = [n for n in range(width) if any(columns[n]) or (headings and headings[n])]
    if headings and keep and _is_index(headings[keep[0]], columns[keep[0]]):
        keep = keep[1:]
    kept = None if headings is None else tuple(headings[n] for n in keep)
    if kept == tuple(map(str, range(len(keep)))):
        kept = None
    cells_kept: list[Sequence[str]] = [columns[n] for n in keep]
    notation = Notation()
    if any("," in "".join(column) for column in cells_kept):
        rows = itertools.chain.from_iterable(zip(*cells_kept, strict=True))
        notation = Notation.of(rows, content.delimiter)
    lines = [line for line, _ in body]
    return Table(source, kept, header_line, cells_kept, lines, notation, commented)


def _divide(rows: list[Row], source: str) -> tuple[list[Row], list[Row]]:
    """The titles and the header, and the body. A damaged first row belongs to the body."""
    counts = [count for _, cells in rows[-_SAMPLE:] if (count := _numerals(cells))]
    if not counts:
        found = f"only {shown(' '.join(rows[-1][1]))}" if rows else "nothing"
        raise mistake(
            source,
            rows[-1][0] if rows else 1,
            f"expected rows of numbers, and found {found}. Check that it is the right file.",
        )
    usual = statistics.median_high(counts)
    width = statistics.mode(len(cells) for _, cells in reversed(rows[-_SAMPLE:]))

    def is_data(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        numerals = _numerals(filled)
        if _numbers_columns(cells) or not (numerals or all(map(is_missing, filled))):
            return False
        return len(cells) == width or is_numeral(filled[0]) or is_missing(filled[0])

    typical = (
        n for n, (_, cells) in enumerate(rows) if _numerals(cells) >= usual and is_data(cells)
    )
    start = next(typical, len(rows) - 1)
    while start and is_data(rows[start - 1][1]):
        start -= 1
    return rows[:start], rows[start:]


def _header(content: Rows, above: list[Row], first: int, width: int) -> tuple[Row | None, bool]:
    """The header, if there is one, and whether it was found in a comment."""
    spaced = content.delimiter == " "
    written = None
    if above:
        line, cells = above[-1]
        cells = _trimmed(_units_joined(cells) if spaced else cells)
        if len(above) > 1 and _is_units_row(above[-1][1]):
            line, names = above[-2][0], _trimmed(above[-2][1])
            units = [unit.strip("()[]") for unit in above[-1][1]] + [""] * len(names)
            cells = [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=False)]
        if len(cells) == 1 < width:
            cells = _headings(cells[0], width) or cells
        if len(cells) > 1 or width == 1 or _is_name(cells[0]):
            written = line, cells
            if len(cells) == width:
                return written, False
    for line, comment in reversed(content.comments):
        if (written[0] if written else 0) < line < first and (cells := _headings(comment, width)):
            return (line, cells), True
    return written, False


def _headings(text: str, width: int) -> list[str]:
    """`text` as a header of `width` names, whatever separates them."""
    for delimiter in ",;\t ":
        cells = _trimmed(split(text, delimiter))
        cells = _units_joined(cells) if delimiter == " " else cells
        if len(cells) == width and all(map(_is_name, cells)):
            return cells
    return []


def _is_one_column_with_commas(content: Rows, above: list[Row], body: list[Row]) -> bool:
    return (
        content.delimiter == ","
        and bool(above)
        and len(above[-1][1]) == 1
        and _is_name(above[-1][1][0])
        and all(_DECIMAL_COMMA.fullmatch(",".join(cells)) for _, cells in body)
    )


def _ragged(
    content: Rows, source: str, line: int, cells: list[str], width: int, header_line: int | None
) -> InputError:
    count = len(cells) if len(cells) < width else len(_trimmed(cells))
    others = f"the header on line {header_line} has" if header_line else "other rows have"
    advice = "Correct the row, and put # before a line that is neither header nor numbers."
    if count > width and content.delimiter == ",":
        advice += " With decimal commas, separate the cells by semicolons."
    return mistake(source, line, f"this row has {count} cells, but {others} {width}. {advice}")


def _numerals(cells: list[str]) -> int:
    return sum(map(is_numeral, cells))


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _counts(cells: Sequence[str]) -> bool:
    """Whether `cells` number their rows. One row can't show that."""
    numberings = ([str(n + first) for n in range(len(cells))] for first in (0, 1))
    return len(cells) > 1 and list(cells) in numberings


def _numbers_columns(cells: list[str]) -> bool:
    """Whether `cells` are the `,0,1,2` that pandas writes over columns without names."""
    return len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]


def _is_index(heading: str, cells: Sequence[str]) -> bool:
    unnamed = heading in ("", "Unnamed: 0")
    return unnamed and all(cell.isdigit() or not is_numeral(cell) for cell in cells)


def _is_name(heading: str) -> bool:
    return _name_and_unit(heading)[0].isidentifier()


def _is_units_row(cells: list[str]) -> bool:
    units = [cell for cell in cells if cell not in ("", "-")]
    return bool(units) and all(
        (unit[0] in "([" and unit[-1] in ")]") or seconds_in(unit) or hertz_in(unit)
        for unit in units
    )


def _units_joined(cells: list[str]) -> list[str]:
    """Headings that were cut at spaces, with `u1` and `(Hz)` together again."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _name_and_unit(heading: str) -> tuple[str, str | None]:
    heading = " ".join(heading.split()).strip("'")
    match = _NAME_AND_UNIT.fullmatch(heading)
    if match is None:
        return heading, None
    return match[1], next(filter(None, match.groups()[1:]), "").strip() or None


def _suffix(heading: str) -> tuple[str, str | None]:
    """The parts of `t_us` or `u1 Hz`, which can be told apart only by knowing the unit."""
    name, _, unit = heading.replace(" ", "_").rpartition("_")
    return (name, unit) if name and (seconds_in(unit) or hertz_in(unit)) else (heading, None)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
