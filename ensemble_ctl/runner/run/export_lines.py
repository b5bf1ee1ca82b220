"""What an export tells its user: the files, what to set on the instrument, and the scores."""

from collections.abc import Iterator

import numpy as np

from ensemble_ctl.files.pulses.formats import SHAPES
from ensemble_ctl.files.pulses.writing import Encoded
from ensemble_ctl.model.drives.judgement import DriveJudgement
from ensemble_ctl.model.drives.transmitters import (
    largest_amplitude,
    rf_controls,
    rf_unit,
    transmitters,
)
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import hertz_in, seconds_in
from ensemble_ctl.runner.run.export_keys import ExportKeys
from ensemble_ctl.runner.run.replay import Replay
from ensemble_ctl.runner.run.subject import Subject
from ensemble_ctl.scoring.unknowns import in_equation

Lines = Iterator[tuple[str, str]]  # a label and a text


def lines(
    subject: Subject,
    encoded: Encoded,
    keys: ExportKeys,
    drives: DriveJudgement,
    scores: Replay | None,
) -> Lines:
    system, is_shape = subject.system, keys.format in SHAPES
    if is_shape:
        yield from _shape_files(encoded, system, drives)
    else:
        yield from (("file", str(file)) for file in encoded.files)
    duration = _quantity(encoded.duration, system.units.time)
    if seconds_in(system.units.time) == 1:
        duration += f" = {encoded.duration * 1e6:.7g} us"
    yield "duration", f"{duration}, in {len(encoded.played)} steps"
    yield "peak", _peak(encoded, system, is_shape)
    yield from _gradients(encoded.played, system, keys)
    for unknown, value, acts in zip(
        system.unknowns, subject.unknowns, in_equation(system), strict=True
    ):
        quantity = _quantity(value, system.units.unit_of(unknown.name))
        role = "in the equation, so set it on the instrument" if acts else "in the goal"
        yield "unknown", f"{unknown.name} = {quantity}, in no file; it stands {role}"
    if scores:
        is_doubtful = drives.obstacles or (is_shape and system.unit_disagreement(exactly=True))
        yield from _scores(scores, bool(is_doubtful))
    if keys.negate_phase:
        yield "phase", "negated, and scored for an instrument of the opposite sign"


def _shape_files(encoded: Encoded, system: System, drives: DriveJudgement) -> Lines:
    channels, files = transmitters(system), list(encoded.files)
    for file, channel, notes in zip(files, channels, encoded.notes, strict=False):
        own = _quantity(float(abs(channel.samples(encoded.played)).max()), rf_unit(system))
        reach = f", which reaches {own}" if len(channels) > 1 else ""
        yield "file", f"{file} ({channel.describe(system)}){reach}"
        yield from notes.items()
        if cycles := drives.carriers.get(channel.name):
            seconds = seconds_in(system.units.time)
            frequency = f"{cycles / seconds:.6g} Hz" if seconds else f"{cycles:.6g} cycles"
            yield "carrier", f"{frequency}, which the instrument adds to the file"
    yield from (("file", f"{file} (the gradients)") for file in files[len(channels) :])


def _peak(encoded: Encoded, system: System, is_shape: bool) -> str:
    if is_shape or system.channels:
        peak = encoded.full_scale or largest_amplitude(encoded.played, system)
    else:  # nothing says that two of the controls add up to one amplitude
        peak = float(abs(encoded.played[:, rf_controls(system)]).max(initial=0))
    text, hertz = _quantity(peak, rf_unit(system)), hertz_in(rf_unit(system))
    if hertz and hertz != 1:
        text += f" = {peak * hertz:.7g} Hz"
    if encoded.full_scale:
        text += " at full scale" + " on every channel" * (len(encoded.notes) > 1)
        if hertz:
            text += f", where a 90 degree pulse takes {0.25e6 / (peak * hertz):.5g} us"
    return text


def _gradients(played: np.ndarray, system: System, keys: ExportKeys) -> Lines:
    is_held = keys.format not in SHAPES or SHAPES[keys.format].holds_gradients
    for gradient in system.gradients:
        name, values = system.control_names[gradient.control], played[:, gradient.control]
        largest = values[np.argmax(abs(values))]
        size = "=" if np.allclose(values, largest, atol=0) else "reaches"
        text = f"{name} {size} {largest:.5g} {system.units.unit_of(name)} on {gradient.axis}"
        yield (
            "gradient",
            text + ("" if is_held else "; no shape holds it, so play it beside the RF"),
        )


def _scores(scores: Replay, is_doubtful: bool) -> Lines:
    before, played = scores.before, scores.played
    yield "mean_error", f"{played.mean_error:.4e} as written, {before.mean_error:.4e} before"
    yield "max_error", f"{played.max_error:.4e} as written, {before.max_error:.4e} before"
    if played.met and is_doubtful:
        yield "goals", "met in the equation, but NOT known to be on an instrument: see the warning"
    elif played.met is not None:
        yield "goals", "met by the files" if played.met else "not met by the files"
    if scores.other_sign is not None:
        remark = ", which one phase on the whole pulse undoes" * scores.only_turned
        yield "other sign", f"a mean error of {scores.other_sign:.4e}{remark}"


def _quantity(number: float, unit: str | None) -> str:
    return f"{number:.7g} {unit or ''}".rstrip()
