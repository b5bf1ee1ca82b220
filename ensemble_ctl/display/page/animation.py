"""What the report's slider plays: members on the Bloch sphere, or else the populations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ensemble_ctl.display.quantities import numbers, scale_for
from ensemble_ctl.scoring.dynamics import Dynamics, Paths
from ensemble_ctl.scoring.readings import is_level

_MOST_FRAMES = 201  # about one for every other pixel of a phone's slider
_MOST_SCENES, _MOST_BARS = 6, 16
_DECIMALS = 3  # finer than a pixel
_BLOCH = ("Mx", "My", "Mz")


def scenes(dynamics: Sequence[Dynamics], spreads: Sequence[Paths | None]) -> list[dict[str, Any]]:
    """For each goal: `central[series][frame]`, and `members[series][frame][member]`."""
    found = []
    for central, spread in list(zip(dynamics, spreads, strict=True))[:_MOST_SCENES]:
        goal, readings = central.goal, central.central.readings
        is_sphere = goal.equation.generator.shape[0] == 2 and set(_BLOCH) <= readings.keys()
        levels = [name for name in readings if is_level(goal, name)] or list(readings)
        fullest = sorted(levels, key=lambda name: -np.abs(readings[name]).max())[:_MOST_BARS]
        series = list(_BLOCH) if is_sphere else [name for name in levels if name in fullest]
        times = np.linspace(0, goal.duration, min(goal.steps + 1, _MOST_FRAMES))
        scale = scale_for(goal.units.time, goal.duration)
        labels = numbers([float(f"{time * scale.factor:.4g}") for time in times])
        found.append(
            {
                "goal": central.name,
                "kind": "sphere" if is_sphere else "bars",
                "quantity": central.level_quantity,
                "series": series,
                "times": [f"{label} {scale.unit or ''}".rstrip() for label in labels],
                "central": [
                    _frames(central.central, name, times)[:, 0].tolist() for name in series
                ],
                "members": [_frames(spread, name, times).tolist() for name in series]
                if spread
                else [],
            }
        )
    return [scene for scene in found if scene["series"]]


def _frames(paths: Paths, name: str, times: np.ndarray) -> np.ndarray:
    """At the nearest time that was followed: between two, a fast spin may be anywhere."""
    nearest = np.interp(times, paths.times, np.arange(len(paths.times))).round().astype(int)
    return np.nan_to_num(paths.readings[name][nearest]).round(_DECIMALS)
