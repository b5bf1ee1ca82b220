"""Whether a drive is in proportion to its controls, at the amplitudes of a real pulse.

Only the part along the drive's own operators counts. What else a field does, such as a Stark shift
or heating, is physics that any waveform has.
"""

import enum

import numpy as np

from ensemble_ctl.model.drives.action import Action
from ensemble_ctl.model.drives.time_course import rms

_PROBED_STEPS = 64
_ROUNDING = 1e-3  # of the drive
_MOST_COMPRESSION = 0.5  # a gain that falls further is no amplifier's
_TURN = np.exp(1j)  # a change of phase that no symmetry of x and y alone survives


class Linearity(enum.Enum):
    LINEAR = enum.auto()
    COMPRESSED = enum.auto()  # the gain depends on the amplitude alone, as an amplifier's does
    OTHER = enum.auto()


def linearity(action: Action, pulse: np.ndarray) -> Linearity:
    """For a `pulse` [step, control] in which the transmitter is not silent."""
    transmitter = action.transmitter
    strongest = np.argmax(abs(transmitter.samples(pulse)))
    steps = np.union1d(np.linspace(0, len(pulse) - 1, _PROBED_STEPS).astype(int), [strongest])
    times = (steps + 0.5) * (action.probe.goal.duration / len(pulse))
    slopes, sent = action.slopes_at(times), transmitter.samples(pulse[steps])
    metric = np.array([[action.product(one, other) for one in slopes] for other in slopes])
    inverse = np.linalg.pinv(metric.transpose(2, 3, 0, 1), rcond=_ROUNDING**2)

    def coefficients(samples: np.ndarray) -> np.ndarray:
        controls = pulse[steps]
        transmitter.put(samples, controls)
        return action.probe.coefficients(action.terms, controls.T, times)

    def excess(samples: np.ndarray) -> np.ndarray:
        """What the equation adds to the samples, as x + iy for each member."""
        linear = sum(a * x for a, x in zip(slopes, (samples.real, samples.imag), strict=False))
        rest = coefficients(samples) - coefficients(0 * samples) - linear
        along = np.stack([action.product(slope, rest) for slope in slopes], axis=2)
        return np.asarray(np.einsum("mtij,mtj->mti", inverse, along) @ [1, 1j][: len(slopes)])

    added = excess(sent)
    if rms(added) <= _ROUNDING * rms(sent):
        return Linearity.LINEAR
    is_mild = transmitter.y is not None and rms(added) < _MOST_COMPRESSION * rms(sent)
    if is_mild and rms((excess(sent * _TURN) - added * _TURN)[0]) <= _ROUNDING * rms(added):
        return Linearity.COMPRESSED
    return Linearity.OTHER
