"""Fuzzers for the readers. Any input must give a sound value or one plain InputError.

`python -m support.fuzzing READER SECONDS` runs one for that long; `make fuzz` runs them all.
"""

import collections
import contextlib
import functools
import gzip
import io
import itertools
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import hypothesis
import nibabel
import numpy as np
import openpyxl
from hypothesis import strategies as st

from ensemble_ctl.errors import InputError, Notice
from ensemble_ctl.expressions.scalars import FUNCTIONS
from ensemble_ctl.files import presets
from ensemble_ctl.files.pulses.reading import read_pulse
from ensemble_ctl.files.system_file import read_system
from ensemble_ctl.files.tables.arrays import read_matrix
from ensemble_ctl.files.tables.members import read_ensemble, read_members
from ensemble_ctl.files.yaml.documents import dump_yaml
from ensemble_ctl.model.build import build_system
from ensemble_ctl.model.schema import FIELDS
from support import pulse_samples

HANG = 20  # seconds of CPU on one input
LONGEST_MESSAGE = 1500

SPIN = {
    "units": {"time": "s", "control": "Hz"},
    "parameters": {"w": {"uniform": [-1, 1]}},
    "definitions": {"a": "destroy(2)"},
    "controls": {"u": {"guess": 1}, "v": {"guess": 0}},
    "duration": 4e-6,
    "steps": 4,
    "hamiltonian": "pi*(w*Z + u*X + v*Y)",
    "initial": [1, 0],
    "target": [0, 1],
}
NUMBERS = [
    *["0", "1", "-1", "2", "3", "0.5", "-.5", "010", "255", "1023", "1e-3", "1.0D-3", "1,5", "1j"],
    *["1e9", "1e18", "1e154", "1e308", "-1e308", "1e999", "1e-320", "nan", "inf", "9" * 400, "²"],
]
SIGNS = [*"\n\r\t ,;|\"'#%=:-+.()[]{}*&!?\\/$−×δµ\xa0\0\x0c\x1a\x85\u2028\ufeff", "\n\n", ", "]
ENCODINGS = ["utf-8"] * 12 + ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]


def spin(**changes):
    return build_system("spin", SPIN | changes, lambda path: "spin.yaml")


@functools.cache
def receivers():
    """Systems that read a pulse file each in its own way."""
    return [
        spin(channels={"rf": {"x": "u", "y": "v"}}),
        spin(units=None),
        spin(
            controls={"u": {}},
            hamiltonian="w*Z + 1e3*pi*u*X",
            units={"time": "us", "control": "GHz"},
        ),
    ]


@st.composite
def edited(draw, samples, words):
    """A sample with a few of its words or lines replaced, dropped, repeated or cut off."""
    text = draw(st.sampled_from(samples))
    word = st.sampled_from(NUMBERS) | st.sampled_from(SIGNS) | words
    for _ in range(draw(st.integers(1, 4))):
        pattern = draw(st.sampled_from([r"-?\d[\d.]*(?:[eE][-+]?\d+)?", r"\w+|\W", r".*\n"]))
        spans = [found.span() for found in re.finditer(pattern, text[:5000])] or [(0, 0)]
        start, end = draw(st.sampled_from(spans))
        old, new, rest = text[start:end], draw(word), text[end:]
        edits = [new + rest, new + rest, old + new + rest, rest, old * 2 + rest, old * 300 + rest]
        text = text[:start] + draw(st.sampled_from([*edits, old]))[:200_000]
    return text.encode(draw(st.sampled_from(ENCODINGS)), "replace")


@st.composite
def corrupted(draw, samples):
    data = bytearray(draw(st.sampled_from(samples)))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data[start : start + draw(st.integers(0, 2))] = draw(st.binary(max_size=2))
    return bytes(data)


def expressions():
    """Any expression, or one of numbers only, which more often gets past the first checks."""

    def grown(leaves, functions):
        def larger(part):
            listed = st.lists(part, min_size=1, max_size=3).map(", ".join)
            signs = st.sampled_from(["+", "-", "*", "*", "/", "**", "^-"])
            return st.one_of(
                st.builds("({}{}{})".format, part, signs, part),
                st.builds("{}({})".format, st.sampled_from(functions), part | listed),
            )

        return st.recursive(st.sampled_from(leaves), larger, max_leaves=8)

    numbers = [*"uvwtw012", "0.5", "pi", "1j", "1e154", "1e308", "1e-320", "expect(Z)"]
    operators = [*"XYZa", "Ix", "eye(2)", "basis(2, 1)", "[1, w]", "[[w, 1], [u, 0]]", "[]"]
    makers = ["eye", "destroy", "basis", "dag", "kron", "expm", "expect", "exp", ""]
    return grown(numbers, list(FUNCTIONS)) | grown(operators * 3 + numbers + NUMBERS[:9], makers)


def systems_with_an_expression():
    places = [
        lambda e: {"hamiltonian": f"w*Z + u*X + v*Y + {e}"},
        lambda e: {"hamiltonian": f"w*Z + v*Y + ({e})*X"},
        lambda e: {"hamiltonian": None, "generator": [[0, e], ["u", "w"]]},
        lambda e: {"jumps": [f"({e})*a"]},
        lambda e: {"initial": e},
        lambda e: {"target": [e, 1]},
        lambda e: {"initial": None, "target": None, "gate": e},
        lambda e: {"controls": {"u": {"guess": e}, "v": {}}},
        lambda e: {"parameters": {"w": {"normal": [e, 1]}}},
        lambda e: {"definitions": {"a": e}, "best_fidelity": "a"},
        lambda e: {"steps": e},
    ]
    soup = st.lists(st.sampled_from([*NUMBERS, *SIGNS, "u", "X", "sin"]) | st.text(max_size=2))
    text = st.one_of(expressions(), expressions(), expressions(), soup.map("".join))
    return st.builds(
        lambda place, e: dump_yaml(SPIN | place(e)).encode(), st.sampled_from(places), text
    )


def system_files():
    folder = Path(__file__).parents[1] / "cases"
    samples = [path.read_text("utf-8") for path in sorted(folder.glob("*/system.yaml"))]
    stated = ("water", "slice", "saturation", "one_over_f", "rydberg_cz", "cross_resonance")
    samples += [presets.path_of("system", name).read_text("utf-8") for name in stated]
    samples.append(
        "observables: {up: diag([1, 0])}\nunknowns: {z: {min: -1, max: 1}}\nsubsteps: 2\n"
        "controls: {u: {slew: 3, min: -t, max: 1 + t}, v: {}}\nduration: 1\nsteps: 8\n"
        "channels: {rf: {x: u, y: v, rms: 1, filter: {impulse: [1, 0.5j]}}}\n"
        "penalties: {occupation: {up: 1}, power: {u: 0.1}}\nhamiltonian: z*Z + u*X + v*Y\n"
        "initial: coherent(2, 0.1)\ngoals: {a: {maximize: up}, b: {target: eye(2)/2, weight: 2}}\n"
    )
    samples.append(
        "parameters:\n  w: &law {law: beta, a: 2, b: 3}\n  g: {values: [1, 2], weights: [1, 3]}\n"
        "  h: {<<: *law, scale: 2}\ncontrols:\n  u: {min: -1, max: 1, basis: {splines: 4}}\n"
        "  v: {zero_ends: true, basis: {bandwidth: 2}, filter: {impulse: [1, 2]}}\n"
        "penalties: {power: 0.1}\nduration: 1\nsteps: 8\ngenerator: [[g, u], [v, w*h]]\n"
        "initial: [1, 0]\ntarget: [0, 1]\nbest_fidelity: g\ntuned_alpha: {sgd: 1}\n"
    )
    words = [*FIELDS, "null", "true", "[]", "{}", "[[]]", "{file: x}", "&a ", "*a", "<<", "---\n"]
    words += ["!!set ", "${x}", "- ", "? ", "|\n", '"\\ud800"', "parameters_file: 1\n", "file"]
    words += ["near", "within", "Mxy", "Mphase", "spectrum", "band", "occupation", "slew", "rms"]
    return edited(samples, st.sampled_from(words) | st.text(max_size=2))


def tables():
    samples = [
        "t,u,v\n0,1.5,-2\n1e-6,3,4\n2e-6,5,6\n3e-6,7,8\n",
        "sep=;\nA title\n\n;U (kHz);v [Hz];weight\n0;1,5;2;1\n1;1.234,5;-3;2\n",
        '# note\n"time_us"\t"u"\t"v"\nus\tHz\tHz\n0\t"1"\t2\n1\t3\t4 # last\n',
        "# u v\n1.0e+00 2.0e+00\n-3.0e+00 4.0e+00\n",
        ",0,1\n0,(1+2j),0\n1,0,1-2i\n",
        "u\n0,5\n1\n",
    ]
    array, sheet, book = io.BytesIO(), io.BytesIO(), openpyxl.Workbook()
    np.save(array, np.eye(2))
    for row in (["u", "v"], [1, 2.5], [3, 4]):
        book.active.append(row)
    book.save(sheet)
    words = st.sampled_from(["u", "t", "U", "weight", "(ms)", "#N/A", "sep=", "Unnamed: 0", "-"])
    text = edited(samples, words | st.text(max_size=2))
    return st.one_of(text, text, text, corrupted([array.getvalue(), sheet.getvalue()]))


def shapes():
    text = edited(pulse_samples.texts(), st.sampled_from(pulse_samples.WORDS) | st.text(max_size=2))
    return st.one_of(text, text, text, corrupted(pulse_samples.binaries()))


def maps():
    field, array = np.arange(24.0).reshape(2, 3, 4), io.BytesIO()
    np.save(array, field * 1j)
    image = nibabel.Nifti1Image(field, np.eye(4)).to_bytes()
    matlab = b"MATLAB 5.0 MAT-file".ljust(116) + pulse_samples.matlab(b1=field)[116:]
    return corrupted([array.getvalue(), image, gzip.compress(image, mtime=0), matlab])


def check_map(path):
    fields = {
        **SPIN,
        "parameters": None,
        "maps": {"w": path.name},
        "hamiltonian": "abs(w)*Z + u*X + v*Y",
    }
    (path.parent / "mapped.yaml").write_text(dump_yaml(fields))
    check_system(path.parent / "mapped.yaml")


def check_system(path):
    system = read_system(path)
    assert system.guess.shape == (system.steps, len(system.controls))
    assert np.isfinite(system.guess).all()


def check_pulse(system, path, **keys):
    pulse = read_pulse(path, system, **(keys or {"peak": 1e4}))
    assert len(pulse) > 0 and pulse.shape[1:] == (len(system.controls),)
    assert pulse.dtype == float and np.isfinite(pulse).all()


def check_members(read, path):
    columns, weights = read(path)
    assert len({len(column) for column in columns.values()}) == 1
    assert all(len(column) and np.isfinite(column).all() for column in columns.values())
    assert weights is None or 0 < weights.sum() < np.inf


def check_matrix(path):
    matrix = read_matrix(path)
    assert matrix.size and matrix.ndim in (1, 2) and np.isfinite(matrix).all()


def checks(reader):
    if reader in ("expressions", "systems"):
        return [check_system]
    pulses = [functools.partial(check_pulse, system) for system in receivers()]
    if reader == "maps":
        return [check_map]
    if reader == "shapes":
        scanner = pulse_samples.scanner()
        return pulses + [
            functools.partial(check_pulse, scanner, **k) for k in pulse_samples.READINGS
        ]
    readers = [read_ensemble, lambda path: read_members(path, ["u"], ["v"])]
    return [*pulses, check_matrix, *(functools.partial(check_members, read) for read in readers)]


INPUTS = {
    "expressions": systems_with_an_expression,
    "systems": system_files,
    "tables": tables,
    "shapes": shapes,
    "maps": maps,
}


class Hang(BaseException):
    """Not an Exception, so that no reader can take it for damage in its file."""


@contextlib.contextmanager
def watched():
    """Make a stray warning and an endless loop into errors."""

    def stop(*_):
        raise Hang

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, HANG)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", Notice)
            yield
    except Hang as hang:
        raise TimeoutError(f"no answer after {HANG} s") from hang
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def attempt(reader, data, folder):
    """Offer `data` to each caller of a reader. Returns whether any of them accepted it."""
    path = folder / "fuzzed"
    path.write_bytes(data)
    accepted = False
    for check in checks(reader):
        try:
            with watched():
                check(path)
            accepted = True
        except InputError as error:
            message = str(error)
            assert str(folder) in message, message
            assert message.isprintable() and len(message) < LONGEST_MESSAGE, message[:200]
    return accepted


def generate(strategy, seed, count, use):
    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(strategy)
    def run(data):
        use(data)

    run()


def fuzz(reader, seconds, folder):
    """Fuzz for a time, and show the shortest input for each place that fails."""
    counts, faults = collections.Counter(), {}

    def use(data):
        try:
            counts["read" if attempt(reader, data, folder) else "refused"] += 1
        except Exception as error:
            counts["faults"] += 1
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = frame.filename, frame.lineno, type(error)
            if place not in faults or len(data) < len(faults[place][0]):
                faults[place] = data, traceback.format_exc(-4)

    strategy, end, first = INPUTS[reader](), time.monotonic() + seconds, int(time.time())
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first << 16)):
        generate(strategy, seed, 300, use)
    for data, trace in faults.values():
        print(f"{data[:3000]!r}\n{trace}")
    print(f"{reader}:", ", ".join(f"{counts[k]:,} {k}" for k in ("read", "refused", "faults")))
    return 1 if faults else 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(fuzz(sys.argv[1], float(sys.argv[2]), Path(scratch)))
