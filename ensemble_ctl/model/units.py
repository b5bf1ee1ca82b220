"""The units that a system speaks in.

Units label plots and tables, and convert a pulse on its way to or from an instrument's file.
They never rescale the equation, so any text may serve as a label; only a conversion needs a
unit to be a known one.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.expressions.fields import Field

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_HERTZ = {
    **{"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    **{f"rad/{name}": 1 / (math.tau * size) for name, size in _SECONDS.items()},
}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
TESLA_PER_METRE = {"mT/m": 1e-3, "T/m": 1.0, "G/cm": 1e-2}
_SPELLINGS = {"sec": "s", "seconds": "s", "msec": "ms", "usec": "us", "hz": "Hz", "khz": "kHz"}
# Two levels have these observables without naming them.
_SPIN_OBSERVABLES = ("Mx", "My", "Mz", "Mxy", "Mphase")


def seconds_in(label: str | None) -> float | None:
    """The seconds in one `label`, if it is a known unit of time."""
    return _SECONDS.get(_usual_spelling(label))


def hertz_in(label: str | None) -> float | None:
    """The hertz in one `label`, if it is a known unit of frequency."""
    return _HERTZ.get(_usual_spelling(label))


def metres_in(label: str | None) -> float | None:
    """The metres in one `label`, if it is a known unit of length."""
    return _METRES.get(_usual_spelling(label))


def gradient_in(label: str | None) -> float | None:
    """The tesla per metre in one `label`, if it is a known unit of a magnetic gradient."""
    return TESLA_PER_METRE.get(_usual_spelling(label))


def frequencies_differ(label: str | None, other: str | None) -> bool:
    """Whether both are known units of frequency, of different sizes."""
    sizes = hertz_in(label), hertz_in(other)
    return None not in sizes and sizes[0] != sizes[1]


@dataclass(frozen=True)
class Units:
    """The labels of a system file's `units`, as they were typed."""

    time: str | None = None
    control: str | None = None  # of every control that `of` does not name
    of: Mapping[str, str] = field(default_factory=dict)
    control_names: tuple[str, ...] = ()

    def unit_of(self, name: str) -> str | None:
        """The unit of a parameter, a control, an unknown or an observable, if it has one."""
        return self.of.get(name, self.control if name in self.control_names else None)

    def seconds(self, purpose: str) -> float:
        """The seconds in one unit of time, which `purpose` can't do without."""
        factor = seconds_in(self.time)
        if factor is None:
            raise self._lacking(purpose, "time", self.time, _SECONDS)
        return factor

    def hertz(self, purpose: str, control: str | None = None) -> float:
        """The hertz in one unit of `control`, or of the controls in general."""
        if control is not None and control in self.of:
            if factor := hertz_in(self.of[control]):
                return factor
            raise InputError(
                f"{purpose} needs {control} in a unit of frequency, and `units.of` gives "
                f"{shown(self.of[control])}. Known units: {', '.join(_HERTZ)}."
            )
        factor = hertz_in(self.control)
        if factor is None:
            raise self._lacking(purpose, "control", self.control, _HERTZ)
        return factor

    def _lacking(
        self, purpose: str, quantity: str, label: str | None, known: dict[str, float]
    ) -> InputError:
        found = "the system has none" if label is None else f"{shown(label)} is not a known one"
        time = self.time if seconds_in(self.time) else "s"
        control = self.control if hertz_in(self.control) else "Hz"
        return InputError(
            f"{purpose} needs a {quantity} unit, and {found}. Add a line such as "
            f"`units: {{time: {time}, control: {control}}}` to the system file, or add "
            f"system.units.time={time} system.units.control={control} to the command. "
            f"Known {quantity} units: {', '.join(known)}."
        )


def read_units(units: Field, control_names: Collection[str] = ()) -> Units:
    """The field `units`. `check_unit_names` checks the names under `of`."""
    units.entries("{time: s, control: Hz}", ("time", "control", "of"))
    return Units(
        time=_label(units["time"]) if units["time"] else None,
        control=_label(units["control"]) if units["control"] else None,
        of={name: _label(entry) for name, entry in units["of"].entries("{shift: ppm}").items()},
        control_names=tuple(control_names),
    )


def check_unit_names(root: Field, parameter_names: Collection[str]) -> None:
    """Refuse a unit for a name that the file does not have, which would be lost in silence.

    `root` is the whole file. `parameter_names` adds those that come from a table or from maps.
    """
    known = [*parameter_names]
    for part in (root, *root["goals"].entries("{inside: {target: Ix}}").values()):
        for section in ("parameters", "controls", "unknowns", "noise", "observables"):
            if isinstance(part[section].value, Mapping):
                known += map(str, part[section].value)
    for name, entry in root["units"]["of"].entries("{shift: ppm}").items():
        if name not in (*known, *_SPIN_OBSERVABLES):
            raise entry.error(
                f"{shown(name)} is no parameter, control, unknown or observable. "
                + suggestion(name, dict.fromkeys(known))
            )


def _label(entry: Field) -> str:
    if not isinstance(entry.value, str):
        raise entry.unexpected("the name of a unit, such as s or Hz")
    return entry.value


def _usual_spelling(label: str | None) -> str:
    text = (label or "").replace(" ", "").replace("\N{MICRO SIGN}", "u").replace("μ", "u")
    return _SPELLINGS.get(text.lower(), text)
