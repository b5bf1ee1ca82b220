"""The range of each input at each step, from the system's `min` and `max` and the key `limit`."""

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.system import System


def step_bounds(
    system: System, limit: float | None = None, within_channels: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each input, each as [step, input], infinite if absent.

    `limit` narrows every control that is not frozen, and no unknown. With `within_channels`, a
    control is also narrowed to ± its channel's `max`.
    """
    ranges = [each.bounds_at(system.midpoints) for each in system.inputs]
    low, high = (np.stack(side, axis=1) for side in zip(*ranges, strict=True))
    reach = np.full(len(system.inputs), np.inf)
    if limit is not None:
        reach[[index for index, each in enumerate(system.controls) if not each.frozen]] = limit
    for channel in system.channels if within_channels else ():
        pair = [channel.x, channel.y]
        reach[pair] = np.minimum(reach[pair], channel.max)
    return np.maximum(low, -reach), np.minimum(high, reach)


def require_ranges(system: System, limit: float | None, low: np.ndarray, high: np.ndarray) -> None:
    """Refuse a control that has no value at some step. `low` and `high` are its `step_bounds`."""
    for each, least, most in zip(system.inputs, low.T, high.T, strict=True):
        held = np.ones(system.steps, bool)
        held[each.free(system.steps)] = False
        empty, without_zero = least > most, held & ((least > 0) | (most < 0))
        step = int(np.argmax(empty if empty.any() else without_zero))
        when = f" at t = {system.midpoints[step]:g}" if each.timed_bounds else ""
        if empty.any():
            own_low, own_high = each.bounds_at(system.midpoints)
            raise InputError(
                f"{each.place}: no value from {own_low[step]:g} to {own_high[step]:g}{when} lies "
                f"within limit={limit:g}. Raise the limit, or widen the range."
            )
        if without_zero.any():
            raise InputError(
                f"{each.place}: zero_ends cannot hold, since 0 lies outside the range from "
                f"{least[step]:g} to {most[step]:g}{when}. Widen the range, or remove zero_ends."
            )
        if each.constant and least.max() > most.min():
            raise InputError(
                f"{each.place}: no constant lies within its range at all times, since min rises to "
                f"{least.max():g} and max falls to {most.min():g}. Widen the range, or remove "
                "constant."
            )
