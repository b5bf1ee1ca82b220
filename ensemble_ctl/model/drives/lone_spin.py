"""What the Hamiltonian of a lone spin ½ tells about its offset and its gradients."""

import math
from collections.abc import Iterator

import numpy as np

from ensemble_ctl.model.drives.probe import Probe
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import metres_in, seconds_in

_ROUNDED_CONSTANTS = 0.02  # as in 42.6 for the proton's 42.577


def central_offset(system: System) -> float:
    """Of the first goal's median member, in cycles per unit of time; 0 for any other system."""
    probe = Probe(system.goals[0])
    if not _is_lone_spin(probe):
        return 0.0
    return float(_splittings(probe, probe.terms) @ probe.drift[:, 0].mean(axis=1)) / math.tau


def gradient_disagreements(system: System) -> Iterator[str]:
    """A scanner goes by a gradient's unit and the gyromagnetic ratio, and not by the equation.

    The two can be compared where the gradient multiplies a parameter that has a unit of length.
    """
    probe, seconds = Probe(system.goals[0]), seconds_in(system.units.time)
    for gradient in system.gradients if seconds and _is_lone_spin(probe) else ():
        terms, name = probe.terms_with([gradient.control]), system.control_names[gradient.control]
        rates = _splittings(probe, terms) @ probe.slope(terms, gradient.control, 1.0)[:, :, 0]
        for position, values in zip(probe.goal.parameter_names, probe.members.T, strict=False):
            metres = metres_in(system.units.unit_of(position))
            if not (metres and seconds and np.ptp(values) and np.ptp(rates)):
                continue
            slope = rates @ values / (values @ values)
            found = abs(slope) / (math.tau * seconds * metres)
            is_its_axis = np.allclose(
                rates, slope * values, rtol=1e-6, atol=1e-9 * abs(rates).max()
            )
            if is_its_axis and abs(found / abs(gradient.hertz_per_metre) - 1) > _ROUNDED_CONSTANTS:
                yield (
                    f"the Hamiltonian and `gradients` disagree: {name} = 1 "
                    f"{system.units.unit_of(name)} is {abs(gradient.hertz_per_metre):.5g} Hz/m on "
                    f"the scanner, and {found:.5g} Hz/m in the equation. Check the factor on "
                    f"{name}, the unit of {position}, and `gyromagnetic_ratio`."
                )


def _is_lone_spin(probe: Probe) -> bool:
    return probe.is_hamiltonian and probe.levels == 2


def _splittings(probe: Probe, terms: list[int] | range) -> np.ndarray:
    """The multiple of Iz in each term's matrix."""
    return np.array([2 * probe.matrix(term)[0, 0].real for term in terms])
