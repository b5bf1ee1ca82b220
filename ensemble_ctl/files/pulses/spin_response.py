"""What a shape does to a lone spin ½ that starts along z, for the figures in a file's header.

Time is counted in durations of the pulse, so amplitudes and offsets are in turns per duration.
"""

import numpy as np

from ensemble_ctl.files.pulses.resampling import on_steps

_MOST_STEPS = 2000  # finer ones change no figure of a header
_INVERTED = -0.7  # an Mz below this is nearer to an inversion than to an excitation
# Offsets on which a bandwidth is looked for. A shape of n steps repeats its profile every n turns.
_OFFSETS, _LEAST_REACH, _MOST_REACH = 1201, 4, 100


def final_mz(turns: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    if len(turns) > _MOST_STEPS:
        turns = on_steps(turns, _MOST_STEPS)
    up, down = np.ones(len(offsets), complex), np.zeros(len(offsets), complex)
    for field in turns:
        turned = np.hypot(abs(field), offsets) / len(turns)
        sine = np.pi / len(turns) * np.sinc(turned)  # of half the angle, over the field's size
        staying, leaving = np.cos(np.pi * turned) - 1j * offsets * sine, -1j * field * sine
        up, down = staying * up - leaving.conj() * down, leaving * up + staying.conj() * down
    return 1 - 2 * abs(down) ** 2


def inverts(turns: np.ndarray, offset: float = 0.0) -> bool:
    return bool(final_mz(turns, np.array([offset]))[0] < _INVERTED)


def bandwidths(turns: np.ndarray) -> tuple[float | None, float | None]:
    """The full widths at half height of |Mxy| and of 1 − Mz, where they have such a peak."""
    reach = np.clip(len(turns) / 2, _LEAST_REACH, _MOST_REACH)
    offsets = np.linspace(-reach, reach, _OFFSETS)
    mz = np.clip(final_mz(turns, offsets), -1, 1)
    return _width(np.sqrt(1 - mz**2), offsets), _width(1 - mz, offsets)


def _width(profile: np.ndarray, offsets: np.ndarray) -> float | None:
    """Between the outermost offsets at which the profile is at half its height."""
    half = profile.max() / 2
    high = np.flatnonzero(profile > half)
    if not len(high) or high[0] == 0 or high[-1] == len(profile) - 1:
        return None
    rising, falling = [high[0] - 1, high[0]], [high[-1] + 1, high[-1]]
    left, right = (np.interp(half, profile[edge], offsets[edge]) for edge in (rising, falling))
    return float(right - left)
