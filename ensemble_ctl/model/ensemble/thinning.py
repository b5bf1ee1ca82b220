"""A few weighted rows that stand in for a long table, as a Gauss rule does for a law.

By Carathéodory's theorem, some n rows with positive weights have the same means of any n functions
as the whole table. The functions here are the lowest polynomials along the table's principal axes,
so the rows also give the mean of any smooth function closely. They are real rows: a map's columns
are often tied to each other, and an invented row might break that tie.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from ensemble_ctl.model.ensemble.quadrature import LONG_TAIL

# The cost grows as the cube of the rows that are chosen together. For more, the table is halved.
_MOST_TOGETHER = 256
# A smooth function's terms are taken to shrink by this factor with each degree along the widest
# axis. It decides when a narrow axis is worth more than one further degree along a wide one.
_DECAY = 0.5
_FLAT = 1e-7  # an axis this much narrower than the widest one is rounding
_ROWS_AT_ONCE = 2048  # whose polynomials fit in a processor's cache


def median(column: np.ndarray, weights: np.ndarray) -> float:
    """Of two values that share the middle, the higher one."""
    order = np.argsort(column)
    below = np.cumsum(weights[order])[:-1]
    return column[order[np.searchsorted(below, weights.sum() * (0.5 + 1e-12), side="right")]]


def thinned(table: np.ndarray, weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices of at most `count` rows of `table[row, column]`, and their new weights."""
    if len(table) <= count:
        return np.arange(len(table)), weights
    coordinates, spreads = _principal_coordinates(table, weights)
    if not len(spreads):
        return np.zeros(1, int), weights.sum(keepdims=True)
    if count == 1:
        return np.argmin((coordinates**2).sum(axis=1), keepdims=True), weights.sum(keepdims=True)
    if count <= _MOST_TOGETHER:
        return _matching(_Polynomials(coordinates, spreads, count), weights)
    halves = np.array_split(np.argsort(coordinates[:, 0]), 2)
    kept, shares = [], []
    for half, part in zip(halves, (count - count // 2, count // 2), strict=True):
        rows, share = thinned(table[half], weights[half], part)
        kept.append(half[rows])
        shares.append(share)
    return np.concatenate(kept), np.concatenate(shares)


def _principal_coordinates(table: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates [row, axis] about the mean, and the spread along each axis, the widest first.

    Every column counts alike, whatever its unit.
    """
    weights = weights / weights.sum()
    columns = [_tamed(column, weights) for column in table.T if column.min() < column.max()]
    if not columns:
        return np.empty((len(table), 0)), np.empty(0)
    centred = np.column_stack(columns)
    centred -= weights @ centred
    centred /= np.abs(centred).max(axis=0)
    centred /= np.sqrt(weights @ centred**2)
    variances, axes = np.linalg.eigh(centred.T @ (weights[:, None] * centred))
    wide = np.flatnonzero(variances > _FLAT**2 * variances[-1])[::-1]
    return centred @ axes[:, wide], np.sqrt(variances[wide])


def _tamed(column: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A column with far outliers is compressed, or its bulk would be one point to a polynomial."""
    if np.ptp(column) <= LONG_TAIL * (weights @ np.abs(column - weights @ column)):
        return column
    offsets = column - median(column, weights)
    typical = median(np.abs(offsets), weights) or weights @ np.abs(offsets)
    return np.arcsinh(offsets / typical)


class _Polynomials:
    """The `count` most telling products of Chebyshev polynomials of the coordinates."""

    def __init__(self, coordinates: np.ndarray, spreads: np.ndarray, count: int) -> None:
        low, high = coordinates.min(axis=0), coordinates.max(axis=0)
        self.count = count
        self._scaled = np.ascontiguousarray(((2 * coordinates - low - high) / (high - low)).T)
        self._degrees = np.array([*_degrees(-np.log(_DECAY * spreads / spreads[0]), count)])

    def at(self, rows: np.ndarray) -> np.ndarray:
        """[polynomial, row]"""
        values = np.ones((self.count, len(rows)))
        for scaled, degrees in zip(self._scaled, self._degrees.T, strict=True):
            if degrees.any():
                chebyshev = np.polynomial.chebyshev.chebvander(scaled[rows], degrees.max()).T
                values[degrees > 0] *= chebyshev[degrees[degrees > 0]]
        return values


def _degrees(costs: np.ndarray, count: int) -> Iterator[tuple[int, ...]]:
    """The `count` cheapest choices of a degree for each axis, at these costs for each degree."""
    pending = [(0.0, 0, (0,) * len(costs))]
    for _ in range(count):
        cost, first, degrees = heapq.heappop(pending)
        yield degrees
        for axis in range(first, len(costs)):  # raising axes in order reaches each choice once
            raised = (*degrees[:axis], degrees[axis] + 1, *degrees[axis + 1 :])
            heapq.heappush(pending, (cost + costs[axis], axis, raised))


def _matching(polynomials: _Polynomials, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and weights that keep the sum of every polynomial.

    Each round deals the rows into twice as many groups as there are polynomials, treats each group
    as one point, and drops half of the groups (Litterer and Lyons's recombination).
    """
    rows = np.random.default_rng(0).permutation(len(weights))
    weights = weights[rows]
    while len(rows) > polynomials.count:
        groups = min(2 * polynomials.count, len(rows))
        group_of = np.arange(len(rows)) % groups
        masses = np.bincount(group_of, weights)
        sums = np.zeros((polynomials.count, groups))
        stride = groups * max(_ROWS_AT_ONCE // groups, 1)
        for first in range(0, len(rows), stride):
            values = polynomials.at(rows[first : first + stride]) * weights[first : first + stride]
            for start in range(0, values.shape[1], groups):
                dealt = values[:, start : start + groups]
                sums[:, : dealt.shape[1]] += dealt
        weights = weights / masses[group_of] * _reduced(sums / masses, masses)[group_of]
        rows, weights = rows[weights > 0], weights[weights > 0]
    order = np.argsort(rows)
    return rows[order], weights[order]


def _reduced(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """New weights with the same `values[function, point] @ weights`, of which no more are above 0
    than there are functions.
    """
    # Each of these moves changes no sum. It is followed until one weight reaches 0, and the later
    # moves are then made to leave that weight alone.
    moves = np.linalg.qr(values.T, mode="complete")[0].T[len(values) :].copy()
    weights = weights.copy()
    for number, move in enumerate(moves):
        rates = np.divide(move, weights, out=np.zeros(len(move)), where=weights > 0)
        point = np.abs(rates).argmax()
        weights = np.maximum(weights - move / rates[point], 0)
        weights[point] = 0
        later = moves[number + 1 :]
        later -= np.outer(later[:, point] / move[point], move)
        later[:, point] = 0
    return weights
