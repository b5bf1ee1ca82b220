"""Pulseq sequences, through pypulseq: one RF event, with the gradients that are on during it."""

import re

from ensemble_ctl.files.pulses.formats.pulseq.reading import read
from ensemble_ctl.files.pulses.formats.pulseq.writing import KEYS, write
from ensemble_ctl.files.pulses.formats.shape import ShapeFormat

FORMAT = ShapeFormat(
    "pulseq",
    "a Pulseq sequence",
    relative=False,
    read=read,
    write=write,
    mark=re.compile(r"^[ \t]*\[(?:VERSION|BLOCKS)\][ \t]*$", re.MULTILINE),
    reading_keys=("event",),
    writing_keys=KEYS,
    holds_gradients=True,
)
