"""Tables of members: a row for each member, and a column for each parameter.

`read_ensemble` lets a table define the parameters, and `read_members` looks for those of a system.
Either takes our own members.csv and profile.csv, whose scores and observables it passes over.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice, shown, suggestion
from ensemble_ctl.files.tables.headings import PARTS, folded, whole_name
from ensemble_ctl.files.tables.layout import Table, read_table
from ensemble_ctl.files.tables.selection import select
from ensemble_ctl.files.tables.writing import as_plain_text
from ensemble_ctl.files.text import PathLike, listed
from ensemble_ctl.model.schema import SCORE_COLUMNS, VOXEL_COLUMNS
from ensemble_ctl.model.units import frequencies_differ

Columns = dict[str, np.ndarray]
Weighted = tuple[Columns, np.ndarray | None]  # with the weights as written, if there are any
Goals = Mapping[str, Collection[str]] | Sequence[str]  # perhaps with the parameters each one needs

SPIN_COLUMNS = ("Mx", "My", "Mz", "Mxy", "Mphase")  # of profile.csv, for two levels
_GOAL, _WEIGHT = "goal", "weight"


def read_members(
    path: PathLike,
    names: Sequence[str],
    optional: Sequence[str] = (),
    unit: str | None = None,
    goals: Goals = (),
    ignored: Collection[str] = (),
) -> Weighted:
    """The real columns `names`, those of `optional` that are there, and the weights.

    `unit` is that of the system's controls, which its frequencies probably share. Other columns
    get a notice, unless they are `ignored`.

    With `goals`, a column `goal` comes back as the index of each row's goal. A cell that this goal
    does not need may then be empty, and is NaN.
    """
    known = [*names, *optional, *map(whole_name, names), _WEIGHT, *([_GOAL] if goals else [])]
    return members_in(read_table(path, known), names, optional, unit, goals, ignored)


def read_ensemble(
    path: PathLike, unit: str | None = None, used: Collection[str] | None = None
) -> Weighted:
    """Measured members, whose header names the parameters, and their weights.

    A column that is not `used` by any expression may hold anything, such as labels.
    """
    return ensemble_in(read_table(path, [*(used or ()), _WEIGHT]), unit, used)


def members_in(
    table: Table,
    names: Sequence[str],
    optional: Sequence[str],
    unit: str | None,
    goals: Goals,
    ignored: Collection[str],
) -> Weighted:
    """As `read_members`, for a table that is at hand."""
    wanted = [*names, *optional]
    present = table.find([*wanted, *map(whole_name, wanted), *([_GOAL] if goals else [])])
    # NAME.real and NAME.imag have a column each, or share the complex column NAME.
    heading = {
        name: whole_name(name) if name not in present and whole_name(name) in present else name
        for name in wanted
    }
    goal_of_row = (
        _goal_of_rows(table, present[_GOAL], goals) if goals and _GOAL in present else None
    )
    needs = {name: _rows_that_need(name, goals, goal_of_row) for name in wanted}
    required = [heading[n] for n in names if _is_needed(goals, needs[n])]
    passed_over = [*SCORE_COLUMNS, *SPIN_COLUMNS, *VOXEL_COLUMNS, *ignored]
    spare = [name for name in table.names if name in passed_over or folded(name) in SCORE_COLUMNS]
    others = [*heading.values(), _WEIGHT, *([_GOAL] if goals else []), *spare]
    found = select(table, list(dict.fromkeys(required)), others, "parameter")

    columns = {}
    for name in wanted:
        if (column := found.get(heading[name])) is None:
            continue
        if heading[name] == name:
            columns[name] = table.numbers(column, float, needs[name])
        else:
            whole = table.numbers(column, complex, needs[name])
            columns[name] = np.ascontiguousarray(
                whole.real if name.endswith(".real") else whole.imag
            )
        _mention_unit(table, column, heading[name], unit)
    if goal_of_row is not None:
        absent = {name: np.full(len(goal_of_row), np.nan) for name in names if name not in columns}
        columns |= {**absent, _GOAL: goal_of_row}
    return _weighted(table, columns, None if _WEIGHT in wanted else found.get(_WEIGHT))


def ensemble_in(table: Table, unit: str | None, used: Collection[str] | None) -> Weighted:
    """As `read_ensemble`, for a table that is at hand."""
    if table.header is None:
        raise table.mistake("there is no header. Add a first line that names each parameter.")
    most_columns = limits.PARAMETERS + len((*SCORE_COLUMNS, _WEIGHT))
    limits.require(len(table.header), most_columns, f"columns in {table.source}", "Use fewer.")
    reserved = table.find([_WEIGHT, *SCORE_COLUMNS])
    in_use = {folded(name) for name in used or ()}
    columns: Columns = {}
    left_out = []
    for column, name in enumerate(table.names):
        is_used = folded(whole_name(name)) in in_use
        if column in reserved.values() or (name in SPIN_COLUMNS and used and not is_used):
            continue
        try:
            values = table.real_or_complex(column)
        except InputError:
            if is_used or (used is None and not table.is_text(column)):
                raise
            left_out.append(shown(name))
            continue
        if not whole_name(name).isidentifier():
            raise table.mistake(
                f"the heading {shown(name)} can't name a parameter. "
                "Use letters, digits and _, with any unit in brackets: offset (Hz)."
            )
        if name in columns:
            raise table.mistake(f"two columns are named {shown(name)}. Rename or delete one.")
        columns[name] = values
        _mention_unit(table, column, name, unit)
    if left_out and not columns:
        table.real_or_complex(
            next(n for n in range(len(table.cells)) if n not in reserved.values())
        )
    if not columns:
        raise table.mistake("no column is a parameter. Add a column for each.")
    if left_out:
        notice(
            f"{table.source}: ignored {listed(left_out)}, which holds more than numbers, "
            "and which no expression uses."
        )
    return _weighted(table, _parts_joined(table, columns), reserved.get(_WEIGHT))


def require_weights(weights: np.ndarray) -> None:
    """Refuse weights, none of them negative, that can't be scaled to a sum of 1."""
    if not weights.any():
        raise InputError("every weight is 0. Give some member a positive weight.")
    if weights.max() > np.finfo(float).max / len(weights):
        raise InputError("the weights are too large to add up. Scale them down.")


def _goal_of_rows(table: Table, column: int, goals: Goals) -> np.ndarray:
    """A goal is named as in the system, or as we write it, or else in another letter case."""
    alike = [folded(goal) for goal in goals]
    index = {name: n for n, name in enumerate(alike) if alike.count(name) == 1}
    for spell in (as_plain_text, str):
        index |= {spell(goal): n for n, goal in enumerate(goals)}
    cells = table.texts(column)
    found = {cell: index.get(cell, index.get(folded(cell))) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if found[cell] is None:
            said = f"there is no goal {shown(cell)}" if cell else "the goal is not named"
            raise table.row_mistake(row, f"{said}. {suggestion(cell, goals)}")
    return np.array([found[cell] for cell in cells])


def _rows_that_need(name: str, goals: Goals, goal_of_row: np.ndarray | None) -> np.ndarray | None:
    """Which rows must give `name` a value. None stands for all."""
    if goal_of_row is None:
        return None
    needs = [isinstance(goals, Mapping) and name in goals[goal] for goal in goals]
    return np.array(needs)[goal_of_row]


def _is_needed(goals: Goals, rows: np.ndarray | None) -> bool:
    return not isinstance(goals, Mapping) or rows is None or bool(rows.any())


def _parts_joined(table: Table, columns: Columns) -> Columns:
    """`columns`, with one complex column for each pair NAME.real and NAME.imag."""
    joined = {}
    for name, values in columns.items():
        whole = whole_name(name)
        if whole == name:
            joined[name] = values
        elif whole not in joined:
            real, imaginary = (columns.get(whole + ending) for ending in PARTS)
            if real is None or imaginary is None or whole in columns:
                raise table.mistake(
                    f"found {shown(name)}. Give {whole} either as one column, "
                    f"or as the two columns {whole}.real and {whole}.imag."
                )
            joined[whole] = real + 1j * imaginary
    return joined


def _mention_unit(table: Table, column: int, name: str, system_unit: str | None) -> None:
    unit = table.unit(column)
    if unit == "%" or frequencies_differ(unit, system_unit):
        notice(
            str(table.mistake(f"{name} is in {unit}, and was used as written. "))
            + "Parameters are never converted: check that the equation expects that."
        )


def _weighted(table: Table, columns: Columns, weight_column: int | None) -> Weighted:
    weights = None if weight_column is None else table.numbers(weight_column)
    lengths = sorted({len(each) for each in (*columns.values(), weights) if each is not None})
    if len(lengths) > 1 or lengths == [0]:
        raise table.mistake(f"found columns of lengths {lengths}, and expected one length above 0.")
    limits.require(
        max(lengths, default=0), limits.MEMBERS, f"members in {table.source}", "Use fewer."
    )
    if weights is None:
        return columns, None
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise table.row_mistake(row, f"the weight is {weights[row]:g}. Make it 0 or more.")
    try:
        require_weights(weights)
    except InputError as error:
        raise table.mistake(str(error)) from None
    return columns, weights
