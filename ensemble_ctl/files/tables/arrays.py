"""The arrays that a system file names: an operator, samples over time, and a noise spectrum.

Each may be a .npy file, an array in a MATLAB file, or a table. All entries are finite.
"""

import re

import numpy as np

from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.files.matlab import is_matlab, matlab_array
from ensemble_ctl.files.npy import finite_matrix, is_npy, parse_npy
from ensemble_ctl.files.tables.layout import Table, parse_table
from ensemble_ctl.files.tables.selection import by_position, lacks_header
from ensemble_ctl.files.text import PathLike, listed, read_bytes
from ensemble_ctl.model.units import hertz_in, seconds_in

NAME_THE_ARRAY = "Name one, as in {file: data.mat, array: NAME}."
NOT_MATLAB = "`array` chooses among the arrays of a MATLAB file, and this is none. Remove it."

_TIMES = ("t", "time")
_PART_HEADINGS = (("real", "imag"), ("re", "im"), ("i", "q"))  # of a complex column's two parts
_FREQUENCY = re.compile(r"f|nu|ν|f_.*|.*freq.*", re.IGNORECASE)
_ANGULAR = re.compile(r"w|ω|omega.*|angular.*", re.IGNORECASE)
_DENSITY = re.compile(r"s|s_.*|.*(psd|spectr|density|power|noise).*", re.IGNORECASE)
# What an analyser shows instead of a power: decibels, or its root.
_NO_POWER = re.compile(r"\bdB|sqrt|√|rtHz|\bASD\b", re.IGNORECASE)


def read_matrix(path: PathLike, array: str | None = None) -> np.ndarray:
    """A matrix, or a vector if it has a single row or column. `array` chooses in a MATLAB file."""
    content = _array_or_table(path, array)
    if isinstance(content, np.ndarray):
        return content
    if not content.cells:
        raise content.mistake("there are row numbers only. Add the entries.")
    matrix = np.column_stack([content.numbers(n, complex) for n in range(len(content.cells))])
    matrix = matrix if matrix.imag.any() else matrix.real.copy()
    return matrix.ravel() if 1 in matrix.shape else matrix


def read_samples(path: PathLike, name: str, array: str | None = None) -> np.ndarray:
    """A vector. In a table: the column `name`, a real and an imaginary part, or the only one."""
    pairs = [(f"{name}.real", f"{name}.imag"), *_PART_HEADINGS]
    content = _array_or_table(path, array, name, *_TIMES, *(n for pair in pairs for n in pair))
    if isinstance(content, np.ndarray):
        if content.size != max(content.shape):
            raise InputError(f"{path}: it has the shape {content.shape}. Save a vector.")
        return content.ravel()
    table, times = content, content.find([time for time in _TIMES if time != name])
    others = [n for n in range(len(table.cells)) if n not in times.values()]
    if times:
        notice(f"{path}: its times were not used. The rows are taken as even steps.")
    if named := table.find([name]):
        return table.real_or_complex(named[name])
    for real, imaginary in pairs:
        if len(parts := table.find([real, imaginary])) == 2:
            return table.numbers(parts[real]) + 1j * table.numbers(parts[imaginary])
    if len(others) == 1:
        return table.real_or_complex(others[0])
    if table.header is None and len(table.lines) == 1:
        return np.concatenate([table.real_or_complex(column) for column in others])
    raise table.mistake(
        f"found {len(table.cells)} columns, and none is named {name}. Keep one column or name it "
        "so; name the two parts of a complex one real and imag."
    )


def read_spectrum(path: PathLike, time_unit: str | None, array: str | None = None) -> np.ndarray:
    """Rows of a frequency and the density there."""
    content = _array_or_table(path, array, "f", "frequency", "S", "psd")
    return content if isinstance(content, np.ndarray) else spectrum_in(content, time_unit)


def spectrum_in(table: Table, time_unit: str | None) -> np.ndarray:
    """As `read_spectrum`, for a table that is at hand. Its headings may put the density first."""
    count = len(table.cells)
    kinds = {n: kind for n in range(count) if (kind := _spectrum_column(table, n))}
    found = {kind: n for n, kind in kinds.items()}
    if len(found) < len(kinds) or (len(found) < 2 and count != 2):
        headings = f" ({listed(map(shown, table.header))})" if table.header else ""
        raise table.mistake(
            f"found {count} columns{headings}, and expected a frequency and a density. "
            "Name those two f and S."
        )
    if lacks_header(table, found):
        found = by_position(table, ["f", "S"])
    frequency = found.get("f", 1 - found.get("S", 1))
    density = found.get("S", 1 - frequency)
    if table.header:
        _check_spectrum_units(table, frequency, density, time_unit)
    return np.column_stack([table.numbers(frequency), table.numbers(density)])


def _array_or_table(path: PathLike, array: str | None, *names: str) -> np.ndarray | Table:
    data, source = read_bytes(path), str(path)
    if is_matlab(data):
        return finite_matrix(matlab_array(data, source, array, NAME_THE_ARRAY), source)
    if array is not None:
        raise InputError(f"{source}: {NOT_MATLAB}")
    return parse_npy(data, source) if is_npy(data) else parse_table(data, source, names)


def _spectrum_column(table: Table, column: int) -> str | None:
    """Whether the heading says f or S."""
    name = table.names[column] if table.header else ""
    if _DENSITY.fullmatch(name) and not hertz_in(table.unit(column)):
        return "S"
    is_frequency = _FREQUENCY.fullmatch(name) or _ANGULAR.fullmatch(name) or hertz_in(name)
    return "f" if is_frequency else None


def _check_spectrum_units(
    table: Table, frequency: int, density: int, time_unit: str | None
) -> None:
    header = table.header or ()
    if _NO_POWER.search(header[density]):
        raise table.mistake(
            f"found {shown(header[density])}, and expected a power per unit of frequency. "
            "Convert decibels, or square an amplitude density."
        )
    hertz, seconds = hertz_in(table.unit(frequency)), seconds_in(time_unit)
    is_other_unit = hertz and seconds and not np.isclose(hertz * seconds, 1)
    if is_other_unit or _ANGULAR.fullmatch(table.names[frequency]):
        notice(
            f"{table.source}: {shown(header[frequency])} was used as written, as cycles per "
            f"{time_unit or 'unit of time'}. If it is not, convert both columns."
        )
