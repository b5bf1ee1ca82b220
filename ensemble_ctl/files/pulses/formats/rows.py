"""The rows of numbers in a shape file. Every mistake is named with its line."""

import re
from collections.abc import Sequence

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.tables.numerals import Notation, is_error_value, read_numbers
from ensemble_ctl.files.tables.rows import Row, numbered_lines
from ensemble_ctl.files.text import mistake

OVERSHOOT = 1.01  # of full scale. Library shapes go just over it

_FINEST_DECIMALS = 6  # of a row's length
_MOST_EVEN_STEPS = 200_000  # lengths that need more are rounded, as a console rounds them


def blank_separated(file: PulseFile) -> list[Row]:
    """The rows of a file whose cells lie between blanks and whose comments begin with #."""
    rows = []
    for number, line in numbered_lines(file.text, file.name):
        words = line.split()
        # A spreadsheet's #N/A stands for a row, and is no comment.
        if cells := words if is_error_value(words[0]) else line.partition("#")[0].split():
            rows.append((number, cells))
    return rows


def pair_of_cells(line: str) -> list[str]:
    """Cells between blanks, commas or semicolons, where a comma may also mark decimals."""
    cells = [cell.strip(",;") for cell in line.split() if cell.strip(",;")]
    if len(cells) == 1:
        return cells[0].split(";" if ";" in cells[0] else ",")
    return cells


def read_columns(rows: Sequence[Row], names: Sequence[str], source: str) -> list[np.ndarray]:
    """A column of finite numbers for each of `names`."""
    if not rows:
        raise InputError(f"{source}: it holds no points. Check that it is the right file.")
    for line, cells in rows:
        if len(cells) != len(names):
            raise mistake(
                source,
                line,
                f"expected {len(names)} numbers ({', '.join(names)}), and found {len(cells)}. "
                "Correct the row.",
            )
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    notation = notation_of("".join(map("".join, columns)))
    lines = [line for line, _ in rows]
    return [
        read_numbers(column, lines, notation, source, f"the {name}")
        for column, name in zip(columns, names, strict=True)
    ]


def notation_of(digits: str) -> Notation:
    return Notation("," if "," in digits and "." not in digits else ".")


def require_rows(
    valid: np.ndarray, values: np.ndarray, rows: Sequence[Row], source: str, expected: str
) -> None:
    """Name the first row that is not `valid`."""
    if not valid.all():
        row = int(np.argmin(valid))
        raise mistake(
            source, rows[row][0], f"expected {expected}, and found {values[row]:g}. Correct it."
        )


def require_declared(pattern: re.Pattern[str], count: int, file: PulseFile) -> None:
    """Refuse a file with fewer points than a remark in it declares, as the pattern's group."""
    if (declared := pattern.search(file.text)) and int(declared[1]) > count:
        raise mistake(
            file.name,
            file.text.count("\n", 0, declared.start(1)) + 1,
            f"it declares {declared[1]} points, but the file holds {count}. "
            "Copy the whole file again, or correct the count.",
        )


def repeats_for(lengths: np.ndarray, source: str) -> np.ndarray:
    """How many even steps each row takes, on the longest step that divides all their lengths."""
    scale = 10.0 ** np.floor(np.log10(lengths.max()))
    for decimals in range(_FINEST_DECIMALS, -1, -1):
        units = np.rint(lengths / scale * 10**decimals).astype(np.int64)
        repeats = units // np.gcd.reduce(units)
        if repeats.sum() <= max(_MOST_EVEN_STEPS, len(lengths)):
            break
    limits.require(repeats.sum(), limits.STEPS, f"steps in {source}", "Use a shorter pattern.")
    resolution = scale / 10**decimals
    if not np.allclose(units * resolution, lengths, rtol=10.0**-_FINEST_DECIMALS, atol=0):
        notice(f"{source}: the lengths of its rows were rounded to {resolution:g}.")
    return np.asarray(repeats)
