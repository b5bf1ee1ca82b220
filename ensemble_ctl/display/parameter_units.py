"""The unit on a parameter's axis: the one that the file names, or one that its equation proves."""

import math

import numpy as np

from ensemble_ctl.expressions import scalars
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import seconds_in

_FREQUENCY_OF = {1.0: "Hz", 1e-3: "kHz", 1e-6: "MHz", 1e-9: "GHz", 1e-12: "THz"}  # by the time unit


def parameter_unit(goal: System, name: str) -> str | None:
    if unit := goal.units.unit_of(name):
        return unit
    if name in ("x", "y", "z") and "voxel_i" in goal.parameter_names:
        return "m"  # as `maps` gives them
    unit = _FREQUENCY_OF.get(seconds_in(goal.units.time) or 0)
    return unit if unit and _is_frequency(goal, name) else None


def _is_frequency(goal: System, name: str) -> bool:
    """Whether all it does is to move neighbouring levels apart by 2π times itself, as an offset."""
    variable = scalars.variable(scalars.PARAMETER, goal.parameter_names.index(name))
    generator = goal.equation.generator
    slope = np.zeros(generator.shape[0], complex)
    for key, matrix in generator.terms.items():
        factor = scalars.derivative(key.whole(), variable)
        if factor is scalars.ZERO:
            continue
        if factor.depends or np.count_nonzero(matrix) > np.count_nonzero(matrix.diagonal()):
            return False
        slope += factor.value * matrix.diagonal()
    gaps = np.diff(np.unique((slope.imag / math.tau).round(9)))
    return bool(len(gaps)) and not slope.real.any() and np.allclose(gaps, 1)
