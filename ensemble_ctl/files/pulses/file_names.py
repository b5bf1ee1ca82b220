"""The names of a pulse's files, where a format holds one channel and the system has more."""

import re
from collections.abc import Sequence
from pathlib import Path

from ensemble_ctl.errors import InputError
from ensemble_ctl.model.drives.transmitters import Transmitter


def paths_for(path: Path, channels: Sequence[Transmitter]) -> list[Path]:
    """`pulse.RF` itself for one channel; `pulse_h.RF` and `pulse_c.RF` for several."""
    if len(channels) == 1:
        return [path]
    return [path.parent / f"{path.stem}{tag}{path.suffix}" for tag in _tags(channels)]


def common_path(path: Path, channels: Sequence[Transmitter]) -> Path:
    """What `paths_for` was given, from any one of the paths that it made."""
    if len(channels) == 1:
        return path
    for tag in sorted(_tags(channels), key=len, reverse=True):
        if path.stem.endswith(tag):
            return path.parent / (path.stem.removesuffix(tag) + path.suffix)
    wanted = ", ".join(str(each) for each in paths_for(path, channels)[:8])
    raise InputError(
        f"{path}: a shape holds one channel, and the system has {len(channels)}. "
        f"Give each its own file, named {wanted}, and name any one of them."
    )


def gradient_table(path: Path) -> Path:
    """The table beside a shape, for the gradients that its format can't hold."""
    return path.parent / f"{path.name}.gradients.csv"


def _tags(channels: Sequence[Transmitter]) -> list[str]:
    tags = ["_" + re.sub(r"\W", "_", channel.name) for channel in channels]
    if len({tag.casefold() for tag in tags}) < len(tags):
        raise InputError(
            "two channels or controls have names that would give the same file name. Rename one."
        )
    return tags
