"""Small, sound pulse files of every format, for the fuzzer; and other people's, where present."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from ensemble_ctl.files.pulses.formats import SHAPES
from ensemble_ctl.files.pulses.writing import encode_pulse
from ensemble_ctl.model.build import build_system

LIBRARY = Path(__file__).parents[3] / "shared" / "pulses"

SCANNER = {
    "units": {"time": "s", "control": "Hz", "of": {"z": "mm", "g": "mT/m"}},
    "parameters": {"z": {"uniform": [-5, 5]}},
    "controls": {"u": {}, "v": {}, "g": {}},
    "gradients": {"z": "g"},
    "channels": {"rf": {"x": "u", "y": "v"}},
    "duration": 40e-6,
    "steps": 4,
    "hamiltonian": "2*pi*(42.577*g*z*Iz + u*Ix + v*Iy)",
    "initial": "Iz",
    "target": "-Iz",
}
WORDS = [
    *["##END", "##XYPOINTS=", "##NPOINTS=", "$$", "[RF]\n", "[SHAPES]\n", "[BLOCKS]\n", "[ADC]\n"],
    *["[EXTENSIONS]\n", "[TRAP]\n", "[GRADIENTS]\n", "[DEFINITIONS]\n", "extension ", "minor 3\n"],
    *["shape_id 1\n", "num_samples 9\n", "begin shape1\n", "end shape10\n", "ABSINT:", "; (2)"],
    *["# STEPS 9\n", "#N/A", "phase", "amplitude", "I", "Q", "ticks"],
]
# Each file is read in all of these ways.
READINGS = [
    {"peak": 1e4},
    {"peak": 1e4, "input_format": "dec"},
    {"peak": 1e4, "columns": ["amplitude", "degrees", "ticks"]},
]


def scanner(**changes):
    return build_system("scanner", SCANNER | changes, lambda path: "scanner.yaml")


def library(name):
    if not (LIBRARY / name).exists():
        pytest.skip("the instrument files are not part of the project")
    return LIBRARY / name


def matlab(**arrays):
    stream = io.BytesIO()
    savemat(stream, arrays)
    return stream.getvalue()


def _written(name, gradient, file="pulse", **options):
    pulse = np.column_stack([[2e4, 2e4, 0, -5e3], [0, 0, 1e4, 0], gradient])
    return encode_pulse(pulse, scanner(), name, Path(file), "fuzz", **options).files[Path(file)]


def texts():
    written = [_written(n, [1] * 4, sample_rate=1e5) for n, kind in SHAPES.items() if kind.write]
    written += [_written("pulseq", [1, 1, 0.5, 0], pulseq_version=each) for each in ("1.4", "1.5")]
    return [
        *(re.sub(r"(DATE|TIME)=.*", r"\1=", data.decode()) for data in written),
        "0 1023 0\n90 512 2 1\n180 100.5 255 0\n",
        "amplitude phase\n100 0\n200 180\n",
        "90 0\n180.5 180 511\n270 0 1023 1\n",
        "amplitude (kHz),phase (deg),ticks\n1,0,2\n0.5,90,1\n",
    ]


def binaries():
    files = [matlab(pulse=np.eye(3, 2), duration=4e-6), matlab(rf=[1, 0.5j]), matlab(u=[1], v=[2])]
    undated = [b"MATLAB 5.0 MAT-file".ljust(116) + data[116:] for data in files]
    return [*undated, _written("iq", [1] * 4, "pulse.npy", sample_rate=1e5)]
