"""One control as a linear image of its coefficients, with the bounds that it must keep."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.controls.controls import Control, shaped_steps


@dataclass(frozen=True, eq=False)
class Line:
    """The values at the `free` steps are `basis @ coefficients`; the other steps are 0.

    No basis means a coefficient for each free step. `low` and `high` bound each free step.
    """

    index: int
    control: Control
    free: slice
    basis: np.ndarray | None
    low: np.ndarray
    high: np.ndarray

    @property
    def kind(self) -> tuple[object, ...]:
        return self.control.zero_ends, self.control.constant, self.control.basis

    @property
    def averaging(self) -> bool:
        """Whether each value is an average of coefficients, so that bounds on those suffice."""
        return not (self.control.basis and self.control.basis.kind == "bandwidth")

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @property
    def mass(self) -> np.ndarray:
        """How many steps each coefficient moves."""
        if self.basis is None:
            return np.ones(len(self.low))
        return self.basis.sum(axis=0) if self.averaging else (self.basis**2).sum(axis=0)

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients if self.basis is None else self.basis @ coefficients

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        return gradient if self.basis is None else gradient @ self.basis

    def fit(self, values: np.ndarray) -> np.ndarray:
        return values if self.basis is None else np.linalg.lstsq(self.basis, values, rcond=None)[0]

    def within(self, radius: np.ndarray | float) -> "Line":
        low, high = np.maximum(self.low, -radius), np.minimum(self.high, radius)
        return dataclasses.replace(self, low=low, high=high)

    def coefficient_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        if self.basis is None:
            return self.low, self.high
        if not self.averaging:
            return np.full(self.basis.shape[1], -np.inf), np.full(self.basis.shape[1], np.inf)
        felt = self.basis.T > 0
        return (
            np.array([self.low[steps].max() for steps in felt]),
            np.array([self.high[steps].min() for steps in felt]),
        )

    def centre(self) -> np.ndarray:
        """Values that the basis can make, near zero, and strictly within the bounds if any are."""
        low, high = self.low.max(), self.high.min()
        if low < 0 < high:
            return np.zeros(len(self.low))
        near, far = (low, high) if low >= 0 else (high, low)
        level = (near + far) / 2 if np.isfinite(far) else 2 * near
        if self.basis is None or not self.control.zero_ends:
            return np.full(len(self.low), level)
        bump = self.basis.sum(axis=1) if self.averaging else self.basis[:, 0]
        return level * bump / bump.max()


def bounds_of(control: Control, limit: float | None) -> tuple[float, float]:
    low, high = control.low, control.high
    if limit is not None:
        low, high = max(low, -limit), min(high, limit)
    if low > high:
        raise InputError(
            f"{control.place}: no value from {control.low:g} to {control.high:g} lies within "
            f"limit={limit:g}. Raise the limit, or widen the range."
        )
    if control.zero_ends and not low <= 0 <= high:
        raise InputError(
            f"{control.place}: zero_ends cannot hold, since 0 lies outside the range from "
            f"{low:g} to {high:g}. Widen the range, or remove zero_ends."
        )
    return low, high


def make_line(index: int, control: Control, steps: int, limit: float | None) -> Line:
    free = control.free(steps)
    count, basis = len(range(steps)[free]), None
    if control.constant:
        basis = np.ones((steps, 1))
    elif control.basis and count:
        make = _splines if control.basis.kind == "splines" else _harmonics
        held = bool(control.zero_ends)
        basis = make(shaped_steps(steps, control.zero_ends), control.basis.size, held)
        basis = basis[1:-1] if held else basis
    if not count or (basis is not None and not basis.size):
        raise InputError(
            f"{control.place}: with zero_ends, nothing of it is left to shape. "
            "Use more steps or a wider basis, or remove zero_ends."
        )
    low, high = bounds_of(control, limit)
    return Line(index, control, free, basis, np.full(count, low), np.full(count, high))


def _splines(steps: int, size: int, zero_ends: bool) -> np.ndarray:
    from scipy.interpolate import BSpline

    knots = np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1]
    basis = BSpline.design_matrix(np.linspace(0, 1, steps), knots, 3).toarray()
    return basis[:, 1:-1] if zero_ends else basis


def _harmonics(steps: int, size: int, zero_ends: bool) -> np.ndarray:
    """Orthogonal columns, scaled so that unit coefficients give values of about 1."""
    basis = np.cos(np.pi * np.outer(np.arange(steps) + 0.5, np.arange(size)) / steps)
    if zero_ends:  # each less its share of the slowest one of the same symmetry
        basis = basis[:, np.arange(size) % 2] / basis[0, np.arange(size) % 2] - basis / basis[0]
        basis = basis[:, 2:]
    if not basis.size:
        return basis
    orthonormal, triangle = np.linalg.qr(basis)
    return orthonormal * np.sign(triangle.diagonal()) * np.sqrt(steps / basis.shape[1])
