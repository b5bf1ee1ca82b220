"""Cutting a text or a worksheet into rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, import_extra, notice, shown
from ensemble_ctl.files.tables.numerals import is_missing, is_numeral
from ensemble_ctl.files.text import decode, mistake, plain_spaces

Row = tuple[int, list[str]]  # its line, and its cells

_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_LINES = 2 * max(limits.MEMBERS, limits.STEPS) + 1000  # every second one may be empty
_MOST_SHEET_CELLS = 5_000_000
_MOST_COLUMNS = 4 * limits.LEVELS
_COMMENT = re.compile(r"#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|#+(?:[,;\t]|$))|%|//|!")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_SAMPLE = 25


@dataclass
class Rows:
    """What a file holds, but for its empty lines."""

    rows: list[Row]
    comments: list[tuple[int, str]]
    delimiter: str | None  # None for a worksheet


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_WORKBOOK))


def cut(data: bytes, source: str) -> Rows:
    if data.startswith(_OLD_WORKBOOK):
        raise InputError(f"{source}: this is an old or locked workbook. Save it as .xlsx or CSV.")
    if is_workbook(data):
        return _cut_sheet(data, source)
    lines: list[tuple[int, str]] = []
    comments, delimiter = [], None
    for number, line in _whole_rows(numbered_lines(decode(data, source), source)):
        bare = line.strip()
        if not lines and (declared := _DECLARED.fullmatch(line)):
            delimiter = declared[1]
        elif _COMMENT.match(bare):
            comments.append((number, bare.lstrip("#%/! ")))
        elif " #" in line and '"' not in line:
            lines.append((number, line.partition(" # ")[0]))
        else:
            lines.append((number, line))
    delimiter = delimiter or _delimiter([line for _, line in lines[-_SAMPLE:]])
    rows = [(number, split(line, delimiter)) for number, line in lines]
    return Rows(_checked(rows, source), comments, delimiter)


def numbered_lines(text: str, source: str) -> list[tuple[int, str]]:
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


def _whole_rows(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Join the two halves of a row that has a line break inside a quoted cell."""
    joined: list[tuple[int, str]] = []
    unclosed = False
    for number, line in lines:
        odd = line.count('"') % 2 == 1
        if unclosed and odd:
            joined[-1] = joined[-1][0], f"{joined[-1][1]} {line}"
            unclosed = False
        else:
            joined.append((number, line))
            unclosed = odd and bool(_OPEN_QUOTE.search(line)) and not _COMMENT.match(line)
    return joined


def _delimiter(sample: list[str]) -> str:
    """The sign that cuts the most numbers out of the rows."""
    sample = [line[:10_000] for line in sample]
    sample = [line for line in sample if re.search(r"(?<!\w)[0-9]", line)] or sample

    def usual(sign: str) -> bool:
        return 2 * sum(len(split(line, sign)) > 1 for line in sample) > len(sample)

    def merit(sign: str) -> float:
        cells = [cell for line in sample for cell in split(line, sign) if cell]
        good = [cell for cell in cells if is_numeral(cell) or is_missing(cell)]
        return sum(" " not in cell or cell[-1] in "ij)" for cell in good) / max(len(cells), 1)

    if usual(";"):
        return ";"
    return max([*filter(usual, "\t|,"), " "], key=merit)


def _checked(rows: list[Row], source: str) -> list[Row]:
    for line, cells in rows:
        if any(cells[_MOST_COLUMNS:]):
            raise mistake(
                source,
                line,
                f"found {len(cells):,} columns, and the limit is {_MOST_COLUMNS:,}. "
                "Write a row per step or member.",
            )
    return [row for row in rows if any(row[1])]


def _cut_sheet(data: bytes, source: str) -> Rows:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl's, about styles
            archive.getinfo("xl/workbook.xml")
            size = sum(entry.file_size for entry in archive.infolist())
            limits.require(
                size, limits.FILE_BYTES, f"unpacked bytes in {source}", "Save it as CSV."
            )
            openpyxl = import_extra("openpyxl", "xlsx", f"Reading {source}")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            filled = (
                (sheet.title, rows) for sheet in book.worksheets if (rows := _sheet(sheet, source))
            )
            (title, rows), more = next(filled, ("", [])), next(filled, None)
    except InputError:
        raise
    except Exception:  # a damaged workbook can raise nearly anything, in zipfile, XML or openpyxl
        raise InputError(
            f"{source}: this is a damaged workbook, or another kind of archive. "
            "Save the table as .xlsx or CSV."
        ) from None
    if more:
        notice(f"{source} has several sheets. Only the first, {shown(title)}, was read.")
    width = max((len(cells) for _, cells in rows), default=0)
    limits.require(width * len(rows), _MOST_SHEET_CELLS, f"cells in {source}", "Save it as CSV.")
    rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    return Rows(_checked([row for row in rows if not _COMMENT.match(row[1][0])], source), [], None)


def _sheet(sheet: Any, source: str) -> list[Row]:
    sheet.reset_dimensions()  # the size that a sheet declares can't be trusted
    rows, count = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values) + 1
        limits.require(count, _MOST_SHEET_CELLS, f"or more cells in {source}", "Save it as CSV.")
        cells = ["" if value is None else plain_spaces(str(value)).strip() for value in values]
        if any(cells):
            rows.append((line, cells))
    return rows
