"""Gauss rules: a few dozen weighted nodes give the mean that thousands of random members would.

Each law of each goal is an axis with a level of its own, and so is a goal's noise. The search
raises a level where a finer rule disagrees (see `refinement.py`).
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

from ensemble_ctl import limits
from ensemble_ctl.model.ensemble.ensemble import Discrete, Ensemble, Law, Members
from ensemble_ctl.model.ensemble.mixture import Mixture
from ensemble_ctl.search.samplers import Sampler

_FEWEST_NODES = 2  # one node would see no spread at all
_GROWTH = 1.25  # of the nodes, with each level. A Gauss rule's error falls steeply with them
# A table of several columns needs about as many rows as a product of rules has nodes.
_FEWEST_ROWS, _ROW_GROWTH = 16, 2
_FEWEST_REALISATIONS = 64  # of noise; each level doubles them
# With more laws a product of rules has more nodes than Sobol points need for the same accuracy.
_MOST_SUITED_LAWS = 4


def suits(ensemble: Ensemble) -> bool:
    """Whether Gauss rules are likely to need fewer members than Sobol points."""
    return all(
        not share.noise_width and sum(map(_columns, share.axes)) <= _MOST_SUITED_LAWS
        for share in _shares(ensemble)
    )


class Quadrature(Sampler):
    """The first rule is the coarsest that has `size` members."""

    is_rule = True

    def __init__(self, ensemble: Ensemble, size: int, seed: int) -> None:
        self._ensemble, self._shares = ensemble, _shares(ensemble)
        self.axes = sum(len(share.axes) + bool(share.noise_width) for share in self._shares) or 1
        self._first_level = 0
        limits.require(
            min(self.count(), 10**30),
            limits.GRID_POINTS,
            "nodes in the coarsest Gauss rule, each a gradient at every iteration",
            "Use sampler=sobol, which suits many parameters.",
        )
        while self.count() < min(size, ensemble.size):
            self._first_level += 1
        self.size = self.count()

    def fixed(self, *levels: int) -> Members:
        rules = [
            share.gauss(nodes, realisations=realisations)
            for share, nodes, realisations in self._sizes(levels)
        ]
        return self._ensemble.join(rules) if isinstance(self._ensemble, Mixture) else rules[0]

    def count(self, *levels: int) -> int:
        return sum(max(math.prod(nodes), noises) for _, nodes, noises in self._sizes(levels))

    def _sizes(self, levels: Sequence[int]) -> Iterator[tuple[Ensemble, list[int], int]]:
        """Each goal's ensemble, the nodes of each of its laws, and its realisations of noise."""
        each = (self._first_level + level for level in itertools.chain(levels, itertools.repeat(0)))
        for share in self._shares:
            nodes = [_nodes(law, next(each)) for law in share.axes]
            yield share, nodes, _FEWEST_REALISATIONS << next(each) if share.noise_width else 1


def _shares(ensemble: Ensemble) -> Sequence[Ensemble]:
    return ensemble.shares if isinstance(ensemble, Mixture) else (ensemble,)


def _columns(law: Law) -> int:
    return len(law.used) if isinstance(law, Discrete) else 1


def _nodes(law: Law, level: int) -> int:
    wanted = _FEWEST_ROWS * _ROW_GROWTH**level if _columns(law) > 1 else _nodes_of_level(level)
    return int(min(wanted, law.size))


@functools.cache
def _nodes_of_level(level: int) -> int:
    return math.ceil(_GROWTH * _nodes_of_level(level - 1)) if level else _FEWEST_NODES


make = Quadrature
