"""Variables without bounds or units, whose image always lies in the space's box.

Between two bounds x is a wave in v, and beside one a hyperbola. A bound that holds the pulse back
is then an ordinary minimum in v, and a method needs no list of active bounds.
"""

import numpy as np

from ensemble_ctl.search.problem import Problem

# A start goes no nearer to a bound than this share of the way: on it, every slope would vanish.
_NEAREST = 0.999
# Past so many of a control's scales, a step changes it by a share rather than by an amount. The
# hard pulses that good solutions often hold then grow in half the iterations.
_KNEE = 16.0
_SOFT_EDGE = 0.1  # of a control's scale: the width of the bend beside a single bound


class FreeVariables:
    """All methods take a leading axis, with a row for each start."""

    def __init__(self, problem: Problem) -> None:
        space, self._units = problem.space, problem.units
        has_low, has_high = np.isfinite(space.low), np.isfinite(space.high)
        scales = problem.scales[space.owner]

        self._boxed = _indices(has_low & has_high)
        self._knee = _KNEE * scales[self._boxed]
        low, high = (np.arcsinh(end[self._boxed] / self._knee) for end in (space.low, space.high))
        self._middle, self._half = (low + high) / 2, (high - low) / 2
        # In a box narrower than the scale, a usual step would cross many waves.
        reach = 1.5 * np.maximum(self._half, 1 / _KNEE)
        self._rate = self._units[self._boxed] / (self._knee * reach)
        self._box = space.low[self._boxed], space.high[self._boxed]

        self._edged = np.flatnonzero(has_low ^ has_high)
        self._edge = np.where(has_low, space.low, space.high)[self._edged]
        self._bend = (np.where(has_low, _SOFT_EDGE, -_SOFT_EDGE) * scales)[self._edged]

    def x(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The space's variables, and their derivatives by v."""
        x, slopes = v * self._units, np.empty(v.shape)
        slopes[...] = self._units
        if len(self._half):
            _, stretched, slope = self._wave(v)
            boxed = self._knee * np.sinh(stretched)
            x[..., self._boxed] = np.minimum(np.maximum(boxed, self._box[0]), self._box[1])
            slopes[..., self._boxed] = np.sqrt(self._knee**2 + boxed * boxed) * slope
        if len(self._edged):
            along = x[..., self._edged] / self._bend
            root = np.hypot(1, along)
            x[..., self._edged] = self._edge + self._bend * (root - 1)
            slopes[..., self._edged] *= along / root
        return x, slopes

    def bends(self, v: np.ndarray) -> np.ndarray:
        """The second derivatives of x by v."""
        bends = np.zeros(v.shape)
        t, stretched, slope = self._wave(v)
        own = -3 * self._half * self._rate**2 * t
        bends[..., self._boxed] = self._knee * (
            np.cosh(stretched) * own + np.sinh(stretched) * slope**2
        )
        units = self._units[self._edged]
        root = np.hypot(1, v[..., self._edged] * units / self._bend)
        bends[..., self._edged] = units**2 / (self._bend * root**3)
        return bends

    def of(self, x: np.ndarray) -> np.ndarray:
        v = x / self._units
        shares = (np.arcsinh(x[..., self._boxed] / self._knee) - self._middle) / np.where(
            self._half > 0, self._half, 1
        )
        t = 2 * np.sin(np.arcsin(np.clip(shares, -_NEAREST, _NEAREST)) / 3)  # the cubic's root
        v[..., self._boxed] = t / self._rate
        root = 1 + np.maximum((x[..., self._edged] - self._edge) / self._bend, 1 - _NEAREST)
        v[..., self._edged] = np.sqrt(root**2 - 1) * self._bend / self._units[self._edged]
        return v

    def _wave(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The zigzag, asinh(x/knee), and the slope of that."""
        t, direction = _folded(v[..., self._boxed] * self._rate)
        rest = 1 - t * t
        slope = (1.5 * self._half * self._rate) * (rest * direction)
        return t, self._middle + self._half * (t + 0.5 * t * rest), slope


def _folded(w: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """A zigzag t from −1 to 1, and its slope. The wave (3t − t³)/2 is a cheap and smooth sine."""
    turns = np.rint(w * 0.5)
    if not turns.any():
        return w, 1.0
    direction = 1 - 2 * (turns.astype(int) & 1)
    return (w - 2 * turns) * direction, direction


def _indices(chosen: np.ndarray) -> slice | np.ndarray:
    """A slice if they lie in one run, which is quicker to take."""
    indices = np.flatnonzero(chosen)
    is_run = len(indices) and indices[-1] - indices[0] + 1 == len(indices)
    return slice(indices[0], indices[-1] + 1) if is_run else indices
