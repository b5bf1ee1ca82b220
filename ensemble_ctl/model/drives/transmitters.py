"""Which controls share a transmitter, and so a shape file. Gradients are on none."""

from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.drives.probe import Probe
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import hertz_in


@dataclass(frozen=True)
class Transmitter:
    """A channel, or a control that is in none and so has only the phases 0 and 180°.

    Its samples are x + iy, in the unit that `rf_unit` names.
    """

    name: str
    x: int
    y: int | None = None
    factors: tuple[float, float] = (1.0, 1.0)  # from the units of x and of y to that unit

    @property
    def controls(self) -> list[int]:
        return [self.x] if self.y is None else [self.x, self.y]

    def samples(self, pulse: np.ndarray) -> np.ndarray:
        y = 0 if self.y is None else pulse[:, self.y] * self.factors[1]
        return pulse[:, self.x] * self.factors[0] + 1j * y

    def put(self, samples: np.ndarray, pulse: np.ndarray) -> None:
        """Set its columns of `pulse`."""
        pulse[:, self.x] = samples.real / self.factors[0]
        if self.y is not None:
            pulse[:, self.y] = samples.imag / self.factors[1]

    def describe(self, system: System) -> str:
        names = system.control_names
        return f"x = {names[self.x]}" + ("" if self.y is None else f", y = {names[self.y]}")


def rf_controls(system: System) -> list[int]:
    """The controls that are no gradients."""
    gradients = {gradient.control for gradient in system.gradients}
    return [index for index in range(len(system.controls)) if index not in gradients]


def rf_unit(system: System) -> str | None:
    """The unit of `peak=` and of every transmitter's samples."""
    return system.units.unit_of(_first_rf_name(system))


def rf_hertz(system: System, purpose: str) -> float:
    """The hertz in one `rf_unit`, which `purpose` can't do without."""
    return system.units.hertz(purpose, _first_rf_name(system))


def _first_rf_name(system: System) -> str:
    indices = [channel.x for channel in system.channels] + rf_controls(system) + [0]
    return system.control_names[indices[0]]


def transmitters(system: System) -> list[Transmitter]:
    """Those of `declared_transmitters`, for a file that holds one of them."""
    names, controls = system.control_names, rf_controls(system)
    if not controls:
        raise InputError("a shape holds RF, and every control is a gradient. Use a table.")
    if not system.channels and len(controls) > 2:
        raise InputError(
            f"a shape holds one channel, and the system has {len(controls)} controls and no "
            "channels. Pair them in the system file, with a line such as "
            f"`channels: {{rf: {{x: {names[controls[0]]}, y: {names[controls[1]]}}}}}`."
        )
    return declared_transmitters(system)


def declared_transmitters(system: System) -> list[Transmitter]:
    """The channels, and then each other control alone. Without `channels`, two are a pair."""
    names, controls = system.control_names, rf_controls(system)
    pairs = [(channel.name, channel.x, channel.y) for channel in system.channels]
    if not pairs and len(controls) == 2:
        x, y = controls[::-1] if _y_comes_first(system, *controls) else controls
        pairs = [("rf", x, y)]
    paired = {index for _, x, y in pairs for index in (x, y)}
    unit = hertz_in(rf_unit(system))

    def factor(control: int) -> float:
        own = hertz_in(system.units.unit_of(names[control]))
        return own / unit if own and unit else 1.0

    return [
        *(Transmitter(name, x, y, (factor(x), factor(y))) for name, x, y in pairs),
        *(Transmitter(names[x], x, None, (factor(x), 1.0)) for x in controls if x not in paired),
    ]


def phase_negated(pulse: np.ndarray, system: System) -> np.ndarray:
    """The pulse with x − iy in place of x + iy, on every channel."""
    negated = pulse.copy()
    for transmitter in transmitters(system):
        transmitter.put(transmitter.samples(pulse).conj(), negated)
    return negated


def largest_amplitude(pulse: np.ndarray, system: System) -> float:
    """Of any transmitter, in the `rf_unit`."""
    peaks = (float(abs(each.samples(pulse)).max()) for each in declared_transmitters(system))
    return max(peaks, default=0.0)


def _y_comes_first(system: System, first: int, second: int) -> bool:
    """Whether the Hamiltonian is first·Iy + second·Ix, whatever the two are called."""
    probe = Probe(system.goals[0])
    if not probe.is_hamiltonian:
        return False
    terms = probe.terms_with([first, second])
    with np.errstate(all="ignore"):
        slopes = [probe.slope(terms, each, 1.0, probe.times[:1]) for each in (first, second)]
        one, other = (np.tril(probe.total(terms, slope[:, 0, 0]), -1) for slope in slopes)
        is_real = not other.imag.any() and not one.real.any()
        return bool(is_real and np.vdot(other.real, one.imag) > 0)
