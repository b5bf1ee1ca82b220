"""controls.png: the pulse over time, with its limits and what a filter makes of it.

A channel is also drawn as an instrument takes it, as amplitude and phase, with its spectrum.
Controls share axes only if they share a unit.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ensemble_ctl.display import labels, style
from ensemble_ctl.display.plots.axes import lowest_angle, show_full_turn, turned
from ensemble_ctl.display.plots.sheet import Panel, Sheet, with_unit
from ensemble_ctl.display.quantities import Scale, frequency_scale, scale_for
from ensemble_ctl.model.controls.controls import Channel
from ensemble_ctl.model.controls.filters import Response
from ensemble_ctl.model.system import System

_MOST_STEPS = 4000  # that are drawn one by one; more are finer than the pixels
_ENVELOPE_POINTS = 1000
_CONTROLS_PER_PANEL, _MOST_PANELS = 4, 4  # more controls than fit are drawn as an image
_MOST_FULL_CHANNELS, _MOST_CHANNELS = 2, 8  # with four panels each, and with a row of three
_MOST_IMAGE_LABELS = 24
_LONGEST_NAME = 28
_LIMIT_REACH = 4  # a control's limit beyond so many times its peak would flatten the curve
_NO_PHASE = 1e-6  # of the peak: below this amplitude the phase is rounding
_SPECTRUM_SHARE = 0.99  # of the power, which the spectrum's axis holds at least
_SPECTRUM_PADDING, _LONGEST_PADDED = 16, 1 << 16  # zeros that smooth a short pulse's spectrum

_LIMIT: dict[str, Any] = {"color": style.GREY, "linestyle": "--", "linewidth": 0.9}
_FELT: dict[str, Any] = {"linestyle": (0, (1, 1)), "linewidth": 1.5}


def controls_figure(system: System, pulse: np.ndarray, limit: float | None = None) -> Figure:
    """`pulse` is [step, control]. `limit` is the key of that name, which bounds every control."""
    return _Drawing(system, pulse, limit or math.inf).figure()


def draw_pulse(axes: Axes, pulse: np.ndarray, duration: float) -> list[Line2D]:
    """Draw each column of `pulse` in a colour of its own."""
    return [
        draw_steps(axes, control, duration, **style.line_style(index))
        for index, control in enumerate(pulse.T)
    ]


def draw_steps(axes: Axes, values: np.ndarray, duration: float, **look: Any) -> Line2D:
    """Draw a value for each step, or their envelope where the steps are finer than pixels."""
    look = {"linewidth": 1.2, **look}
    axes.set_xlim(0, duration)
    if len(values) <= _MOST_STEPS:
        edges = np.linspace(0, duration, len(values) + 1)
        return axes.step(edges, np.append(values, values[-1]), where="post", **look)[0]
    starts = np.linspace(0, len(values), _ENVELOPE_POINTS, endpoint=False).astype(int)
    edges = np.append(starts / len(values), 1) * duration
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    low, high = np.append(low, low[-1]), np.append(high, high[-1])
    axes.fill_between(edges, low, high, step="post", color=look["color"], alpha=0.5, lw=0)
    return axes.step(edges, (low + high) / 2, where="post", **look)[0]


def spectrum(wave: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies f, and |∫ wave(t) exp(−2πift) dt| for a wave that is constant over each step."""
    size = max(len(wave), min(_SPECTRUM_PADDING * len(wave), _LONGEST_PADDED))
    frequencies = np.fft.fftshift(np.fft.fftfreq(size, dt))
    of_one_step = dt * np.sinc(frequencies * dt)
    return frequencies, np.abs(np.fft.fftshift(np.fft.fft(wave, size))) * of_one_step


@dataclass
class _Drawing:
    system: System
    pulse: np.ndarray
    limit: float

    def __post_init__(self) -> None:
        self.sheet = Sheet(self.system.name, "the pulse")
        self.names = labels.distinct(self.system.control_names, _LONGEST_NAME)
        self.time = scale_for(self.system.units.time, self.system.duration)
        self.duration = self.system.duration * self.time.factor

    @cached_property
    def felt(self) -> np.ndarray:
        system = self.system
        response = Response(
            system.controls, system.channels, system.steps, system.dt, system.substeps
        )
        return response.forward(self.pulse)

    def figure(self) -> Figure:
        channels = self.system.channels if len(self.system.channels) <= _MOST_CHANNELS else ()
        names = labels.distinct([channel.name for channel in channels], _LONGEST_NAME)
        for channel, name in zip(channels, names, strict=True):
            if len(channels) <= _MOST_FULL_CHANNELS:
                self._channel_in_full(channel, name)
            else:
                self._channel_in_a_row(channel, name, channel is channels[-1])
        paired = {index for channel in channels for index in (channel.x, channel.y)}
        by_unit: dict[str | None, list[int]] = {}
        for index in sorted(set(range(len(self.names))) - paired):
            by_unit.setdefault(self._unit(index), []).append(index)
        self._single_controls(list(by_unit.values()), alone=not channels)
        if len(self.pulse) > _MOST_STEPS:
            self.sheet.note(
                f"The {len(self.pulse):,} steps are finer than the picture, so each line is the "
                "middle of their range, which is shaded."
            )
        return self.sheet.finish()

    def _unit(self, index: int) -> str | None:
        return self.system.units.unit_of(self.system.control_names[index])

    def _is_filtered(self, index: int) -> bool:
        shared = (each.filter for each in self.system.channels if index in (each.x, each.y))
        return bool(self.system.controls[index].filter or any(shared))

    def _single_controls(self, groups: list[list[int]], alone: bool) -> None:
        parts = [part for group in groups for part in _even_parts(group, _CONTROLS_PER_PANEL)]
        if len(parts) > max(_MOST_PANELS, len(groups)):
            for group in groups:
                self._image(group)
            return
        for part in parts:
            (panel,) = self.sheet.row(1, 3.0 if alone and len(parts) == 1 else 1.4)
            self._waveforms(panel, part, self._scale(part))
            if part is not parts[-1]:
                panel.hide_x_numbers()

    def _scale(self, indices: list[int]) -> Scale:
        return scale_for(self._unit(indices[0]), self.pulse[:, indices])

    def _waveforms(self, panel: Panel, indices: list[int], scale: Scale) -> None:
        lines = draw_pulse(panel.axes, self.pulse[:, indices] * scale.factor, self.duration)
        panel.legend += [(line, self.names[i]) for line, i in zip(lines, indices, strict=True)]
        filtered = [(n, i) for n, i in zip(lines, indices, strict=True) if self._is_filtered(i)]
        for line, index in filtered:
            line.set(alpha=0.6, linewidth=0.9)
            self._draw_felt(panel, self.felt[:, index] * scale.factor, line.get_color())
        if filtered:
            panel.legend.append((Line2D([], [], color=style.BLACK, **_FELT), "felt"))
        self._draw_bounds(panel, indices, scale)
        panel.label_x("time", self.time)
        panel.y_label = with_unit("control", scale)

    def _draw_felt(self, panel: Panel, values: np.ndarray, colour: Any) -> Line2D:
        self.sheet.note("Dotted: the pulse that the system feels, after the filter.")
        if len(values) > _MOST_STEPS:
            return draw_steps(panel.axes, values, self.duration, color=colour, **_FELT)
        middles = (np.arange(len(values)) + 0.5) * (self.duration / len(values))
        return panel.axes.plot(middles, values, color=colour, **_FELT)[0]

    def _draw_bounds(self, panel: Panel, indices: list[int], scale: Scale) -> None:
        reach = _LIMIT_REACH * np.abs(self.pulse[:, indices]).max()
        owners: dict[bytes, list[int]] = {}
        for index in indices:
            if not self.system.controls[index].frozen:
                low, high = self.system.controls[index].bounds_at(self.system.midpoints)
                for bound in (np.maximum(low, -self.limit), np.minimum(high, self.limit)):
                    if np.abs(bound).min() <= reach:
                        owners.setdefault(bound.tobytes(), []).append(index)
        for bound_bytes, sharing in owners.items():
            is_own = len(sharing) == 1 and len(indices) > 1
            look = (
                {**_LIMIT, "color": style.COLOURS[indices.index(sharing[0])]} if is_own else _LIMIT
            )
            draw_steps(panel.axes, np.frombuffer(bound_bytes) * scale.factor, self.duration, **look)
        if owners:
            panel.legend.append((Line2D([], [], **_LIMIT), "limit"))

    def _channel_in_full(self, channel: Channel, name: str) -> None:
        quadratures, frequencies = self.sheet.row(2, 1.5)
        self._waveforms(quadratures, [channel.x, channel.y], self._channel_scale(channel))
        self._spectrum(frequencies, channel)
        amplitude, phase = self.sheet.row(2, 1.5)
        self._amplitude(amplitude, channel)
        self._phase(phase, channel)
        quadratures.heading, frequencies.heading = name, f"{name}: spectrum"
        amplitude.heading, phase.heading = f"{name}: amplitude", f"{name}: phase"

    def _channel_in_a_row(self, channel: Channel, name: str, is_last: bool) -> None:
        amplitude, phase, frequencies = self.sheet.row(3, 0.75)
        self._amplitude(amplitude, channel)
        self._phase(phase, channel)
        self._spectrum(frequencies, channel)
        amplitude.heading = name
        if channel is not self.system.channels[0]:
            amplitude.legend.clear()
        if not is_last:
            amplitude.x_label = phase.x_label = frequencies.x_label = ""
            amplitude.hide_x_numbers()
            phase.hide_x_numbers()
            frequencies.hide_x_numbers()

    def _channel_scale(self, channel: Channel) -> Scale:
        peak = np.abs(_wave(self.pulse, channel)).max()
        return scale_for(self._unit(channel.x), [peak, channel.max])

    def _amplitude(self, panel: Panel, channel: Channel) -> None:
        scale, axes = self._channel_scale(channel), panel.axes
        amplitude = np.abs(_wave(self.pulse, channel)) * scale.factor
        draw_steps(axes, amplitude, self.duration, color=style.GREEN, zorder=2.1)
        if self._is_filtered(channel.x) or self._is_filtered(channel.y):
            felt = np.abs(_wave(self.felt, channel)) * scale.factor
            panel.legend.append((self._draw_felt(panel, felt, style.BLACK), "felt"))
        if math.isfinite(channel.max):
            panel.legend.append((axes.axhline(channel.max * scale.factor, **_LIMIT), "limit"))
        if math.isfinite(rms := getattr(channel, "rms", math.inf)):
            line = axes.axhline(rms * scale.factor, **{**_LIMIT, "linestyle": "-."})
            panel.legend.append((line, "rms limit"))
        axes.set_ylim(0, 1.08 * axes.dataLim.ymax or 1)
        panel.label_x("time", self.time)
        panel.y_label = with_unit("amplitude", scale)

    def _phase(self, panel: Panel, channel: Channel) -> None:
        wave = _wave(self.pulse, channel)
        has_phase = np.abs(wave) > _NO_PHASE * np.abs(wave).max()
        degrees = np.where(has_phase, np.angle(wave, deg=True), np.nan)
        degrees = turned(degrees, lowest_angle(degrees))
        line = draw_steps(panel.axes, degrees, self.duration, color=style.PURPLE)
        if len(wave) <= _MOST_STEPS:
            # Each step's two corners, and a gap after those from which the phase wraps around.
            edges = np.linspace(0, self.duration, len(wave) + 1)
            joint = np.where(np.abs(np.diff(degrees, append=degrees[-1])) > 180, np.nan, degrees)
            corners = np.c_[edges[:-1], edges[1:], edges[1:]], np.c_[degrees, degrees, joint]
            line.set(data=[each.ravel() for each in corners], drawstyle="default")
        is_small = len(self.system.channels) > _MOST_FULL_CHANNELS
        show_full_turn(panel, degrees, 180 if is_small else 90)
        panel.label_x("time", self.time)
        panel.y_label = "phase (°)"

    def _spectrum(self, panel: Panel, channel: Channel) -> None:
        frequencies, sent = spectrum(_wave(self.pulse, channel), self.system.dt)
        is_small = len(self.system.channels) > _MOST_FULL_CHANNELS
        reach = self._shared_bandwidth if is_small else self._bandwidth(channel)
        scale, peak = frequency_scale(self.system.units.time, reach), sent.max() or 1.0

        def draw(frequencies: np.ndarray, sizes: np.ndarray, **look: Any) -> Line2D:
            shown = np.flatnonzero(np.abs(frequencies) <= reach)
            starts = np.arange(0, len(shown), math.ceil(len(shown) / _MOST_STEPS))
            tops = np.maximum.reduceat(sizes[shown], starts) / peak
            return panel.axes.plot(frequencies[shown][starts] * scale.factor, tops, **look)[0]

        draw(frequencies, sent, color=style.BLUE, linewidth=1.1)
        if self._is_filtered(channel.x) or self._is_filtered(channel.y):
            felt = spectrum(_wave(self.felt, channel), self.system.duration / len(self.felt))
            line = draw(*felt, color=style.BLACK, **_FELT)
            panel.legend += [] if is_small else [(line, "felt")]
        panel.axes.set_xlim(-reach * scale.factor, reach * scale.factor)
        panel.axes.set_ylim(bottom=0)
        panel.label_x("frequency", scale)
        panel.y_label = "spectrum" if is_small else "relative magnitude"

    @cached_property
    def _shared_bandwidth(self) -> float:
        return max(map(self._bandwidth, self.system.channels))

    def _bandwidth(self, channel: Channel) -> float:
        """How far from zero the spectrum's axis must reach, with room for the next side lobes."""
        frequencies, sizes = spectrum(_wave(self.pulse, channel), self.system.dt)
        outward = np.argsort(np.abs(frequencies))
        power = np.cumsum((sizes[outward] / (sizes.max() or 1)) ** 2)
        edge = abs(frequencies[outward[np.searchsorted(power, _SPECTRUM_SHARE * power[-1])]])
        return min(max(1.25 * edge, 4 / self.system.duration), 0.5 / self.system.dt)

    def _image(self, indices: list[int]) -> None:
        (panel,) = self.sheet.row(1, min(0.5 + 0.17 * len(indices), 4.2))
        scale, stride = self._scale(indices), math.ceil(len(self.pulse) / _ENVELOPE_POINTS)
        shown = self.pulse[::stride, indices].T * scale.factor
        peak = float(np.abs(shown).max()) or 1.0
        image = panel.axes.imshow(
            shown,
            aspect="auto",
            interpolation="nearest",
            cmap="RdBu_r",
            vmin=-peak,
            vmax=peak,
            extent=(0, self.duration, len(indices) - 0.5, -0.5),
        )
        rows = range(0, len(indices), math.ceil(len(indices) / _MOST_IMAGE_LABELS))
        panel.axes.set_yticks(rows, [self.names[indices[row]] for row in rows], **style.PLAIN)
        panel.label_x("time", self.time)
        panel.add_colour_bar(image, with_unit("control", scale))
        if stride > 1:
            self.sheet.note(f"The image shows one step in {stride:,}.")


def _wave(pulse: np.ndarray, channel: Channel) -> np.ndarray:
    return pulse[:, channel.x] + 1j * pulse[:, channel.y]


def _even_parts(items: list[int], most: int) -> list[list[int]]:
    size = math.ceil(len(items) / math.ceil(len(items) / most))
    return [items[first : first + size] for first in range(0, len(items), size)]
