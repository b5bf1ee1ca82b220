"""A pulse as a table. Its header or `columns=` says what each column is.

Only a table that says nothing is taken in the system's order, with a warning if its numbers look
like something else.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.files.pulses.columns import listed_columns, pulse_of_columns
from ensemble_ctl.files.pulses.formats import READ_NAMES
from ensemble_ctl.files.pulses.formats.iq import COLUMNS
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.tables.layout import Table, parse_table
from ensemble_ctl.files.tables.selection import by_position, lacks_header, select
from ensemble_ctl.files.tables.writing import format_table
from ensemble_ctl.files.text import mistake
from ensemble_ctl.model.drives.transmitters import rf_controls, rf_unit
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import gradient_in, hertz_in, seconds_in

_UNEVEN = 0.25  # of a step; rounded times stay below it, a missing row does not
_ROUNDED = 1e-3
_CLOCKS = ("t", "time")
_POLAR = ("amplitude", "phase", "degrees", "radians", "ticks")
_OTHER_FORMATS = (
    f"If it is no table of controls, name its format with input_format= ({', '.join(READ_NAMES)}), "
    "or its columns, as in columns=[amplitude,degrees]."
)


def parse(file: PulseFile, system: System) -> Table:
    try:
        table = parse_table(
            file.data, file.name, [*system.control_names, *_CLOCKS, *_POLAR, *COLUMNS]
        )
    except InputError as error:
        raise _with_other_formats(error, file) from None
    return table


def read(table: Table, file: PulseFile, system: System) -> np.ndarray:
    if file.keys.columns is not None:
        found = listed_columns(file.keys.columns, len(table.cells), system, file.name)
        _mention_overruled(table, found, system)
    else:
        try:
            found = _own_columns(table, system)
        except InputError as error:
            raise _with_other_formats(error, file) from None
    columns = {meaning: _values(table, n, meaning, system) for meaning, n in found.items()}
    if "t" in found and "ticks" not in found:
        try:
            _check_times(table, found["t"], system)
        except InputError as error:
            raise (error if table.header else _with_other_formats(error, file)) from None
    if table.header is None and not (file.keys.columns or file.keys.input_format):
        _mention_polar_look(columns, file, system)
    return pulse_of_columns(columns, system, file.name)


def write(pulse: np.ndarray, system: System, controls: Sequence[int] | None = None) -> bytes:
    """As controls.csv, with these controls or with all."""
    columns = {"t": np.arange(len(pulse)) * (system.duration / len(pulse))}
    for control in controls or range(len(system.controls)):
        columns[system.control_names[control]] = pulse[:, control]
    return format_table(columns).encode()


def read_named(file: PulseFile, names: Sequence[str], system: System) -> list[np.ndarray]:
    """The values of some controls, from a table that holds no others."""
    table = parse_table(file.data, file.name, [*names, *_CLOCKS])
    found = select(table, names, _CLOCKS, "gradient")
    return [_values(table, found[name], name, system) for name in names]


def _with_other_formats(error: InputError, file: PulseFile) -> InputError:
    is_settled = file.keys.columns or file.keys.input_format
    return error if is_settled else InputError(f"{error} {_OTHER_FORMATS}")


def _own_columns(table: Table, system: System) -> dict[str, int]:
    """The column of each meaning, by what the table itself says."""
    names = system.control_names
    rf = [names[control] for control in rf_controls(system)]
    clocks = [name for name in _CLOCKS if name not in names]
    named = table.find([*names, *clocks])
    if named.keys().isdisjoint(rf) and (polar := _polar_columns(table, system)):
        found = named | polar
    elif lacks_header(table, named) and len(table.cells) == len(names) + 1:
        found = by_position(table, ["the time", *names])
        found["t"] = found.pop("the time")
    elif lacks_header(table, named):
        found = select(table, rf if len(table.cells) == len(rf) else names, (), "control")
    else:
        found = select(table, rf, [*(name for name in names if name not in rf), *clocks], "control")
    if "time" in clocks and "time" in found:
        found.setdefault("t", found.pop("time"))
    return found


def _polar_columns(table: Table, system: System) -> dict[str, int]:
    """Those under headings such as `amplitude, phase (deg)`, if the table has any."""
    found = table.find([name for name in _POLAR if name not in system.control_names])
    if not found.keys() & {"amplitude", "phase"}:
        return {}
    if "phase" in found:
        unit = (table.unit(found["phase"]) or "").lower()
        if not unit.startswith(("deg", "°", "rad")):
            raise table.mistake("the phase has no unit. Head it `phase (deg)` or `phase (rad)`.")
        found["radians" if unit.startswith("rad") else "degrees"] = found.pop("phase")
    known = {*found.values(), *table.find([*system.control_names, *_CLOCKS]).values()}
    for column, heading in enumerate(table.header or ()):
        if column not in known or "amplitude" not in found:
            raise table.mistake(
                f"it is unclear what {shown(heading)} is, beside amplitude and phase."
            )
    return found


def _mention_overruled(table: Table, found: dict[str, int], system: System) -> None:
    named = table.find([*system.control_names, "t"])
    for meaning, column in found.items():
        if column in named.values() and named.get(meaning) != column:
            notice(
                f"{table.source}, line {table.header_line}: the column headed "
                f"{shown(table.names[column])} was read as {meaning}, since columns= says so."
            )


def _mention_polar_look(columns: dict[str, np.ndarray], file: PulseFile, system: System) -> None:
    names = [name for name in system.control_names if name in columns]
    if len(names) != 2:
        return
    first, second = (columns[name] for name in names)
    # Phases of a real shape reach at least an eighth of a turn, or half of one in radians.
    largest = abs(second).max()
    in_degrees = 45 <= largest <= 360
    in_radians = first.max() <= 1 and math.pi - 0.01 <= largest <= math.tau + 0.01
    if first.min() >= 0 and (in_degrees or in_radians):
        notice(
            f"{file.name} has no header, and was read as {' and '.join(names)}. If it holds an "
            f"amplitude and a phase, add columns=[{'t,' * ('t' in columns)}amplitude,"
            f"{'degrees' if in_degrees else 'radians'}]; otherwise input_format=csv."
        )


def _values(table: Table, column: int, meaning: str, system: System) -> np.ndarray:
    """A column's numbers; those of a control or an amplitude in the system's unit."""
    values, is_control = table.numbers(column), meaning in system.control_names
    if not (is_control or meaning == "amplitude"):
        return values
    if table.header is not None and table.header[column] == meaning:
        return values
    wanted = system.units.unit_of(meaning) if is_control else rf_unit(system)
    return values * _factor(table, column, wanted, gradient_in if gradient_in(wanted) else hertz_in)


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
