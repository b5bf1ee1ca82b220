"""What the equation does in time to one matrix element of a drive.

An instrument adds a carrier to a shape, and its gain may wobble. It does not add an envelope, a
sweep or a phase program that only the equation knows. These differ in who has them: a wobble
differs from member to member, and an envelope is common to all.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble_ctl.model.drives.probe import MEMBERS

_ROUNDING = 1e-4  # a relative change that no instrument resolves
_CHANCE = 4 / math.sqrt(MEMBERS)  # four standard errors of a mean, in units of the spread
# A flaw of the instrument, such as droop, may have a mean too. It is small, and uncertain by a
# fair share of itself.
_LARGEST_FLAW, _LEAST_UNCERTAINTY = 0.15, 0.125
_SILENT = 1e-3  # of the strongest member's gain


class Course(NamedTuple):
    """Its rates are angular, and the median over the members."""

    is_shaped: bool  # by an envelope, a sweep or a phase program
    turning: float = 0.0  # of the element's phase
    beat: float = 0.0  # ω, where the element holds cos(ωt) as a factor


def is_systematic(deviations: np.ndarray) -> bool:
    """Whether relative deviations [member, ...] are common to the members, and no mere flaw."""
    mean = deviations.mean(axis=0)
    common, spread = rms(mean), rms(deviations - mean)
    is_flaw = common < _LARGEST_FLAW and spread > _LEAST_UNCERTAINTY * common
    return common > max(_ROUNDING, _CHANCE * spread) and not is_flaw


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(abs(values) ** 2)))


def driven(values: np.ndarray) -> np.ndarray:
    """Which members feel an element [member, time] at all."""
    sizes = np.linalg.norm(values, axis=1)
    return np.asarray(sizes > _SILENT * sizes.max())


def course_of(values: np.ndarray, rates: np.ndarray) -> Course:
    """From an element [member, time] on even times, and its derivative in time."""
    if values.shape[1] == 1:
        return Course(False)
    felt = driven(values)
    size = np.sqrt(np.mean(abs(values[felt]) ** 2, axis=1, keepdims=True))
    values, rates = values[felt] / size, rates[felt] / size
    turning = float(np.median(np.mean((values.conj() * rates).imag, axis=1)))
    if not _is_shaped(_without_tone(values)):
        return Course(False, turning)
    # Only r = cos(ωt + φ) keeps r² + (r′/ω)² constant. Fit both weights, and look at what is left.
    moduli = abs(values)
    rises = (values.conj() * rates).real / np.maximum(moduli, np.finfo(float).tiny)
    scale = rms(rises) or 1.0
    squares = np.stack([moduli**2, (rises / scale) ** 2], axis=2)
    weights = np.linalg.pinv(squares) @ np.ones(moduli.shape[1])
    if not (weights > 0).all():
        return Course(True)
    amplitudes = np.sqrt(np.einsum("mtk,mk->mt", squares, weights))
    beat = scale * float(np.median(np.sqrt(weights[:, 0] / weights[:, 1])))
    return Course(_is_shaped(amplitudes), turning, beat)


def _without_tone(values: np.ndarray) -> np.ndarray:
    """Each member's element without its steady rotation, however fast that is for the grid."""
    turns = values[:, 1:] * values[:, :-1].conj()
    mean_turn = np.angle(turns.sum(axis=1, keepdims=True))
    phases = np.cumsum(np.angle(turns * np.exp(-1j * mean_turn)), axis=1)
    phases = np.pad(phases, ((0, 0), (1, 0)))
    return abs(values) * np.exp(1j * (phases - phases.mean(axis=1, keepdims=True)))


def _is_shaped(gains: np.ndarray) -> bool:
    return is_systematic(gains / gains.mean(axis=1, keepdims=True) - 1)
