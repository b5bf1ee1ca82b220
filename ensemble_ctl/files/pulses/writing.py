"""A pulse as the files of a format, and the pulse that those files would play."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.files.pulses.formats import SHAPES, WHOLE
from ensemble_ctl.files.pulses.formats.shape import Setting, Shape
from ensemble_ctl.files.pulses.reading import join_shapes
from ensemble_ctl.files.pulses.transmitters import paths_for, transmitters
from ensemble_ctl.model.system import System


@dataclass(frozen=True)
class Encoded:
    """Quantities are in the system's units."""

    files: dict[Path, bytes]  # in the order of the transmitters
    played: np.ndarray  # [step, control], read back from the files
    duration: float  # of `played`; a raster can lengthen it
    full_scale: float | None = None  # where the amplitudes are relative


def encode_pulse(
    pulse: np.ndarray,
    system: System,
    name: str,
    path: Path,
    title: str = "",
    negate_phase: bool = False,
) -> Encoded:
    """The files of the format `name`, named after `path`. Nothing is written.

    With `negate_phase`, `played` is what an instrument of the opposite sign convention plays.
    """
    if name in WHOLE:
        if negate_phase:
            raise InputError(
                f"negate_phase: format={name} holds the controls as they are, and no phase. "
                "Remove the key, or choose an instrument's format."
            )
        return Encoded({path: WHOLE[name](pulse, system)}, pulse, system.duration)
    kind, channels = SHAPES[name], transmitters(system)
    waves = np.array([channel.samples(pulse) for channel in channels])
    # The channels share a full scale, so that one `peak` reads all of their files.
    peak = float(abs(waves).max())
    if peak == 0:
        raise InputError("the pulse is zero at every step, so it has no shape. Use format=csv.")
    setting = Setting(name, system, peak, title, negate_phase)
    scale = peak if kind.relative else 1 / system.units.hertz(f"format={name}")
    system.mention_units(exactly=True)
    files, shapes = {}, []
    for file, wave in zip(paths_for(path, channels), waves / scale, strict=True):
        text = kind.write(wave.conj() if negate_phase else wave, setting)
        files[file] = text.encode("ascii")
        shape = kind.read(text, str(file))
        shapes.append(Shape(shape.samples.conj(), shape.seconds) if negate_phase else shape)
    stretch = 1.0 if shapes[0].seconds is None else shapes[0].seconds / setting.seconds
    return Encoded(
        files,
        join_shapes(shapes, list(map(str, files)), system, scale),
        system.duration * (1.0 if math.isclose(stretch, 1) else stretch),
        peak if kind.relative else None,
    )
