"""The units that a system speaks in. They label and convert; they never rescale the equation."""

import math
from dataclasses import dataclass

from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.expressions.fields import Field

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_HERTZ = {
    **{"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    **{f"rad/{name}": 1 / (math.tau * size) for name, size in _SECONDS.items()},
}
_SPELLINGS = {"sec": "s", "seconds": "s", "msec": "ms", "usec": "us", "hz": "Hz", "khz": "kHz"}


def seconds_in(label: str | None) -> float | None:
    """The seconds in one `label`, if it is a known unit of time."""
    return _SECONDS.get(_spelt(label))


def hertz_in(label: str | None) -> float | None:
    """The hertz in one `label`, if it is a known unit of frequency."""
    return _HERTZ.get(_spelt(label))


def frequencies_differ(label: str | None, other: str | None) -> bool:
    """Whether both are known units of frequency, of different sizes."""
    sizes = hertz_in(label), hertz_in(other)
    return None not in sizes and sizes[0] != sizes[1]


@dataclass(frozen=True)
class Units:
    """Labels, in free text. Only a conversion needs them to be known units."""

    time: str | None = None
    control: str | None = None

    def seconds(self, purpose: str) -> float:
        """The seconds in one unit of time, which `purpose` can't do without."""
        factor = seconds_in(self.time)
        if factor is None:
            raise self._lacking(purpose, "time", self.time, _SECONDS)
        return factor

    def hertz(self, purpose: str) -> float:
        """The hertz in one unit of control, which `purpose` can't do without."""
        factor = hertz_in(self.control)
        if factor is None:
            raise self._lacking(purpose, "control", self.control, _HERTZ)
        return factor

    def _lacking(
        self, purpose: str, field: str, label: str | None, known: dict[str, float]
    ) -> InputError:
        found = "the system has none" if label is None else f"{shown(label)} is not a known one"
        time = self.time if seconds_in(self.time) else "s"
        control = self.control if hertz_in(self.control) else "Hz"
        return InputError(
            f"{purpose} needs a {field} unit, and {found}. Add a line such as "
            f"`units: {{time: {time}, control: {control}}}` to the system file, or add "
            f"system.units.time={time} system.units.control={control} to the command. "
            f"Known {field} units: {', '.join(known)}."
        )


def _spelt(label: str | None) -> str:
    text = (label or "").replace(" ", "").replace("\N{MICRO SIGN}", "u").replace("μ", "u")
    return _SPELLINGS.get(text.lower(), text)


def read_units(field: Field) -> Units:
    entries = field.entries("{time: s, control: Hz}", ("time", "control"))
    for entry in entries.values():
        if not isinstance(entry.value, str):
            raise entry.unexpected("the name of a unit, such as s or Hz")
    return Units(**{key: entry.value for key, entry in entries.items()})
