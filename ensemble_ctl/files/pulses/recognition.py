"""Which format a pulse file is in.

A mark or a header tells. Bare columns of numbers may fit several formats: then a known extension
breaks the tie, and otherwise the user is asked to, with `input_format=` or `columns=`.
"""

import re
from pathlib import PurePath

import numpy as np

from ensemble_ctl.errors import InputError, notice, shown, suggestion
from ensemble_ctl.files.matlab import is_matlab
from ensemble_ctl.files.npy import is_npy, npy_array
from ensemble_ctl.files.pulses.formats import READ_NAMES, SHAPES, simpson, varian
from ensemble_ctl.files.pulses.formats.iq import COLUMNS
from ensemble_ctl.files.pulses.formats.rows import notation_of
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.tables.layout import Table
from ensemble_ctl.files.tables.numerals import is_numeral
from ensemble_ctl.files.tables.rows import is_workbook
from ensemble_ctl.model.drives.transmitters import rf_controls, rf_unit
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import hertz_in, seconds_in

TABLE = "csv"

_EXTENSIONS = {".rf": "varian", ".dec": "dec", ".csv": TABLE, ".tsv": TABLE}
_PROBED_LINES = 5000
_ROW = re.compile(r"^[ \t]*[-+−]?[.,]?[0-9]", re.MULTILINE)
_SAVETXT = re.compile(r"-?[0-9]\.[0-9]{18}e[-+][0-9]+")  # NumPy's, and no instrument's
_ROLES = {  # words that head a column, and what it then holds
    **dict.fromkeys(["amplitude", "amp", "ampl", "magnitude", "mag"], "amplitude"),
    **dict.fromkeys(["phase", "pha", "phi", "degrees", "radians"], "phase"),
    **dict.fromkeys(["duration", "length", "ticks", "tick", "count", "time", "t"], "length"),
    "gate": "gate",
}
_LEAST_TURNS = 0.01  # a pulse that would turn a spin by less is not meant in hertz
_LEAST_DEGREES = 45  # that the phases of a shape reach
_NEAR_FULL_SCALE = 1000  # of Varian's 1023, which no column of phases or times ends at by chance


def format_of(file: PulseFile, system: System) -> str:
    """One of READ_NAMES. A file that is none of the others is a table, or nothing."""
    named, has_columns = file.keys.input_format, file.keys.columns is not None
    if named is not None and named not in READ_NAMES:
        remedy = suggestion(named, READ_NAMES)
        raise InputError(f"input_format: unknown choice {shown(named)}. {remedy}")
    marked = _marked(file, system)
    name = named or marked or (TABLE if has_columns else _unmarked(file, system))
    is_iq_array = is_npy(file.data) and named in ("iq", "npy")
    if named and marked not in (None, named) and not is_iq_array and not is_workbook(file.data):
        raise InputError(
            f"{file.name} is in the format {marked}, and input_format={named}. Remove the key."
        )
    if has_columns and name in SHAPES:
        raise InputError(
            f"columns= is for tables and arrays, and {file.name} is read as {SHAPES[name].label}. "
            "Remove the key."
        )
    return name


def holds_iq(table: Table, file: PulseFile, system: System) -> bool:
    """Whether a table is a generator's samples. Controls may be called I and Q too."""
    if file.keys.input_format or file.keys.columns or len(table.find(COLUMNS)) < len(COLUMNS):
        return False
    return file.keys.full_scale is not None or not table.find(system.control_names)


def _marked(file: PulseFile, system: System) -> str | None:
    if is_npy(file.data):
        array = npy_array(file.data, file.name)
        is_samples = np.iscomplexobj(array) and array.size == max(array.shape)
        if array.size == len(array) and len(rf_controls(system)) == 1 and not array.imag.any():
            is_samples &= file.keys.peak is not None or file.keys.full_scale is not None
        return "iq" if is_samples else "npy"
    if is_matlab(file.data) or file.data.startswith(b"MATLAB "):
        return "mat"
    if is_workbook(file.data):
        return TABLE
    try:
        text = file.text
    except InputError as error:
        raise InputError(
            f"{error} The formats of a pulse are {', '.join(READ_NAMES)}, "
            "and any table whose columns= are given."
        ) from None
    return next((k for k, kind in SHAPES.items() if kind.mark and kind.mark.search(text)), None)


def _unmarked(file: PulseFile, system: System) -> str:
    text, by_name = file.text, _EXTENSIONS.get(PurePath(file.name).suffix.lower())
    names = {name.lower() for name in system.control_names}
    if f"\n{varian.HEADER}\n" in text:
        return "varian"
    if simpson.HEADER.match(text) and not {"amplitude", "phase"} & names:
        return "simpson"
    first_row = _ROW.search(text)
    if first_row is None:
        return TABLE
    above = text[: first_row.start()].strip().lower().splitlines()
    words = [set(re.findall(r"\w+", line)) for line in above]
    numbers = _leading_numbers(text[first_row.start() :])
    rf = {system.control_names[control].lower() for control in rf_controls(system)}
    if any(rf <= line for line in words) and by_name not in SHAPES:
        return TABLE
    has_header = above and not above[-1].startswith("#") and words[-1] & (names | _ROLES.keys())
    if has_header and by_name in SHAPES:
        return TABLE
    if numbers is None:
        if by_name in SHAPES and not any(rf <= line for line in words):
            raise _ambiguous(file, f"{SHAPES[by_name].label} by its name, but its rows are not")
        return TABLE
    if by_name == "dec" and not any(rf == line for line in words):
        return "dec"
    if numbers.shape[1] == 2:
        return _of_two_columns(numbers, above, by_name, file, system)
    return _of_three_columns(numbers, above, by_name, file, system)


def _leading_numbers(text: str) -> np.ndarray | None:
    """The first two or three columns, if most rows are two to four numbers between blanks.

    A few damaged rows do not count against a format: they are for its reader to name.
    """
    lines = text.split("\n", _PROBED_LINES)[:_PROBED_LINES]
    rows = [cells for line in lines if (cells := line.partition("#")[0].split())]
    if not any(map(is_numeral, rows[0])):
        return None
    notation = notation_of("".join(map("".join, rows)))
    for widths in ((3, 4), (2,)):
        numbers = []
        for cells in rows:
            try:
                if len(cells) in widths and not cells[0].endswith(","):
                    numbers.append([notation.read(cell).real for cell in cells[: widths[0]]])
            except ValueError:
                continue
        if 2 * len(numbers) > len(rows):
            return np.array(numbers)
    return None


def _of_three_columns(
    numbers: np.ndarray, above: list[str], by_name: str | None, file: PulseFile, system: System
) -> str:
    phases, amplitudes, ticks = numbers.T
    headings = [roles for line in above if (roles := _roles(line))]
    if headings and headings[-1][:2] != ["phase", "amplitude"]:
        return TABLE
    if above and not above[-1].startswith("#") and by_name != "varian":
        return TABLE
    if headings or by_name == "varian":
        if amplitudes.max() <= 360 and phases.min() >= 0 and phases.max() <= 1 and not headings:
            notice(f"{file.name} was read as phase, amplitude and ticks, since it is named .RF.")
        return "varian"
    in_range = (amplitudes >= 0) & (amplitudes <= varian.FULL_SCALE + 1)
    if np.mean(varian.are_ticks(ticks) & (ticks > 0) & in_range) < 0.5:
        return TABLE
    is_timed = _counts_steps(phases, system.duration)
    fits_table = len(system.controls) == 3 or (is_timed and len(system.controls) == 2)
    if fits_table and (by_name == TABLE or _is_savetxt(file)):
        return TABLE
    has_full_scale_row = phases[0] == ticks[0] == 0 and amplitudes[0] == amplitudes.max()
    if amplitudes.max() >= _NEAR_FULL_SCALE or (has_full_scale_row and not fits_table):
        if fits_table:
            raise _ambiguous(file, "the controls or a Varian pattern")
        return "varian"
    if fits_table and (is_timed or amplitudes.max() < _LEAST_DEGREES):
        return TABLE
    raise _ambiguous(
        file, "a Varian pattern (phase, amplitude, ticks), or begin with the amplitude"
    )


def _of_two_columns(
    numbers: np.ndarray, above: list[str], by_name: str | None, file: PulseFile, system: System
) -> str:
    first, second = numbers.T
    if by_name == "varian" and _NEAR_FULL_SCALE <= second.max() <= varian.FULL_SCALE + 1:
        return "varian"
    names = {name.lower() for name in system.control_names}
    is_headed = bool(above) and re.fullmatch(r"\w+[ \t]+\w+", above[-1]) is not None
    if is_headed or names & set(re.findall(r"\w+", " ".join(above))) or _is_savetxt(file):
        return TABLE
    is_polar = _is_polar(first, second, system)
    if is_polar is False or by_name == TABLE:
        return TABLE
    if above and _roles(above[-1]):
        return TABLE
    if is_polar is None or above:
        raise _ambiguous(file, "the controls or a SIMPSON shape, or a Varian .DEC pattern")
    if file.keys.peak is not None and first.max() <= varian.FULL_SCALE:
        raise _ambiguous(file, "a SIMPSON shape, which needs no peak=, or relative to that peak")
    notice(
        f"{file.name} was read as a SIMPSON shape, in hertz and degrees. "
        "Add input_format=simpson if it is one, and otherwise input_format=csv or columns=."
    )
    return "simpson"


def _ambiguous(file: PulseFile, readings: str) -> InputError:
    return InputError(
        f"{file.name} is ambiguous: its columns have no header, and may be {readings}. Name its "
        f"format with input_format= ({', '.join(READ_NAMES)}), or its columns, as in "
        "columns=[amplitude,degrees,ticks]."
    )


def _roles(line: str) -> list[str]:
    """What a line says that the columns hold, if it says nothing else but their units."""
    words = re.findall(r"\w+", re.sub(r"\(.*?\)|\[.*?\]", "", line[:200]))
    return (
        [_ROLES[word] for word in words] if len(words) > 1 and _ROLES.keys() >= set(words) else []
    )


def _is_savetxt(file: PulseFile) -> bool:
    row = _ROW.search(file.text)
    return bool(row and _SAVETXT.match(file.text, row.start()))


def _is_polar(amplitudes: np.ndarray, phases: np.ndarray, system: System) -> bool | None:
    """Whether the columns are hertz and degrees; None if they may be controls just as well."""
    controls = len(rf_controls(system))
    if controls == 1:
        return bool((phases % 180 == 0).all()) and not _counts_steps(amplitudes, system.duration)
    if controls > 2:
        return True
    if amplitudes.min() < 0:
        return False
    hertz, seconds = hertz_in(rf_unit(system)), seconds_in(system.units.time)
    weak = seconds and float(amplitudes.max()) * system.duration * seconds < _LEAST_TURNS
    if weak or hertz is None:
        return False if abs(phases).max() < _LEAST_DEGREES else None
    return None if abs(phases).max() > 360 else True


def _counts_steps(column: np.ndarray, duration: float) -> bool:
    """Whether `column` could be the times of a table: even steps that stay within `duration`."""
    if len(column) < 2:
        return False
    step = (column[-1] - column[0]) / (len(column) - 1)
    even = step > 0 and np.allclose(np.diff(column), step, rtol=0.25, atol=0)
    return bool(even and 0 <= column[0] <= 1.01 * step and column[-1] <= 1.01 * duration)
