"""Siemens, Xepr and MATLAB files, a generator's samples, and Varian's imaging header."""

import io
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from support.fuzzing import spin
from support.pulse_samples import library, scanner

from ensemble_ctl.errors import InputError, Notice
from ensemble_ctl.files.pulses.reading import read_pulse
from ensemble_ctl.files.pulses.writing import encode_pulse

pytestmark = pytest.mark.filterwarnings("error::ensemble_ctl.errors.Notice")

RF = {"rf": {"x": "u", "y": "v"}}
PULSE = np.array([[3e3, 4e3], [0, -1e4], [-2500, 0], [1e3, 0]])
SHARES = PULSE @ [1, 1j] / 1e4


def encoded(name, pulse=PULSE, system=None, file="pulse", **options):
    return encode_pulse(pulse, system or spin(channels=RF), name, Path(file), "mine", **options)


def text_of(name, *arguments, **options):
    return encoded(name, *arguments, **options).files[Path("pulse")].decode()


def header_of(text):
    return {
        key: float(value) for key, value in re.findall(r"([A-Z]{5,}):?\s+([-\d.]+)$", text, re.M)
    }


def test_a_siemens_shape_has_the_layout_and_the_integrals_of_a_real_one():
    real = library("sampleExcPulse.pta")
    # It is a 90° sinc: with that power, our header must be the file's own.
    system = spin(channels=RF, duration=1e-3)
    pulse = read_pulse(real, system, 0.25 / 1e-3 * 80 / 9.098235)
    theirs, ours = header_of(real.read_text()), header_of(text_of("siemens", pulse, system))
    assert list(ours) == list(theirs) and len(pulse) == 80
    assert ours.pop("REFGRAD") == pytest.approx(theirs.pop("REFGRAD"), rel=0.1)
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_siemens_rows_are_amplitudes_and_radians():
    head, body = text_of("siemens").split("\n\n")
    amplitudes, radians = np.loadtxt(io.StringIO(body), comments=";").T
    assert amplitudes * np.exp(1j * radians) == pytest.approx(SHARES)
    assert re.findall(r"; \((\d)\)", body) == list("0123") and radians.min() >= 0
    sums = [abs(SHARES.sum()), np.sum(abs(SHARES) ** 2), abs(SHARES).sum()]
    assert [header_of(head)[key] for key in ("AMPINT", "POWERINT", "ABSINT")] == pytest.approx(sums)


@pytest.mark.parametrize(
    ("name", "key", "points"), [("siemens", "AMPINT", 4), ("varian", "INTEGRAL", 1)]
)
@pytest.mark.parametrize(
    "pulse", [PULSE, np.array([[1e4, 0], [-1e4, 0]] * 2)], ids=["any", "no area"]
)
def test_the_printed_flip_angle_gives_a_scanner_the_right_power(name, key, points, pulse):
    flip = float(encoded(name, pulse).notes[0]["flip"].split()[0])
    integral = header_of(text_of(name, pulse))[key] / points
    assert flip / 360 / integral / 4e-6 == pytest.approx(1e4, rel=1e-4)


def test_varians_imaging_header_precedes_any_title_and_gives_the_bandwidths():
    # A 180° rectangle inverts by half where sin²(π·r/2) = r²/2, with r² = 1 + (offset/field)².
    rectangle = np.tile([0.5 / 4e-6, 0], (8, 1))
    text = encode_pulse(rectangle, spin(channels=RF), "varian", Path("p"), "TYPE 2 INTEGRAL 7")
    words = text.files[Path("p")].decode().split()
    keys = "TYPE", "MODULATION", "EXCITEWIDTH", "INVERTWIDTH", "INTEGRAL"
    found = [next(b for a, b in itertools.pairwise(words) if key in a) for key in keys]
    assert found[:2] == ["selective", "amplitude"] and found[3:] == ["0.80", "1"]
    weak = header_of(text_of("varian", rectangle / 1000))
    assert weak["EXCITEWIDTH"] == pytest.approx(1.207, abs=0.01)  # the width of a sinc


def test_xepr_has_i_and_q_between_its_marks():
    first, *rows, last = text_of("xepr", shape_number=48).splitlines()
    assert (first, last) == ('begin shape48 "mine"', "end shape48")
    assert np.loadtxt(rows, delimiter=",") @ [1, 1j] == pytest.approx(SHARES, abs=1e-6)


PTA = "REFGRAD: \t1.0\nAMPINT: \t1.0\nPOWERINT: \t0.7\n1.0\t0.0\t;( 0)\n0.5\t1.57079633\t;( 1)\n"
SHP = 'begin shape10 "a b"\n1.00000e+00,0.00000e+00\n0.00000e+00,5.00000e-01\nend shape10\n'


@pytest.mark.parametrize(
    "content",
    [
        PTA,
        PTA.replace(".", ",").replace("\n", "\r\n"),
        re.sub(r"\t;.*", "", PTA),
        PTA.replace("( 1)", "(2)").replace("( 0)", "(1)"),
        SHP,
        "; made by hand\n" + SHP.replace(' "a b"', "").replace(",", ", ").upper(),
    ],
    ids=["pta", "commas", "no indices", "from 1", "shp", "shp without a name"],
)
def test_other_writers_dialects_are_read(load, content):
    assert load(content, peak=2) == pytest.approx(np.array([[2, 0], [0, 1]]), abs=1e-7)


def test_one_of_several_xepr_shapes_is_chosen(load):
    both = SHP + "begin shape11\n0.5\n-1\nend shape11\n"
    assert load(both, peak=2, event=2).tolist() == [[1, 0], [-2, 0]]
    with pytest.warns(Notice, match="holds 2 shapes. The first was read"):
        assert load(both, peak=2).tolist() == [[2, 0], [0, 1]]
    with pytest.raises(InputError, match="no event=3"):
        load(both, peak=2, event=3)


@pytest.mark.parametrize("name", ["siemens", "xepr", "varian", "bruker"])
def test_a_file_that_lacks_any_row_or_its_end_is_refused(load, name):
    lines = text_of(name).splitlines(keepends=True)
    last_row = len(lines) - (2 if name in ("xepr", "bruker") else 1)
    damaged = [lines[:cut] for cut in range(1, last_row + 1)]
    if name != "xepr":  # which states no count
        damaged += [lines[:row] + lines[row + 1 :] for row in range(last_row - 3, last_row + 1)]
    for kept in damaged:
        with pytest.raises(InputError):
            load("".join(kept), peak=1)


def test_a_cut_siemens_shape_of_another_writer_is_found_by_its_integrals(load):
    cut = "".join(library("sampleExcPulse.pta").read_text().splitlines(keepends=True)[:-1])
    with pytest.raises(InputError, match=r"line 8: ABSINT is 13\.315, but"):
        load(cut, peak=1)


def test_scipy_reads_our_matlab_file():
    found = loadmat(io.BytesIO(encoded("mat").files[Path("pulse")]), squeeze_me=True)
    assert np.array_equal(found["pulse"], PULSE) and found["duration"] == 4e-6
    assert list(found["controls"]) == ["u", "v"] and found["time_unit"] == "s"


@pytest.mark.parametrize(
    ("rate", "weights"),
    [
        (2e6, np.repeat(np.eye(4), 2, axis=0)),
        (0.75e6, [[0.75, 0.25, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0.25, 0.75]]),
        (0.4e6, [[0.4, 0.4, 0.2, 0], [0, 0, 0.2, 0.4]]),
    ],
    ids=["repeated", "not dividing", "padded"],
)
def test_a_generators_samples_are_means_in_parts_of_its_full_scale(load, rate, weights):
    expected = weights @ SHARES / 2
    array = encoded("iq", file="p.npy", sample_rate=rate, full_scale=2e4)
    table = encoded("iq", file="p.csv", sample_rate=rate, full_scale=2e4)
    assert np.load(io.BytesIO(array.files[Path("p.npy")])) == pytest.approx(expected)
    header, *rows = table.files[Path("p.csv")].decode().splitlines()
    assert header == "I,Q" and np.loadtxt(rows, delimiter=",") @ [1, 1j] == pytest.approx(expected)
    assert array.duration == pytest.approx(len(expected) / rate)
    for written in (array, table):
        (content,) = written.files.values()
        assert np.array_equal(load(content, full_scale=2e4), written.played)


def test_controls_in_different_units_make_one_waveform(load):
    units = {"time": "s", "control": "Hz", "of": {"v": "kHz"}}
    system = spin(channels=RF, units=units, hamiltonian="pi*(w*Z + u*X + 1000*v*Y)")
    pulse = PULSE / [1, 1000]
    assert text_of("simpson", pulse, system) == text_of("simpson")
    assert load(text_of("xepr", pulse, system), system=system, peak=1e4) == pytest.approx(pulse)


def test_a_gradient_goes_beside_a_shape_unless_the_system_holds_it(tmp_path):
    frozen = scanner(controls={"u": {}, "v": {}, "g": {"guess": 7, "frozen": True}})
    for system, gradient, names in (
        (frozen, [7] * 4, ["p.pta"]),
        (scanner(), [1, 2, 3, -4], ["p.pta", "p.pta.gradients.csv"]),
        (frozen, [7] * 4, ["p.pta", "p.pta.gradients.csv"]),  # the old table must not stay
    ):
        pulse = np.column_stack([PULSE, gradient])
        files = encode_pulse(pulse, system, "siemens", tmp_path / "p.pta").files
        assert [path.name for path in files] == names
        for path, content in files.items():
            path.write_bytes(content)
        assert read_pulse(tmp_path / "p.pta", system, 1e4) == pytest.approx(pulse, abs=1e-4)
    (tmp_path / "p.pta.gradients.csv").unlink()
    with pytest.warns(Notice, match="does not hold the gradient g, so its guess was used"):
        assert not read_pulse(tmp_path / "p.pta", scanner(), 1e4)[:, 2].any()
