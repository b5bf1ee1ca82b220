"""Warnings about a pulse whose score may mislead."""

import numpy as np

from ensemble_ctl.errors import notice
from ensemble_ctl.model.system import System

_SLACK = 1e-4  # by which a pulse from a file of few digits may pass a bound unremarked
_RINGING = 0.01  # of a control's area


def mention_excess(system: System, pulse: np.ndarray) -> None:
    slack, past = _SLACK * np.abs(pulse).max(), []
    for control, values in zip(system.controls, pulse.T, strict=True):
        if values.max() > control.high + slack:
            past.append(f"{control.name} ({values.max():.4g} > {control.high:g})")
        elif values.min() < control.low - slack:
            past.append(f"{control.name} ({values.min():.4g} < {control.low:g})")
    for channel in system.channels:
        if (peak := np.hypot(pulse[:, channel.x], pulse[:, channel.y]).max()) > channel.max + slack:
            past.append(f"{channel.name} ({peak:.4g} > {channel.max:g})")
    if past:
        notice(f"the pulse exceeds the bounds of {', '.join(past)}. It was taken as it is.")


def mention_ringing(system: System, pulse: np.ndarray) -> None:
    """What a filter passes before 0 and after T acts in the laboratory, but not in the model."""
    for control, values in zip(system.controls, pulse.T, strict=True):
        if not control.filter or control.frozen or control.constant:
            continue
        response = control.filter.on(3 * system.steps, system.dt)
        felt = np.abs(response.forward(np.pad(values, system.steps)))
        outside = 1 - felt[system.steps : -system.steps].sum() / felt.sum() if felt.any() else 0
        if outside > _RINGING:
            notice(
                f"the filter of {control.name} passes {outside:.0%} of its area outside the pulse, "
                "which the errors leave out. Add zero_ends: N, to hold N steps at each end at 0."
            )
            return
