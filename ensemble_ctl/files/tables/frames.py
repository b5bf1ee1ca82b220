"""Tables that come from Python, as a data frame or a mapping of columns.

They are read by the rules of a file: the same headings, goals and weights. Only a mistake's place
differs, which is a row counted from 0 instead of a line.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files.tables.layout import Table
from ensemble_ctl.files.tables.members import Columns, Goals, Weighted, members_in
from ensemble_ctl.files.tables.numerals import Notation


@dataclass(frozen=True)
class Frame(Table):
    """A table whose `cells` are the user's own columns."""

    @classmethod
    def of(cls, given: Any, source: str) -> "Frame":
        columns = list(given.items())
        header = tuple(str(name) for name, _ in columns)
        return cls(source, header, 0, [values for _, values in columns], (), Notation())

    def numbers(
        self, column: int, kind: type = float, needed: np.ndarray | None = None
    ) -> np.ndarray:
        values = self.real_or_complex(column, needed)
        if kind is float and values.imag.any():
            raise self._not_numbers(column, "real numbers")
        return values.real.copy() if kind is float else values.astype(complex)

    def real_or_complex(self, column: int, needed: np.ndarray | None = None) -> np.ndarray:
        values = _as_numbers(self.cells[column])
        if values is None or values.ndim != 1:
            raise self._not_numbers(column, "numbers")
        may_be_nan = ~needed if needed is not None and len(needed) == len(values) else False
        if (bad := ~np.isfinite(values) & ~(np.isnan(values) & may_be_nan)).any():
            row = int(np.argmax(bad))
            raise self._not_numbers(column, f"numbers, and row {row} holds {values[row]}")
        return values

    def texts(self, column: int) -> Sequence[str]:
        return [str(cell) for cell in np.array(self.cells[column], object, ndmin=1)]

    def mistake(self, text: str) -> InputError:
        return InputError(f"{self.source}: {text}" if self.source else text)

    def row_mistake(self, row: int, text: str) -> InputError:
        return self.mistake(f"in row {row}, {text}")

    def _not_numbers(self, column: int, wanted: str) -> InputError:
        name = shown(self.names[column])
        return self.mistake(f"the column {name} must be a list of finite {wanted}.")


def members_of_mapping(
    given: Any,
    names: Sequence[str],
    optional: Sequence[str] = (),
    unit: str | None = None,
    goals: Goals = (),
    ignored: Collection[str] = (),
) -> Weighted:
    """As `read_members`, for a data frame or a mapping."""
    return members_in(Frame.of(given, "members"), names, optional, unit, goals, ignored)


def columns_of(given: Any) -> Columns:
    """All the columns of a data frame or a mapping, as finite real numbers of one length."""
    frame = Frame.of(given, "")
    columns = {name: frame.numbers(column) for column, name in enumerate(frame.header or ())}
    lengths = sorted({len(values) for values in columns.values()})
    if len(lengths) != 1 or not lengths[0]:
        raise InputError(f"found columns of lengths {lengths}, and expected one length above 0.")
    limits.require(lengths[0], limits.MEMBERS, "rows", "Use fewer.")
    return columns


def _as_numbers(values: Any) -> np.ndarray | None:
    """A copy as floats or complex numbers, with NaN for what a masked array hides."""
    try:
        given = np.asarray(values)
    except (TypeError, ValueError):
        return None
    if given.dtype.kind in "mM":  # times would turn into counts of some small unit
        return None
    for kind in (complex,) if given.dtype.kind == "c" else (float, complex):
        try:
            numbers = np.array(given, kind, ndmin=1)
        except (TypeError, ValueError, OverflowError):
            continue
        return np.where(values.mask, np.nan, numbers) if np.ma.is_masked(values) else numbers
    return None
