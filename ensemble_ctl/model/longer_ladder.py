"""A system with one of its ladders made longer, to see whether the cut matters.

A file can't simply be read again with another n, since its other sizes and indices follow from n
in ways that only its author knows. But along a ladder, the entries d places off the diagonal are
√((k+1)…(k+d)) times a polynomial in the level k, and so the matrices themselves can be continued.
"""

import dataclasses
import math

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions.operators import Ladder, Operator
from ensemble_ctl.model.goals.base import Goal
from ensemble_ctl.model.lowering import lower
from ensemble_ctl.model.system import System

_HIGHEST_DEGREE = 2  # of that polynomial: a Kerr term is quadratic


class LongerLadder:
    def __init__(self, goal: System, ladder: Ladder, levels: int) -> None:
        """Raises InputError if the longer system passes a limit."""
        self._ladder, self._levels = ladder, levels
        self._size = goal.equation.generator.shape[0]
        size = self._size // ladder.levels * levels
        limits.require(size, 2 * limits.LEVELS, "levels", "")
        places = np.arange(size)
        self._kept = places[places // ladder.stride % levels < ladder.levels]

        start, equation = goal.goal.start, goal.equation
        self._is_density = start.density
        generator, *jumps = (
            Operator((size, size), {key: self._continued(m) for key, m in part.terms.items()})
            for part in equation.parts
        )
        equation = dataclasses.replace(equation, generator=generator, jumps=jumps)
        plain = Goal(start._replace(states=start.states.mapped(self._padded)), None)
        fields = tuple(map(self._continued, goal.mean_fields))
        keeps_phase = goal.goal.counts_phase or bool(
            goal.fields.get("generator") and goal.observables
        )
        member = goal.ensemble.typical().values[:1]
        form = lower(equation, plain, fields, member, goal.unknown_guesses, keeps_phase)
        self.system = dataclasses.replace(
            goal, equation=equation, goal=plain, form=form, mean_fields=fields, observables={}
        )

    def cut(self, states: np.ndarray) -> np.ndarray:
        """Its states, without the levels that the file's own system lacks."""
        states = states[..., self._kept]
        return states[..., self._kept, :] if self._is_density else states

    def _padded(self, states: np.ndarray) -> np.ndarray:
        size, axes = self._size // self._ladder.levels * self._levels, 1 + self._is_density
        padded = np.zeros((*states.shape[:-axes], *[size] * axes), complex)
        if self._is_density:
            padded[..., self._kept[:, None], self._kept] = states
        else:
            padded[..., self._kept] = states
        return padded

    def _continued(self, matrix: np.ndarray) -> np.ndarray:
        (short, stride, _), long = self._ladder, self._levels
        outer = self._size // (short * stride)
        # [row level, column level, the other indices]
        blocks = matrix.reshape(outer, short, stride, outer, short, stride).transpose(
            1, 4, 0, 2, 3, 5
        )
        longer = np.zeros((outer, long, stride, outer, long, stride), complex)
        target = longer.transpose(1, 4, 0, 2, 3, 5)
        for offset in range(1 - short, short):
            k = np.arange(long - abs(offset))
            rows, columns, known = k + max(-offset, 0), k + max(offset, 0), short - abs(offset)
            band = blocks[rows[:known], columns[:known]]
            if band.any():
                target[rows, columns] = _extended(band, abs(offset), len(k))
        return longer.reshape(outer * long * stride, -1)


def _extended(band: np.ndarray, offset: int, length: int) -> np.ndarray:
    roots = np.sqrt([float(math.perm(k + offset, offset)) for k in range(length)])
    roots = roots.reshape(-1, *[1] * (band.ndim - 1))
    values, order = list(band / roots[: len(band)]), min(_HIGHEST_DEGREE + 1, len(band))
    while len(values) < length:  # so that their differences of that order vanish
        terms = ((-1) ** (k + 1) * math.comb(order, k) * values[-k] for k in range(1, order + 1))
        values.append(sum(terms))
    return np.array(values) * roots
