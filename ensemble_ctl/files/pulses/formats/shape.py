"""What the instrument formats share: one channel's waveform, and how a format is described."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.files.tables.numerals import Notation, is_numeral, read_numbers
from ensemble_ctl.files.tables.rows import Row, numbered_lines
from ensemble_ctl.files.text import mistake
from ensemble_ctl.model.system import System

_SAVETXT = re.compile(r"-?[0-9]\.[0-9]{18}e[-+][0-9]+")
_LONGEST_TITLE = 70


@dataclass(frozen=True)
class Shape:
    """x + iy at each step: in hertz, or in parts of full scale where the format is relative."""

    samples: np.ndarray
    seconds: float | None = None  # the duration, where the file states one


@dataclass(frozen=True)
class Setting:
    """What a writer may need beside the samples. It asks only for the units that it uses."""

    format: str
    system: System
    peak: float  # full scale, in the system's control unit
    title: str
    negated: bool = False

    @property
    def seconds(self) -> float:
        return self.system.duration * self.system.units.seconds(f"format={self.format}")

    @property
    def peak_hertz(self) -> float:
        return self.peak * self.system.units.hertz(f"format={self.format}")

    @property
    def safe_title(self) -> str:
        return _one_line(self.title) or "pulse"

    @property
    def how_to_play(self) -> str:
        """What a file of relative amplitudes can't hold itself, for its header."""
        units = self.system.units
        time, control = (_one_line(unit or "")[:8] for unit in (units.time, units.control))
        parts = f"length {self.system.duration:.7g} {time}", f"full scale {self.peak:.7g} {control}"
        return "; ".join(map(str.strip, parts)) + "; negated" * self.negated


@dataclass(frozen=True)
class ShapeFormat:
    """A text format that holds one channel."""

    name: str
    relative: bool
    recognises: Callable[[str, System], bool]  # from the text, and the system that it is for
    read: Callable[[str, str], Shape]  # from the text, and its name in messages
    write: Callable[[np.ndarray, Setting], str]  # from samples like those of a Shape
    # A doubt to voice when such a file is recognised, which a format with a mark does not have.
    caveat: Callable[[str], str | None] = lambda text: None


def _one_line(text: str) -> str:
    """`text` as one line of ASCII that starts no comment, key or section."""
    letters = unicodedata.normalize("NFKD", text).replace("μ", "u")
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = re.sub(r"[^ -~]|[#$\[\]]", " ", unaccented).split()
    return " ".join(words)[:_LONGEST_TITLE].strip()


def from_polar(amplitudes: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return amplitudes * np.exp(1j * np.radians(degrees % 360))


def degrees_of(samples: np.ndarray, decimals: int) -> np.ndarray:
    """Phases from 0 to below 360, also once they are rounded."""
    return np.where(samples == 0, 0, np.round(np.angle(samples, deg=True), decimals) % 360)


def blank_separated(text: str, source: str) -> list[Row]:
    """The rows of a file whose cells lie between blanks and whose comments begin with #."""
    rows = ((n, line.partition("#")[0].split()) for n, line in numbered_lines(text, source))
    return [row for row in rows if row[1]]


def first_numbers(text: str, widths: Sequence[int]) -> np.ndarray | None:
    """The first `widths[0]` columns, if the file may be a bare shape with rows of such widths.

    A few damaged rows do not count against it: they are for the format's reader to name.
    """
    lines = (line.partition("#")[0].split() for line in text.split("\n", 5000)[:5000])
    rows = [cells for cells in lines if cells]
    if not rows or not any(map(is_numeral, rows[0])) or _SAVETXT.fullmatch(rows[0][0]):
        return None
    notation = Notation("," if "." not in "".join(map("".join, rows)) else ".")
    numbers = []
    for cells in rows:
        try:
            if len(cells) in widths and not cells[0].endswith(","):
                numbers.append([notation.read(cell).real for cell in cells[: widths[0]]])
        except ValueError:
            continue
    return np.array(numbers) if 2 * len(numbers) > len(rows) else None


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
    commas = any("," in "".join(column) for column in columns)
    points = any("." in "".join(column) for column in columns)
    notation = Notation("," if commas and not points else ".")
    lines = [line for line, _ in rows]
    return [
        read_numbers(column, lines, notation, source, f"the {name}")
        for column, name in zip(columns, names, strict=True)
    ]


def require_rows(
    valid: np.ndarray, values: np.ndarray, rows: Sequence[Row], source: str, expected: str
) -> None:
    """Name the first row that is not `valid`."""
    if not valid.all():
        row = int(np.argmin(valid))
        raise mistake(
            source, rows[row][0], f"expected {expected}, and found {values[row]:g}. Correct it."
        )


def counts_steps(column: np.ndarray, duration: float) -> bool:
    """Whether `column` could be the times of a table: even steps that stay within `duration`."""
    if len(column) < 2:
        return False
    step = (column[-1] - column[0]) / (len(column) - 1)
    even = step > 0 and np.allclose(np.diff(column), step, rtol=0.25, atol=0)
    return bool(even and 0 <= column[0] <= 1.01 * step and column[-1] <= 1.01 * duration)
