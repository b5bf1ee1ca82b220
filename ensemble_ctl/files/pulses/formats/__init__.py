"""The instruments' formats. Each is one module here, with one entry in SHAPES."""

from ensemble_ctl.files.pulses.formats import (
    bruker,
    decoupler,
    iq,
    pulseq,
    siemens,
    simpson,
    varian,
    xepr,
)

_MODULES = bruker, varian, simpson, siemens, xepr, pulseq, iq, decoupler

SHAPES = {module.FORMAT.name: module.FORMAT for module in _MODULES}  # a file for each channel
WHOLE = ("csv", "npy", "mat")  # one file for all controls, in the system's own units

NAMES = (*(name for name, shape in SHAPES.items() if shape.write), *WHOLE)  # for `format=`
READ_NAMES = (*SHAPES, *WHOLE)  # for `input_format=`
