"""Numbers as a reader wants them: 125 µs and 17.5 kHz, and never a bare power of ten."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble_ctl.model.units import hertz_in, seconds_in

# Units of one kind, from the smallest up, each a thousand times the one before.
_LADDERS = (
    ("fs", "ps", "ns", "µs", "ms", "s"),
    ("Hz", "kHz", "MHz", "GHz", "THz"),
    ("rad/s", "rad/ms", "rad/µs", "rad/ns", "rad/ps", "rad/fs"),
    ("nm", "µm", "mm", "m"),
    ("nT", "µT", "mT", "T"),
    ("µT/m", "mT/m", "T/m"),
    ("Hz/m", "kHz/m", "MHz/m"),
    ("µV", "mV", "V", "kV"),
)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Numbers between these are written out; beyond them the zeros are too many to count.
_SMALLEST_WRITTEN_OUT, _LARGEST_WRITTEN_OUT = 1e-4, 1e9


class Scale(NamedTuple):
    """A value of the system, times `factor`, is in `unit`."""

    factor: float = 1.0
    unit: str | None = None

    @property
    def falls_to_the_right(self) -> bool:
        """Spectra are drawn with the chemical shift falling."""
        return (self.unit or "").strip().lower() == "ppm"

    def text(self, value: float) -> str:
        return f"{number(value * self.factor)} {self.unit or ''}".rstrip()


def scale_for(unit: str | None, values: ArrayLike) -> Scale:
    """The multiple of a known unit in which the largest of `values` lies from 1 to 1,000."""
    sizes = np.abs(np.asarray(values, dtype=float))
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    spelt = _standard_spelling(unit)
    for ladder in _LADDERS:
        if spelt in ladder:
            own = ladder.index(spelt)
            thousands = math.floor(math.log10(largest) / 3 + 1e-9) if largest else 0
            best = min(max(own + thousands, 0), len(ladder) - 1)
            return Scale(1000.0 ** (own - best), ladder[best])
    return Scale(1.0, unit)


def frequency_scale(time_unit: str | None, frequencies: ArrayLike) -> Scale:
    """The scale for frequencies in cycles per unit of time."""
    if seconds := seconds_in(time_unit):
        scale = scale_for("Hz", np.asarray(frequencies) / seconds)
        return Scale(scale.factor / seconds, scale.unit)
    return Scale(1.0, f"1/{time_unit}" if time_unit else "cycles per unit of time")


def number(value: float, digits: int = 4) -> str:
    """So many significant digits, with a true minus sign."""
    rounded = float(f"{value:.{digits}g}")
    return numbers([rounded])[0] if math.isfinite(rounded) else str(rounded)


def numbers(values: Sequence[float]) -> list[str]:
    """The ticks of an axis, with the fewest decimals that tell each in full."""
    ticks = np.asarray(values, dtype=float)
    largest = np.abs(ticks).max(initial=0)
    if not largest:
        return ["0"] * len(ticks)
    negligible = 1e-6 * (np.ptp(ticks) or largest)
    ticks = np.where(np.abs(ticks) < negligible, 0.0, ticks)
    if not _SMALLEST_WRITTEN_OUT <= largest < _LARGEST_WRITTEN_OUT:
        return [power_of_ten(tick) for tick in ticks]
    decimals = next((n for n in range(16) if np.abs(ticks.round(n) - ticks).max() < negligible), 16)
    return [f"{tick:,.{decimals}f}".replace("-", "−") if tick else "0" for tick in ticks]


def power_of_ten(value: float) -> str:
    """0.0025 as 2.5×10⁻³."""
    digits, exponent = f"{abs(value):.9e}".split("e")
    if value == 0 or int(exponent) == 0:
        return f"{value:g}".replace("-", "−")
    digits = digits.rstrip("0").rstrip(".")
    factor = "" if digits == "1" else f"{digits}×"
    return f"{'−' if value < 0 else ''}{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def _standard_spelling(unit: str | None) -> str:
    text = (unit or "").replace(" ", "").replace("μ", "µ")
    for ladder, size_in in ((_LADDERS[0], seconds_in), (_LADDERS[1] + _LADDERS[2], hertz_in)):
        for name in ladder:
            if size_in(text) == size_in(name):
                return name
    return f"µ{text[1:]}" if text.startswith("u") else text
