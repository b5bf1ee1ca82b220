"""Tables of members, field maps and matrices, and the one writer of CSV."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import notice, shown
from ensemble_ctl.files.npy import is_npy, parse_npy
from ensemble_ctl.files.tables.layout import Table, parse_table
from ensemble_ctl.files.text import PathLike, mistake, read_bytes
from ensemble_ctl.model.schema import SCORE_COLUMNS
from ensemble_ctl.model.units import frequencies_differ

Members = tuple[dict[str, np.ndarray], np.ndarray | None]  # columns by name, and weights

_NUMBER = re.compile(r"[-+]?[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]+)?")


def read_table(path: PathLike) -> Table:
    """A table in text or in an .xlsx sheet."""
    return parse_table(read_bytes(path), str(path))


def read_members(
    path: PathLike, names: Sequence[str], optional: Sequence[str] = (), unit: str | None = None
) -> Members:
    """The columns `names`, those of `optional` that are there, and the weights as written.

    `unit` is that of the system's controls, which its frequencies probably share.
    """
    table = read_table(path)
    wanted = [*names, *optional]
    found = select(table, names, [*optional, "weight", *SCORE_COLUMNS], "parameter")
    weight = None if "weight" in wanted else found.get("weight")
    return _members(table, {name: found[name] for name in wanted if name in found}, weight, unit)


def read_ensemble(path: PathLike, unit: str | None = None) -> Members:
    """Measured members, whose header names the parameters, and their weights as written."""
    table = read_table(path)
    if table.header is None:
        raise table.mistake("there is no header. Add a first line that names each parameter.")
    limits.require(len(table.header), limits.PARAMETERS + 4, f"columns in {path}", "Use fewer.")
    reserved = table.find(["weight", *SCORE_COLUMNS])
    found: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if column in reserved.values():
            continue
        if not name.isidentifier():
            raise table.mistake(
                f"the heading {shown(name)} can't name a parameter. "
                "Use letters, digits and _, with any unit in brackets: offset (Hz)."
            )
        if name in found:
            raise table.mistake(f"two columns are named {shown(name)}. Rename or delete one.")
        found[name] = column
    if not found:
        raise table.mistake("no column is a parameter. Add a column for each.")
    return _members(table, found, reserved.get("weight"), unit)


def read_matrix(path: PathLike) -> np.ndarray:
    """A .npy array or a table; a single row or column of a table is a vector."""
    data = read_bytes(path)
    if is_npy(data):
        return parse_npy(data, str(path))
    table = parse_table(data, str(path))
    if not table.cells:
        raise table.mistake("there are row numbers only. Add the entries.")
    matrix = np.column_stack([table.numbers(n, complex) for n in range(len(table.cells))])
    matrix = matrix if matrix.imag.any() else matrix.real.copy()
    return matrix.ravel() if 1 in matrix.shape else matrix


def select(
    table: Table, names: Sequence[str], optional: Sequence[str], kind: str
) -> dict[str, int]:
    """The columns of `names`, each a `kind` of the system, and of those `optional` that exist."""
    found = table.find([*names, *optional])
    if lacks_header(table, found):
        if len(table.cells) != len(names):
            raise table.mistake(
                f"found {len(table.cells)} columns and no header, but the system's {kind}s are: "
                f"{_listed(names)}. Add a first line that names the columns."
            )
        return by_position(table, names)
    header = table.header or ()
    missing = [name for name in names if name not in found]
    if missing:
        raise table.mistake(
            f"there is no column for the {kind} {_listed(missing)}; found "
            f"{_listed(map(shown, header))}. Add or rename a column."
        )
    unknown = [shown(heading) for n, heading in enumerate(header) if n not in found.values()]
    if unknown:
        notice(f"{table.source}: ignored {_listed(unknown)}: the system has no such {kind}.")
    return found


def lacks_header(table: Table, found: Mapping[str, int]) -> bool:
    """A comment that names nothing that was looked for is a title."""
    return table.header is None or (table.commented and not found)


def by_position(table: Table, names: Sequence[str]) -> dict[str, int]:
    """The columns of a table without a header, which follow the system's order."""
    if table.header is not None:
        notice(
            f"{table.source}, line {table.header_line}: this comment does not name the columns, "
            f"so they were taken as {_listed(names)}."
        )
    first = [column[0] for column in table.cells]
    rest_decimal = all(len(column) > 1 and not column[1].isdigit() for column in table.cells)
    if len(first) > 1 and first == [str(n) for n in range(len(first))] and rest_decimal:
        notice(
            f"{table.source}, line {table.lines[0]}: this row was read as numbers. "
            "If it only counts the columns, as pandas does, delete it."
        )
    return {name: column for column, name in enumerate(names)}


def format_table(columns: Mapping[str, Sequence[Any] | np.ndarray]) -> str:
    """CSV whose numbers read back exactly, and whose text no spreadsheet takes for a formula."""
    rows = map(",".join, zip(*map(_formatted, columns.values()), strict=True))
    lines = [",".join(map(_text, columns)), *rows]
    return "".join((line or '""') + "\n" for line in lines)


def _members(
    table: Table, found: Mapping[str, int], weight: int | None, unit: str | None
) -> Members:
    limits.require(len(table.lines), limits.MEMBERS, f"members in {table.source}", "Use fewer.")
    columns = {name: table.numbers(column) for name, column in found.items()}
    for name, column in found.items():
        own = table.unit(column)
        if own == "%" or frequencies_differ(own, unit):
            notice(
                f"{table.source}, line {table.header_line}: {name} is in {own}, and was used as "
                "written. Parameters are never converted: check that the equation expects that."
            )
    if weight is None:
        return columns, None
    weights = table.numbers(weight)
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise mistake(
            table.source, table.lines[row], f"the weight is {weights[row]:g}. Make it 0 or more."
        )
    if not weights.any():
        raise table.mistake("every weight is 0. Give some member a positive weight.")
    if weights.max() > np.finfo(float).max / len(weights):
        raise table.mistake("the weights are too large to add up. Scale them down.")
    return columns, weights


def _listed(words: Iterable[str]) -> str:
    listed = list(words)
    return (", ".join(listed[:12]) or "none") + (", …" if len(listed) > 12 else "")


def _formatted(values: Sequence[Any] | np.ndarray) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype == float and not np.isnan(values).any():
        return list(map(repr, values.tolist()))
    return [_cell(value.item() if isinstance(value, np.generic) else value) for value in values]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(value)
    return "" if value is None else _text(str(value))


def _text(text: str) -> str:
    if not text.isprintable():
        text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"#]', text) else text
