"""All the inputs together: variables in, and out a pulse that keeps every limit.

The order and meaning of the variables is part of the checkpoint format.
"""

import itertools
import math

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.system import System
from ensemble_ctl.search.constraints.blocks import Block
from ensemble_ctl.search.constraints.bounds import require_ranges, step_bounds
from ensemble_ctl.search.constraints.choice import (
    block_of_control,
    blocks_of_channel,
    needs_barrier,
)
from ensemble_ctl.search.constraints.free_control import make_free_control
from ensemble_ctl.search.constraints.frozen import fixed_values, is_fixed


class Space:
    """A smooth map from a box of variables to the allowed pulses, which are [step, input].

    `low` and `high` bound each variable. A variable has the unit of the input that is its `owner`,
    and moves about `mass` steps of it. A space is `costly` if each pulse takes some milliseconds.
    """

    costly = False

    def __init__(
        self, blocks: list[Block], fixed: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        edges = itertools.accumulate((len(block.low) for block in blocks), initial=0)
        parts = itertools.starmap(slice, itertools.pairwise(edges))
        self._blocks, self._fixed = list(zip(blocks, parts, strict=True)), fixed
        self.costly = any(block.costly for block in blocks)
        self._bounds = (low, high) if np.isfinite([low, high]).any() else None
        self.low, self.high, self.mass, self.owner = (
            np.concatenate([getattr(block, name) for block in blocks])
            for name in ("low", "high", "mass", "owner")
        )

    def pulse(self, x: np.ndarray) -> np.ndarray:
        pulse = self._fixed.copy()
        for block, part in self._blocks:
            block.write(x[part], pulse)
        return self._without_rounding(pulse)

    def pulses(self, xs: np.ndarray) -> np.ndarray:
        """[start, step, input], from the variables of several starts."""
        pulses = np.repeat(self._fixed[None], len(xs), axis=0)
        for block, part in self._blocks:
            if block.takes_stacks:
                block.write(xs[:, part], pulses)
            else:
                for x, pulse in zip(xs, pulses, strict=True):
                    block.write(x[part], pulse)
        return self._without_rounding(pulses)

    def pull(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient by the variables, from that by the pulse."""
        return _joined([block.pull(x[part], gradient) for block, part in self._blocks])

    def pulls(self, xs: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """[start, variable], from the variables and the gradients of several starts."""
        return _joined(
            [
                block.pull(xs[:, part], gradients)
                if block.takes_stacks
                else np.array(list(map(block.pull, xs[:, part], gradients)))
                for block, part in self._blocks
            ]
        )

    def pull_rows(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """A Jacobian by the variables, [row, variable], from one by the pulse, [row, step, input].

        The result may be a view of the argument.
        """
        return self.pull(x, jacobian)

    def variables(self, pulse: np.ndarray) -> np.ndarray:
        """The variables of an allowed pulse close to this one."""
        return np.concatenate([block.variables(pulse) for block, _ in self._blocks])

    def project(self, x: np.ndarray) -> np.ndarray:
        """Where a step that led to `x` ends instead."""
        return _joined([block.project(x[part]) for block, part in self._blocks])

    def _without_rounding(self, pulse: np.ndarray) -> np.ndarray:
        """A sum over a basis may pass a bound in its last digit."""
        if self._bounds:
            np.minimum(np.maximum(pulse, self._bounds[0], out=pulse), self._bounds[1], out=pulse)
        return pulse


class PlainSpace(Space):
    """The usual case, kept quick: the variables are the pulse itself."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self._shape = steps, inputs = low.shape
        self.low, self.high = low.ravel(), high.ravel()
        self.mass, self.owner = np.ones(low.size), np.tile(np.arange(inputs), steps)
        self._bounded = np.isfinite([low, high]).any()

    def pulse(self, x: np.ndarray) -> np.ndarray:
        return self.project(x).reshape(self._shape)

    def pulses(self, xs: np.ndarray) -> np.ndarray:
        return self.project(xs).reshape(len(xs), *self._shape)

    def pull(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient.ravel()

    def pulls(self, xs: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        return gradients.reshape(xs.shape)

    def pull_rows(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        return jacobian.reshape(len(jacobian), len(x))

    def variables(self, pulse: np.ndarray) -> np.ndarray:
        return self.project(pulse.flatten())

    def project(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.low), self.high) if self._bounded else x


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def make_space(system: System, limit: float | None, start: np.ndarray, boxed: bool) -> Space:
    """Frozen controls keep their values in `start`, which is [step, input].

    An optimizer is `boxed` if it keeps to `low` and `high` by itself, and never calls `project`.
    """
    low, high = step_bounds(system, limit)
    require_ranges(system, limit, low, high)
    free = {
        index: make_free_control(index, each, low[:, index], high[:, index], system.dt)
        for index, each in enumerate(system.inputs)
        if not is_fixed(each, system.midpoints)
    }
    if not free:
        raise InputError(
            f"{system.controls[0].place}: every control is frozen. Leave one free to shape."
        )
    fixed = fixed_values(system, start)
    limited = [each for each in system.channels if math.isfinite(min(each.max, each.rms))]
    plain = [c.stepwise and not c.control.zero_ends and not needs_barrier(c) for c in free.values()]
    if sum(plain) == len(system.inputs) and not limited:
        return PlainSpace(low, high)
    blocks: list[Block] = []
    for channel in limited:
        pair = [free.pop(index) for index in (channel.x, channel.y) if index in free]
        joined, apart = blocks_of_channel(channel, pair, fixed, boxed)
        blocks += joined
        free |= {each.index: each for each in apart}
    blocks += [block_of_control(free[index], system.steps) for index in sorted(free)]
    return Space(blocks, fixed, low, high)
