"""Gauss rules in one variable: n nodes and positive weights that give a law's first 2n moments.

A member's error is smooth in its parameters, so a few dozen such nodes give the mean that
thousands of random members would. Each function returns (nodes, weights), with weights that sum
to 1. No node lies beyond the quantile `tail`, since the equation was checked only that far.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

Rule = tuple[np.ndarray, np.ndarray]

LONG_TAIL = 30
"""A law that is so many times wider than its middle half would spend its nodes in its tails."""

_HEAVY_TAIL = 1000  # the same ratio, for a law that has next to no moments, such as Cauchy's
_BOUNDED_REACH = 8  # standard deviations: as near to a finite end as a quantile can come
_POINTS_PER_NODE, _FEWEST_POINTS = 4, 100  # on each side of the median, to tabulate a law
# Finding a rule costs the cube of its nodes, so a longer one is pieced together from panels.
_PANEL_NODES = 128
_EXHAUSTED = 1e-13  # of the range: the points hold no further orthogonal polynomial
_WIDEST_GAP = 0.05  # of the range, between neighbouring values that sample a continuum


@functools.cache
def legendre(count: int) -> Rule:
    """The rule of the uniform law on [0, 1]."""
    if count > _PANEL_NODES:
        share = count // 2 / count
        (lower, of_lower), (upper, of_upper) = legendre(count // 2), legendre(count - count // 2)
        return (
            np.r_[share * lower, share + (1 - share) * upper],
            np.r_[share * of_lower, (1 - share) * of_upper],
        )
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def of_intervals(intervals: Sequence[tuple[float, float]], count: int) -> Rule:
    """A rule on each interval, with its share of the nodes rounded up."""
    total = sum(high - low for low, high in intervals)
    nodes, weights = [], []
    for low, high in intervals:
        share = (high - low) / total
        units, parts = legendre(max(math.ceil(count * share - 1e-9), 1))
        nodes.append(low + (high - low) * units)
        weights.append(share * parts)
    return np.concatenate(nodes), np.concatenate(weights)


def hermite(count: int, tail: float) -> Rule:
    """The rule of the normal law, with its nodes given as quantiles.

    Past ten nodes the plain rule leaves the range, and that of the law cut at `tail` is taken.
    """
    from scipy.special import ndtr, ndtri, roots_hermitenorm

    reach = -ndtri(tail)
    scores, weights = roots_hermitenorm(count)
    if scores.max() > reach:
        scores, weights = of_points(*_normal_scores(reach, reach, count), count)
    return ndtr(scores), weights / weights.sum()


def of_quantiles(
    quantile: Callable[[np.ndarray], np.ndarray],
    bounded: tuple[bool, bool],
    tail: float,
    count: int,
) -> Rule:
    """The rule of any law. With long tails, it is that of a tamer variable: the normal score, or
    at worst the quantile itself.
    """
    from scipy.special import ndtr, ndtri

    lowest, lower, upper, highest = quantile(np.array([tail, 0.25, 0.75, 1 - tail]))
    if highest - lowest <= LONG_TAIL * (upper - lower):
        below, above = np.where(bounded, _BOUNDED_REACH, -ndtri(tail))
        scores, weights = _normal_scores(below, above, count)
        return of_points(quantile(ndtr(scores)), weights, count)
    heavy = not highest - lowest <= _HEAVY_TAIL * (upper - lower)
    units, weights = legendre(count) if heavy else hermite(count, tail)
    return quantile(np.clip(units, tail, 1 - tail)), weights


def of_points(points: np.ndarray, weights: np.ndarray, count: int) -> Rule:
    """The rule of weighted points; it has fewer nodes if there are fewer different points.

    Lanczos's iteration finds the recurrence of the orthogonal polynomials, and the nodes are the
    eigenvalues of its matrix (Golub and Welsch). SciPy has this for the classical laws only.
    """
    if min(count, len(points)) > _PANEL_NODES:
        return _in_two_panels(points[weights > 0], weights[weights > 0], count)
    low, high = points.min(), points.max()
    middle, radius = low / 2 + high / 2, (high / 2 - low / 2) or 1.0
    scaled = (points - middle) / radius
    basis = np.empty((min(count, len(points)), len(points)))
    basis[0] = np.sqrt(weights / weights.sum())
    diagonal, beside = [basis[0] @ (scaled * basis[0])], []
    for degree in range(1, len(basis)):
        vector = scaled * basis[degree - 1]
        for _ in range(2):  # the second pass removes what rounding left of the first
            vector -= (basis[:degree] @ vector) @ basis[:degree]
        if (length := np.linalg.norm(vector)) < _EXHAUSTED:
            break
        basis[degree] = vector / length
        diagonal.append(basis[degree] @ (scaled * basis[degree]))
        beside.append(length)
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    shares = vectors[0] ** 2
    return np.clip(middle + radius * nodes, low, high)[shares > 0], shares[shares > 0]


def _in_two_panels(points: np.ndarray, weights: np.ndarray, count: int) -> Rule:
    """A rule for the lower half of the points, and one for the upper half."""
    halves = np.array_split(np.argsort(points), min(2, len(points)))
    nodes, shares = [], []
    for half, own in zip(halves, (count - count // 2, count // 2), strict=False):
        values, parts = of_points(points[half], weights[half], own)
        nodes.append(values)
        shares.append(parts * weights[half].sum() / weights.sum())
    return np.concatenate(nodes), np.concatenate(shares)


def is_continuum(values: np.ndarray, weights: np.ndarray) -> bool:
    """Whether a list samples one range so densely that a node may lie between its values.

    Whole numbers may be counts, and a wide gap may part two bands.
    """
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    bulk = values[order][(below > 0.01) & (below - weights[order] < 0.99)]
    lower, upper = values[order][np.searchsorted(below, [0.25, 0.75])]
    return bool(
        (values != np.round(values)).any()
        and 0 < np.ptp(values) <= LONG_TAIL * (upper - lower)
        and np.diff(bulk).max() <= _WIDEST_GAP * np.ptp(values)
    )


def _normal_scores(below: float, above: float, count: int) -> Rule:
    """The standard normal law from −below to above, on enough points for a rule of `count` nodes.

    The halves are kept apart, as many laws have a kink at the median. What lies beyond an end is
    put at that end.
    """
    from scipy.special import ndtr

    units, parts = legendre(max(_POINTS_PER_NODE * count, _FEWEST_POINTS))
    scores = np.r_[-below * units, above * units]
    weights = np.r_[below * parts, above * parts] * np.exp(-(scores**2) / 2) / math.sqrt(math.tau)
    return np.r_[scores, -below, above], np.r_[weights, ndtr(-below), ndtr(-above)]
