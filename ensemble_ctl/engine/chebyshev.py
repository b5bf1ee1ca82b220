"""Chebyshev's series for a step, whose length grows gently with the angle that the step turns.

With A' = 2A/ρ and ρ ≥ ‖A‖, exp(A) = J₀(ρ) + 2 Σ J_k(ρ) P_k, where P₀ = 1, P₁ = A'/2, and
P_(k+1) = A' P_k + P_(k−1). It takes about ρ + 10 ρ^⅓ products, where Taylor's takes 7ρ. With decay
the P_k grow, so a step is then cut into slices within which they grow little.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ensemble_ctl.engine import series

LONGEST_SLICE = 48.0  # radians. A longer one saves few products, and its tape leaves the cache
_SHORTEST_SLICE = 2.0**-10  # keeps 2/ρ finite; it needs four products
_RADII_PER_DOUBLING = 8  # radii are rounded up to so few, so that their series can be kept
_LARGEST_GROWTH = 3.5  # the logarithm of the largest P_k that counts: under two digits are lost
_DAMPING_STEP, _LEAST_DAMPING = 4.0, 4.0**-10  # the share of decay in ρ is rounded up likewise
_CROUZEIX = 1 + math.sqrt(2)  # by which a series may err more on a matrix than on its range
_SPARE_TERMS = 60  # past ρ, by which the Bessel functions have long fallen below any tolerance
HIGHEST_ORDER = int(LONGEST_SLICE) * 2 + _SPARE_TERMS


class Plan(NamedTuple):
    """For each slice: its part, the factor from A to A', its order, and where its series starts."""

    parts: np.ndarray
    factors: np.ndarray
    orders: np.ndarray
    firsts: np.ndarray
    weights: np.ndarray  # of all the series, end to end


def plan(norms: np.ndarray, decays: np.ndarray) -> Plan:
    """From bounds on ‖A‖ and on the norm of its symmetric part, for each part."""
    share = np.max(decays / np.maximum(norms, _SHORTEST_SLICE))
    damping = 0.0
    if share > 0:
        damping = min(
            _DAMPING_STEP ** math.ceil(math.log(max(share, _LEAST_DAMPING), _DAMPING_STEP)), 1
        )
    longest = min(
        LONGEST_SLICE, _LARGEST_GROWTH / math.log(_growth(damping)) if damping else math.inf
    )
    counts = np.maximum(np.ceil(norms / longest), 1).astype(int)
    rungs = np.ceil(_RADII_PER_DOUBLING * np.log2(np.maximum(norms / counts, _SHORTEST_SLICE)))
    distinct, which = np.unique(rungs, return_inverse=True)
    radii = 2 ** (distinct / _RADII_PER_DOUBLING)
    weights = [
        _weights(radius, damping, series.step_tolerance(len(norms))) for radius in radii.tolist()
    ]
    lengths = np.array([len(each) for each in weights])
    parts = np.repeat(np.arange(len(norms)), counts)
    which = which[parts]
    firsts = np.cumsum(lengths) - lengths
    factors = 2 / (radii[which] * counts[parts])
    return Plan(parts, factors, lengths[which] - 1, firsts[which], np.concatenate(weights))


def _growth(damping: float) -> float:
    """Of P_k with each k, at the worst place in the range: the corner ρ·(i − damping)."""
    corner = complex(1, damping)
    return abs(corner + (corner**2 - 1) ** 0.5)


@functools.lru_cache(maxsize=4096)
def _weights(radius: float, damping: float, tolerance: float) -> np.ndarray:
    weights = 2 * _bessel(radius, 2 * math.ceil(radius) + _SPARE_TERMS)
    weights[0] /= 2
    k = np.arange(len(weights))
    sizes = np.abs(weights) * _growth(damping) ** k * (_CROUZEIX if damping else 1)
    # By Markov's inequality, P_k's slope is at most k²/ρ times its size.
    excess = np.maximum(sizes / tolerance, sizes * k**2 / radius / series.SLOPE_TOLERANCE)
    left_out = np.cumsum(excess[::-1])[::-1]
    return weights[: max(int(np.argmax(left_out <= 1)), 2)]


def _bessel(x: float, count: int) -> np.ndarray:
    """J₀(x), J₁(x), …, by Miller's downward recurrence.

    Their rounding then cancels in J₀ + 2 Σ J_2k = 1. SciPy's err by up to 1e-15 each, always the
    same way, which adds up over the steps.
    """
    ratios, ratio = np.ones(count), 0.0
    for k in range(count - 1, 0, -1):
        ratios[k] = ratio = 1 / (2 * k / x - ratio)
    values = np.cumprod(ratios)
    return values / (2 * math.fsum(values[::2]) - values[0])
