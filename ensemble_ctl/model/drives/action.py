"""How the controls of one transmitter enter the equation, for small signals.

With A and B the operators that x and y multiply, and z = x + iy, the drive is

    xA + yB = (z·P + z̄·Q)/2, where P = A − iB and Q = A + iB.

For x·Ix + y·Iy, each matrix element is in P or in Q but never in both, so that the phase of z
becomes the phase of the element. That is what makes two controls quadratures.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble_ctl.model.drives.probe import Probe
from ensemble_ctl.model.drives.time_course import Course, course_of, rms
from ensemble_ctl.model.drives.transmitters import Transmitter

_INSTANT = 1e-9  # of the duration: short against any carrier, and long against rounding
_WEAK = 0.2  # of the strongest element. Weaker ones are crosstalk or a tilt, and aren't judged
_MOST_ELEMENTS = 24  # that are followed in time; the others of a large matrix repeat them


class Element(NamedTuple):
    """One matrix element of the drive. Its arrays are [member, time]."""

    row: int
    column: int
    major: np.ndarray  # its part in P or in Q, whichever is larger
    minor: np.ndarray
    follows_z: bool  # the major part is in P
    course: Course  # of the major part
    minor_course: Course | None  # where that part is about as large
    strongest: int  # the control that has most of it


class Action:
    """For a transmitter whose amplitude reaches `peak`. With one control, B is 0."""

    def __init__(self, probe: Probe, transmitter: Transmitter, peak: float) -> None:
        self.probe, self.transmitter, self.peak = probe, transmitter, peak
        self.terms = probe.terms_with(transmitter.controls)
        self._support = np.zeros((probe.levels, probe.levels), bool)
        for term in self.terms:
            self._support |= probe.matrix(term) != 0
        self._entries = self.entries(self.terms)
        self.slopes = self.slopes_at(probe.times)

    def entries(self, terms: list[int] | range) -> np.ndarray:
        """The matrices of these terms where the drive acts, [term, element]."""
        rows = [self.probe.matrix(term)[self._support] for term in terms]
        return np.array(rows).reshape(len(rows), self._support.sum())

    def slopes_at(self, times: np.ndarray) -> np.ndarray:
        """The coefficients of A, and of B if there is one: [axis, term, member, time]."""
        axes = zip(self.transmitter.controls, self.transmitter.factors, strict=False)
        return np.array(
            [self.probe.slope(self.terms, n, self.peak / unit, times) / unit for n, unit in axes]
        )

    @cached_property
    def _overlaps(self) -> np.ndarray:
        return (self._entries.conj() @ self._entries.T).real

    def product(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The scalar product of two operators, each given by its coefficients [term, ...]."""
        return np.asarray(np.sum(one * np.tensordot(self._overlaps, other, 1), axis=0))

    def products_with_drift(self) -> tuple[np.ndarray, np.ndarray]:
        """Of A and B [axis, member, time], and of the drift itself, all where the drive acts."""
        everything, drift = self.entries(self.probe.terms), self.probe.drift
        with_drive = np.tensordot((self._entries.conj() @ everything.T).real, drift, 1)
        with_itself = np.tensordot((everything.conj() @ everything.T).real, drift, 1)
        return np.sum(self.slopes * with_drive, axis=1), np.sum(drift * with_itself, axis=0)

    @cached_property
    def strengths(self) -> np.ndarray:
        """The root mean square of A, and of B, over members and times."""
        return np.sqrt([abs(self.product(slope, slope).mean()) for slope in self.slopes])

    def matrices(self, member: int) -> list[np.ndarray]:
        """A, and B if there is one, at the first time."""
        return [self.probe.total(self.terms, slope[:, member, 0]) for slope in self.slopes]

    @cached_property
    def elements(self) -> list[Element]:
        """The strong elements; of a Hamiltonian only those on and below the diagonal."""
        return list(self._strong_elements())

    def _strong_elements(self) -> Iterator[Element]:
        rows, columns = np.nonzero(self._support)
        by_term = self.slopes.transpose(1, 0, 2, 3).reshape(len(self.terms), -1)
        squares = np.sum(self._entries.conj() * (by_term @ by_term.T @ self._entries), axis=0).real
        strong = (squares > _WEAK**2 * squares.max()) & (
            (rows >= columns) | (not self.probe.is_hamiltonian)
        )
        ranked = np.flatnonzero(strong)[np.argsort(-squares[strong], kind="stable")]
        places = np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_ELEMENTS)).astype(int)

        instant = _INSTANT * self.probe.goal.duration
        before, after = (self.slopes_at(self.probe.times + step) for step in (-instant, instant))
        slope_rates = (after - before) / (2 * instant)
        for index in ranked[places]:
            axes, rates = (
                np.tensordot(self._entries[:, index], each, (0, 1))
                for each in (self.slopes, slope_rates)
            )
            parts, part_rates = _p_and_q(axes), _p_and_q(rates)
            major = int(rms(parts[1]) > rms(parts[0]))
            minor = 1 - major
            is_even = rms(parts[minor]) > rms(parts[major]) / 2
            yield Element(
                int(rows[index]),
                int(columns[index]),
                parts[major],
                parts[minor],
                major == 0,
                course_of(parts[major], part_rates[major]),
                course_of(parts[minor], part_rates[minor]) if is_even else None,
                self.transmitter.controls[int(np.argmax([rms(axis) for axis in axes]))],
            )


def _p_and_q(axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    turned = 1j * axes[1] if len(axes) > 1 else 0
    return axes[0] - turned, axes[0] + turned
