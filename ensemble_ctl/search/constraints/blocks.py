"""Maps from variables, which keep to a box, to the coefficients of one control or of a channel."""

from collections.abc import Sequence

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.search.constraints.lines import Line

INSIDE = 1 - 2e-15  # of a radius: so that rounding never carries an amplitude past it
_SHARPNESS = 128
_FURTHEST = 1.02  # further outside, the gradient could no longer draw the pulse back in

Parts = Sequence[np.ndarray]


class Block:
    """Here the variables are the coefficients themselves."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.lines = lines
        bounds = [line.coefficient_bounds() for line in lines]
        self.low, self.high = (np.concatenate(side) for side in zip(*bounds, strict=True))
        self.mass = np.concatenate([line.mass for line in lines])
        self.owner = np.concatenate([np.full(len(line.mass), line.index) for line in lines])
        self._cut = len(lines[0].mass)

    def split(self, x: np.ndarray) -> Parts:
        return [x] if len(self.lines) == 1 else [x[: self._cut], x[self._cut :]]

    def coefficients(self, x: np.ndarray) -> Parts:
        return self.split(x)

    def pull(self, x: np.ndarray, gradients: Parts) -> np.ndarray:
        """The gradient by the variables, from that by the coefficients."""
        return np.concatenate(gradients, axis=-1)

    def variables(self, coefficients: Parts) -> np.ndarray:
        """The variables that come close to these coefficients."""
        return self.project(np.concatenate(coefficients))

    def project(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.low, self.high)


class Disc(Block):
    """Pairs of coefficients in a box, drawn in to a circle along a ray from within the box."""

    def __init__(self, lines: Sequence[Line], radius: float) -> None:
        super().__init__(lines)
        self._radius = radius * INSIDE
        self._centre = _complex(self.split(np.clip(0.0, self.low, self.high)))

    def _reach(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ray = _complex(self.split(x)) - self._centre
        return ray, 1 / np.maximum(_gauge(self._centre, ray, self._radius), 1)

    def coefficients(self, x: np.ndarray) -> Parts:
        ray, share = self._reach(x)
        point = self._centre + share * ray
        return point.real, point.imag

    def pull(self, x: np.ndarray, gradients: Parts) -> np.ndarray:
        (ray, share), g = self._reach(x), _complex(gradients)
        outside = share < 1 - 1e-12  # a projected point lies on the circle, and may move inward
        point = self._centre + share * ray
        g = share * (
            g - outside * point * _inner(g, ray) / np.where(outside, _inner(point, ray), 1)
        )
        return np.concatenate([g.real, g.imag], axis=-1)

    def project(self, x: np.ndarray) -> np.ndarray:
        if not self._centre.any() and np.abs([self.low, self.high]).min() >= self._radius:
            return np.concatenate(self.coefficients(x))  # the box touches nothing
        return np.concatenate(self.coefficients(super().project(x)))


class Polar(Block):
    """A signed amplitude and a phase, which turn a circular bound into a box.

    The phase is kept as an arc of the circle, in the controls' unit. With `fixed`, it is all.
    """

    def __init__(self, lines: Sequence[Line], radius: float, fixed: bool) -> None:
        super().__init__(lines)
        self._radius, self._fixed, count = radius * INSIDE, fixed, self._cut
        self.high = np.repeat([np.inf, self._radius], count)[: count if fixed else None]
        self.low = -self.high
        self.mass, self.owner = self.mass[: len(self.high)], self.owner[: len(self.high)]

    def _polar(self, x: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        amplitude = self._radius if self._fixed else x[self._cut :]
        return amplitude, np.exp(1j / self._radius * x[: self._cut])

    def coefficients(self, x: np.ndarray) -> Parts:
        amplitude, turn = self._polar(x)
        return amplitude * turn.real, amplitude * turn.imag

    def pull(self, x: np.ndarray, gradients: Parts) -> np.ndarray:
        amplitude, turn = self._polar(x)
        g = _complex(gradients) * turn.conj()
        return np.concatenate([g.imag * amplitude / self._radius, g.real], axis=-1)[..., : len(x)]

    def variables(self, coefficients: Parts) -> np.ndarray:
        point = _complex(coefficients)
        arc = np.unwrap(np.where(point == 0, 0, np.angle(point))) * self._radius
        return self.project(np.concatenate([arc, np.abs(point)])[: len(self.low)])


class Shrunk(Block):
    """Free coefficients, whose pulse shrinks smoothly toward a centre until it fits its bounds.

    Clipping would leave the basis; shrinking does not. With ρ for each step's share of the room
    that it has, the pulse is divided by the p-norm of (1, ρ_1, ρ_2, …).
    """

    def __init__(self, lines: Sequence[Line], radius: float, steps: int) -> None:
        super().__init__(lines)
        self.low, self.high = np.full(len(self.mass), -np.inf), np.full(len(self.mass), np.inf)
        self._radius, self._steps = radius * (1 - 1e-12), steps
        centres = [line.centre() for line in lines]
        self._centre = np.concatenate([line.fit(c) for line, c in zip(lines, centres, strict=True)])
        self._rooms = [
            (line.low - c, line.high - c) for line, c in zip(lines, centres, strict=True)
        ]
        self._point = self._spread(centres)
        cramped = any((low >= 0).any() or (high <= 0).any() for low, high in self._rooms)
        if cramped or np.abs(self._point).max() >= self._radius:
            raise InputError(
                f"{lines[0].control.place}: its basis and its bounds leave no room to shape it. "
                "Give it both min and max, wider apart, or use a basis of splines."
            )

    def _spread(self, values: Parts) -> np.ndarray:
        point = np.zeros(self._steps, complex)
        for line, part, unit in zip(self.lines, values, (1, 1j), strict=False):
            point[line.free] += unit * part
        return point

    def _norm(self, x: np.ndarray, floor: float) -> tuple[float, np.ndarray]:
        """The p-norm of `floor` and every ρ, and its gradient."""
        rays = [line.values(part) for line, part in zip(self.lines, self.split(x), strict=True)]
        slopes = [1 / np.where(r < 0, *room) for r, room in zip(rays, self._rooms, strict=True)]
        shares = [ray * slope for ray, slope in zip(rays, slopes, strict=True)]
        ray = self._spread(rays)
        circular = np.isfinite(self._radius)
        shares.append(_gauge(self._point, ray, self._radius) if circular else np.zeros(self._steps))
        every = np.concatenate([[floor, 1e-100], *shares])
        norm = every.max() * np.sum((every / every.max()) ** _SHARPNESS) ** (1 / _SHARPNESS)
        weights = [(share / norm) ** (_SHARPNESS - 1) for share in shares]
        # The gauge grows along the circle's normal where the ray leaves it.
        normal = self._point * shares[-1] + ray
        outward = weights[-1] * shares[-1] * normal / np.maximum(_inner(normal, ray), 1e-300)
        parts = zip(self.lines, weights, slopes, (outward.real, outward.imag), strict=False)
        return norm, np.concatenate([line.pull(w * s + o[line.free]) for line, w, s, o in parts])

    def coefficients(self, x: np.ndarray) -> Parts:
        return self.split(self._centre + x / self._norm(x, 1)[0])

    def pull(self, x: np.ndarray, gradients: Parts) -> np.ndarray:
        (norm, slope), g = self._norm(x, 1), np.concatenate(gradients, axis=-1)
        return (g - slope * (g @ x)[..., None] / norm) / norm

    def variables(self, coefficients: Parts) -> np.ndarray:
        x = np.concatenate(coefficients) - self._centre
        used = self._norm(x, 0)[0]
        if used > 1 + 1e-9:
            return x * (_FURTHEST / used)
        return x / max(1 - used**_SHARPNESS, 1e-10) ** (1 / _SHARPNESS)

    def project(self, x: np.ndarray) -> np.ndarray:
        return x / max(self._norm(x, 0)[0] / _FURTHEST, 1)


def _complex(parts: Parts) -> np.ndarray:
    return parts[0] + 1j * parts[1]


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.real + a.imag * b.imag


def _gauge(centre: np.ndarray, ray: np.ndarray, radius: float) -> np.ndarray:
    """The ρ at which centre + ray/ρ lies on the circle."""
    along, room = _inner(centre, ray), radius**2 - _inner(centre, centre)
    return (along + np.sqrt(along**2 + room * _inner(ray, ray))) / room
