"""Controls, the channels that pair them, and the limits that a system file sets on them.

Each field is checked here by itself. Whether all the limits can hold together also depends on the
key `limit` and on the starting pulse, and is decided when a search is set up.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import notice
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scalars import TIME, ZERO, Program, Scalar
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.controls import filters
from ensemble_ctl.model.controls.filters import Filter
from ensemble_ctl.model.controls.guesses import read_guess, stretched
from ensemble_ctl.model.controls.penalties import PENALTY_FIELDS as PENALTY_FIELDS
from ensemble_ctl.model.controls.penalties import Penalties as Penalties
from ensemble_ctl.model.controls.penalties import read_penalties as read_penalties

CONTROL_FIELDS = (
    "guess",
    "min",
    "max",
    "slew",
    "zero_ends",
    "frozen",
    "constant",
    "basis",
    "filter",
)
CHANNEL_FIELDS = ("x", "y", "max", "rms", "phase_only", "filter")
UNKNOWN_FIELDS = ("guess", "min", "max")

# Of the largest bound: by so little a min in t may pass a max in t, where the two should meet.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Basis:
    """`size` cubic splines, or the `size` slowest harmonics."""

    kind: str
    size: int


@dataclass(frozen=True, eq=False)
class Control:
    """One input of the equation. Where its bounds depend on t, `low` and `high` enclose them."""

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
    guess_samples: np.ndarray | None = None  # if given, they stand in place of `guess`
    timed_bounds: Program | None = None  # min and max, if either depends on t
    slew: float = math.inf  # the largest change from one step to the next, over the step's length

    def guess_on(self, times: np.ndarray) -> np.ndarray:
        """The guess on the even steps that start at these times."""
        if self.guess_samples is not None:
            return stretched(self.guess_samples, len(times))
        return Program([self.guess])({TIME: [times]}, times.shape)[0]

    def free(self, steps: int) -> slice:
        """The steps that are not held at 0."""
        return slice(self.zero_ends, max(steps - self.zero_ends, 0))

    def bounds_at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value, on the steps that have these middles."""
        if self.timed_bounds is None:
            return np.full(len(times), self.low), np.full(len(times), self.high)
        low, high = bounds = self.timed_bounds({TIME: [times]}, times.shape)
        # A side that the file leaves open has a stand-in in the program.
        low = low if math.isfinite(self.low) else np.full(len(times), self.low)
        high = high if math.isfinite(self.high) else np.full(len(times), self.high)
        crossed = (low > high) & (low - high <= _ROUNDING * np.abs(bounds).max())
        nearer_zero = np.clip(0, high[crossed], low[crossed])
        low[crossed], high[crossed] = nearer_zero, nearer_zero
        return low, high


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
    rms: float = math.inf  # the largest √mean(x² + y²)


def read_control(name: str, field: Field, scope: Scope, duration: float, steps: int) -> Control:
    field.entries("{guess: 0, min: -5, max: 5}", CONTROL_FIELDS)
    ends = field["zero_ends"]
    held = scope.count(ends, 0) if type(ends.value) in (int, float) else int(ends.flag())
    if held > 1 and 2 * held >= steps:
        raise ends.unexpected(f"fewer than half of the {steps} steps")
    span = shaped_steps(steps, held)
    guess, guess_samples = read_guess(field["guess"], scope, duration, steps)
    control = Control(
        name=name,
        place=field.place,
        guess=guess,
        guess_samples=guess_samples,
        slew=scope.positive(field["slew"]) if field["slew"] else math.inf,
        zero_ends=held,
        frozen=field["frozen"].flag(),
        constant=field["constant"].flag(),
        basis=_read_basis(field["basis"], scope, duration * (span / steps), span),
        filter=_read_filter(field["filter"], scope, duration, steps),
    )
    control = _with_bounds(control, field, scope, (np.arange(steps) + 0.5) * (duration / steps))
    shapes = [key for key in ("frozen", "constant", "basis") if getattr(control, key)]
    if control.zero_ends and control.constant:
        shapes.append("zero_ends")
    if len(shapes) > 1:
        raise field.error(f"{shapes[0]} and {shapes[1]} cannot both hold. Remove one.")
    return control


def read_unknown(name: str, field: Field, scope: Scope) -> Control:
    """A number that is optimised with the pulse: to engines and the search, a constant input."""
    field.entries("{guess: 0, min: -5, max: 5}", UNKNOWN_FIELDS)
    unknown = Control(
        name=name,
        place=field.place,
        guess=scope.scalar(field["guess"], 0) if field["guess"] else ZERO,
        low=scope.number(field["min"]) if field["min"] else -math.inf,
        high=scope.number(field["max"]) if field["max"] else math.inf,
        constant=True,
    )
    _require_order(field, unknown.low, unknown.high)
    return unknown


def _with_bounds(control: Control, field: Field, scope: Scope, midpoints: np.ndarray) -> Control:
    sides = {key: scope.scalar(field[key], TIME) for key in ("min", "max") if field[key]}
    values = {"min": np.array([-math.inf]), "max": np.array([math.inf])}
    for key, side in sides.items():
        if not side.depends:
            values[key] = np.array([side.value])
            continue
        values[key] = Program([side])({TIME: [midpoints]}, midpoints.shape)[0]
        if not (finite := np.isfinite(values[key])).all():
            raise field[key].error(
                f"it is not finite at t = {midpoints[np.argmin(finite)]:g}, the middle of a step. "
                "Look for a division by zero or the root of a negative number."
            )
    timed = any(side.depends for side in sides.values())
    control = dataclasses.replace(
        control,
        low=float(values["min"].min()),
        high=float(values["max"].max()),
        timed_bounds=Program([sides.get("min", ZERO), sides.get("max", ZERO)]) if timed else None,
    )
    low, high = control.bounds_at(midpoints if timed else midpoints[:1])
    step = np.argmax(low > high)
    _require_order(field, low[step], high[step], midpoints[step] if timed else None)
    return control


def _require_order(field: Field, low: float, high: float, time: float | None = None) -> None:
    if low > high:
        when = "" if time is None else f" at t = {time:g}"
        remedy = "Swap them." if time is None else "Keep min at or below max at all times."
        raise field.error(
            f"the range is upside down{when}: min is {low:g} and max is {high:g}. {remedy}"
        )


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
    return Basis(kind, count)


def _read_filter(
    field: Field, scope: Scope, duration: float, steps: int, of_channel: bool = False
) -> Filter | None:
    if not field:
        return None
    kind, numbers = field.only("{time_constant: 0.1}", filters.KINDS)
    if kind != "impulse":
        width = scope.positive(numbers)
        if steps and not duration / steps / 100 < width < 10 * duration:
            notice(
                f"{numbers.place}: it is {width:g}, where a step lasts {duration / steps:.3g} and "
                f"the pulse {duration:.3g}. Check its unit."
            )
        return Filter(kind, (width,))
    if isinstance(numbers.value, np.ndarray):
        numbers = Field(numbers.value.tolist(), numbers.path, numbers.locate)
    taps = tuple(_read_tap(item, scope, of_channel) for item in numbers.items("[0.6, 0.3, 0.1]"))
    if not any(taps):
        raise numbers.unexpected("a response that is not all zero")
    return Filter(kind, taps)


def _read_tap(field: Field, scope: Scope, may_be_complex: bool) -> complex:
    tap = scope.value(field, 0)
    if not isinstance(tap, Scalar):
        raise field.unexpected("a number")
    if not (tap.real or may_be_complex):
        raise field.unexpected("a real number. A complex response belongs to a channel's filter")
    return tap.value


def read_channels(
    field: Field, scope: Scope, names: list[str], duration: float = 0, steps: int = 0
) -> tuple[Channel, ...]:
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
        most, rms = (scope.positive(entry[k]) if entry[k] else math.inf for k in ("max", "rms"))
        if phase_only and rms < most:
            raise entry["rms"].error(
                f"it is {rms:g}, but phase_only keeps the amplitude at {most:g} all the time. "
                "Lower max, or remove rms or phase_only."
            )
        response = _read_filter(entry["filter"], scope, duration, steps, of_channel=True)
        channels.append(
            Channel(name, pair[0], pair[1], most, phase_only, entry.place, response, rms)
        )
    return tuple(channels)
