"""One RF event of a sequence, and the gradients during it, on even steps.

The pulse begins and ends with the RF. Ramps and rephasers outside it are no part of it.
"""

import math
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, import_extra, notice, shown
from ensemble_ctl.files.pulses.formats.pulseq.scratch import scratch_file
from ensemble_ctl.files.pulses.formats.pulseq.sections import Block, Sections
from ensemble_ctl.files.pulses.formats.shape import Shape
from ensemble_ctl.files.pulses.resampling import (
    intervals_in,
    line_means,
    on_steps,
    without_repeats,
)
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.model.gradients import AXES

_SHORT = 10_000  # samples. A longer event is read on the fewest steps that hold it
_MOST_LINE_STEPS = 100_000  # for straight lines between corners, which need no more
_STEPS_PER_TURN = 32  # of a frequency offset. The staircase's sidebands then lie 31 offsets away
_ROUNDING = 1e-9

Corners = tuple[np.ndarray, np.ndarray]  # times and values, joined by straight lines


def read(file: PulseFile) -> Shape:
    sections = Sections(file.text, file.name)
    pulses = [block for block in sections.blocks if block.rf != "0"]
    chosen = _chosen(pulses, file)
    text = sections.only(chosen)
    pypulseq = import_extra("pypulseq", "pulseq", f"Reading {file.name}")
    with scratch_file() as path:
        path.write_text(text, encoding="ascii", errors="replace")
        try:
            sequence = pypulseq.Sequence(pypulseq.Opts())
            sequence.read(str(path), detect_rf_use=False, remove_duplicates=False)
            block = sequence.get_block(1)
            rasters = float(sequence.rf_raster_time), float(sequence.grad_raster_time)
            shape, lost_offset = _on_steps(block, *rasters, file.name)
        except InputError:
            raise
        except Exception as error:  # pypulseq checks little, so damage can raise nearly anything
            raise InputError(
                f"{file.name}: pypulseq can't read this sequence ({shown(error, 100)}). "
                "It may be cut or damaged: write or copy the file again."
            ) from None
    sections.require_whole()

    if sections.is_altered():
        notice(f"{file.name} does not match its signature, so it was edited or damaged.")
    _mention_choice(pulses, chosen, file)
    left_out = sections.extensions_of(chosen)
    if block.rf.freq_ppm or block.rf.phase_ppm:
        left_out.append("ppm offsets")
    if left_out:
        notice(f"{file.name}: the {' and '.join(left_out)} of the RF event were left out.")
    if lost_offset:
        notice(
            f"{file.name}: the RF event is too long to follow its offset of {lost_offset:g} Hz, "
            "so it was read on resonance. Count the system's offsets from that frequency."
        )
    return shape


def _chosen(pulses: list[Block], file: PulseFile) -> Block:
    event = file.keys.event or 1
    if not pulses:
        raise InputError(f"{file.name}: the sequence has no RF event. Give one that has.")
    if event > len(pulses):
        raise InputError(
            f"{file.name} plays {len(pulses)} RF events, so there is no event={event}. "
            "They are counted from 1, in the order of play."
        )
    return pulses[event - 1]


def _mention_choice(pulses: list[Block], chosen: Block, file: PulseFile) -> None:
    event = file.keys.event
    if event is None and len({(block.rf, block.gradients) for block in pulses}) > 1:
        notice(f"{file.name} plays {len(pulses)} RF events. The first was read; event=N picks one.")
    elif event and len({block.rf for block in pulses[:event]}) < event:
        notice(
            f"{file.name}: events are counted as they are played, repeats included, so "
            f"event={event} is block {chosen.line.words[0]}, with the RF of id {chosen.rf}."
        )


def _on_steps(block: Any, raster: float, grad_raster: float, source: str) -> tuple[Shape, float]:
    """The shape, and the frequency offset if it had to be left out."""
    rf = block.rf
    envelope, seconds = _envelope(rf, raster)
    events = {axis: event for axis in AXES if (event := getattr(block, f"g{axis}"))}
    gradients = {axis: _corners(event) for axis, event in events.items()}

    def steps_for(wanted: float) -> int:
        """At least so many, but no finer than the raster; and a multiple of the envelope's."""
        return len(envelope) * max(intervals_in(min(wanted, seconds / raster), len(envelope)), 1)

    varies = any(_varies(each, rf.delay, rf.delay + seconds) for each in gradients.values())
    for_gradients, offset = seconds / grad_raster * varies, float(rf.freq_offset)
    steps, lost_offset = steps_for(max(for_gradients, _STEPS_PER_TURN * abs(offset) * seconds)), 0.0
    if steps > limits.STEPS:
        steps, offset, lost_offset = steps_for(for_gradients), 0.0, offset
    limits.require(steps, limits.STEPS, f"samples in {source}", "Use a shorter pulse.")

    edges = np.linspace(0, seconds, steps + 1)
    phases = rf.phase_offset + math.tau * offset * (edges[1:] + edges[:-1]) / 2
    samples = on_steps(envelope, steps) * np.exp(1j * phases)
    if (
        edges[1] > 2 * raster
    ):  # a coarse staircase of phases is weaker than the tone that it follows
        samples /= np.sinc(offset * edges[1])
    means = {axis: line_means(*each, rf.delay + edges) for axis, each in gradients.items()}
    if not all(np.isfinite(each).all() for each in (samples, *means.values())):
        raise ValueError("the event is not finite")
    acting = {axis: each for axis, each in means.items() if _is_on(each, gradients[axis])}
    return Shape(samples, seconds, gradients=acting), lost_offset


def _envelope(rf: Any, raster: float) -> tuple[np.ndarray, float]:
    """The RF on even steps, without its offsets, and its duration."""
    times, signal = np.asarray(rf.t, float), np.asarray(rf.signal, complex)
    if not (len(times) == len(signal) and 0 < times[-1] < np.inf and (np.diff(times) >= 0).all()):
        raise ValueError("the RF event's times do not rise, or do not match its samples")
    if np.allclose(times, (2 * np.arange(len(times)) + 1) * times[0], rtol=1e-6, atol=0):
        seconds = float(2 * times[0] * len(times))  # the times are the middles of even steps
        return (without_repeats(signal) if len(signal) > _SHORT else signal), seconds
    samples = intervals_in(times[-1], raster)  # the times are corners, as in a block pulse
    if samples > _SHORT and times[0] == 0 and (signal == signal[0]).all():
        return signal[:1], samples * raster
    edges = np.linspace(0, samples * raster, min(samples, _MOST_LINE_STEPS) + 1)
    return line_means(times, signal, edges), samples * raster


def _corners(gradient: Any) -> Corners:
    """In seconds from the start of the block, and in Hz/m."""
    if gradient.type == "trap":
        times = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        values = gradient.amplitude * np.array([0.0, 1, 1, 0])
    else:
        times, values = np.asarray(gradient.tt, float), np.asarray(gradient.waveform, float)
        if gradient.time_id <= 0:  # samples on the raster, which hold to the event's two ends
            times, values = np.r_[0, times, times[-1] + times[0]], np.pad(values, 1, "edge")
    if len(times) < 2 or not (np.diff(times) >= 0).all():
        raise ValueError("a gradient's times do not rise")
    return gradient.delay + times, values


def _varies(corners: Corners, start: float, end: float) -> bool:
    times, values = corners
    margin = _ROUNDING * (end - start)
    probed = [
        start + margin,
        end - margin,
        *times[(times > start + margin) & (times < end - margin)],
    ]
    felt = np.interp(probed, times, values, left=0, right=0)
    return bool(np.ptp(felt) > _ROUNDING * abs(values).max())


def _is_on(means: np.ndarray, corners: Corners) -> bool:
    return bool(abs(means).max() > _ROUNDING * abs(corners[1]).max())
