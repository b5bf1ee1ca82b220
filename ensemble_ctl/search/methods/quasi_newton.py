"""L-BFGS for many starts in lock step, so that one call of the kernel serves them all.

SciPy's takes one start at a time, costs as much as the kernel does on a small system, and hides its
state from a checkpoint. This is the compact form of Byrd, Nocedal and Schnabel (1994), which needs
two passes over the stored pairs. Each iteration tries one point for each start. If that is no
lower, the start stays, and tries a shorter step next time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_SUFFICIENT_DECREASE = 1e-4  # of what the slope promises: Armijo's usual share
_SHORTEST_RETRY, _LONGEST_RETRY = 0.1, 0.5  # of a step that failed
_FIRST_STEP, _LONGEST_STEP = 0.5, 8.0  # in radians that the change turns the state by
_LEAST_CURVATURE = 1e-8  # the cosine between a step and its change of gradient, for a pair to count
_HOPELESS_SHARE = 1e-4  # of a step: if even this fails, the stored pairs mislead and are dropped

Function = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points [start, variable] to their values and gradients."""


class Memory(NamedTuple):
    """Each has a first axis for the starts. A place without a pair holds zeros."""

    pairs: np.ndarray  # [2m, variable]: the steps s, and then the changes y of the gradient
    inverse: np.ndarray  # [m, m]: of the matrix of s_i · y_j, for i no newer than j
    products: np.ndarray  # [m, m]: y_i · y_j
    curvatures: np.ndarray  # [m]: s_i · y_i
    scale: np.ndarray  # of the first guess at the inverse Hessian; 0 before any step
    share: np.ndarray  # of the next step that is tried

    @classmethod
    def shapes(cls, pairs: int, size: int) -> tuple[tuple[int, ...], ...]:
        return (2 * pairs, size), (pairs, pairs), (pairs, pairs), (pairs,), (), ()

    @classmethod
    def empty(cls, starts: int, pairs: int, size: int) -> "Memory":
        memory = cls(*(np.zeros((starts, *shape)) for shape in cls.shapes(pairs, size)))
        memory.share[:] = 1
        return memory


def minimise(
    function: Function,
    v: np.ndarray,
    known: tuple[np.ndarray, np.ndarray],
    memory: Memory,
    iterations: range,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From `v` with its `known` values and gradients, to the same three. It changes `memory`."""
    values, gradients = known
    along = _times(memory.pairs, gradients)
    for iteration in iterations:
        steps = _steps(memory, gradients, along)
        promised = _dot(steps, gradients)
        tried, new_gradients = function(v + steps)
        is_lower = tried <= values + _SUFFICIENT_DECREASE * promised
        changes = new_gradients - gradients
        if is_lower.all():
            memory.share[:] = 1
        else:
            failed = ~is_lower
            # The parabola through both values and the first slope has its lowest point here.
            lowest = -promised[failed] / (2 * (tried - values - promised)[failed])
            memory.share[failed] *= np.fmin(np.fmax(lowest, _SHORTEST_RETRY), _LONGEST_RETRY)
            memory.share[is_lower] = 1
            new_gradients[failed], tried[failed] = gradients[failed], values[failed]
            steps[failed] = changes[failed] = 0
            _forget(memory, memory.share < _HOPELESS_SHARE)
        v, values, gradients = v + steps, tried, new_gradients
        along = _remember(memory, iteration, steps, changes, gradients, along)
    return v, values, gradients


def _steps(memory: Memory, gradients: np.ndarray, along: np.ndarray) -> np.ndarray:
    """`along` holds the product of each stored vector with the gradient."""
    count = memory.curvatures.shape[1]
    if not memory.scale.all():
        first = _FIRST_STEP / np.maximum(
            np.sqrt(_dot(gradients, gradients)), np.finfo(float).tiny ** 0.5
        )
        memory.scale[:] = np.where(memory.scale > 0, memory.scale, first)
    scale = memory.scale[:, None]
    p = _times(memory.inverse, along[:, :count])
    inner = memory.curvatures * p + scale * (_times(memory.products, p) - along[:, count:])
    weights = np.concatenate([(inner[:, None] @ memory.inverse)[:, 0], -scale * p], axis=1)
    steps = (weights[:, None] @ memory.pairs)[:, 0] + scale * gradients
    lengths = np.sqrt(_dot(steps, steps))
    steps *= (-memory.share * _LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP))[:, None]
    return steps


def _remember(
    memory: Memory,
    iteration: int,
    steps: np.ndarray,
    changes: np.ndarray,
    gradients: np.ndarray,
    before: np.ndarray,
) -> np.ndarray:
    """Store the pair in place of the oldest, and return the products with the new gradients.

    Less those `before`, they are the products with the change, which spares a pass over the pairs.
    """
    count = memory.curvatures.shape[1]
    place = iteration % count
    curvature, squares = _dot(steps, changes), _dot(changes, changes)
    counts = curvature > _LEAST_CURVATURE * np.sqrt(squares * _dot(steps, steps))
    if not counts.all():
        memory.scale[~counts & (memory.share == 1)] *= 2  # downhill all the way: go further
        steps, changes = steps * counts[:, None], changes * counts[:, None]
        curvature, squares = curvature * counts, np.where(counts, squares, 1)
    memory.pairs[:, place], memory.pairs[:, count + place] = steps, changes
    along = _times(memory.pairs, gradients)
    with_changes = (along - before) * counts[:, None]
    with_changes[:, place], with_changes[:, count + place] = curvature, squares * counts
    reciprocal = counts / np.where(counts, curvature, 1)
    memory.inverse[:, place] = memory.inverse[:, :, place] = 0
    column = -_times(memory.inverse, with_changes[:, :count])
    column[:, place] = 1
    memory.inverse[:, :, place] = column * reciprocal[:, None]
    memory.products[:, place] = memory.products[:, :, place] = with_changes[:, count:]
    memory.curvatures[:, place] = curvature
    memory.scale[:] = np.where(counts, curvature / squares, memory.scale)
    return along


def _forget(memory: Memory, starts: np.ndarray) -> None:
    if starts.any():
        for array in memory:
            array[starts] = 0
        memory.share[starts] = 1


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("sv,sv->s", left, right)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
