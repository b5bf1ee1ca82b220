"""Whether the Hamiltonian agrees with the `units` that the file declares.

An instrument takes a control of 1 Hz to turn a spin once a second. Units never rescale the
equation, so a lost 2π or factor of 1000 would give a pulse that is right in the model only.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.operators import Coefficient, Operator
from ensemble_ctl.model.units import Units, hertz_in, seconds_in

# Factors by which the two may differ. Any system is warned of the first, and a shape of the second.
_GROSS = 30  # beyond any convention, such as X for Ix or radians for turns
_EXACT = 1.6  # the median member may be off by less, and spin 1 has √2
_FORBIDDEN = 1e-9  # of the strongest transition: a weaker one is rounding
_ALIKE = 0.99


class Nutation(NamedTuple):
    """The angular rate at which one unit of a control drives its strongest transition."""

    rate: float
    uniform: bool  # all its transitions are alike, as those of spins ½ are


def nutation(generator: Operator, control: int, member: np.ndarray) -> Nutation | None:
    """None for a control that drives no transition in proportion to its value."""
    drive = scalars.variable(scalars.CONTROL, control)
    terms = {
        Coefficient(key.member): matrix
        for key, matrix in generator.terms.items()
        if key.drive is drive and key.joint is scalars.ONE
    }
    if not terms:
        return None
    rates = 2 * np.abs(np.triu(Operator(generator.shape, terms).at(member)[0], 1))
    if not 0 < (rate := float(rates.max())) < math.inf:
        return None
    return Nutation(rate, bool(rates[rates > _FORBIDDEN * rate].min() > _ALIKE * rate))


def disagreement(name: str, found: Nutation | None, units: Units, exactly: bool) -> str | None:
    """What to tell the user, if anything. Only an instrument's file needs them `exactly` alike."""
    unit = units.of.get(name, units.control)
    seconds, hertz = seconds_in(units.time), hertz_in(unit)
    if not (found and seconds and hertz):
        return None
    wanted = math.tau * seconds * hertz
    tolerance = _EXACT if exactly and found.uniform else _GROSS
    if 1 / tolerance < (ratio := found.rate / wanted) < tolerance:
        return None
    factor = "" if math.isclose(wanted, 1) else f"2*pi*{seconds * hertz:.6g}*".replace("*1*", "*")
    return (
        f"the Hamiltonian and `units` disagree: {name} = 1 {unit} turns the median member "
        f"at {ratio:.3g} {unit}, so an instrument would play another pulse than the one "
        f"that is scored. With time in {units.time}, a spin ½ needs {factor}{name}*Ix, "
        "where Ix is X/2."
    )
