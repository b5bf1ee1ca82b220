"""Which controls are a scanner's gradients, and how strong one unit of each is.

The equation alone decides what a gradient does to the spins. This field only tells the pulse
files to treat these controls as gradients, and never as RF.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ensemble_ctl.errors import shown
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.units import TESLA_PER_METRE, Units

AXES = ("x", "y", "z")
PROTON = 42.577478e6  # its gyromagnetic ratio, in Hz/T

_UNITS = (*TESLA_PER_METRE, "Hz/m")
# Every nucleus lies well above the first, and the electron below the second. In Hz/T.
_WEAKEST_SPIN, _STRONGEST_SPIN = 1e5, 1e11


@dataclass(frozen=True)
class Gradient:
    axis: str
    control: int  # its index among the controls
    hertz_per_metre: float  # in one unit of the control
    gyromagnetic_ratio: float  # in Hz/T


def read_gradients(
    root: Field, scope: Scope, control_names: Sequence[str], units: Units
) -> tuple[Gradient, ...]:
    """The fields `gradients` and `gyromagnetic_ratio` of the file `root`."""
    ratio = _read_ratio(root["gyromagnetic_ratio"], scope)
    quadratures = [
        channel[axis].value for channel in root["channels"].entries("").values() for axis in "xy"
    ]
    gradients: list[Gradient] = []
    for axis, entry in root["gradients"].entries("{z: gz}", AXES).items():
        name = entry.choice(control_names)
        index = control_names.index(name)
        if any(gradient.control == index for gradient in gradients):
            raise entry.error(f"{name} is on another axis already. Give each axis its own control.")
        if name in quadratures:
            raise entry.error(f"{name} is in a channel, so it is RF. Take it out of one of them.")
        unit = units.of.get(name, "").replace(" ", "")
        if unit not in _UNITS:
            found = f"{shown(unit)} is not a gradient's unit" if unit else f"{name} has no unit"
            raise entry.error(
                f"{found}. Add `of: {{{name}: mT/m}}` to `units`. Known units: {', '.join(_UNITS)}."
            )
        strength = 1.0 if unit == "Hz/m" else TESLA_PER_METRE[unit] * ratio
        gradients.append(Gradient(axis, index, strength, ratio))
    return tuple(gradients)


def _read_ratio(field: Field, scope: Scope) -> float:
    if not field:
        return PROTON
    ratio = scope.number(field)
    if not _WEAKEST_SPIN < abs(ratio) < _STRONGEST_SPIN:
        raise field.unexpected("a value in Hz/T, such as 10.7084e6 for carbon-13")
    return ratio
