"""What the instruments' formats share: one channel's waveform, and how a format is described."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.model.drives.transmitters import rf_hertz, rf_unit
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import hertz_in, seconds_in

_LONGEST_TITLE, _LONGEST_UNIT = 70, 8  # JCAMP-DX allows 80 characters in a line


@dataclass(frozen=True)
class Shape:
    """x + iy at each step: in hertz, or in parts of full scale where the format is relative."""

    samples: np.ndarray
    seconds: float | None = None  # the duration, where the file states one
    turns: float | None = None  # the duration times the full scale, where it states that
    gradients: Mapping[str, np.ndarray] = field(default_factory=dict)  # by axis, in Hz/m


@dataclass(frozen=True)
class Setting:
    """What a writer may need beside the samples. It asks only for the units that it uses."""

    format: str
    system: System
    peak: float  # full scale, in the unit of the system's RF
    title: str
    negated: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)  # the format's own keys, checked
    path: Path = Path()
    channel: int = 0  # the file's place among those of the pulse

    @property
    def seconds(self) -> float:
        return self.system.duration * self.system.units.seconds(f"format={self.format}")

    @property
    def peak_hertz(self) -> float:
        return self.peak * rf_hertz(self.system, f"format={self.format}")

    @property
    def turns(self) -> float | None:
        """Those that a rectangle at full scale would make, if the system's units tell."""
        known = seconds_in(self.system.units.time) and hertz_in(rf_unit(self.system))
        return self.peak_hertz * self.seconds if known else None

    @property
    def safe_title(self) -> str:
        return _one_line(self.title) or "pulse"

    @property
    def how_to_play(self) -> str:
        """What a file of relative amplitudes can't hold itself, for its header."""
        units = self.system.units.time, rf_unit(self.system)
        time, control = (_one_line(unit or "")[:_LONGEST_UNIT] for unit in units)
        parts = f"length {self.system.duration:.7g} {time}", f"full scale {self.peak:.7g} {control}"
        return "; ".join(map(str.strip, parts)) + "; negated" * self.negated


class Written(NamedTuple):
    content: str | bytes
    notes: Mapping[str, str] = {}  # what to set on the instrument, by a short label


@dataclass(frozen=True)
class ShapeFormat:
    """A format that holds one channel. A reader refuses a file that is cut or damaged."""

    name: str
    label: str  # what a message calls such a file
    relative: bool  # its amplitudes are parts of a full scale that the file does not state
    read: Callable[[PulseFile], Shape]
    write: Callable[[Shape, Setting], Written] | None = None
    mark: re.Pattern[str] | None = None  # found in such a file, and in no other
    reading_keys: tuple[str, ...] = ()  # beside `peak`
    writing_keys: tuple[str, ...] = ()  # they reach the writer as its `options`
    holds_gradients: bool = False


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


_CANCELLED = 0.01  # of the amplitudes' sum: what is left of the signed sum is then mere chance


def flip_integral(samples: np.ndarray) -> float:
    """The mean from which a scanner derives the power, given the flip angle of `flip_note`."""
    signed, whole = float(abs(samples.mean())), float(abs(samples).mean())
    return signed if signed > _CANCELLED * whole else whole or 1.0


def flip_note(integral: float, setting: Setting) -> dict[str, str]:
    if setting.turns is None:
        return {}
    return {
        "flip": f"{360 * setting.turns * integral:.5g} degrees on a scanner gives the peak below"
    }
