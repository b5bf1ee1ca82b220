"""A waveform on other steps. Each new sample is a mean, so that areas and flip angles are kept."""

import math

import numpy as np

from ensemble_ctl import limits

_ROUNDING = 1e-6  # of an interval, by which a duration may exceed a whole number of them


def intervals_in(duration: float, interval: float) -> int:
    """The fewest whole intervals that cover a duration."""
    return math.ceil(duration / interval - _ROUNDING)


def means_between(
    samples: np.ndarray, duration: float, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Of `samples` on even steps over `duration`, which are 0 before and after."""
    edges = np.linspace(0, duration, len(samples) + 1)
    area = np.append(0, np.cumsum(samples)) * (duration / len(samples))
    gained = np.interp(ends, edges, area) - np.interp(starts, edges, area)
    return np.asarray(gained / (ends - starts))


def on_steps(samples: np.ndarray, steps: int) -> np.ndarray:
    """The same duration in another number of steps."""
    repeats, rest = divmod(steps, len(samples))
    if not rest:
        return np.repeat(samples, repeats)
    edges = np.linspace(0, 1, steps + 1)
    return means_between(samples, 1.0, edges[:-1], edges[1:])


def on_raster(samples: np.ndarray, duration: float, raster: float, what: str) -> np.ndarray:
    """Samples that are `raster` apart. The last interval may reach past the end of the pulse."""
    remedy = "Check the system's duration and units."
    limits.require(duration / raster - _ROUNDING, limits.STEPS, f"samples {what}", remedy)
    count = max(intervals_in(duration, raster), 1)
    if math.isclose(count * raster, duration):
        return on_steps(samples, count)
    edges = np.arange(count + 1) * raster
    return means_between(samples, duration, edges[:-1], edges[1:])


def line_means(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Between `edges`, of corners that are joined by straight lines, with 0 before and after."""
    widths = np.diff(times)
    area = np.append(0, np.cumsum(widths * (values[1:] + values[:-1]) / 2))
    inside = np.clip(edges, times[0], times[-1])
    line = np.clip(np.searchsorted(times, inside, side="right") - 1, 0, len(widths) - 1)
    elapsed = inside - times[line]
    slopes = np.diff(values)[line] / np.where(widths > 0, widths, np.inf)[line]
    reached = area[line] + elapsed * (values[line] + slopes * elapsed / 2)
    return np.asarray(np.diff(reached) / np.diff(edges))


def without_repeats(samples: np.ndarray) -> np.ndarray:
    """The same waveform on the fewest even steps."""
    changes = np.flatnonzero(samples[1:] != samples[:-1]) + 1
    return samples[:: int(np.gcd.reduce(np.append(changes, len(samples))))]
