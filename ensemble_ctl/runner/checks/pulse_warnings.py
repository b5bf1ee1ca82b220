"""Warnings about a pulse: it breaks a limit, or its score leaves out part of what it does.

A pulse that a user brings is always taken as it is, so these only speak.
"""

from collections.abc import Iterator

import numpy as np

from ensemble_ctl.errors import notice
from ensemble_ctl.model.controls.controls import Channel, Control
from ensemble_ctl.model.controls.filters import Response
from ensemble_ctl.model.system import System

# Of the largest value nearby: a pulse from a file of few digits may be off by so much, unremarked.
_FEW_DIGITS = 1e-4
_RINGING = 0.01  # of a filter's output: less of it outside the pulse is not worth a warning


def mention_excess(system: System, pulse: np.ndarray) -> None:
    """Name each limit that the pulse breaks. It spans the duration, in any number of steps."""
    if broken := broken_limits(system, pulse):
        notice(f"the pulse exceeds the bounds of {', '.join(broken)}. It was taken as it is.")


def broken_limits(system: System, pulse: np.ndarray) -> list[str]:
    """A phrase for each limit that the pulse breaks, such as "ux (slew 12 > 10)"."""
    dt, peaks = system.duration / len(pulse), np.abs(pulse).max(axis=0)
    for channel in system.channels:  # a file of amplitude and phase rounds both controls alike
        peaks[[channel.x, channel.y]] = peaks[[channel.x, channel.y]].max()
    broken = []
    for control, values, peak in zip(system.controls, pulse.T, peaks, strict=False):
        excesses = _control_excesses(control, values, dt, _FEW_DIGITS * peak)
        broken += [f"{control.name} ({each})" for each in excesses]
    for channel in system.channels:
        amplitude = np.hypot(pulse[:, channel.x], pulse[:, channel.y])
        broken += [f"{channel.name} ({each})" for each in _channel_excesses(channel, amplitude)]
    return broken


def _control_excesses(
    control: Control, values: np.ndarray, dt: float, rounding: float
) -> Iterator[str]:
    midpoints = (np.arange(len(values)) + 0.5) * dt
    low, high = control.bounds_at(midpoints)
    for sign, bound, excess in ((">", high, values - high), ("<", low, low - values)):
        step = int(np.argmax(np.nan_to_num(excess)))
        if excess[step] > rounding:
            when = f" at t = {midpoints[step]:.4g}" if control.timed_bounds else ""
            yield _compared(values[step], sign, bound[step]) + when
            break
    if (rise := np.abs(np.diff(values)).max(initial=0)) > control.slew * dt + 2 * rounding:
        yield "slew " + _compared(rise / dt, ">", control.slew)


def _channel_excesses(channel: Channel, amplitude: np.ndarray) -> Iterator[str]:
    rounding = _FEW_DIGITS * amplitude.max()
    if amplitude.max() > channel.max + rounding:
        yield _compared(amplitude.max(), ">", channel.max)
    elif channel.phase_only and amplitude.min() < channel.max - rounding:
        yield f"{_compared(amplitude.min(), '<', channel.max)}, with phase_only"
    if (rms := np.sqrt(np.mean(amplitude**2))) > channel.rms + rounding:
        yield "rms " + _compared(rms, ">", channel.rms)


def _compared(found: float, sign: str, allowed: float) -> str:
    digits = 4 if f"{found:.4g}" != f"{allowed:.4g}" else 6
    return f"{found:.{digits}g} {sign} {allowed:g}"


def mention_frozen(system: System, start: np.ndarray, limit: float | None) -> None:
    """Say where a frozen control may surprise: it lies past `limit`, or was cut to its range."""
    for control, values in zip(system.controls, start.T, strict=False):
        if not control.frozen:
            continue
        free = control.free(system.steps)
        low, high = control.bounds_at(system.midpoints[free])
        kept = np.clip(values[free], low, high)
        peak, cut = (np.abs(each).max(initial=0) for each in (kept, kept - values[free]))
        if cut > _FEW_DIGITS * peak:
            notice(
                f"{control.place}: it is frozen, but its values pass its own min or max by up to "
                f"{cut:.4g}, and were cut to them. Widen its range to keep them."
            )
        if limit is not None and peak > limit:
            notice(
                f"{control.place}: it is frozen, so limit={limit:g} does not apply to it, and it "
                f"keeps values of up to {peak:g}. Give it a min and a max to cut them."
            )


def mention_ringing(system: System, pulse: np.ndarray) -> None:
    """What a filter passes before 0 and after T acts in the laboratory, but not in the model."""
    groups = [(c.name, [c.x, c.y]) for c in system.channels if c.filter]
    joined = {index for _, pair in groups for index in pair}
    groups += [(c.name, [k]) for k, c in enumerate(system.controls) if c.filter and k not in joined]
    if not groups:
        return
    steps = system.steps
    response = Response(system.controls, system.channels, 3 * steps, system.dt)
    felt = response.forward(np.pad(pulse, [(steps, steps), (0, 0)]))
    for name, columns in groups:
        if all(system.controls[k].frozen or system.controls[k].constant for k in columns):
            continue
        amplitude = np.linalg.norm(felt[:, columns], axis=1)
        outside = 1 - amplitude[steps:-steps].sum() / amplitude.sum() if amplitude.any() else 0
        if outside > _RINGING:
            notice(
                f"the filter of {name} passes {outside:.0%} of its area outside the pulse, "
                "which the errors leave out. Add zero_ends: N, to hold N steps at each end at 0."
            )
            return
