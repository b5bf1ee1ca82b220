"""A gradient as a scanner can play it: on its raster, with ramps, and within its limits.

The ramps lie outside the pulse, so that the spins feel the designed gradient all through the RF.
"""

from typing import NamedTuple

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError
from ensemble_ctl.files.pulses.resampling import intervals_in, means_between

# Ramps stay this far below the limit, since a file holds six digits and readers differ on γ.
_MARGIN = 0.999
_ROUNDING = 1 + 1e-6


class Coil(NamedTuple):
    """The limits of one axis."""

    max_grad: float  # in mT/m
    max_slew: float  # in T/m/s
    raster: float  # in seconds
    gyromagnetic_ratio: float  # in Hz/T, and positive

    @property
    def strongest(self) -> float:
        """In Hz/m."""
        return self.max_grad * 1e-3 * self.gyromagnetic_ratio

    @property
    def steepest(self) -> float:
        """In Hz/m/s."""
        return self.max_slew * self.gyromagnetic_ratio


class Waveform(NamedTuple):
    """Samples in Hz/m at the middles of the raster, and the raster intervals of the two ramps."""

    samples: np.ndarray
    rise: int
    fall: int

    @property
    def is_flat(self) -> bool:
        return not np.ptp(self.samples)

    def with_ramps(self) -> np.ndarray:
        """Each ramp has one more sample at the pulse's own level, so that it ends outside it."""
        up = np.append((np.arange(self.rise) + 0.5) / self.rise, 1) * self.samples[0]
        down = np.append((np.arange(self.fall) + 0.5) / self.fall, 1) * self.samples[-1]
        return np.concatenate([up, self.samples, down[::-1]])

    @property
    def lead(self) -> int:
        """The raster intervals before the pulse."""
        return self.rise + (not self.is_flat)

    def area_after(self, seconds: float, raster: float) -> float:
        """Of all that follows a pulse of so many seconds, in cycles per metre."""
        intervals = len(self.samples) + (not self.is_flat) + self.fall / 2
        return float(self.samples[-1] * (intervals * raster - seconds))


def playable(values: np.ndarray, seconds: float, coil: Coil, name: str) -> Waveform:
    """From `values` in Hz/m on even steps over `seconds`. `name` is that of their control."""
    limits.require(seconds / coil.raster, limits.STEPS, "gradient samples", "Shorten the pulse.")
    if (largest := abs(values).max()) > coil.strongest * _ROUNDING:
        raise InputError(
            f"{name} reaches {coil.max_grad * largest / coil.strongest:.4g} mT/m, and max_grad is "
            f"{coil.max_grad:g} mT/m. Give it a `min` and a `max`, or add your scanner's max_grad=."
        )
    samples = _on_raster(values, seconds, coil)
    slew = abs(np.diff(samples)).max(initial=0) / coil.raster
    if slew > coil.steepest * _ROUNDING:
        raise InputError(
            f"{name} changes by {coil.max_slew * slew / coil.steepest:.4g} T/m/s, and max_slew is "
            f"{coil.max_slew:g} T/m/s. Give it a `slew`, or add your scanner's max_slew=."
        )
    ramps = abs(samples[[0, -1]]) / (_MARGIN * coil.steepest)
    limits.require(ramps.max() / coil.raster, limits.STEPS, "samples in a ramp", "Raise max_slew.")
    return Waveform(samples, *(max(intervals_in(ramp, coil.raster), 1) for ramp in ramps))


def _on_raster(values: np.ndarray, seconds: float, coil: Coil) -> np.ndarray:
    """A jump between steps is spread over the time that it needs, up to one step."""
    count, step = intervals_in(seconds, coil.raster), seconds / len(values)
    if not np.ptp(values):
        return np.full(count, values[0])
    needed = abs(np.diff(values)).max() / (_MARGIN * coil.steepest)
    window = max(min(needed, step), coil.raster)
    held = intervals_in(window + coil.raster, step)  # steps by which each end is continued
    middles = (np.arange(count) + 0.5) * coil.raster + held * step
    continued = np.pad(values, held, "edge")
    return means_between(
        continued, len(continued) * step, middles - window / 2, middles + window / 2
    )
