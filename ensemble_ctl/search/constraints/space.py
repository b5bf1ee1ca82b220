"""All the controls together: variables in, a pulse that keeps every limit out."""

import itertools
import math

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.controls.controls import Channel
from ensemble_ctl.model.system import System
from ensemble_ctl.search.constraints.blocks import INSIDE, Block, Disc, Polar, Shrunk
from ensemble_ctl.search.constraints.lines import Line, bounds_of, make_line


class Space:
    """`low` and `high` bound each variable, `owner` is its control, `mass` the steps it moves."""

    def __init__(self, blocks: list[Block], fixed: np.ndarray, bounds: np.ndarray) -> None:
        self._blocks, self._fixed, self._bounds = blocks, fixed, bounds
        edges = np.cumsum([0, *(len(block.low) for block in blocks)])
        self._slices = [slice(*pair) for pair in itertools.pairwise(edges)]
        self.low, self.high, self.mass, self.owner = (
            np.concatenate([getattr(block, name) for block in blocks])
            for name in ("low", "high", "mass", "owner")
        )

    def pulse(self, x: np.ndarray) -> np.ndarray:
        pulse = self._fixed.copy()
        for block, part in zip(self._blocks, self._slices, strict=True):
            for line, coefficients in zip(block.lines, block.coefficients(x[part]), strict=True):
                pulse[line.free, line.index] = line.values(coefficients)
        return np.clip(pulse, *self._bounds, out=pulse)  # removes rounding only

    def pull(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient by the variables, from that by the pulse, [..., step, input]."""
        pulled = np.empty((*gradient.shape[:-2], len(x)))
        for block, part in zip(self._blocks, self._slices, strict=True):
            by_line = [line.pull(gradient[..., line.free, line.index]) for line in block.lines]
            pulled[..., part] = block.pull(x[part], by_line)
        return pulled

    def pull_rows(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """A Jacobian by the variables, [row, variable], from one by the pulse, [row, step, input].

        The result may be a view of the argument.
        """
        return self.pull(x, jacobian)

    def variables(self, pulse: np.ndarray) -> np.ndarray:
        """The variables of an allowed pulse close to this one."""
        return np.concatenate(
            [
                block.variables([line.fit(pulse[line.free, line.index]) for line in block.lines])
                for block in self._blocks
            ]
        )

    def project(self, x: np.ndarray) -> np.ndarray:
        pairs = zip(self._blocks, self._slices, strict=True)
        return np.concatenate([block.project(x[part]) for block, part in pairs])


class PlainSpace(Space):
    """The usual case, kept quick: the variables are the pulse itself."""

    def __init__(self, steps: int, bounds: np.ndarray) -> None:
        self._shape = steps, bounds.shape[1]
        self.low, self.high = np.tile(bounds, steps)
        self.mass, self.owner = np.ones(len(self.low)), np.tile(np.arange(self._shape[1]), steps)
        self._bounded = np.isfinite(bounds).any()

    def pulse(self, x: np.ndarray) -> np.ndarray:
        return self.project(x).reshape(self._shape)

    def pull(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient.reshape(*gradient.shape[:-2], len(x))

    def variables(self, pulse: np.ndarray) -> np.ndarray:
        return self.project(pulse.flatten())

    def project(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.low), self.high) if self._bounded else x


def make_space(system: System, limit: float | None, start: np.ndarray, boxed: bool) -> Space:
    """Frozen controls keep their values in `start`. If `boxed`, `project` will never be called."""
    controls, steps = system.inputs, system.steps
    reach = [limit] * len(system.controls) + [None] * len(system.unknowns)
    bounds = np.array(list(map(bounds_of, controls, reach))).T
    fixed, lines = np.zeros(start.shape), {}
    for index, control in enumerate(controls):
        if control.frozen or control.low == control.high:
            free = control.free(steps)
            fixed[free, index] = np.clip(start[free, index], *bounds[:, index])
        else:
            lines[index] = make_line(index, control, steps, reach[index])
    blocks = []
    for channel in system.channels:
        if math.isfinite(channel.max) and (block := _join(channel, lines, fixed, boxed)):
            blocks.append(block)
    for line in lines.values():
        shrunk = line.bounded and not line.averaging
        blocks.append(Shrunk([line], math.inf, steps) if shrunk else Block([line]))
    if not blocks:
        raise InputError(f"{controls[0].place}: every control is frozen. Leave one free to shape.")
    whole = sum(line.kind == (0, False, None) for line in lines.values()) == len(controls)
    if whole and not any(math.isfinite(channel.max) for channel in system.channels):
        return PlainSpace(steps, bounds)
    return Space(blocks, fixed, bounds)


def _join(channel: Channel, lines: dict[int, Line], fixed: np.ndarray, boxed: bool) -> Block | None:
    """The block of a channel with a `max`, whose lines it takes; or None, if they stay apart."""
    radius, indices = channel.max, (channel.x, channel.y)
    pair = [lines[index] for index in indices if index in lines]
    uncut = all(line.low.max() <= -radius and line.high.min() >= radius for line in pair)
    alike = len(pair) == 2 and pair[0].kind == pair[1].kind and pair[0].averaging

    def refuse(text: str) -> InputError:
        return InputError(f"{channel.place}: {text}")

    held = np.hypot(*fixed[:, indices].T)
    if channel.phase_only and (pair or not np.allclose(held, radius, rtol=1e-12, atol=0)):
        if not alike or pair[0].control.zero_ends or pair[0].control.basis:
            raise refuse(
                "phase_only keeps the amplitude at max at every step, so its controls can't have "
                "zero_ends or a basis, or be frozen or constant one by one. Remove one of these."
            )
        if not uncut:
            raise refuse(
                f"phase_only needs each control free to reach ±{radius:g}, and a min, max or limit "
                "prevents it. Lower the channel's max instead."
            )
    if held.max() > radius * (1 + 1e-12):
        raise refuse(f"a frozen control exceeds its max of {radius:g}. Lower the control's guess.")
    fixed[:, indices] *= np.where(held > radius, radius * INSIDE / np.maximum(held, radius), 1)[
        :, None
    ]
    if len(pair) == 2:
        nearest = math.hypot(*(np.clip(0, line.low[0], line.high[0]) for line in pair))
        if nearest >= radius * INSIDE:
            raise refuse(f"its controls' ranges leave no room within {radius:g}. Widen them.")
        if math.hypot(*(max(-line.low[0], line.high[0]) for line in pair)) < radius * INSIDE:
            return None
        for index in indices:
            del lines[index]
        if not alike:
            return Shrunk([line.within(radius) for line in pair], radius, len(fixed))
        if channel.phase_only or (boxed and uncut):
            return Polar(pair, radius, channel.phase_only)
        return Disc(pair, radius)
    for line in pair:
        room = np.sqrt(np.maximum((radius * INSIDE) ** 2 - held[line.free] ** 2, 0))
        lines[line.index] = line.within(room)
        if np.greater(*lines[line.index].coefficient_bounds()).any():
            raise refuse(f"the frozen control leaves the other no room within {radius:g}.")
    return None
