"""Which controls go into which shape file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.system import System


@dataclass(frozen=True)
class Transmitter:
    """A channel, or a control that is in none and so has only the phases 0 and 180°."""

    name: str
    x: int
    y: int | None = None

    def samples(self, pulse: np.ndarray) -> np.ndarray:
        return pulse[:, self.x] + 1j * (0 if self.y is None else pulse[:, self.y])

    def describe(self, system: System) -> str:
        names = system.control_names
        return f"x = {names[self.x]}" + ("" if self.y is None else f", y = {names[self.y]}")

    @property
    def tag(self) -> str:
        """What ends the name of its file, where a system has several."""
        return "_" + re.sub(r"\W", "_", self.name)


def transmitters(system: System) -> list[Transmitter]:
    """Without `channels`, two controls are x and y, and more can't be paired."""
    names = system.control_names
    if not system.channels and len(names) == 2:
        return [Transmitter("rf", 0, 1)]
    if not system.channels and len(names) > 2:
        raise InputError(
            f"a shape holds one channel, and the system has {len(names)} controls and no channels. "
            "Pair them in the system file, with a line such as "
            f"`channels: {{rf: {{x: {names[0]}, y: {names[1]}}}}}`."
        )
    found = [Transmitter(channel.name, channel.x, channel.y) for channel in system.channels]
    paired = {index for channel in found for index in (channel.x, channel.y)}
    found += [Transmitter(name, index) for index, name in enumerate(names) if index not in paired]
    if len({channel.tag.casefold() for channel in found}) < len(found):
        raise InputError(
            "two channels or controls have names that would give the same file name. Rename one."
        )
    return found


def paths_for(path: Path, channels: Sequence[Transmitter]) -> list[Path]:
    """`pulse.RF` itself for one channel; `pulse_h.RF` and `pulse_c.RF` for several."""
    if len(channels) == 1:
        return [path]
    return [path.parent / f"{path.stem}{channel.tag}{path.suffix}" for channel in channels]


def siblings(path: Path, channels: Sequence[Transmitter]) -> list[Path]:
    """The files of all channels, from the name of any one of them."""
    if len(channels) == 1:
        return [path]
    for tag in sorted((channel.tag for channel in channels), key=len, reverse=True):
        if path.stem.endswith(tag):
            return paths_for(path.parent / (path.stem.removesuffix(tag) + path.suffix), channels)
    wanted = ", ".join(str(each) for each in paths_for(path, channels))
    raise InputError(
        f"{path}: a shape holds one channel, and the system has {len(channels)}. "
        f"Give each its own file, named {wanted}, and name any one of them."
    )
