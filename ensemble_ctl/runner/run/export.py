"""Writing a pulse for an instrument, so that the files play what was scored.

The equation is asked whether an instrument can play the controls at all. The files are then made in
memory, read back and scored. Only then is anything written, and all of it or none.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ensemble_ctl.errors import InputError, notice
from ensemble_ctl.files.atomic import write_together
from ensemble_ctl.files.pulses.formats import SHAPES
from ensemble_ctl.files.pulses.writing import encode_pulse
from ensemble_ctl.model.drives.judgement import DriveJudgement, judge_drives
from ensemble_ctl.model.drives.lone_spin import gradient_disagreements
from ensemble_ctl.runner.run import export_lines
from ensemble_ctl.runner.run.export_keys import ExportKeys, export_keys
from ensemble_ctl.runner.run.replay import replay
from ensemble_ctl.runner.run.subject import Subject, open_subject


@dataclass(frozen=True)
class Export:
    """What `export` wrote. As text, it is what the command prints.

    Attributes:
        files: The paths that were written.
        errors: The mean and the largest error of the pulse itself; None without a goal.
        played_errors: The same of the pulse that the files hold.
        settings: What to set on the instrument, and the scores, as pairs of a label and a text.
    """

    files: list[Path]
    errors: tuple[float, float] | None
    played_errors: tuple[float, float] | None
    settings: list[tuple[str, str]]

    def __str__(self) -> str:
        return "\n".join(f"{label + ':':<12}{text}" for label, text in self.settings)


def export(source: Any, given: Mapping[str, Any]) -> Export:
    """`source` is anything that `evaluate` takes."""
    keys = export_keys(given)
    subject = open_subject(source, keys.scoring)
    system, drives = subject.system, _judged_drives(subject, keys)
    title = system.name if keys.title is None else keys.title
    encoded = encode_pulse(
        subject.pulse, system, keys.format, keys.output, title, keys.negate_phase, **keys.options
    )
    for file in encoded.files:
        _require_free(file, keys.overwrite)
    scores = replay(subject, encoded, keys, drives) if system.has_goal else None
    _make_folder(keys.output.parent)
    write_together(encoded.files)
    return Export(
        list(encoded.files),
        scores.before[:2] if scores else None,
        scores.played[:2] if scores else None,
        [*export_lines.lines(subject, encoded, keys, drives, scores)],
    )


def _judged_drives(subject: Subject, keys: ExportKeys) -> DriveJudgement:
    """Refuse a shape that would play another pulse, unless it is forced."""
    if keys.format not in SHAPES:
        return DriveJudgement()
    drives = judge_drives(subject.system, subject.pulse, subject.unknowns)
    if drives.obstacles and not keys.force:
        raise InputError(
            f"format={keys.format} would not play the pulse that was scored: {drives.obstacles[0]} "
            "format=csv writes the controls as they are. If the equation does describe your "
            "instrument, add force=true."
        )
    for obstacle in drives.obstacles[:1]:
        notice(f"written by force, and the printed errors may not be what it plays: {obstacle}")
    for text in (*drives.cautions, *gradient_disagreements(subject.system)):
        notice(text)
    return drives


def _require_free(file: Path, overwrite: bool) -> None:
    if os.path.exists(file) and not os.path.isfile(file):
        raise InputError(f"output: {file} exists, and is not an ordinary file. Name another.")
    if os.path.lexists(file) and not overwrite:
        raise InputError(f"output: {file} exists already. Name another, or add overwrite=true.")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"output: can't make the folder {folder}: {error.strerror}. Name another file."
        ) from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"output: can't write in {folder}. Name a file in another folder.")
