"""The instrument's linear response: from the pulse that is sent to the one that is felt."""

import math
from dataclasses import dataclass

import numpy as np

KINDS = ("time_constant", "gaussian", "impulse")


@dataclass(frozen=True)
class Filter:
    kind: str
    numbers: tuple[float, ...]

    def on(self, steps: int, step: float) -> "Convolution":
        if self.kind == "impulse":
            return Convolution(np.array(self.numbers[:steps]), 0)
        rate = min(max(step / self.numbers[0], 1e-100), 1e100)
        if self.kind == "gaussian":
            reach = min(math.ceil(9 / rate), steps - 1)
            taps = np.exp(-0.5 * (rate * np.arange(-reach, reach + 1)) ** 2)
            # The whole kernel sums to 1, also where it is longer than the pulse.
            total = np.exp(-0.5 * (rate * np.arange(-20, 21)) ** 2).sum()
            return Convolution(
                taps / (total if rate > 0.5 else math.sqrt(2 * math.pi) / rate), reach
            )
        # The mean, over each step, of a first-order low-pass's answer to one step's box.
        risen = -math.expm1(-rate)
        later = risen**2 / rate * np.exp(-rate * np.arange(min(math.ceil(40 / rate), steps - 1)))
        return Convolution(np.array([1 - risen / rate, *later]), 0)


@dataclass(frozen=True, eq=False)
class Convolution:
    """felt[n] = Σ_k taps[k] · sent[n + lead − k], with nothing sent outside the pulse."""

    taps: np.ndarray
    lead: int

    def forward(self, sent: np.ndarray) -> np.ndarray:
        if len(sent) * len(self.taps) < 2_000_000:
            full = np.convolve(sent, self.taps)
        else:
            size = 1 << (len(sent) + len(self.taps)).bit_length()
            full = np.fft.irfft(np.fft.rfft(sent, size) * np.fft.rfft(self.taps, size), size)
        return full[self.lead : self.lead + len(sent)]

    def backward(self, gradient: np.ndarray) -> np.ndarray:
        return self.forward(gradient[::-1])[::-1]
