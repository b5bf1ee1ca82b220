"""Which column of a table is which of the system's names.

A header decides. Only a table that says nothing of its columns is taken in the system's order.
"""

import re
from collections.abc import Mapping, Sequence

from ensemble_ctl.errors import notice, shown
from ensemble_ctl.files.tables.headings import folded, loose_spellings
from ensemble_ctl.files.tables.layout import Table
from ensemble_ctl.files.text import listed, mistake

_REMARKS_SEARCHED, _WORDS_SEARCHED = 200, 600  # they bound the time spent on a file of prose


def select(
    table: Table, names: Sequence[str], optional: Sequence[str], kind: str
) -> dict[str, int]:
    """The columns of `names`, each a `kind` of the system, and of those `optional` that exist."""
    found = table.find([*names, *optional])
    if lacks_header(table, found):
        if len(table.cells) != len(names):
            raise table.mistake(
                f"found {len(table.cells)} columns and no header, but the system's {kind}s are: "
                f"{listed(names)}. Add a first line that names the columns."
            )
        return by_position(table, names)
    header = table.header or ()
    if missing := [name for name in names if name not in found]:
        raise table.mistake(
            f"there is no column for the {kind} {listed(missing)}; found "
            f"{listed(map(shown, header))}. Add or rename a column."
        )
    if unknown := [shown(heading) for n, heading in enumerate(header) if n not in found.values()]:
        notice(f"{table.source}: ignored {listed(unknown)}: the system has no such {kind}.")
    return found


def lacks_header(table: Table, found: Mapping[str, int]) -> bool:
    """A comment that names nothing that was looked for is a title."""
    return table.header is None or (table.commented and not found)


def by_position(table: Table, names: Sequence[str]) -> dict[str, int]:
    """The columns of a table without a header, unless its remarks speak of another order."""
    _require_order(table, names)
    if table.header is not None:
        notice(
            f"{table.source}, line {table.header_line}: this comment does not name the columns, "
            f"so they were taken as {listed(names)}."
        )
    first_row = [column[0] for column in table.cells]
    then_decimals = all(len(column) > 1 and not column[1].isdigit() for column in table.cells)
    if len(first_row) > 1 and first_row == list(map(str, range(len(first_row)))) and then_decimals:
        notice(
            f"{table.source}, line {table.lines[0]}: this row was read as numbers. "
            "If it only counts the columns, as pandas does, delete it."
        )
    return {name: column for column, name in enumerate(names)}


def _require_order(table: Table, names: Sequence[str]) -> None:
    """Refuse titles and comments that mention `names` in another order than theirs."""
    by_spelling = {folded(name): name for name in names}
    mentions: dict[str, int] = {}  # the line where each name first stands
    for line, text in table.remarks[:_REMARKS_SEARCHED]:
        for word in re.findall(r"\w+", text)[:_WORDS_SEARCHED]:
            spelt = [word] if word in names else map(by_spelling.get, loose_spellings(word))
            for name in filter(None, spelt):
                mentions.setdefault(name, line)
    if not mentions:
        return
    line, in_order = min(mentions.values()), [name for name in names if name in mentions]
    if list(mentions) != in_order:
        raise mistake(
            table.source,
            line,
            f"the file speaks of {listed(mentions)}, but has no header, and the system's order is "
            f"{listed(names)}. Add a line above the numbers that holds only the columns' names.",
        )
    if len(mentions) == 1 < len(names) and table.header is None:
        notice(
            f"{table.source}, line {line}: this mentions {listed(mentions)}, but is no header, "
            f"so the columns were taken as {listed(names)}."
        )
