"""Stationary Gaussian noise of a given spectrum, with a realisation for each member.

A realisation is a function of continuous time, fixed by standard normal numbers that the member
carries. It knows nothing of the steps, so its mean over a step is exactly the mean of its means
over any parts of that step. It is the sum of two things:

- Modes hold the lower part of the band, which for most files is all of it. They are the process's
  Karhunen–Loève expansion over the pulse, which is exact and needs about two numbers for each cycle
  that the band's width makes in the pulse. Those that turn the state most come first, because the
  leading axes of a Sobol sequence are its best.
- Tones hold whatever lies above. Their frequencies differ from member to member, so that the
  ensemble has the whole spectrum, with no gap in which a search could hide a resonance.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble_ctl.model.ensemble import quadrature
from ensemble_ctl.model.ensemble.spectrum import Slivers, Spectrum

# Widths of frequency are counted in cycles over the pulse.
_MODAL_CYCLES = 128
_TONES = 128  # they take as many numbers as the modes of as many cycles would
# Gauss's rule with so many nodes integrates any wave that fits the pulse, over a cell, to 1e-8.
_CELL_CYCLES, _CELL_NODES = 8, 22
_CUTS_PER_CYCLE = 2  # of the slivers from which those rules are made
_FAINT = 1e-12  # a mode with this share of the strongest one's variance is left out
_RANKING_PARTS = 1024  # of the pulse, on which the modes are put in order
_GOLDEN = (math.sqrt(5) - 1) / 2

_NUMBERS_AT_ONCE = 1 << 21  # in a temporary array
_MEMBERS_AT_ONCE = 16  # BLAS rounds by the shape of a product, so every product has this many


@dataclass(frozen=True, eq=False)
class Modes:
    """Mode m is Σ_k cosines[k, m]·cos(2π·cycles[k]·s) + sines[k, m]·sin(2π·cycles[k]·s).

    The time s runs from −½ to ½ over the pulse.
    """

    cycles: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray

    @classmethod
    def of(cls, cycles: np.ndarray, variances: np.ndarray) -> "Modes":
        """The fewest modes that make the same process as independent waves of these variances."""
        if not len(cycles):
            return cls(cycles, np.empty((0, 0)), np.empty((0, 0)))
        amplitudes = np.sqrt(variances)[:, None]
        # The overlaps of the waves over the pulse. No cosine overlaps a sine.
        apart, together = np.sinc(cycles[:, None] - cycles), np.sinc(cycles[:, None] + cycles)
        even, odd = (
            np.linalg.eigh(amplitudes * (apart + sign * together) * amplitudes.T)
            for sign in (1, -1)
        )
        floor = _FAINT * max(even[0][-1], odd[0][-1])
        cosines, sines = (amplitudes * shapes[:, sizes > floor] for sizes, shapes in (even, odd))
        return cls(
            cycles, np.hstack([cosines, 0 * sines]), np.hstack([0 * cosines, sines])
        )._ranked()

    def _ranked(self) -> "Modes":
        """The same process, in modes that are ordered by the size of their running integral."""
        integrals = np.cumsum(self._means(_RANKING_PARTS, 0, _RANKING_PARTS), axis=0)
        rotation = np.linalg.svd(integrals, full_matrices=False)[2].T
        # LAPACK leaves each mode's sign open, and a seed should mean the same on every machine.
        rotation *= np.where(integrals[0] @ rotation < 0, -1, 1)
        return Modes(self.cycles, self.cosines @ rotation, self.sines @ rotation)

    @property
    def width(self) -> int:
        return self.cosines.shape[1]

    def means(self, normals: np.ndarray, parts: int) -> np.ndarray:
        """[part, member], from `normals[member, mode]`."""
        members = len(normals)
        padded = np.zeros((members + -members % _MEMBERS_AT_ONCE, self.width))
        padded[:members] = normals
        blocks = padded.reshape(len(padded) // _MEMBERS_AT_ONCE, _MEMBERS_AT_ONCE, self.width)
        means = np.empty((parts, members))
        stride = _NUMBERS_AT_ONCE // max(len(self.cycles), 1)
        for first in range(0, parts, stride):
            table = _table(self, parts, first, min(first + stride, parts))
            means[first : first + stride] = (blocks @ table.T).reshape(-1, len(table))[:members].T
        return means

    def _means(self, parts: int, first: int, stop: int) -> np.ndarray:
        """The mean of each mode over some of the parts, [part, mode]."""
        phases = math.tau * np.outer((np.arange(first, stop) + 0.5) / parts - 0.5, self.cycles)
        kept = np.sinc(self.cycles / parts)  # what a wave's mean over a part keeps of it
        return (kept * np.cos(phases)) @ self.cosines + (kept * np.sin(phases)) @ self.sines


# A search asks for the same parts again with every batch.
_table = functools.lru_cache(maxsize=16)(Modes._means)


@dataclass(frozen=True, eq=False)
class Tones:
    """Waves whose frequencies each member draws for itself, one from each equal share of `chances`.

    The arrays are by sliver. A wave's variance is its sliver's over the chance of that sliver, so
    the covariance over the members is exact, whatever the chances are.
    """

    starts: np.ndarray
    widths: np.ndarray
    chances: np.ndarray
    amplitudes: np.ndarray
    width = 1 + 2 * _TONES  # one number places the frequencies, and each wave takes two

    @classmethod
    def of(cls, slivers: Slivers) -> "Tones":
        cycles, widths, variances = (array[slivers.variances > 0] for array in slivers)
        # Half of the waves go where they add most to the noise's integral, and the other half
        # further up, where a fast system may be in resonance.
        shares = (variances / variances.max() * (cycles[0] / cycles) ** power for power in (2, 1))
        chances = np.mean([share / share.sum() for share in shares], axis=0)
        kept = chances > 0
        amplitudes = np.sqrt(variances[kept] / chances[kept] / _TONES)
        return cls((cycles - widths / 2)[kept], widths[kept], chances[kept], amplitudes)

    @cached_property
    def _below(self) -> np.ndarray:
        return np.cumsum(self.chances) - self.chances

    def means(self, normals: np.ndarray, parts: int) -> np.ndarray:
        """[part, member], from `normals[member, column]`."""
        stride = max(_NUMBERS_AT_ONCE // (_TONES * math.isqrt(parts) * 8), 1)
        starts = range(0, len(normals), stride)
        return np.hstack([self._means(normals[i : i + stride], parts) for i in starts])

    def _means(self, normals: np.ndarray, parts: int) -> np.ndarray:
        from scipy.special import ndtr

        tones = np.arange(_TONES)
        units = (tones + (ndtr(normals[:, :1]) + _GOLDEN * tones) % 1) / _TONES
        sliver = np.searchsorted(self._below, units, side="right") - 1
        across = np.minimum((units - self._below[sliver]) / self.chances[sliver], 1)
        cycles = self.starts[sliver] + self.widths[sliver] * across
        first = (normals[:, 1::2] + 1j * normals[:, 2::2]) * self.amplitudes[sliver]
        first *= np.sinc(cycles / parts) * np.exp(1j * math.pi * cycles / parts)
        # Each part turns a wave by the same factor. With the parts laid out in a square, the sum
        # over the waves is one matrix product, of the turns down the square and those across it.
        side = math.isqrt(parts - 1) + 1
        turn = np.exp(1j * math.tau * cycles / parts)
        along = _powers(np.ones_like(turn), turn, side)
        down = _powers(first, along[:, -1] * turn, side)
        return (down @ along.swapaxes(1, 2)).real.reshape(len(normals), -1)[:, :parts].T


def _powers(first: np.ndarray, factor: np.ndarray, count: int) -> np.ndarray:
    """first·factor^k as [member, k, tone]."""
    powers = np.empty((len(first), count, first.shape[1]), complex)
    powers[:, 0] = first
    for k in range(1, count):
        np.multiply(powers[:, k - 1], factor, out=powers[:, k])
    return powers


@dataclass(frozen=True, eq=False)
class Process:
    """One entry of `noise`, over a pulse of one duration."""

    name: str
    variance: float
    modes: Modes
    tones: Tones | None

    @classmethod
    def of(cls, name: str, spectrum: Spectrum, duration: float) -> "Process":
        span = (spectrum.high - spectrum.low) * duration
        reach = _MODAL_CYCLES if span > _MODAL_CYCLES + _TONES else span
        cuts = np.arange(math.ceil(_CUTS_PER_CYCLE * reach) + 1) / _CUTS_PER_CYCLE
        frequencies, widths, variances = spectrum.slivers(spectrum.low + cuts / duration)
        cycles, above_low = frequencies * duration, (frequencies - spectrum.low) * duration
        modal, total = above_low <= reach, variances.sum()
        modes = Modes.of(*_waves(cycles[modal], variances[modal], above_low[modal] // _CELL_CYCLES))
        tones = None
        if variances[~modal].sum() > _FAINT * total:
            tones = Tones.of(Slivers(cycles[~modal], widths[~modal] * duration, variances[~modal]))
        return cls(name, float(total), modes, tones)

    @property
    def width(self) -> int:
        """The standard normal numbers that fix one realisation."""
        return self.modes.width + (self.tones.width if self.tones else 0)

    def means(self, normals: np.ndarray, parts: int) -> np.ndarray:
        means = self.modes.means(normals[:, : self.modes.width], parts)
        if self.tones and len(normals):
            means += self.tones.means(normals[:, self.modes.width :], parts)
        return means


def _waves(cycles: np.ndarray, variances: np.ndarray, cells: np.ndarray) -> quadrature.Rule:
    """A few frequencies with their variances, in place of the many slivers of each cell."""
    nodes, shares = [np.empty(0)], [np.empty(0)]
    for cell in np.unique(cells[variances > 0]):
        chosen = (cells == cell) & (variances > 0)
        points, weights = quadrature.of_points(cycles[chosen], variances[chosen], _CELL_NODES)
        nodes.append(points)
        shares.append(weights * variances[chosen].sum())
    return np.concatenate(nodes), np.concatenate(shares)


def interleaved(processes: Sequence[Process]) -> list[np.ndarray]:
    """The noise columns that each process owns. The leading numbers of all come first."""
    ranks = np.concatenate([np.arange(process.width) for process in processes])
    columns = np.argsort(np.argsort(ranks, kind="stable"))
    return np.split(columns, np.cumsum([process.width for process in processes])[:-1])
