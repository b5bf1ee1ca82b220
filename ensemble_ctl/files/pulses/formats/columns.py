"""A pulse as a table: a column per control, and perhaps one of times."""

import math
from collections.abc import Callable

import numpy as np

from ensemble_ctl.errors import notice, shown
from ensemble_ctl.files.tables.layout import Table, parse_table
from ensemble_ctl.files.tables.selection import by_position, lacks_header, select
from ensemble_ctl.files.tables.writing import format_table
from ensemble_ctl.files.text import mistake
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import hertz_in, seconds_in

_UNEVEN = 0.25  # of a step; rounded times stay below it, a missing row does not
_ROUNDED = 1e-3


def read(data: bytes, source: str, system: System) -> np.ndarray:
    names = system.control_names
    table = parse_table(data, source, [*names, "t", "time"])
    clocks = [name for name in ("t", "time") if name not in names]
    if len(table.cells) == len(names) + 1 and lacks_header(table, table.find([*names, *clocks])):
        clocks = ["the time"]
        found = by_position(table, [*clocks, *names])
    else:
        found = select(table, names, clocks, "control")
    columns = [_control(table, found[name], name, system) for name in names]
    for column in [found[name] for name in clocks if name in found][:1]:
        with np.errstate(all="ignore"):
            _check_times(table, column, system)
    return np.column_stack(columns)


def write(pulse: np.ndarray, system: System) -> bytes:
    times = np.arange(len(pulse)) * (system.duration / len(pulse))
    columns = {"t": times, **dict(zip(system.control_names, pulse.T, strict=True))}
    return format_table(columns).encode()


def _control(table: Table, column: int, name: str, system: System) -> np.ndarray:
    values = table.numbers(column)
    if table.header is not None and table.header[column] == name:
        return values
    return values * _factor(table, column, system.units.control, hertz_in)


def _factor(
    table: Table, column: int, wanted: str | None, size: Callable[[str | None], float | None]
) -> float:
    """What turns a column's own unit into the system's."""
    unit = table.unit(column)
    if unit is None or unit == wanted:
        return 1.0
    own, other = size(unit), size(wanted)
    said = f"{table.source}, line {table.header_line}: {table.names[column]} is in {shown(unit)}"
    if own and other:
        if own != other:
            notice(f"{said}, and was converted to the system's {wanted}.")
        return own / other
    if wanted is not None:
        notice(f"{said}, and the system's unit is {shown(wanted)}. It was used as written.")
    elif own:
        notice(f"{said}, and the system has no `units`. It was used as written.")
    return 1.0


def _check_times(table: Table, column: int, system: System) -> None:
    written = table.numbers(column)
    factor = _factor(table, column, system.units.time, seconds_in)
    if len(written) < 2:
        return
    gaps = np.diff(written)
    step = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    misfit = abs(gaps / step - 1) if step > 0 else np.where(gaps > 0, 0, np.inf)
    if not (misfit <= _UNEVEN).all():
        row = int(np.argmin(misfit <= _UNEVEN)) + 1
        raise mistake(
            table.source,
            table.lines[row],
            f"the time goes from {written[row - 1]:g} to {written[row]:g}, but times must rise in "
            "even steps. Look for a missing row or too few digits, or resample the pulse."
            + ("" if table.header else " If this column is not the time, add a header."),
        )
    if misfit.max() > _ROUNDED:
        notice(
            f"{table.source}, line {table.lines[int(np.argmax(misfit)) + 1]}: the steps differ by "
            f"up to {misfit.max():.1%}. They were taken as even."
        )
    step = (written[-1] - written[0]) / len(gaps) * factor
    duration, start = step * len(written), written[0] * factor
    if not math.isclose(duration, system.duration, rel_tol=min(1e-3, 0.5 / len(written))):
        both_ends = math.isclose(duration - step, system.duration, rel_tol=1e-6)
        notice(
            f"{table.source}: its {len(written)} steps last {duration:.6g}, but the system's "
            f"duration of {system.duration:.6g} was used. "
            + (
                "A row is a step, not a point: if the last row only marks the end, delete it."
                if both_ends
                else f"To keep the file's, check the unit, or add system.duration={duration:.6g}."
            )
        )
    if not -0.01 * step <= start <= 1.01 * step:
        notice(f"{table.source}: its times start at {start:.6g}, and were counted from 0.")
