"""Controls, the channels that pair them, and the limits that a system file sets on them."""

import math
from dataclasses import dataclass

from ensemble_ctl import limits
from ensemble_ctl.errors import notice
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scalars import TIME, ZERO, Scalar
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.controls import filters
from ensemble_ctl.model.controls.filters import Filter

CONTROL_FIELDS = ("guess", "min", "max", "zero_ends", "frozen", "constant", "basis", "filter")
CHANNEL_FIELDS = ("x", "y", "max", "phase_only")
PENALTY_FIELDS = ("power", "slope")


@dataclass(frozen=True)
class Basis:
    """`size` cubic splines, or the `size` slowest harmonics."""

    kind: str
    size: int


@dataclass(frozen=True, eq=False)
class Control:
    name: str
    place: str
    guess: Scalar
    low: float = -math.inf
    high: float = math.inf
    zero_ends: int = 0  # steps that are held at 0, at each end
    frozen: bool = False
    constant: bool = False
    basis: Basis | None = None
    filter: Filter | None = None

    def free(self, steps: int) -> slice:
        return slice(self.zero_ends, max(steps - self.zero_ends, 0))


@dataclass(frozen=True)
class Channel:
    """Two controls, by index, that share a transmitter."""

    name: str
    x: int
    y: int
    max: float = math.inf
    phase_only: bool = False
    place: str = ""
    filter: Filter | None = None


@dataclass(frozen=True)
class Penalties:
    power: float = 0.0
    slope: float = 0.0


def read_control(name: str, field: Field, scope: Scope, duration: float, steps: int) -> Control:
    field.entries("{guess: 0, min: -5, max: 5}", CONTROL_FIELDS)
    ends = field["zero_ends"]
    held = scope.count(ends, 0) if type(ends.value) in (int, float) else int(ends.flag())
    if held > 1 and 2 * held >= steps:
        raise ends.unexpected(f"fewer than half of the {steps} steps")
    span = shaped_steps(steps, held)
    control = Control(
        name=name,
        place=field.place,
        guess=scope.scalar(field["guess"], TIME) if field["guess"] else ZERO,
        low=scope.number(field["min"]) if field["min"] else -math.inf,
        high=scope.number(field["max"]) if field["max"] else math.inf,
        zero_ends=held,
        frozen=field["frozen"].flag(),
        constant=field["constant"].flag(),
        basis=_read_basis(field["basis"], scope, duration * (span / steps), span),
        filter=_read_filter(field["filter"], scope, duration, steps),
    )
    if control.low > control.high:
        raise field.error(
            f"the range is upside down: min is {control.low:g} and max is {control.high:g}. "
            "Swap them."
        )
    shapes = [key for key in ("frozen", "constant", "basis") if getattr(control, key)]
    if control.zero_ends and control.constant:
        shapes.append("zero_ends")
    if len(shapes) > 1:
        raise field.error(f"{shapes[0]} and {shapes[1]} cannot both hold. Remove one.")
    return control


def shaped_steps(steps: int, zero_ends: int) -> int:
    """The steps that a basis spans: the free ones, and the held one next to them on each side."""
    return steps - 2 * max(zero_ends - 1, 0)


def _read_basis(field: Field, scope: Scope, duration: float, steps: int) -> Basis | None:
    if not field:
        return None
    kind, size = field.only("{splines: 12}", ("splines", "bandwidth"))
    if kind == "splines":
        count = scope.count(size, 4)
        if count > steps:
            raise size.unexpected(f"at most one spline for each of the {steps} steps")
    else:
        # Harmonic k makes k half-cycles over the pulse.
        highest = 2 * scope.positive(size) * duration * (1 + 1e-12)
        count = math.floor(min(highest, steps - 1)) + 1
        if count == steps or count == 1:
            effect = "limits nothing" if count > 1 else "allows a constant only"
            notice(
                f"{size.place}: it {effect}, since the steps hold frequencies from "
                f"{0.5 / duration:.3g} to {0.5 * steps / duration:.3g}. Check its unit."
            )
    with field.blamed():
        limits.require(
            count * steps,
            limits.BASIS_NUMBERS,
            "basis values",
            "Use a smaller basis or fewer steps.",
        )
    return Basis(kind, count)


def _read_filter(field: Field, scope: Scope, duration: float, steps: int) -> Filter | None:
    if not field:
        return None
    kind, numbers = field.only("{time_constant: 0.1}", filters.KINDS)
    if kind != "impulse":
        width = scope.positive(numbers)
        if not duration / steps / 100 < width < 10 * duration:
            notice(
                f"{numbers.place}: it is {width:g}, where a step lasts {duration / steps:.3g} and "
                f"the pulse {duration:.3g}. Check its unit."
            )
        return Filter(kind, (width,))
    taps = tuple(scope.number(item) for item in numbers.items("[0.6, 0.3, 0.1]"))
    if not any(taps):
        raise numbers.unexpected("a response that is not all zero")
    return Filter(kind, taps)


def read_channels(field: Field, scope: Scope, names: list[str]) -> tuple[Channel, ...]:
    channels, taken = [], set()
    for name, entry in field.entries("rf: {x: ux, y: uy}").items():
        entry.entries("{x: ux, y: uy, max: 10}", CHANNEL_FIELDS)
        pair = []
        for axis in (entry["x"], entry["y"]):
            control = axis.choice(names)
            if control in taken:
                raise axis.error(f"{control} is in a channel already. Give each axis its own.")
            taken.add(control)
            pair.append(names.index(control))
        phase_only = entry["phase_only"].flag()
        if phase_only and not entry["max"]:
            raise entry.error("phase_only keeps the amplitude at max, which is missing. Add max.")
        most = scope.positive(entry["max"]) if entry["max"] else math.inf
        channels.append(Channel(name, pair[0], pair[1], most, phase_only, entry.place))
    return tuple(channels)


def read_penalties(field: Field, scope: Scope) -> Penalties:
    weights = {}
    for name, entry in field.entries("{power: 1e-3}", PENALTY_FIELDS).items():
        weights[name] = scope.number(entry)
        if weights[name] < 0:
            raise entry.unexpected("a weight that is not negative")
    return Penalties(**weights)
