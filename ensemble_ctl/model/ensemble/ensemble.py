"""An ensemble: independent laws of the parameters, noise, and the members drawn from them.

Samplers know no laws. They choose points of a unit cube, and `Ensemble.at` maps those to members.
The cube has an axis for each law with more than one member, and after them one for each standard
normal number that fixes a member's noise.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble_ctl.model.ensemble.laws import Continuous, Discrete, Law, inside
from ensemble_ctl.model.ensemble.members import Members
from ensemble_ctl.model.ensemble.noise import Process, interleaved

__all__ = ["Continuous", "Discrete", "Ensemble", "Law", "Members"]

_TYPICAL = 8  # members, enough to judge a scale by
_REALISATIONS_PER_POINT = 16  # noise has many axes, so a grid gives it more than one law's points


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`names` are those of the parameters, in the order of the columns of the `laws`."""

    names: tuple[str, ...]
    laws: tuple[Law, ...]
    noise: tuple[Process, ...] = ()

    @cached_property
    def axes(self) -> tuple[Law, ...]:
        """The laws with more than one member: the leading axes of the unit cube."""
        return tuple(law for law in self.laws if law.size > 1)

    @property
    def parameter_dimensions(self) -> int:
        return len(self.axes)

    @cached_property
    def noise_width(self) -> int:
        """The columns of a member, and the axes of the cube, that fix its noise."""
        return sum(process.width for process in self.noise)

    @property
    def dimensions(self) -> int:
        return self.parameter_dimensions + self.noise_width

    @property
    def width(self) -> int:
        """The columns of a member."""
        return len(self.names) + self.noise_width

    @cached_property
    def law_of(self) -> dict[str, Law]:
        laws = [law for law in self.laws for _ in range(law.width)]
        return dict(zip(self.names, laws, strict=True))

    @cached_property
    def constants(self) -> dict[str, float]:
        """The parameters that have one value only."""
        values = self.at(np.full((1, self.parameter_dimensions), 0.5))[0, : len(self.names)]
        return {
            name: float(value)
            for name, value in zip(self.names, values, strict=True)
            if self.law_of[name].size == 1
        }

    @property
    def size(self) -> float:
        """The number of members; infinite with a continuous law or with noise."""
        finite = not self.noise_width and all(isinstance(law, Discrete) for law in self.laws)
        return self.grid_size(1) if finite else math.inf

    def at(self, units: np.ndarray) -> np.ndarray:
        """The values [member, column] at the quantiles `units[member, dimension]`.

        Quantiles of the `parameter_dimensions` alone give members without noise.
        """
        values = np.zeros((self.width, len(units))).T
        column, quantiles = 0, iter(units.T)
        for law in self.laws:
            block = law.at(next(quantiles)) if law.size > 1 else law.grid(1).values
            values[:, column : column + law.width] = block
            column += law.width
        if self.noise_width and units.shape[1] > self.parameter_dimensions:
            values[:, column:] = _normal(units[:, self.parameter_dimensions :])
        return values

    def draw(self, count: int, random: np.random.Generator) -> Members:
        return Members.of(self.at(random.random((count, self.dimensions))))

    def central(self) -> np.ndarray:
        """One member, as [1, column]: each parameter at its law's median, and no noise."""
        medians = [law.central() for law in self.laws]
        return np.concatenate([*medians, np.zeros(self.noise_width)])[None]

    def typical(self) -> Members:
        """A few fixed members, for judging scales; the first is the median, without noise."""
        units = np.random.default_rng(0).uniform(0.05, 0.95, (_TYPICAL, self.dimensions))
        units[0] = 0.5
        return Members.of(self.at(units if self.dimensions else units[:1]))

    def with_noise(self, named: np.ndarray, random: np.random.Generator | None) -> np.ndarray:
        """Whole members from `named[member, parameter]`, with fresh noise, or else with none."""
        if not self.noise_width:
            return named
        shape = len(named), self.noise_width
        normals = np.zeros(shape) if random is None else random.standard_normal(shape)
        return np.hstack([named[:, : len(self.names)], normals])

    def noise_means(self, values: np.ndarray, parts: int) -> np.ndarray:
        """The mean over each of so many equal parts of the pulse, as [process, part, member]."""
        means = np.empty((len(self.noise), parts, len(values)))
        for index, process in enumerate(self.noise):
            means[index] = process.means(values[:, self._noise_columns[index]], parts)
        return means

    @cached_property
    def _noise_columns(self) -> list[np.ndarray]:
        return [len(self.names) + columns for columns in interleaved(self.noise)]

    def grid_size(self, points: int) -> int:
        rows = math.prod(
            len(law.members) if isinstance(law, Discrete) else points for law in self.laws
        )
        return rows * self._repeats(rows, _REALISATIONS_PER_POINT * points)

    def grid(self, points: int) -> Members:
        """Midpoints of equally likely cells; a discrete law gives all of its values."""
        named = Members.product(law.grid(points) for law in self.laws)
        return self._with_scattered_noise(named, _REALISATIONS_PER_POINT * points)

    def gauss(
        self, nodes: int | Sequence[int], tail: float | None = None, realisations: int = 256
    ) -> Members:
        """The product of the Gauss rules of the `axes`, with about so many `nodes` on each.

        With a `tail`, each rule also holds the ends of its law's range, at a weight of 0. Noise has
        too many axes for such a rule, so each row gets a realisation of its own, and the rows are
        repeated until there are that many `realisations`.
        """
        counts = [nodes] * len(self.axes) if isinstance(nodes, int) else nodes
        rules = {law: law.gauss(int(count)) for law, count in zip(self.axes, counts, strict=True)}
        if tail is not None:
            rules = {law: _with_ends(rule, law.extremes(tail)) for law, rule in rules.items()}
        named = Members.product(rules[law] if law in rules else law.grid(1) for law in self.laws)
        return self._with_scattered_noise(named, realisations)

    def span(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest quantile on each axis; an infinite end is cut at `tail`."""
        ends = [law.edges(tail)[[0, -1]] for law in self.axes]
        low, high = np.reshape([*ends, *[[tail, 1 - tail]] * self.noise_width], (-1, 2)).T
        return low, high

    def corners(self, tail: float, most: int = 256) -> np.ndarray:
        """The quantiles of every corner, or of `most` scattered ones if there are more.

        Each interval of a law has corners of its own. A corner has no noise.
        """
        edges = [law.edges(tail) for law in self.axes]
        counts = np.array([len(quantiles) for quantiles in edges], int)
        if (total := math.prod(counts.tolist())) <= most:
            choices = np.arange(total)[:, None] // (np.cumprod(counts) // counts)
        else:
            choices = np.random.default_rng(0).integers(0, max(counts), (most, len(counts)))
        units = np.full((len(choices), self.dimensions), 0.5)
        for axis, quantiles in enumerate(edges):
            units[:, axis] = quantiles[choices[:, axis] % len(quantiles)]
        return units

    def _repeats(self, rows: int, realisations: int) -> int:
        return -(-realisations // rows) if self.noise_width else 1

    def _with_scattered_noise(self, named: Members, realisations: int) -> Members:
        """Each row, as often as it takes, with the next point of one fixed Sobol sequence."""
        if not self.noise_width:
            return named
        from scipy.stats import qmc

        repeats = self._repeats(len(named), realisations)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # it prefers powers of two
            units = qmc.Sobol(self.noise_width, seed=0).random(repeats * len(named))
        # The points are multiples of 2⁻³⁰, and one of exactly 0 would be eight deviations out.
        normals = _normal(units + 2.0**-31)
        return Members.of(
            np.hstack([np.repeat(named.values, repeats, axis=0), normals]),
            np.repeat(named.weights / repeats, repeats),
        )


def _normal(units: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(inside(units))


def _with_ends(rule: Members, ends: np.ndarray) -> Members:
    new = [end for end in ends if not (rule.values == end).all(axis=1).any()]
    return Members(np.vstack([rule.values, *new]), np.r_[rule.weights, np.zeros(len(new))])
