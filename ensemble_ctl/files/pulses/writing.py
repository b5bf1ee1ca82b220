"""A pulse as the files of a format, and the pulse that those files would play.

The second comes from reading the files back, so it has their rounding, raster and ramps.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.files.npy import npy_bytes
from ensemble_ctl.files.pulses import arrays, tables
from ensemble_ctl.files.pulses.columns import guess_of
from ensemble_ctl.files.pulses.file_names import gradient_table, paths_for
from ensemble_ctl.files.pulses.formats import SHAPES
from ensemble_ctl.files.pulses.formats.shape import Setting, Shape
from ensemble_ctl.files.pulses.resampling import on_steps
from ensemble_ctl.files.pulses.shapes import join_shapes
from ensemble_ctl.files.pulses.source import PulseFile, ReadingKeys
from ensemble_ctl.model.drives.transmitters import (
    largest_amplitude,
    rf_hertz,
    rf_unit,
    transmitters,
)
from ensemble_ctl.model.system import System

_WHOLE = {"csv": tables.write, "npy": lambda pulse, _: npy_bytes(pulse), "mat": arrays.write_matlab}
_ROUNDING = 1e-9  # by which a pulse that was held to a limit may exceed it


@dataclass(frozen=True)
class Encoded:
    """Quantities are in the system's units."""

    files: dict[Path, bytes]  # in the order of the transmitters, then any table of gradients
    played: np.ndarray  # [step, control], read back from the files
    duration: float  # of `played`; a raster can lengthen it
    full_scale: float | None = None  # where the amplitudes are relative
    notes: list[Mapping[str, str]] = field(default_factory=list)  # for each transmitter


def encode_pulse(
    pulse: np.ndarray,
    system: System,
    name: str,
    path: Path,
    title: str = "",
    negate_phase: bool = False,
    **options: Any,
) -> Encoded:
    """The files of the format `name`, named after `path`. Nothing is written.

    With `negate_phase`, `played` is what an instrument of the opposite sign convention plays.
    `options` are the format's `writing_keys`.
    """
    if name in _WHOLE:
        if negate_phase:
            raise InputError(
                f"negate_phase: format={name} holds the controls as they are, and no phase. "
                "Remove the key, or choose an instrument's format."
            )
        return Encoded({path: _WHOLE[name](pulse, system)}, pulse, system.duration)
    kind, channels = SHAPES[name], transmitters(system)
    assert kind.write is not None
    # The channels share a full scale, so that one `peak` reads all of their files.
    peak = _full_scale(pulse, system, options.get("full_scale"))
    scale = peak if kind.relative else 1 / rf_hertz(system, f"format={name}")
    system.mention_units(exactly=True)
    gradients = {g.axis: pulse[:, g.control] * g.hertz_per_metre for g in system.gradients}
    keys = ReadingKeys(sample_rate=options.get("sample_rate"))

    files, shapes, notes = {}, [], []
    for number, file in enumerate(paths_for(path, channels)):
        setting = Setting(name, system, peak, title, negate_phase, options, file, number)
        wave = channels[number].samples(pulse) / scale
        sent = Shape(wave.conj() if negate_phase else wave, gradients=gradients)
        content, note = kind.write(sent, setting)
        files[file] = content.encode("ascii") if isinstance(content, str) else content
        shape = kind.read(PulseFile(str(file), files[file], keys))
        shapes.append(
            dataclasses.replace(shape, samples=shape.samples.conj()) if negate_phase else shape
        )
        notes.append(note)
    played = join_shapes(shapes, list(map(str, files)), system, scale)
    stretch = 1.0 if shapes[0].seconds is None else shapes[0].seconds / setting.seconds

    if system.gradients and not kind.holds_gradients:
        controls = [gradient.control for gradient in system.gradients]
        for control in controls:
            played[:, control] = on_steps(pulse[:, control], len(played))
        # A table from an earlier export would be read with this shape, so it is renewed too.
        if gradient_table(path).exists() or not _are_as_in_system(controls, pulse, system):
            files[gradient_table(path)] = tables.write(pulse, system, controls)
    duration = system.duration * (1.0 if math.isclose(stretch, 1) else stretch)
    return Encoded(files, played, duration, peak if kind.relative else None, notes)


def _full_scale(pulse: np.ndarray, system: System, given: float | None) -> float:
    largest = largest_amplitude(pulse, system)
    if largest == 0:
        raise InputError("the pulse is zero at every step, so it has no shape. Use format=csv.")
    if given is not None and largest > given * (1 + _ROUNDING):
        reach = f"{largest:.7g} {rf_unit(system) or ''}".rstrip()
        raise InputError(
            f"the pulse reaches {reach}, which is over full_scale={given:g}. Raise the generator's "
            "full scale, or design the pulse with that as the channel's `max`."
        )
    return given or largest


def _are_as_in_system(controls: list[int], pulse: np.ndarray, system: System) -> bool:
    """Whether these gradients are constants that the system file holds too."""
    return all(
        system.controls[control].frozen
        and not np.ptp(pulse[:, control])
        and np.allclose(pulse[:, control], guess_of(control, len(pulse), system), atol=0)
        for control in controls
    )
