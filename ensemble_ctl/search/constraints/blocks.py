"""Blocks of variables, each of which sets one control or the two of a channel.

A block's variables keep to a box, and every point of the box gives values that keep all the
limits. The blocks here are those whose map is a simple formula.
"""

import abc
from collections.abc import Sequence

import numpy as np

from ensemble_ctl.search.constraints.free_control import FreeControl

INSIDE = 1 - 2e-15  # of a radius: so that rounding never carries an amplitude past it

Parts = Sequence[np.ndarray]  # an array for each control of a block


class Block(abc.ABC):
    """`low`, `high`, `mass` and `owner` describe its variables, as those of a Space do."""

    low: np.ndarray
    high: np.ndarray
    mass: np.ndarray
    owner: np.ndarray
    takes_stacks = False  # `x` may have a leading axis, with a row for each start
    costly = False  # each pulse takes the solution of a convex problem

    @abc.abstractmethod
    def write(self, x: np.ndarray, pulse: np.ndarray) -> None:
        """Set its controls in `pulse`."""

    @abc.abstractmethod
    def pull(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient by its variables, from that by the pulse, which may have a leading axis."""

    @abc.abstractmethod
    def variables(self, pulse: np.ndarray) -> np.ndarray:
        """The variables of an allowed pulse close to this one."""

    def project(self, x: np.ndarray) -> np.ndarray:
        """Where a step that led to `x` ends instead."""
        return np.minimum(np.maximum(x, self.low), self.high)


class Coefficients(Block):
    """The variables are the coefficients themselves, one control after the other."""

    takes_stacks = True

    def __init__(self, controls: Sequence[FreeControl]) -> None:
        self.controls = controls
        boxes = [each.box() for each in controls]
        self.low, self.high = (np.concatenate(side) for side in zip(*boxes, strict=True))
        self.mass = np.concatenate([each.basis.mass for each in controls])
        self.owner = np.concatenate(
            [np.full(len(each.basis.mass), each.index) for each in controls]
        )
        self._first_size = len(controls[0].basis.mass)

    def write(self, x: np.ndarray, pulse: np.ndarray) -> None:
        for each, coefficients in zip(self.controls, self._coefficients(x), strict=True):
            pulse[..., each.steps, each.index] = each.basis.values(coefficients)

    def pull(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self._pull(x, [each.basis.pull(each.of(gradient)) for each in self.controls])

    def variables(self, pulse: np.ndarray) -> np.ndarray:
        return self._variables([each.basis.fit(each.of(pulse)) for each in self.controls])

    # A subclass puts a map between the variables and the coefficients, by these three methods.

    def _coefficients(self, x: np.ndarray) -> Parts:
        return self._split(x)

    def _pull(self, x: np.ndarray, by_coefficients: Parts) -> np.ndarray:
        return np.concatenate(by_coefficients, axis=-1)

    def _variables(self, coefficients: Parts) -> np.ndarray:
        return self.project(np.concatenate(coefficients))

    def _split(self, x: np.ndarray) -> Parts:
        if len(self.controls) == 1:
            return [x]
        return [x[..., : self._first_size], x[..., self._first_size :]]


class Disc(Coefficients):
    """Pairs of coefficients in a box. One outside a circle is drawn in, toward the box's centre.

    That centre is the point of the box nearest to 0.
    """

    def __init__(self, controls: Sequence[FreeControl], radius: float) -> None:
        super().__init__(controls)
        self._radius = radius * INSIDE
        self._centre = as_complex(self._split(np.clip(0.0, self.low, self.high)))
        self._round = bool(self.low.max() <= -self._radius and self.high.min() >= self._radius)

    def _ray(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the centre to each pair, and the share of that which lies within the circle."""
        ray = as_complex(self._split(x))
        if self._round:
            return ray, self._radius / np.maximum(np.abs(ray), self._radius)
        ray -= self._centre
        return ray, 1 / np.maximum(share_of_room(self._centre, ray, self._radius), 1)

    def _coefficients(self, x: np.ndarray) -> Parts:
        ray, share = self._ray(x)
        point = self._centre + share * ray
        return point.real, point.imag

    def _pull(self, x: np.ndarray, by_coefficients: Parts) -> np.ndarray:
        ray, share = self._ray(x)
        outside = share < 1 - 1e-12  # a projected point lies on the circle, and may move inward
        if not outside.any():
            return super()._pull(x, by_coefficients)
        # Outside, a move along the ray changes nothing.
        gradient, point = as_complex(by_coefficients), self._centre + share * ray
        along = outside * inner(gradient, ray) / np.where(outside, inner(point, ray), 1)
        gradient = share * (gradient - along * point)
        return np.concatenate([gradient.real, gradient.imag], axis=-1)

    def project(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate(self._coefficients(x if self._round else super().project(x)), axis=-1)


class Polar(Coefficients):
    """Phases and then signed amplitudes, which turn a circular bound into a box.

    A phase is kept as an arc of the circle, so that it has the controls' unit. With `phase_only`
    there are no amplitudes.
    """

    def __init__(self, controls: Sequence[FreeControl], radius: float, phase_only: bool) -> None:
        super().__init__(controls)
        self._radius, self._phase_only = radius * INSIDE, phase_only
        kept = slice(self._first_size if phase_only else None)
        self.high = np.repeat([np.inf, self._radius], self._first_size)[kept]
        self.low, self.mass, self.owner = -self.high, self.mass[kept], self.owner[kept]
        self._last_turn = (np.empty(0),) * 3

    def _polar(self, x: np.ndarray) -> tuple[np.ndarray | float, np.ndarray, np.ndarray]:
        """The amplitudes, and the cosines and sines of the phases."""
        phase = x[..., : self._first_size] * (1 / self._radius)
        amplitude = self._radius if self._phase_only else x[..., self._first_size :]
        if not np.array_equal(phase, self._last_turn[0]):  # a gradient asks twice for the same
            self._last_turn = phase, np.cos(phase), np.sin(phase)
        return amplitude, *self._last_turn[1:]

    def _coefficients(self, x: np.ndarray) -> Parts:
        amplitude, cos, sin = self._polar(x)
        return amplitude * cos, amplitude * sin

    def _pull(self, x: np.ndarray, by_coefficients: Parts) -> np.ndarray:
        (amplitude, cos, sin), (by_x, by_y) = self._polar(x), by_coefficients
        by_arc = by_y * cos - by_x * sin
        if self._phase_only:
            return by_arc
        by_arc *= amplitude / self._radius
        return np.concatenate([by_arc, by_x * cos + by_y * sin], axis=-1)

    def _variables(self, coefficients: Parts) -> np.ndarray:
        point = as_complex(coefficients)
        arc = phases_of(point) * self._radius
        return self.project(np.concatenate([arc, np.abs(point)])[: len(self.low)])


def phases_of(points: np.ndarray) -> np.ndarray:
    """Without jumps of a whole turn. A zero of either sign has phase 0."""
    return np.unwrap(np.where(points == 0, 0, np.angle(points)))


def as_complex(parts: Parts) -> np.ndarray:
    return parts[0] + 1j * parts[1]


def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The dot product of complex numbers, as vectors in the plane."""
    return a.real * b.real + a.imag * b.imag


def share_of_room(centre: np.ndarray, ray: np.ndarray, radius: float) -> np.ndarray:
    """The ρ at which centre + ray/ρ lies on the circle: above 1 if the ray ends outside it."""
    along, room = inner(centre, ray), radius**2 - inner(centre, centre)
    return (along + np.sqrt(along**2 + room * inner(ray, ray))) / room
