"""The part of a pulse that no search moves: frozen controls, and those whose min is their max."""

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.controls.controls import Channel, Control
from ensemble_ctl.model.system import System
from ensemble_ctl.search.constraints.blocks import INSIDE
from ensemble_ctl.search.constraints.bounds import step_bounds

# By this factor, values that were computed to lie on a limit may pass it.
ROUNDING = 1 + 1e-12


def is_fixed(control: Control, midpoints: np.ndarray) -> bool:
    return control.frozen or np.array_equal(*control.bounds_at(midpoints))


def fixed_values(system: System, start: np.ndarray) -> np.ndarray:
    """[step, input]: `start` within their own ranges for the fixed inputs, and 0 for the others.

    The key `limit` does not touch them. Values that break `slew` or a channel's limit are refused.
    """
    fixed, (low, high) = np.zeros(start.shape), step_bounds(system)
    for index, each in enumerate(system.inputs):
        if is_fixed(each, system.midpoints):
            steps = each.free(system.steps), index
            fixed[steps] = np.clip(start[steps], low[steps], high[steps])
            _require_slew(each, fixed[:, index], system.dt)
    for channel in system.channels:
        pair = [channel.x, channel.y]
        amplitude = np.hypot(*fixed[:, pair].T)
        if not channel.phase_only:  # which asks for more, and has its own message
            _require_amplitude(channel, amplitude)
        past = (amplitude > channel.max) & (amplitude <= channel.max * ROUNDING)
        fixed[np.ix_(past, pair)] *= channel.max * INSIDE / amplitude[past, None]
    return fixed


def _require_slew(control: Control, values: np.ndarray, dt: float) -> None:
    rounding = (ROUNDING - 1) * np.abs(values).max()
    if (rise := np.abs(np.diff(values)).max(initial=0)) > control.slew * dt + rounding:
        raise InputError(
            f"{control.place}: it is frozen at values that change at a rate of {rise / dt:g}, "
            f"above its slew of {control.slew:g}. Smooth those values, or raise slew."
        )


def _require_amplitude(channel: Channel, amplitude: np.ndarray) -> None:
    for key, found in (("max", amplitude.max()), ("rms", np.sqrt(np.mean(amplitude**2)))):
        if found > (allowed := getattr(channel, key)) * ROUNDING:
            raise InputError(
                f"{channel.place}: a frozen control exceeds its {key} of {allowed:g}, with "
                f"{found:g}. Lower the control's guess."
            )
