"""How an engine refuses a pulse that turns the state too far to be followed.

The work grows with the angle, so a slip of units by a factor of a million would otherwise hang.
"""

import math

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine import series
from ensemble_ctl.errors import InputError


class TooStrong(InputError):
    """The pulse can't be followed. `finding` says what was found, as a clause."""

    def __init__(self, finding: str) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return f"{self.finding}."


class MemberTooStrong(InputError):
    """The typical member can be followed, and another can't. `finding` names that one."""

    def __init__(self, finding: str) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return f"{self.finding}. Check the parameters' units, or choose a law with shorter tails."


def excess(norms: np.ndarray, limit: float) -> str | None:
    """What makes parts of these norms too much to follow, as a clause, if anything does."""
    if not norms.max() <= limit:
        largest = norms.max() if np.isfinite(norms).all() else math.inf
        return (
            f"one step turns the state by up to {largest:.3g} radians, "
            f"and the limit is {limit:,.0f}"
        )
    slices = np.maximum(np.ceil(norms / series.LARGEST_NORM), 1).sum()
    if slices > limits.SLICES:
        return (
            f"the pulse would have to be cut into {slices:,.0f} slices, "
            f"and the limit is {limits.SLICES:,.0f}"
        )
    return None
