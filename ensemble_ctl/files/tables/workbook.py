"""The sheets of an .xlsx workbook as rows of cells, read by openpyxl within the limits on size."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, import_extra
from ensemble_ctl.files.tables.rows import (
    COMMENT_SIGN,
    OLD_WORKBOOK,
    Comment,
    Row,
    Rows,
    after_sign,
    require_few_columns,
)
from ensemble_ctl.files.text import plain_spaces

_MOST_CELLS = 5_000_000  # openpyxl needs about a minute for as many
# A program that writes formulas leaves their results to Excel, and until then they look empty.
_FORMULA_WITHOUT_RESULT = re.compile(rb"</f>\s*(?:<v\s*/>|<v></v>|</c>)")


class Sheet(NamedTuple):
    title: str
    content: Rows
    hidden: bool


def read_sheets(data: bytes, source: str) -> list[Sheet]:
    """The sheets that are not empty, in their order."""
    if data.startswith(OLD_WORKBOOK):
        raise InputError(f"{source}: this is an old or locked workbook. Save it as .xlsx or CSV.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl's, about styles
            return list(_sheets(data, source))
    except InputError:
        raise
    except Exception:  # a damaged workbook can raise nearly anything, in zipfile, XML or openpyxl
        raise InputError(
            f"{source}: this is a damaged workbook, or another kind of archive. "
            "Save the table as .xlsx or CSV."
        ) from None


def _sheets(data: bytes, source: str) -> Iterator[Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        archive.getinfo("xl/workbook.xml")  # any other archive lacks it
        size = sum(entry.file_size for entry in archive.infolist())
        limits.require(size, limits.FILE_BYTES, f"unpacked bytes in {source}", "Save it as CSV.")
        lacks_results = any(
            _FORMULA_WITHOUT_RESULT.search(archive.read(name))
            for name in archive.namelist()
            if name.startswith("xl/worksheets/")
        )
    openpyxl = import_extra("openpyxl", "xlsx", f"Reading {source}")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if lacks_results else None
    cells_read = 0
    for sheet in book.worksheets:
        rows = []
        values = _values(sheet, formulas[sheet.title] if formulas else None)
        for line, row in enumerate(values, 1):
            cells_read += len(row) + 1
            limits.require(cells_read, _MOST_CELLS, f"or more cells in {source}", "Save it as CSV.")
            cells = ["" if value is None else plain_spaces(str(value)).strip() for value in row]
            if any(cells):
                rows.append((line, cells))
        if rows:
            yield Sheet(sheet.title, _content(rows, source), sheet.sheet_state != "visible")


def _values(sheet: Any, formulas: Any) -> Iterator[Any]:
    """Each row's values. A formula stands in for a result that was never computed."""
    sheet.reset_dimensions()  # the size that a sheet declares can't be trusted
    if formulas is None:
        yield from sheet.iter_rows(values_only=True)
        return
    formulas.reset_dimensions()
    for cells, written in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        # A formula whose result is the empty text has the type "str".
        yield [
            formula if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(cells, written, strict=True)
        ]


def _content(rows: list[Row], source: str) -> Rows:
    """The rows, all at one width, and apart from them the comments."""
    require_few_columns(rows, source)
    width = max(len(cells) for _, cells in rows)
    limits.require(width * len(rows), _MOST_CELLS, f"cells in {source}", "Save it as CSV.")
    content = Rows([], [], None)
    for line, cells in rows:
        padded = cells + [""] * (width - len(cells))
        if COMMENT_SIGN.match(cells[0]):
            content.comments.append(Comment(line, after_sign("\t".join(cells)), padded))
        else:
            content.rows.append((line, padded))
    return content
