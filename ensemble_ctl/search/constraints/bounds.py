"""The range of each input at each step, from the system's `min` and `max` and the key `limit`."""

import numpy as np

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
