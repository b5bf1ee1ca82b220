"""The instrument's linear response: from the pulse that is sent to the one that is felt.

The pulse is constant on each step. What the system feels is constant on each of the `substeps`
parts of a step, and tends to the continuous filter's output as the parts shrink. Nothing is sent
outside the pulse, and only what is felt during the pulse is kept.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

KINDS = ("time_constant", "gaussian", "impulse")

# Past so many widths a kernel is below 1e-17 of its peak, and is cut.
_GAUSSIAN_REACH, _LOW_PASS_REACH = 9, 40
# Up to so many multiplications, a direct sum is about as quick as three Fourier transforms.
_DIRECT_PRODUCTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Convolution:
    """felt[n] = Σ_k taps[k] · sent[n + lead − k], along the last axis."""

    taps: np.ndarray
    lead: int = 0

    def forward(self, sent: np.ndarray) -> np.ndarray:
        """For real taps and a real signal."""
        length = sent.shape[-1]
        if sent.ndim == 1 and length * len(self.taps) < _DIRECT_PRODUCTS:
            full = np.convolve(sent, self.taps)
        else:
            # scipy.signal.convolve would do, but importing it takes longer than most runs.
            size = 1 << (length + len(self.taps)).bit_length()
            full = np.fft.irfft(np.fft.rfft(sent, size) * np.fft.rfft(self.taps, size), size)
        return full[..., self.lead : self.lead + length]

    def backward(self, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `forward`, which is the same filter with time reversed."""
        return self.forward(gradient[..., ::-1])[..., ::-1]

    def then(self, other: "Convolution") -> "Convolution":
        """Both in turn, with nothing cut off between them."""
        padded = Convolution(self.taps).forward
        wide = np.pad(other.taps, (0, len(self.taps) - 1))
        return Convolution(padded(wide.real) + 1j * padded(wide.imag), self.lead + other.lead)


@dataclass(frozen=True)
class Filter:
    """A filter as a system file gives it: a width in time, or the taps of an impulse response."""

    kind: str
    numbers: tuple[complex, ...]

    def on(self, steps: int, dt: float, substeps: int = 1) -> Convolution:
        """The filter on the parts of so many steps."""
        if self.kind == "impulse":
            by_step = np.array(self.numbers[:steps])
            taps = np.zeros((len(by_step) - 1) * substeps + 1, by_step.dtype)
            taps[::substeps] = by_step
            return Convolution(taps)
        part_in_widths = min(max(dt / substeps / self.numbers[0].real, 1e-100), 1e100)
        kernel = _gaussian if self.kind == "gaussian" else _low_pass
        return kernel(part_in_widths, steps * substeps)


def _gaussian(part: float, parts: int) -> Convolution:
    """Samples of a Gaussian, `part` standard deviations apart."""
    reach = min(math.ceil(_GAUSSIAN_REACH / part), parts - 1)
    taps = np.exp(-0.5 * (part * np.arange(-reach, reach + 1)) ** 2)
    # The whole kernel sums to 1, also where it is longer than the pulse. Samples that are at most
    # half a standard deviation apart sum to the integral; of wider ones, 41 are all that count.
    if part > 0.5:
        total = np.exp(-0.5 * (part * np.arange(-20, 21)) ** 2).sum()
    else:
        total = math.sqrt(2 * math.pi) / part
    return Convolution(taps / total, reach)


def _low_pass(part: float, parts: int) -> Convolution:
    """The mean, over each part, of a first-order low-pass's answer to a box one part long."""
    risen = -math.expm1(-part)
    reach = min(math.ceil(_LOW_PASS_REACH / part), parts - 1)
    decay = risen**2 / part * np.exp(-part * np.arange(reach))
    return Convolution(np.concatenate([[1 - risen / part], decay]))


class _Filtered(Protocol):
    @property
    def filter(self) -> Filter | None: ...


class _FilteredPair(_Filtered, Protocol):
    @property
    def x(self) -> int: ...

    @property
    def y(self) -> int: ...


class Response:
    """All the filters of a system, from the sent pulse to the felt one.

    A control's own filter comes first, and then its channel's, which acts on x + iy. Columns past
    the controls are unknowns, which no filter touches.
    """

    def __init__(
        self,
        controls: Sequence[_Filtered],
        channels: Sequence[_FilteredPair],
        steps: int,
        dt: float,
        substeps: int = 1,
    ) -> None:
        self._steps, self._substeps = steps, substeps
        own = {index: control.filter for index, control in enumerate(controls) if control.filter}
        self._paths: list[tuple[int, int, Convolution]] = []  # sent column, felt column, filter
        for channel in channels:
            if not channel.filter:
                continue
            for column, unit in ((channel.x, 1), (channel.y, 1j)):
                if first := own.pop(column, None):
                    # What one filter spreads outside the pulse, the other may bring back in.
                    span = 3 * steps, dt, substeps
                    path = first.on(*span).then(channel.filter.on(*span))
                else:
                    path = channel.filter.on(steps, dt, substeps)
                turned = unit * path.taps
                self._paths += [
                    (column, felt, Convolution(taps.copy(), path.lead))
                    for felt, taps in ((channel.x, turned.real), (channel.y, turned.imag))
                    if felt == column or taps.any()
                ]
        self._paths += [(index, index, each.on(steps, dt, substeps)) for index, each in own.items()]
        self._filtered = sorted({column for column, _, _ in self._paths})
        self.is_identity = substeps == 1 and not self._paths

    def forward(self, pulse: np.ndarray) -> np.ndarray:
        """From [step, input] to [part, input]. An identity returns its argument."""
        sent = pulse if self._substeps == 1 else np.repeat(pulse, self._substeps, axis=0)
        if not self._paths:
            return sent
        felt = sent.copy()
        felt[:, self._filtered] = 0
        for source, target, path in self._paths:
            felt[:, target] += path.forward(sent[:, source])
        return felt

    def backward(self, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `forward`, from [..., part, input] to [..., step, input]."""
        by_sent = gradient
        if self._paths:
            by_sent = gradient.copy()
            by_sent[..., self._filtered] = 0
            for source, target, path in self._paths:
                by_sent[..., source] += path.backward(gradient[..., target])
        if self._substeps == 1:
            return by_sent
        *leading, _, inputs = by_sent.shape
        return by_sent.reshape(*leading, self._steps, self._substeps, inputs).sum(axis=-2)
