"""Limits on a sum of cosines, and a channel's `max` on two controls of unlike shapes.

Clipping such a pulse would take it out of its basis. Shrinking all of it toward a centre does not,
and takes time that is about linear in the steps, however many cosines there are.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ensemble_ctl.search.constraints.barrier.region import NoRoom
from ensemble_ctl.search.constraints.blocks import Coefficients, Parts, inner, share_of_room
from ensemble_ctl.search.constraints.free_control import FreeControl

# The p of the p-norm that stands in for the largest share. A higher one lets the pulse come closer
# to its bounds, and makes the search stiffer.
_SHARPNESS = 128
_FURTHEST = 1.02  # further outside, the gradient could no longer draw the pulse back in
_INSIDE = 1 - 1e-12  # of the radius: more than the rounding of a sum over a basis
_TINY = 1e-100  # keeps a pulse at the centre from dividing 0 by 0
_NEGLIGIBLE = 0.1  # a share that is this small beside the largest adds nothing to the p-norm


class _Shares(NamedTuple):
    values: np.ndarray
    pull: Callable[[np.ndarray], np.ndarray]  # from a gradient by them to one by x + iy


class ShrinkToFit(Coefficients):
    """Free coefficients, whose pulse shrinks smoothly toward a centre until it fits its bounds.

    With ρ for the share of its room that the pulse takes under each limit at each step, it is
    divided by the p-norm of (1, ρ_1, ρ_2, …), which exceeds every ρ.
    """

    takes_stacks = False

    def __init__(
        self, controls: Sequence[FreeControl], steps: int, radius: float, rms: float
    ) -> None:
        """Raises NoRoom unless the centre that it picks lies strictly within the limits."""
        super().__init__(controls)
        self.low, self.high = np.full(len(self.mass), -np.inf), np.full(len(self.mass), np.inf)
        self._steps, self._radius = steps, radius * _INSIDE
        self._length = rms * _INSIDE * np.sqrt(steps)  # of all the points, as one vector
        centres = [_centre(each) for each in controls]
        pairs = list(zip(controls, centres, strict=True))
        self._centre = np.concatenate([each.basis.fit(centre) for each, centre in pairs])
        self._central_points = points = self._points(centres)
        self._rooms = [(each.low - centre, each.high - centre) for each, centre in pairs]
        self._rise_rooms = [
            (-each.largest_rise * _INSIDE - rises, each.largest_rise * _INSIDE - rises)
            for each, rises in zip(controls, np.diff([points.real, points.imag]), strict=False)
        ]
        rooms = self._rooms + self._rise_rooms
        if not all((below < 0).all() and (above > 0).all() for below, above in rooms):
            raise NoRoom
        if np.abs(points).max() >= self._radius or np.linalg.norm(points) >= self._length:
            raise NoRoom

    def _points(self, values: Parts) -> np.ndarray:
        """x + iy at every step."""
        points = np.zeros(self._steps, complex)
        for each, part, unit in zip(self.controls, values, (1, 1j), strict=False):
            points[each.steps] += unit * part
        return points

    def _shares(self, ray: np.ndarray) -> Iterator[_Shares]:
        """For each limit, how much of its room the points centre + `ray` take."""
        centre, axes = self._central_points, ((ray.real, 1), (ray.imag, 1j))
        limits = zip(self.controls, self._rooms, self._rise_rooms, axes, strict=False)
        for each, room, rise_room, (values, unit) in limits:
            yield _of_range(values, room, each.steps, unit)
            if np.isfinite(each.largest_rise):
                yield _of_rises(values, rise_room, unit)
        if np.isfinite(self._radius):
            yield _of_circle(centre, ray, self._radius)
        if np.isfinite(self._length):
            yield _of_sphere(centre, ray, self._length)

    def _norm(self, x: np.ndarray, floor: float) -> tuple[float, Callable[[], np.ndarray]]:
        """The p-norm of `floor` and every ρ, and a function that gives its gradient."""
        parts = zip(self.controls, self._split(x), strict=True)
        limits = list(self._shares(self._points([each.basis.values(c) for each, c in parts])))
        shares = np.concatenate([[floor, _TINY], *(limit.values for limit in limits)])
        largest = shares.max()  # taken out, so that the powers cannot overflow
        norm = largest * np.sum(_power(shares / largest, _SHARPNESS)) ** (1 / _SHARPNESS)

        def gradient() -> np.ndarray:
            by_points = np.sum(
                [each.pull(_power(each.values / norm, _SHARPNESS - 1)) for each in limits], axis=0
            )
            axes = zip(self.controls, (by_points.real, by_points.imag), strict=False)
            return np.concatenate([each.basis.pull(axis[each.steps]) for each, axis in axes])

        return norm, gradient

    def _coefficients(self, x: np.ndarray) -> Parts:
        return self._split(self._centre + x / self._norm(x, 1)[0])

    def _pull(self, x: np.ndarray, by_coefficients: Parts) -> np.ndarray:
        (norm, slope), gradient = self._norm(x, 1), np.concatenate(by_coefficients, axis=-1)
        return (gradient - slope() * (gradient @ x)[..., None] / norm) / norm

    def _variables(self, coefficients: Parts) -> np.ndarray:
        x = np.concatenate(coefficients) - self._centre
        used = self._norm(x, 0)[0]
        if used > 1 + 1e-9:  # outside, by more than rounding
            return x * (_FURTHEST / used)
        # The inverse of the shrinking, kept finite on the boundary itself.
        return x / max(1 - used**_SHARPNESS, 1e-10) ** (1 / _SHARPNESS)

    def project(self, x: np.ndarray) -> np.ndarray:
        return x / max(self._norm(x, 0)[0] / _FURTHEST, 1)


def _power(shares: np.ndarray, exponent: int) -> np.ndarray:
    """Of shares from 0 to 1. Powers that underflow would be slow."""
    return np.power(shares, exponent, out=np.zeros(len(shares)), where=shares > _NEGLIGIBLE)


def _of_range(values: np.ndarray, room: Parts, steps: slice, unit: complex) -> _Shares:
    slopes = np.zeros(len(values))
    slopes[steps] = 1 / np.where(values[steps] < 0, room[0], room[1])
    return _Shares(values * slopes, lambda by_shares: unit * slopes * by_shares)


def _of_rises(values: np.ndarray, room: Parts, unit: complex) -> _Shares:
    rises = np.diff(values)
    slopes = 1 / np.where(rises < 0, room[0], room[1])
    return _Shares(
        rises * slopes, lambda by_shares: -unit * np.diff(slopes * by_shares, prepend=0, append=0)
    )


def _of_circle(centre: np.ndarray, ray: np.ndarray, radius: float) -> _Shares:
    shares = share_of_room(centre, ray, radius)
    normal = centre * shares + ray  # of the circle, where the ray leaves it
    slopes = shares * normal / np.maximum(inner(normal, ray), _TINY**3)
    return _Shares(shares, lambda by_shares: slopes * by_shares)


def _of_sphere(centre: np.ndarray, ray: np.ndarray, radius: float) -> _Shares:
    """As a circle's, with all the steps together as one point."""
    along, room = inner(centre, ray).sum(), radius**2 - inner(centre, centre).sum()
    share = (along + np.sqrt(along**2 + room * inner(ray, ray).sum())) / room
    normal = centre * share + ray
    slopes = share * normal / max(inner(normal, ray).sum(), _TINY**3)
    return _Shares(np.array([share]), lambda by_shares: slopes * by_shares)


def _centre(free: FreeControl) -> np.ndarray:
    """Values that the basis can make, near zero, and strictly within the bounds if any are."""
    low, high = free.low.max(), free.high.min()
    if low < 0 < high:
        return np.zeros(len(free.low))
    near, far = (low, high) if low >= 0 else (high, low)
    level = (near + far) / 2 if np.isfinite(far) else 2 * near
    if free.stepwise or not free.control.zero_ends:
        return np.full(len(free.low), level)
    # All the splines together, or the slowest sum of cosines, make one bump with zero ends.
    size = len(free.basis.mass)
    bump = free.basis.values(np.ones(size) if free.basis.averages else np.eye(1, size)[0])
    return level * bump / bump.max()
