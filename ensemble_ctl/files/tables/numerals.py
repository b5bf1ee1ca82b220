"""Numbers as spreadsheets, Fortran and people write them.

A cell that could be read as two different numbers is refused, and never guessed.
"""

import cmath
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import shown
from ensemble_ctl.files.text import mistake

# Look-alikes of signs and digits, Fortran's exponent D, and MATLAB's imaginary unit.
_SIGNS = str.maketrans("−–‐‑dDi’－＋．０１２３４５６７８９", "----eej'-+.0123456789")
_REAL = r"(?:[0-9][0-9.,']*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMERAL = re.compile(rf"[-+]?{_REAL}|\(?[-+]?{_REAL}(?:j|(?:\+-?|-){_REAL}j)?\)?")
_MISSING = re.compile(r"[-+]?(?:nan|inf(?:inity)?|∞)|n/?a|null|none|-+|\?|#\S+", re.IGNORECASE)
# Excel translates its error values. Most end in ! or ?, and #N/A has its own form in each language.
_ERROR_VALUE = re.compile(
    r"#[¡¿]?[^\W\d][\w/.]*[!?]|#\w/\w{1,3}"
    r"|#(?:N[VBDA]|YOK|HIÁNYZIK|NEDOSTUPNÝ|NENÍ_K_DISPOZICI|GETTING_DATA|Error)"
)
# Where these find nothing, Python's own float or complex reads a column much faster.
_NOT_PLAIN: dict[type, re.Pattern[str]] = {
    float: re.compile(r"[^-+0-9.eE,]"),
    complex: re.compile(r"[^-+0-9.eEj,]|(?<![0-9])j"),
}
# Digits in groups of three. The first group is the sign between them, the second a decimal mark.
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234: decimals or thousands


def is_numeral(cell: str) -> bool:
    """Whether `cell` is meant as a number, real or complex, in any spelling."""
    return _NUMERAL.fullmatch(_tidy(cell).replace(" ", "")) is not None


def is_missing(cell: str) -> bool:
    """Whether `cell` stands where a number could not be given: NaN, #N/A and their kin."""
    return _MISSING.fullmatch(cell) is not None


def is_error_value(cell: str) -> bool:
    """Whether `cell` is surely what a spreadsheet shows for a formula that failed."""
    return _ERROR_VALUE.fullmatch(cell) is not None


@dataclass(frozen=True)
class Notation:
    """How one file writes its numbers."""

    decimal: str | None = "."  # None where 1,234 could be read either way
    grouped: bool = False  # the other of point and comma is known to mark thousands

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str | None = None) -> "Notation":
        """The notation that the first telling cell shows."""
        decimal, commas = None, False
        for cell in map(_tidy, cells):
            commas = commas or ("," in cell and is_numeral(cell))
            if ("," not in cell and "." not in cell) or _EITHER_WAY.fullmatch(cell):
                continue
            match = _GROUPED.fullmatch(cell)
            if match and match[1] in ".," and match[2]:
                return cls(match[2], grouped=True)
            if decimal is None and is_numeral(cell) and not ("," in cell and "." in cell):
                marks = cell.count(",") + cell.count(".")
                if marks == 1 or "j" in cell:
                    decimal = "," if "," in cell else "."
        if decimal is None and commas and delimiter == ";":
            return cls(",")  # semicolons separate cells where the comma is taken
        return cls(decimal)

    def read(self, cell: str, kind: type = float) -> complex:
        """The finite number in `cell`. A ValueError says what is there instead."""
        if not cell:
            raise ValueError("is empty. Fill it in, or delete the row")
        if cell.endswith("%") and is_numeral(cell[:-1]):
            raise ValueError(f"holds {shown(cell)}. Write a fraction, such as 0.8 for 80%")
        if cell.startswith("="):
            raise ValueError(
                f"holds the formula {shown(cell)}, without its result. "
                "Open the file in a spreadsheet program, and save it again"
            )
        if not is_numeral(cell):
            raise ValueError(f"holds {shown(cell)}. Write a finite number, or delete the row")
        try:
            number = complex(self._with_point(_tidy(cell)))
        except _Unclear as error:
            raise ValueError(f"holds {shown(cell)}, {error}") from None
        except ValueError:
            raise ValueError(f"holds {shown(cell)}, which is not one number. Correct it") from None
        if not cmath.isfinite(number):
            raise ValueError(f"holds {shown(cell)}, which is too large. Write a finite number")
        if kind is complex:
            return number
        if number.imag:
            raise ValueError(f"holds the complex number {shown(cell)}. Write a real one")
        return number.real

    def _with_point(self, text: str) -> str:
        """`text` as Python writes a number."""
        if text.startswith("(") and "j" not in text:
            raise _Unclear("whose brackets may stand for a minus. Write it with a sign instead")
        match = _GROUPED.fullmatch(text)
        if match and match[1] != self.decimal and (self.grouped or match[1] in " '"):
            text = text.replace(match[1], "")
        if "," in text and self.decimal is None:
            raise _Unclear(
                "whose comma may mark decimals or thousands. "
                "Save the file with decimal points and without thousands separators"
            )
        foreign_mark = "." if self.decimal == "," else ","
        if foreign_mark in text:
            other = "comma" if self.decimal == "," else "point"
            raise _Unclear(f"but other numbers have a decimal {other}. Write them all alike")
        return re.sub(r" ?([-+]) ?", r"\1", text).replace("+-", "-").replace(",", ".")


def read_numbers(
    cells: Sequence[str],
    lines: Sequence[int],
    notation: Notation,
    source: str,
    what: str,
    kind: type = float,
) -> np.ndarray:
    """A column of finite numbers, or a message about `what` and the line of the first bad cell."""
    if notation.decimal != "," and not _NOT_PLAIN[kind].search(",".join(cells)):
        try:
            plain: np.ndarray = np.array(list(map(kind, cells)), dtype=kind)
            if np.isfinite(plain).all():
                return plain
        except ValueError:
            pass
    numbers = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            numbers.append(notation.read(cell, kind))
        except ValueError as error:
            raise mistake(source, line, f"{what} {error}.") from None
    return np.array(numbers, dtype=kind)


class _Unclear(ValueError):
    """A number that can be read in two ways."""


def _tidy(cell: str) -> str:
    return cell.translate(_SIGNS)
