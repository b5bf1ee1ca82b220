"""Whether an instrument that plays x + iy would drive the system as its equation says.

Names prove nothing: two controls may be a Rabi frequency and a detuning, or an amplitude and a
phase. So this looks at what each control multiplies. A control that is 0 throughout plays no part,
and is not judged.
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ensemble_ctl.model.drives import rotations
from ensemble_ctl.model.drives.action import Action, Element
from ensemble_ctl.model.drives.linearity import Linearity, linearity
from ensemble_ctl.model.drives.probe import Probe
from ensemble_ctl.model.drives.time_course import driven, is_systematic, rms
from ensemble_ctl.model.drives.transmitters import Transmitter, transmitters
from ensemble_ctl.model.system import System

_FEWEST_CYCLES = 1.5  # of a carrier, over the pulse. A slower cosine is an envelope
_NEAR_RESONANCE = 0.25  # of a carrier's frequency, from some splitting of the drift
_LARGEST_IMBALANCE = 0.5  # of the typical member's mirror image, Q/P
_LEAKAGE = 0.02  # of the peak: a fixed field below this is the transmitter's own
_PARALLEL = 0.9  # the share of the drift, on the drive's elements, that lies along the drive
_NEGLIGIBLE = 1e-3  # of a gain, or in radians


@dataclass
class DriveJudgement:
    """Each text is a whole sentence."""

    obstacles: list[str] = field(default_factory=list)  # why the shapes would play another pulse
    cautions: list[str] = field(default_factory=list)
    carriers: dict[str, float] = field(default_factory=dict)  # by transmitter, in cycles per time
    is_mirrored: bool = False  # the Hamiltonian holds x·Ix − y·Iy


def judge_drives(
    system: System, pulse: np.ndarray, unknowns: np.ndarray | None = None
) -> DriveJudgement:
    """For a `pulse` [step, control], under each goal's own equation."""
    judgement = DriveJudgement()
    active = [each for each in (_active(t, pulse) for t in transmitters(system)) if each]
    inert = {control for each in active for control in each.controls}
    with np.errstate(all="ignore"):
        for goal in system.goals:
            probe = Probe(goal, unknowns)
            actions = [Action(probe, t, float(abs(t.samples(pulse)).max())) for t in active]
            for action in actions:
                inert -= set(itertools.compress(action.transmitter.controls, action.strengths > 0))
            actions = [action for action in actions if action.strengths.any()]
            for action in actions:
                _judge(action, pulse, judgement)
            judgement.obstacles += _unpaired(actions)
            judgement.cautions += _sweeps(probe)
    judgement.obstacles[:0] = [
        f"{system.control_names[control]} is no quadrature of a field, since the equation has no "
        "term in proportion to it. It may be a phase, or a factor on another control."
        for control in sorted(inert)
    ]
    judgement.cautions = list(dict.fromkeys(judgement.cautions))
    return judgement


def _active(transmitter: Transmitter, pulse: np.ndarray) -> Transmitter | None:
    """The transmitter without its controls that are 0 throughout."""
    used = [bool(pulse[:, control].any()) for control in transmitter.controls]
    if all(used) or not any(used):
        return transmitter if all(used) else None
    axis = used.index(True)
    factors = transmitter.factors[axis], 1.0
    return Transmitter(transmitter.name, transmitter.controls[axis], None, factors)


def _judge(action: Action, pulse: np.ndarray, judgement: DriveJudgement) -> None:
    names = " and ".join(action.probe.goal.control_names[n] for n in action.transmitter.controls)
    response = linearity(action, pulse)
    if response is Linearity.OTHER:
        judgement.obstacles.append(
            f"the field in the equation is not in proportion to {names}, as a shape's is."
        )
    elif obstacle := _shaping(action, names) or _geometry(action, names) or _extra(action, names):
        judgement.obstacles.append(obstacle)
    elif response is Linearity.COMPRESSED:
        judgement.cautions.append(
            f"the gain on {names} depends on the amplitude. That was taken as the amplifier's own "
            "compression, so the file holds the pulse before it."
        )
    strongest = action.elements[0]
    if carrier := _carrier(action, strongest):
        judgement.carriers[action.transmitter.name] = carrier / math.tau
    elif action.probe.is_hamiltonian and action.transmitter.y is not None:
        judgement.is_mirrored |= not any(element.follows_z for element in action.elements)


def _carrier(action: Action, element: Element) -> float:
    """The angular frequency of the oscillating field that drives the element; 0 if it has none."""
    rate = max(element.course.beat, _counter_rotation(element))
    return rate if _cycles(action, rate) >= _FEWEST_CYCLES else 0.0


def _counter_rotation(element: Element) -> float:
    """The ω of x cos ωt + y sin ωt, which turns one way in P and the other way in Q."""
    minor = element.minor_course
    if minor is None or minor.is_shaped:
        return 0.0
    return abs(element.course.turning - minor.turning) / 2


def _in_quadrature(action: Action) -> bool:
    return all(
        _cycles(action, _counter_rotation(element)) >= _FEWEST_CYCLES or _is_circular(element)
        for element in action.elements
    )


def _cycles(action: Action, rate: float) -> float:
    return abs(rate) * action.probe.goal.duration / math.tau


def _shaping(action: Action, names: str) -> str | None:
    for element in action.elements:
        course = element.course
        if course.is_shaped or (course.beat and not _is_carrier(action, element)):
            return (
                f"the equation shapes {names} in time, by an envelope or a phase that the "
                "instrument would not add. Move that factor into the `guess`."
            )
    return None


def _is_carrier(action: Action, element: Element) -> bool:
    """Whether a factor cos(ωt) is a carrier. Where nothing resonates with it, it is an envelope."""
    beat, probe = element.course.beat, action.probe
    if _cycles(action, beat) < _FEWEST_CYCLES:
        return False
    if _cycles(action, element.course.turning) >= _FEWEST_CYCLES:  # in an interaction picture
        return True
    energies = np.linalg.eigvals(probe.total(probe.terms, probe.drift.mean(axis=(1, 2)))).real
    return bool((abs(energies[:, None] - energies - beat) < _NEAR_RESONANCE * beat).any())


def _geometry(action: Action, names: str) -> str | None:
    steady = [element for element in action.elements if not _carrier(action, element)]
    diagonal = [element.strongest for element in steady if element.row == element.column]
    if action.transmitter.y is None:
        if steady and not action.probe.is_hamiltonian and rotations.turns_about_z(action):
            diagonal.append(action.transmitter.x)
    elif (not diagonal and _in_quadrature(action)) or rotations.turn_as_quadratures(action):
        return None
    elif not diagonal:
        return (
            f"{names} are not the x and y of one field: they do not drive the same transitions "
            "with equal strength, 90° apart."
        )
    if not diagonal:
        return None
    name = action.probe.goal.control_names[diagonal[0]]
    return (
        f"{name} shifts levels, as a detuning or a gradient does, and would be played as RF. "
        f"For a gradient, add `gradients: {{z: {name}}}` and its unit under `units.of`. "
        "For a sweep, design with x and y, whose phase can hold it."
    )


def _is_circular(element: Element) -> bool:
    """Whether it is in only one of P and Q, but for an imbalance that differs between members."""
    felt = driven(element.major)
    major, minor = element.major[felt], element.minor[felt]
    images = minor * major.conj() / np.mean(abs(major) ** 2, axis=1, keepdims=True)
    return np.median(abs(images)) < _LARGEST_IMBALANCE and not is_systematic(images)


def _extra(action: Action, names: str) -> str | None:
    """What the equation adds to the drive, or scales it by, beside the pulse."""
    if _carrier(action, action.elements[0]):
        return None
    probe = action.probe
    if len(probe.unknowns):
        moved = Probe(probe.goal, probe.unknowns * 1.1 + 0.1)  # any other values would do
        other = Action(moved, action.transmitter, action.peak)
        if rms(other.strengths - action.strengths) > _NEGLIGIBLE * rms(action.strengths):
            return f"an unknown scales {names}, and is no part of the file. Remove that factor."
    with_drive, with_itself = action.products_with_drift()
    squares = action.strengths[:, None, None] ** 2
    fields = np.moveaxis(np.where(squares > 0, with_drive / squares, 0), 1, 0) / action.peak
    is_along = np.sum((fields * action.peak) ** 2 * squares[:, 0], axis=1).mean() > (
        _PARALLEL * with_itself.mean()
    )
    if action.transmitter.y is None:  # a fixed bias is common beside a single control
        fields = fields - fields.mean(axis=2, keepdims=True)
    if is_along and rms(fields.mean(axis=0)) > _LEAKAGE and is_systematic(fields):
        return (
            f"the equation adds a field of its own to {names}, which the file would lack. "
            "Move that term into the `guess`."
        )
    return None


def _unpaired(actions: list[Action]) -> list[str]:
    """Two quadratures that are in no channel would each be played at phase 0."""
    alone = [action for action in actions if action.transmitter.y is None]
    found = []
    for one, other in itertools.combinations(alone, 2):
        if {e[:2] for e in one.elements} != {e[:2] for e in other.elements}:
            continue
        factors = one.transmitter.factors[0], other.transmitter.factors[0]
        pair = dataclasses.replace(one.transmitter, y=other.transmitter.x, factors=factors)
        if _in_quadrature(Action(one.probe, pair, one.peak)):
            x, y = (one.probe.goal.control_names[control] for control in pair.controls)
            found.append(
                f"{x} and {y} are the x and y of one field, but share no channel, so each would "
                f"be played at phase 0. Add `{{x: {x}, y: {y}}}` to `channels`."
            )
    return found


def _sweeps(probe: Probe) -> list[str]:
    """A common sweep of the levels may be the sample's doing, or be meant for the instrument."""
    for term in probe.terms if len(probe.times) > 1 else ():
        angles = probe.drift[term] * abs(np.diag(probe.matrix(term))).max() * probe.goal.duration
        angles = angles - angles.mean(axis=1, keepdims=True)
        if rms(angles.mean(axis=0)) > _NEGLIGIBLE and is_systematic(angles):
            return [
                "the equation shifts levels in time, by a term that no control sets. The file "
                "does not hold that term: if it is a sweep or a gradient, play it too."
            ]
    return []
