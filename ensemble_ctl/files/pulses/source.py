"""A pulse file, with the keys by which the user says how to read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ensemble_ctl.files.text import decode, plain_spaces


@dataclass(frozen=True)
class ReadingKeys:
    """As the user gave them. Amplitudes are in the unit of the system's RF."""

    peak: float | None = None
    input_format: str | None = None
    columns: Sequence[str] | None = None
    event: int | None = None  # counted from 1
    array: str | None = None
    full_scale: float | None = None
    sample_rate: float | None = None  # in hertz
    negate_phase: bool = False  # the caller does that, after reading


@dataclass(frozen=True)
class PulseFile:
    name: str  # as messages call it
    data: bytes
    keys: ReadingKeys = ReadingKeys()

    @cached_property
    def text(self) -> str:
        return plain_spaces(decode(self.data, self.name))
