"""A control's guess: an expression in t or, from a file or from Python, its values over time."""

import numbers
from collections.abc import Callable

import numpy as np

from ensemble_ctl.errors import shown
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scalars import TIME, ZERO, Scalar
from ensemble_ctl.expressions.scope import Scope


def read_guess(
    field: Field, scope: Scope, duration: float, steps: int
) -> tuple[Scalar, np.ndarray | None]:
    """The expression, and the samples that stand in its place if it is not one."""
    if callable(field.value):
        times = np.arange(steps) * (duration / steps)
        return ZERO, np.array([_called(field, field.value, float(time)) for time in times])
    if isinstance(field.value, list) and field.value:
        return ZERO, np.array([scope.number(item) for item in field.items("[0, 1, 0]")])
    if isinstance(samples := field.value, np.ndarray):
        real = samples.dtype.kind in "iuf" and np.isfinite(samples).all()
        if not real or samples.ndim != 1 or not samples.size:
            raise field.unexpected("a finite real number for each step")
        return ZERO, samples.astype(float)
    return scope.scalar(field, TIME) if field else ZERO, None


def _called(field: Field, function: Callable[[float], object], time: float) -> float:
    try:
        value = np.asarray(function(time))[()]
    except Exception as error:  # the user's own function may raise anything
        raise field.error(
            f"the function raised {type(error).__name__} at t = {time:g}: {shown(error)}. "
            "It must take a time and return a number."
        ) from error
    if not isinstance(value, numbers.Real | np.bool_) or not np.isfinite(value):
        raise field.error(
            f"the function returned {shown(value)} at t = {time:g}, "
            "and a finite real number was expected."
        )
    return float(value)


def stretched(samples: np.ndarray, steps: int) -> np.ndarray:
    """The mean over each step of samples that are spread evenly over the duration."""
    if steps % len(samples) == 0:
        return np.repeat(samples, steps // len(samples))
    edges = np.linspace(0, len(samples), steps + 1)
    areas = np.interp(edges, np.arange(len(samples) + 1), np.append(0, np.cumsum(samples)))
    return np.diff(areas) / np.diff(edges)
