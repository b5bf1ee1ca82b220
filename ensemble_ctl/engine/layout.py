"""A large equation as its kernel reads it: short stretches of its diagonals, a vector each.

The rows are taken in blocks of as many as a vector has lanes. A *stretch* is the part of one
diagonal within one block, so its product needs one run of the state and no gathering. Ladders and
their tensor products fill the stretches well, and so does a dense matrix.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_ctl.engine.alignment import aligned_zeros
from ensemble_ctl.model.linear.form import Sparse

RUNS_TOGETHER = 4  # halves of columns: their sums and operands just fill 16 registers


class Stretches(NamedTuple):
    """The tables of one matrix Σ c_k G_k. A complex stretch has two values, real and imaginary."""

    block_ends: np.ndarray  # [block]: the end of its stretches
    sources: np.ndarray  # [stretch]: where in the state its run starts
    moved: np.ndarray  # [stretch that a control changes, 3]: its number, first row and source
    term_ends: np.ndarray  # [term]: the end of its shares
    share_values: np.ndarray  # [share]: the value that it adds to
    share_weights: np.ndarray  # [share, lane]


class Layout:
    """States are [column, half, padded level]; only a ket has two halves, Re and Im."""

    def __init__(
        self, matrices: Sequence[Sparse], steered: Sequence[bool], size: int, lanes: int
    ) -> None:
        self.lanes, self._steered = lanes, np.array(steered, bool)
        self.halves = 2 if all(_is_complex(matrix, size) for matrix in matrices) else 1
        self.levels = size // self.halves
        self.padded = -(-self.levels // lanes) * lanes
        self.decays = np.array([_symmetric_norm(matrix, size) for matrix in matrices])
        self.forward = self._stretches(matrices)
        self.is_skew = not self.decays.any()
        flipped = [Sparse(m.columns, m.rows, m.values) for m in matrices]
        self.backward = self.forward if self.is_skew else self._stretches(flipped)

    def columns_together(self, columns: int) -> int:
        """How many the kernel takes at once, to share each load of the matrix."""
        return math.gcd(columns, RUNS_TOGETHER // self.halves)

    def pad(self, states: np.ndarray, padded: np.ndarray) -> None:
        """Write `states` […, n] into `padded` […, half, padded level]."""
        padded[..., : self.levels] = states.reshape(*states.shape[:-1], self.halves, -1)
        padded[..., self.levels :] = 0

    def unpadded(self, padded: np.ndarray) -> np.ndarray:
        return padded[..., : self.levels].reshape(*padded.shape[:-2], -1)

    def _stretches(self, matrices: Sequence[Sparse]) -> Stretches:
        levels, lanes = self.levels, self.lanes
        terms = np.repeat(np.arange(len(matrices)), [len(m.values) for m in matrices])
        rows, columns, values = (
            np.concatenate([getattr(m, name) for m in matrices])
            for name in ("rows", "columns", "values")
        )
        left = columns < levels  # a complex matrix is known by its left blocks, Re above Im
        terms, columns, values = terms[left], columns[left], values[left]
        halves, rows = np.divmod(rows[left].astype(np.int64), levels)
        blocks, lane = np.divmod(rows, lanes)
        span = levels + lanes  # of the sources, which start up to a vector before the state
        names, stretch = np.unique(blocks * span + (columns - lane + lanes), return_inverse=True)
        block_of, sources = names // span, names % span - lanes

        count = len(names) * self.halves
        places = terms * count + stretch * self.halves + halves
        shares, share = np.unique(places, return_inverse=True)
        weights = aligned_zeros(len(shares) * lanes).reshape(-1, lanes)
        weights[share, lane] = values
        moved = np.unique(stretch[self._steered[terms]])
        return Stretches(
            np.searchsorted(block_of, np.arange(self.padded // lanes), side="right"),
            sources,
            np.column_stack([moved, block_of[moved] * lanes, sources[moved]]),
            np.searchsorted(shares // count, np.arange(len(matrices)), side="right"),
            shares % count,
            weights,
        )


def _is_complex(matrix: Sparse, size: int) -> bool:
    """Whether it has the blocks [[Re, −Im], [Im, Re]]."""
    if size % 2:
        return False
    half = size // 2
    signs = np.where((matrix.rows < half) == (matrix.columns < half), 1, -1)
    turned = Sparse(
        (matrix.rows + half) % size, (matrix.columns + half) % size, -signs * matrix.values
    )
    return not _sum_of(matrix, turned, size)[1].any()


def _symmetric_norm(matrix: Sparse, size: int) -> float:
    """A bound on the part that shrinks or stretches a state: its largest sum over a row."""
    rows, values = _sum_of(matrix, Sparse(matrix.columns, matrix.rows, matrix.values), size)
    return float(np.bincount(rows, np.abs(values), size).max()) / 2


def _sum_of(first: Sparse, second: Sparse, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the values of the entries of a sum."""
    flat = np.concatenate([m.rows.astype(np.int64) * size + m.columns for m in (first, second)])
    places, slots = np.unique(flat, return_inverse=True)
    return places // size, np.bincount(slots, np.r_[first.values, second.values])
