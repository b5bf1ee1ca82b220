"""Scoring an export as its files play it, and under the other sign of the phase."""

import math
from typing import NamedTuple

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.pulses.formats import SHAPES
from ensemble_ctl.files.pulses.resampling import on_steps
from ensemble_ctl.files.pulses.writing import Encoded
from ensemble_ctl.model.drives.judgement import DriveJudgement
from ensemble_ctl.model.drives.transmitters import phase_negated, transmitters
from ensemble_ctl.model.system import System
from ensemble_ctl.runner.run.export_keys import ExportKeys
from ensemble_ctl.runner.run.subject import Judgement, Subject
from ensemble_ctl.scoring.budget import UNLIMITED
from ensemble_ctl.scoring.continuous_time import depends_on_parts, refine
from ensemble_ctl.scoring.several_goals import make_scorer
from ensemble_ctl.scoring.test_set import TestSet

# Rounding is worth a warning if the mean error rises by this share, and by this much at least.
_WORSE_BY, _NEGLIGIBLE = 0.1, 1e-6
# For the other sign it takes more, since random members are never quite symmetric.
_CLEARLY_WORSE_BY, _CLEARLY_WORSE = 0.5, 1e-4
# An instrument of the other sign has it in its receiver too, so a common phase costs nothing.
_COMMON_PHASES = (-1, 1j, -1j)

_REMEDIES = {
    "pulseq": " Design it with steps that are whole intervals of the raster.",
    "iq": " Design it with steps that are whole samples.",
}
_SIMPSON_RULE = (
    "SIMPSON has the other sign for a nucleus with γ > 0, such as ¹H or ¹³C: for those, "
    "negate_phase=true is right."
)


class Replay(NamedTuple):
    before: Judgement
    played: Judgement
    other_sign: float | None  # the mean error, where the pulse has a phase that can be negated
    only_turned: bool  # the other sign is clearly worse, but for a phase common to the whole pulse


def replay(subject: Subject, encoded: Encoded, keys: ExportKeys, drives: DriveJudgement) -> Replay:
    """Warns of all that makes the files worse than the pulse. The system must have a goal."""
    before = _judged(subject, subject.pulse, subject.system.duration)
    if keys.format not in SHAPES:
        return Replay(before, before, None, False)
    pulse = _on_scored_steps(encoded, subject.system)
    played = _judged(subject, pulse, encoded.duration)
    remedy = _REMEDIES.get(keys.format, "")
    if _rises(before.mean_error, played.mean_error, _WORSE_BY, _NEGLIGIBLE):
        notice(
            f"as written, the mean error rises from {before.mean_error:.3g} to "
            f"{played.mean_error:.3g}.{remedy}"
        )
    if before.met and played.met is False:
        broken = [name for name, goal in played.goals.items() if goal["met"] is False]
        notice(f"as written, the pulse no longer meets: {', '.join(broken)}.{remedy}")
    if drives.obstacles:
        return Replay(before, played, None, False)
    return Replay(before, played, *_other_sign(subject, pulse, encoded, played, keys, drives))


def _rises(error: float, other: float, share: float, least: float) -> bool:
    return other - error > max(share * abs(error), least)


def _judged(subject: Subject, pulse: np.ndarray, duration: float) -> Judgement:
    """With the errors in continuous time, where those on the pulse's own steps are not true."""
    judgement = subject.judged(pulse, duration)
    if finer := _finer_errors(subject, pulse, duration):
        if pulse is subject.pulse:
            notice(
                f"on its own steps the pulse has a mean error of {judgement.mean_error:.3g}, but "
                f"followed in time it has {finer[0]:.3g}, as printed. Design it with `substeps`."
            )
        # That a goal is met was found on the coarser steps, so it no longer counts.
        return Judgement(*finer, None if judgement.met else judgement.met, judgement.goals)
    return judgement


def _finer_errors(
    subject: Subject, pulse: np.ndarray, duration: float
) -> tuple[float, float] | None:
    if not depends_on_parts(subject.system):
        return None
    test_set = TestSet(subject.scorer(pulse, duration), subject.members)
    inputs = subject.system.with_unknowns(pulse, subject.unknowns)
    engine, threads = subject.keys["engine"], subject.keys["threads"]
    finer = refine(
        test_set,
        test_set.scores(inputs),
        inputs,
        lambda system, count: make_scorer(system, engine, count, threads),
        UNLIMITED,
    )
    return (finer.mean_error, finer.max_error) if finer and finer.matters else None


def _on_scored_steps(encoded: Encoded, system: System) -> np.ndarray:
    """The played pulse, on steps that the system can be scored on and that are fine enough."""
    played = encoded.played
    filters = [each.filter for each in system.controls] + [each.filter for each in system.channels]
    if any(each and each.kind == "impulse" for each in filters):
        fewer, more = sorted((len(played), system.steps))
        if more % fewer or encoded.duration != system.duration:
            raise InputError(
                "the system's impulse response is sampled on its steps, which do not fit the "
                "format's raster, so the file can't be scored. Use steps of whole samples."
            )
        return np.column_stack([on_steps(column, system.steps) for column in played.T])
    if depends_on_parts(system) and len(played) < system.steps:
        repeats = min(math.ceil(system.steps / len(played)), limits.STEPS // len(played))
        return np.repeat(played, repeats, axis=0)
    return played


def _other_sign(
    subject: Subject,
    pulse: np.ndarray,
    encoded: Encoded,
    played: Judgement,
    keys: ExportKeys,
    drives: DriveJudgement,
) -> tuple[float | None, bool]:
    system = subject.system
    negated = phase_negated(pulse, system)
    if np.allclose(negated, pulse, rtol=0, atol=_NEGLIGIBLE * abs(pulse).max()):
        return None, False

    def mean_error(controls: np.ndarray) -> float:
        finer = _finer_errors(subject, controls, encoded.duration)
        return (finer or subject.errors(controls, encoded.duration))[0]

    def is_worse(error: float) -> bool:
        return _rises(played.mean_error, error, _CLEARLY_WORSE_BY, _CLEARLY_WORSE)

    other = mean_error(negated)
    if not is_worse(other):
        return other, False
    turned = (_turned(negated, phase, system) for phase in _COMMON_PHASES)
    if not drives.is_mirrored and not all(is_worse(mean_error(each)) for each in turned):
        return other, True
    if drives.is_mirrored:
        advice = "The equation holds x·Ix − y·Iy, so for x·Ix + y·Iy, negate_phase=true is right."
    elif keys.format == "simpson":
        advice = _SIMPSON_RULE
    else:
        switch = "without" if keys.negate_phase else "with"
        advice = f"If the profile comes out mirrored, export it {switch} negate_phase=true."
    expected = "negates the phase" if keys.negate_phase else "has the equation's sign"
    notice(
        f"the sign of the phase matters: the mean error is {played.mean_error:.3g} on an "
        f"instrument that {expected}, and {other:.3g} on one of the other sign. {advice}"
    )
    return other, False


def _turned(pulse: np.ndarray, phase: complex, system: System) -> np.ndarray:
    turned = pulse.copy()
    for channel in transmitters(system):
        if channel.y is not None or not phase.imag:
            channel.put(channel.samples(pulse) * phase, turned)
    return turned
