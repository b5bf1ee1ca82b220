"""The formats of pulse files. An instrument's is one file here, and one entry in SHAPES."""

from ensemble_ctl.files.pulses.formats import array, bruker, columns, pulseq, simpson, varian

# A file per channel. A text is offered to each in turn, so those with a mark come first.
SHAPES = {
    shape.name: shape for shape in (bruker.FORMAT, pulseq.FORMAT, varian.FORMAT, simpson.FORMAT)
}
# One file for all controls, in the system's own units.
WHOLE = {"csv": columns.write, "npy": array.write}

NAMES = (*SHAPES, *WHOLE)
