"""A control or an unknown that the search moves: its basis, and its range at each step."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.controls.controls import Control
from ensemble_ctl.search.constraints.bases import Basis, make_basis


@dataclass(frozen=True, eq=False)
class FreeControl:
    """Column `index` of the pulse: `basis` gives its values at `steps`, and the others are 0.

    `low` and `high` bound it at each of those steps.
    """

    index: int
    control: Control
    steps: slice
    basis: Basis
    low: np.ndarray
    high: np.ndarray
    largest_rise: float  # from one step to the next; infinite if nothing limits it

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @property
    def stepwise(self) -> bool:
        """Whether each of its steps has a coefficient of its own."""
        return not self.control.constant and not self.control.basis

    def reaches(self, radius: float) -> bool:
        """Whether its own range holds ±`radius` at every step."""
        return bool(self.low.max() <= -radius and self.high.min() >= radius)

    def shaped_like(self, other: "FreeControl") -> bool:
        mine, theirs = (
            (each.zero_ends, each.constant, each.basis) for each in (self.control, other.control)
        )
        return mine == theirs

    def of(self, pulse: np.ndarray) -> np.ndarray:
        """A view of its free steps in an array of [..., step, input]."""
        return pulse[..., self.steps, self.index]

    def within(self, reach: np.ndarray | float) -> "FreeControl":
        low, high = np.maximum(self.low, -reach), np.minimum(self.high, reach)
        return dataclasses.replace(self, low=low, high=high)

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of its coefficients."""
        return self.basis.box(self.low, self.high)


def make_free_control(
    index: int, control: Control, low: np.ndarray, high: np.ndarray, dt: float
) -> FreeControl:
    """`low` and `high` hold every step."""
    basis, steps = make_basis(control, len(low)), control.free(len(low))
    if not len(basis.mass):
        raise InputError(
            f"{control.place}: with zero_ends, nothing of it is left to shape. "
            "Use more steps or a wider basis, or remove zero_ends."
        )
    largest_rise = np.inf if control.constant or len(low) == 1 else control.slew * dt
    return FreeControl(index, control, steps, basis, low[steps], high[steps], largest_rise)
