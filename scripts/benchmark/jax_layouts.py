"""Ways to hold the states in JAX, and to multiply them by A.

Each builds A once per step from the coefficients `c[term][member]`, and applies it at each order.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from benchmark.model import Model

Tree = Any  # an array, or a container of arrays


class Last:
    """States [level, column, member], and a dense A for each member."""

    def __init__(self, model: Model) -> None:
        self.matrices = model.matrices

    def packed(self, states: np.ndarray) -> Tree:
        return states

    def unpacked(self, x: Tree) -> Tree:
        return x

    def by_member(self, values: Tree) -> Tree:
        """A number for each member, shaped to multiply the states."""
        return values

    def build(self, c: list[Tree]) -> Tree:
        return sum(matrix[:, :, None, None] * c[k] for k, matrix in enumerate(self.matrices))

    def apply(self, a: Tree, x: Tree) -> Tree:
        return (a * x).sum(axis=1)


class Columns(Last):
    """The same, with the sum over A's columns written out."""

    def apply(self, a: Tree, x: Tree) -> Tree:
        return sum(a[:, j] * x[j] for j in range(len(x)))


class First(Last):
    """States [member, level, column], and a batch of small matrix products."""

    def packed(self, states: np.ndarray) -> Tree:
        return np.moveaxis(states, 2, 0)

    def unpacked(self, x: Tree) -> Tree:
        return jnp.moveaxis(x, 0, 2)

    def by_member(self, values: Tree) -> Tree:
        return values[:, None, None]

    def build(self, c: list[Tree]) -> Tree:
        return sum(self.by_member(c[k]) * matrix for k, matrix in enumerate(self.matrices))

    def apply(self, a: Tree, x: Tree) -> Tree:
        return a @ x


class Entries(Last):
    """An array for each level, with members last, and the nonzero entries written out."""

    def packed(self, states: np.ndarray) -> Tree:
        return list(states[:, 0] if states.shape[1] == 1 else states)

    def unpacked(self, x: Tree) -> Tree:
        return jnp.stack([jnp.atleast_2d(level) for level in x])

    def build(self, c: list[Tree]) -> Tree:
        return c

    def apply(self, a: Tree, x: Tree) -> Tree:
        rows: list[dict[int, Tree]] = [{} for _ in x]
        for k, i, j in zip(*np.nonzero(self.matrices), strict=True):
            entry = self.matrices[k, i, j] * a[k]
            rows[i][j] = rows[i][j] + entry if j in rows[i] else entry
        products = [[entry * x[j] for j, entry in row.items()] for row in rows]
        return [sum(row[1:], row[0]) if row else 0 * x[0] for row in products]


class Diagonals(Last):
    """Members last, and each nonzero diagonal times a shifted state."""

    def build(self, c: list[Tree]) -> Tree:
        _, rows, columns = np.nonzero(self.matrices)
        bands = {}
        for shift in np.unique(columns - rows).tolist():
            ends = max(-shift, 0), max(shift, 0)
            values = [np.pad(matrix.diagonal(shift), ends) for matrix in self.matrices]
            bands[shift] = sum(v[:, None, None] * c[k] for k, v in enumerate(values) if v.any())
        return bands

    def apply(self, a: Tree, x: Tree) -> Tree:
        edge = max(map(abs, a))
        padded = jnp.pad(x, ((edge, edge), (0, 0), (0, 0)))
        return sum(band * padded[edge + shift :][: len(x)] for shift, band in a.items())


class Terms(Last):
    """Members last, and one large matrix product for all terms and members."""

    def build(self, c: list[Tree]) -> Tree:
        return c

    def apply(self, a: Tree, x: Tree) -> Tree:
        scaled = jnp.stack(a)[:, None, None] * x
        return (np.hstack(self.matrices) @ scaled.reshape(len(a) * len(x), -1)).reshape(x.shape)


LAYOUTS = {
    kind.__name__.lower(): kind for kind in (First, Last, Columns, Entries, Diagonals, Terms)
}
