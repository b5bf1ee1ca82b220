"""Which block keeps the limits of a control or a channel: the cheapest one that can.

Checkpoints hold a block's variables, so a file must always get the block that it got before.
"""

import math
from collections.abc import Sequence

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError
from ensemble_ctl.model.controls.controls import Channel
from ensemble_ctl.search.constraints.barrier.block import BarrierBlock
from ensemble_ctl.search.constraints.barrier.region import NoRoom
from ensemble_ctl.search.constraints.blocks import INSIDE, Block, Coefficients, Disc, Polar
from ensemble_ctl.search.constraints.free_control import FreeControl
from ensemble_ctl.search.constraints.frozen import ROUNDING
from ensemble_ctl.search.constraints.shrink_to_fit import ShrinkToFit
from ensemble_ctl.search.constraints.slow_phase import SlowPhase

# Steps times cosines. A barrier needs their dense table, and past this size takes over 0.1 s for
# each pulse, while shrinking the pulse takes a few fast transforms.
_MOST_COSINE_VALUES = 100_000


def needs_barrier(free: FreeControl) -> bool:
    """Whether a box on its coefficients would miss its limits, or keep it far from them."""
    return math.isfinite(free.largest_rise) or bool(
        free.control.timed_bounds and free.control.basis
    )


def block_of_control(free: FreeControl, steps: int) -> Block:
    if needs_barrier(free):
        return _general_block([free], steps, free.control.place)
    if free.bounded and not free.basis.averages:
        return _shrinking_block([free], steps)
    return Coefficients([free])


def blocks_of_channel(
    channel: Channel, pair: list[FreeControl], fixed: np.ndarray, boxed: bool
) -> tuple[list[Block], list[FreeControl]]:
    """For a channel with a `max` or an `rms`: its block, or else its controls, to be kept apart.

    `pair` holds those of its controls that are free, and `fixed` the values of the others.
    """
    radius, steps = channel.max, len(fixed)
    held = np.hypot(fixed[:, channel.x], fixed[:, channel.y])
    if channel.phase_only and (pair or not np.allclose(held, radius, rtol=ROUNDING - 1, atol=0)):
        return [_phase_block(channel, pair, steps)], []
    rms = math.inf
    if channel.rms < radius:
        rms = math.sqrt(max(channel.rms**2 - np.mean(held**2), 0))
    if len(pair) == 1 and math.isfinite(radius):
        pair = [_beside_fixed(channel, pair[0], held)]
    if len(pair) < 2 or not _circle_cuts_box(channel, pair, steps):
        radius = math.inf
    if not pair or radius == rms == math.inf:
        return [], pair
    uncut = all(each.reaches(radius) for each in pair)
    timed = not uncut and any(each.control.timed_bounds for each in pair)
    if timed or math.isfinite(min(rms, *(each.largest_rise for each in pair))):
        return [_general_block(pair, steps, channel.place, radius, rms)], []
    if not pair[0].shaped_like(pair[1]) or not pair[0].basis.averages:
        return [_shrinking_block([each.within(radius) for each in pair], steps, radius)], []
    return [Polar(pair, radius, phase_only=False) if boxed and uncut else Disc(pair, radius)], []


def _phase_block(channel: Channel, pair: list[FreeControl], steps: int) -> Block:
    alike = len(pair) == 2 and pair[0].shaped_like(pair[1])
    if not alike or pair[0].control.zero_ends or pair[0].control.basis:
        raise InputError(
            f"{channel.place}: phase_only keeps the amplitude at max at every step, so its "
            "controls can't have zero_ends or a basis, or be frozen or constant one by one. "
            "Remove one of these."
        )
    if not all(each.reaches(channel.max) for each in pair):
        raise InputError(
            f"{channel.place}: phase_only needs each control free to reach ±{channel.max:g}, and a "
            "min, max or limit prevents it. Lower the channel's max instead."
        )
    if min(each.largest_rise for each in pair) < 2 * channel.max:
        return SlowPhase(pair, steps, channel.max)
    return Polar(pair, channel.max, phase_only=True)


def _beside_fixed(channel: Channel, free: FreeControl, held: np.ndarray) -> FreeControl:
    """The free control of a channel, within the room that the fixed one leaves it."""
    room = np.sqrt(np.maximum((channel.max * INSIDE) ** 2 - held[free.steps] ** 2, 0))
    free = free.within(room)
    if np.greater(*((free.low, free.high) if needs_barrier(free) else free.box())).any():
        raise InputError(
            f"{channel.place}: the frozen control leaves the other no room within {channel.max:g}. "
            "Lower the frozen one's guess, or widen the other's range."
        )
    return free


def _circle_cuts_box(channel: Channel, pair: list[FreeControl], steps: int) -> bool:
    """Whether the controls' ranges let the amplitude pass `max`. They must let it stay below."""
    nearest, furthest = np.zeros((2, 2, steps))
    for k, each in enumerate(pair):
        nearest[k, each.steps] = np.clip(0, each.low, each.high)
        furthest[k, each.steps] = np.maximum(-each.low, each.high)
    if np.hypot(*nearest).max() >= channel.max * INSIDE:
        raise InputError(
            f"{channel.place}: its controls' ranges leave no room within {channel.max:g}. "
            "Widen them."
        )
    return math.isfinite(channel.max) and np.hypot(*furthest).max() >= channel.max * INSIDE


def _shrinking_block(
    controls: Sequence[FreeControl], steps: int, radius: float = math.inf
) -> Block:
    try:
        return ShrinkToFit(controls, steps, radius, math.inf)
    except NoRoom:  # it tried one centre only, and the barrier finds room wherever there is any
        return _general_block(controls, steps, controls[0].control.place, radius)


def _general_block(
    controls: Sequence[FreeControl],
    steps: int,
    place: str,
    radius: float = math.inf,
    rms: float = math.inf,
) -> Block:
    """For any limits at all. `place` is blamed if they can't hold together."""
    table = sum(steps * len(each.basis.mass) for each in controls if not each.basis.averages)
    if table > _MOST_COSINE_VALUES:
        try:
            return ShrinkToFit(controls, steps, radius, rms)
        except NoRoom:
            remedy = "Use splines, or bounds that enclose one constant at all times."
            try:
                limits.require(table, limits.BASIS_NUMBERS, "basis values", remedy)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
    try:
        return BarrierBlock(controls, steps, radius, rms)
    except NoRoom:
        raise InputError(
            f"{place}: its limits ({_limit_names(controls, radius, rms)}) leave no room to shape a "
            "pulse, since they can't all hold together, or only just. Loosen one of them."
        ) from None


def _limit_names(controls: Sequence[FreeControl], radius: float, rms: float) -> str:
    present = {
        "the range from min to max": any(each.bounded for each in controls),
        "slew": any(math.isfinite(each.largest_rise) for each in controls),
        "zero_ends": any(each.control.zero_ends for each in controls),
        "basis": any(each.control.basis for each in controls),
        "the channel's max": math.isfinite(radius),
        "rms": math.isfinite(rms),
    }
    return ", ".join(name for name, there in present.items() if there)
