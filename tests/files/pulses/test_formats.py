"""Instrument files: ours against other people's parsers, and theirs against known figures."""

import io
import re
import sys
from pathlib import Path

import jcamp
import numpy as np
import pypulseq
import pytest
from scipy.spatial.transform import Rotation
from support.fuzzing import spin
from support.pulse_samples import library

from ensemble_ctl.errors import InputError, Notice
from ensemble_ctl.files.pulses.formats import NAMES
from ensemble_ctl.files.pulses.reading import read_pulse
from ensemble_ctl.files.pulses.writing import encode_pulse

pytestmark = pytest.mark.filterwarnings("error::ensemble_ctl.errors.Notice", "ignore:.*SIMPSON")

RF = {"rf": {"x": "u", "y": "v"}}
SYSTEM = spin(channels=RF)  # 4 µs, in hertz
PULSE = np.array([[3e3, 4e3], [0, -1e4], [-2500, 0], [0, 0]])
SAMPLES = PULSE @ [1, 1j]


@pytest.fixture
def read(tmp_path):
    def run(content, system=SYSTEM, peak=None):
        path = tmp_path / "misleading.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_pulse(path, system, peak)

    return run


def written(name, pulse=PULSE, system=SYSTEM, **options):
    (content,) = encode_pulse(pulse, system, name, Path("pulse"), **options).files.values()
    return content if name in ("npy", "mat") else content.decode()


@pytest.mark.parametrize(
    ("name", "steps", "duration", "peak", "band", "scales", "mean", "worst"),
    [
        ("bip192us.RF", 384, 192e-6, 20e3, 50e3, [1], 0.98605, 0.95920),
        ("BIP_720_50_20_360.RF", 360, 1e-4, 20e3, 10e3, [0.8, 0.9, 1, 1.1, 1.2], 0.99777, 0.98738),
        ("q3_1000.pk", 1000, 1e-3, 3300.8, 1e3, [1], 0.99756, 0.99519),
        ("r_snob_1000.pk", 1000, 1e-3, 2332, 500, [1], 0.99119, 0.95801),
    ],
)
def test_library_shapes_invert_as_known(name, steps, duration, peak, band, scales, mean, worst):
    pulse = read_pulse(library(name), spin(channels=RF, duration=duration), peak)
    offsets, b1 = (axis.ravel() for axis in np.meshgrid(np.linspace(-band, band, 101), scales))
    spins = np.tile([0.0, 0, 1], (len(b1), 1))
    for x, y in pulse:
        field = np.column_stack([b1 * x, b1 * y, offsets])
        spins = Rotation.from_rotvec(2 * np.pi * duration / steps * field).apply(spins)
    assert len(pulse) == steps
    assert [-spins[:, 2].mean(), -spins[:, 2].max()] == pytest.approx([mean, worst], abs=1e-5)


def test_a_block_pulse_from_matlab_is_a_quarter_turn():
    pulse = read_pulse(library("fid.seq"), spin(channels=RF, duration=300e-6))
    assert pulse == pytest.approx(np.tile([0.25 / 300e-6, 0], (300, 1)), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "precision"),
    [
        ("bruker", 1e-6),
        ("varian", 1e-5),
        ("simpson", 1e-8),
        ("pulseq", 1e-5),
        ("siemens", 1e-8),
        ("xepr", 1e-6),
        ("mat", 0),
        ("csv", 0),
        ("npy", 0),
    ],
)
def test_a_round_trip_holds_to_the_formats_precision(read, name, precision):
    system = spin(channels=RF, duration=0.2, units={"time": "ms", "control": "kHz"})
    pulse = np.random.default_rng(0).normal(size=(200, 2))
    encoded = encode_pulse(pulse, system, name, Path("pulse"))
    back = read(encoded.files[Path("pulse")], system, encoded.full_scale)
    assert abs(back - pulse).max() <= precision * np.hypot(*pulse.T).max()
    assert np.array_equal(back, encoded.played)


def test_jcamp_reads_our_bruker_shape():
    shape = jcamp.read(io.StringIO(written("bruker", title="My pulse")))
    assert shape["x"].tolist() == [50, 100, 25, 0]
    assert shape["y"] == pytest.approx([53.1301, 270, 180, 0])
    assert (shape["title"], shape["npoints"]) == ("My pulse", 4)
    assert [shape[key] for key in ("minx", "maxx", "miny", "maxy")] == [0, 100, 0, 270]


@pytest.mark.parametrize(("hertz", "rotation"), [(62.5e3, 90), (125e3, 180)])
def test_integfac_gives_the_spectrometer_the_right_power(hertz, rotation):
    # A 10 MHz step and its reverse cancel, so the mean of the shape is no guide to the power.
    pulse = np.array([[2 * hertz, 0], [2 * hertz, 0], [0, 1e7], [0, -1e7]])
    shape = jcamp.read(io.StringIO(written("bruker", pulse)))
    assert shape["$shape_totrot"] == rotation
    assert rotation / 360 / shape["$shape_integfac"] / 4e-6 == pytest.approx(1e7)


def test_varian_and_simpson_are_plain_columns():
    full_scale_row, *rows = np.loadtxt(io.StringIO(written("varian")))
    assert full_scale_row.tolist() == [0, 1023, 0]
    phase, amplitude, ticks = np.transpose(rows)
    assert amplitude / 1023 * np.exp(1j * np.radians(phase)) == pytest.approx(SAMPLES / 1e4, 1e-5)
    assert ticks.tolist() == [1] * 4
    in_rad_per_ms = spin(
        channels=RF, units={"time": "ms", "control": "rad/ms"}, hamiltonian="w*Z + u*Ix + v*Iy"
    )
    assert written("simpson", PULSE * 2 * np.pi / 1000, in_rad_per_ms) == (
        "5000 53.130102\n10000 270.000000\n2500 180.000000\n0 0.000000\n"
    )


@pytest.mark.parametrize(
    ("microseconds", "signal"),
    [
        (8, np.repeat(SAMPLES, 2)),
        (2, SAMPLES.reshape(2, 2).mean(axis=1)),
        (2.5, [[0.625, 0.375, 0, 0], [0, 0.25, 0.625, 0.125], [0, 0, 0, 0.5]] @ SAMPLES),
    ],
    ids=["repeated", "averaged", "padded"],
)
def test_pypulseq_reads_our_sequence_and_accepts_its_timing(tmp_path, microseconds, signal):
    system = spin(channels=RF, duration=microseconds * 1e-6)
    (tmp_path / "pulse.seq").write_text(written("pulseq", system=system))
    sequence = pypulseq.Sequence(pypulseq.Opts(rf_dead_time=100e-6, rf_ringdown_time=30e-6))
    sequence.read(str(tmp_path / "pulse.seq"))
    assert sequence.check_timing() == (True, [])
    assert sequence.get_block(1).rf.signal == pytest.approx(signal, abs=0.05)


def test_a_sinc_from_pypulseq_keeps_its_flip_angle_and_phase(read, tmp_path):
    sequence = pypulseq.Sequence()
    sequence.add_block(pypulseq.make_sinc_pulse(np.pi / 2, duration=2e-4, phase_offset=np.pi / 2))
    sequence.write(str(tmp_path / "sinc.seq"))
    with pytest.warns(Notice, match="system.duration=0.0002"):
        pulse = read((tmp_path / "sinc.seq").read_text())
    assert pulse.sum(axis=0) * 1e-6 == pytest.approx([0, 0.25], abs=1e-5)


@pytest.mark.parametrize("name", ["bruker", "varian", "pulseq", "siemens", "xepr"])
@pytest.mark.parametrize(
    "title",
    [
        "a\n##END=\n1, 2",
        "a\r1 2 3",
        "$$ ${x} \\",
        "\n[BLOCKS]\n",
        "é\u2028\x85\0",
        "u v",
        "x" * 999,
    ],
    ids=["key", "row", "signs", "section", "unicode", "controls", "long"],
)
def test_a_title_stays_on_its_line(read, name, title):
    plain, titled = written(name), written(name, title=title)
    changed = [a for a, b in zip(titled.splitlines(), plain.splitlines(), strict=True) if a != b]
    (line,) = [line for line in changed if not re.match("Hash|##TIME|##DATE", line)]
    assert re.fullmatch(r"(##TITLE= |# |Name |PULSENAME:\t|begin )[^#$\[]+", line)
    assert line.isascii() and len(line) <= (80 if name in ("bruker", "varian", "pulseq") else 90)
    assert read(titled, peak=None if name == "pulseq" else 1e4) == pytest.approx(PULSE, abs=0.1)


BRUKER = (
    "##TITLE= x\n##JCAMP-DX= 5.00\n##NPOINTS= 4\n##XYPOINTS= (XY..XY)\n"
    "5.0E01, 5.31301E01\n1.0E02, 2.7E02\n25.0, 180\n0, 0\n##END=\n"
)
VARIAN = "53.1301 511.5 1.0\n-90 1023 1.0\n540 255.75 1.0\n0 0 1.0\n"
SIMPSON = "5000 53.1301\n10000 -90\n2500 180\n0 0\n"
DIALECTS = {
    "bruker": BRUKER,
    "crlf": BRUKER.replace("\n", "\r\n"),
    "utf-16": BRUKER.encode("utf-16"),
    "code page": BRUKER.replace("x", "5 µs").encode("cp1252"),
    "comments": "$$ made by hand\n" + BRUKER.replace("180\n", "180 $$ here\n$$ 1, 2\n"),
    "empty values": BRUKER.replace("##N", "##$SHAPE_USER_DEF= \n##N"),
    "bare end": BRUKER.replace("END=", "END"),
    "two counts": BRUKER.replace("##N", "##NPOINTS= 256\n##N"),
    "just over 100": BRUKER.replace("1.0E02", "1.000003E02"),
    "tight commas": BRUKER.replace(", ", ","),
    "decimal commas": BRUKER.replace(".", ","),
    "varian": VARIAN,
    "varian comments": "# by hand\n\n" + VARIAN.replace("1.0\n", "1.0 # row\n"),
    "gates": VARIAN.replace("\n", "\t1\n"),
    "own full scale": "0 100 0\n53.1301 50 1\n-90 100 1\n540 25 1\n0 0 1\n",
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_is_told_by_its_content(read, dialect):
    assert read(DIALECTS[dialect], peak=1e4) == pytest.approx(PULSE, abs=0.05)


def test_a_varian_row_lasts_its_ticks_and_obeys_its_gate(read):
    with pytest.warns(Notice, match="line 2: the gate is off"):
        pulse = read("0 1023 3 1\n0 1023 1 0\n180 1023 2 1\n", peak=1)
    assert pulse[:, 0].tolist() == [1, 1, 1, 0, -1, -1]


def test_two_bare_columns_are_never_read_in_silence_as_a_simpson_shape(read):
    with pytest.warns(Notice, match="read as a SIMPSON shape"):
        assert read(SIMPSON) == pytest.approx(PULSE, abs=0.01)
    assert read("amplitude phase\n" + SIMPSON) == pytest.approx(PULSE, abs=0.01)
    assert read("u v\n" + SIMPSON)[1].tolist() == [10000, -90]
    for unclear in (SIMPSON.replace("180", "1800"), "# of 2020\n" + SIMPSON, "By: me\n" + SIMPSON):
        with pytest.raises(InputError, match="may be the controls or a SIMPSON shape"):
            read(unclear)


def test_columns_too_weak_for_hertz_are_controls_unless_they_hold_degrees(read):
    assert read("1 2\n3 -4\n").tolist() == [[1, 2], [3, -4]]
    with pytest.raises(InputError, match="may be the controls or a SIMPSON shape"):
        read("1 90\n3 270\n")


TABLE = "t,u,v\n0,3000,4000\n1e-6,0,-10000\n2e-6,-2500,0\n3e-6,0,0\n"


def saved(save, array, **options):
    stream = io.BytesIO()
    save(stream, array, **options)
    return stream.getvalue()


TABLES = {
    "with times": TABLE,
    "without times": "V;U\n4000;3000\n-10000;0\n0;-2500\n0;0\n",
    "no header": TABLE.partition("\n")[2],
    "times at the ends of steps": "u v Time\n3e3 4e3 1e-6\n0 -1e4 2e-6\n-2500 0 3e-6\n0 0 4e-6\n",
    "savetxt": saved(np.savetxt, PULSE),
    "savetxt with times": saved(np.savetxt, np.c_[np.arange(4) * 1e-6, PULSE], header="t u v"),
    "npy": saved(np.save, PULSE.astype(int)),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_gives_the_pulse_exactly(read, form):
    assert np.array_equal(read(TABLES[form]), PULSE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("e-6", ""), "4 steps last 4, but the system's duration of 4e-06 was used"),
        (TABLE.replace("t,", "t (ms),"), "4 steps last 4e-09"),
        (TABLE.replace("2e-6", "2.1e-6"), "line 4: the steps differ by up to 10"),
        (TABLE.replace("u,", "u (V),"), "u is in 'V', and the system's unit is 'Hz'"),
        (TABLE + "4e-6,0,0\n", "if the last row only marks the end"),
    ],
    ids=["duration", "time unit", "jitter", "control unit", "both ends"],
)
def test_times_and_units_that_disagree_are_noticed(read, content, message):
    with pytest.warns(Notice) as notices:
        assert np.array_equal(read(content)[:4], PULSE)
    assert message in str(notices[-1].message)


def test_a_columns_unit_is_converted(read):
    with pytest.warns(Notice, match="converted to the system's"):
        pulse = read("t (µs),u [kHz],v\n0,3,4000\n1,0,-1e4\n2,-2.5,0\n3,0,0\n")
    assert np.array_equal(pulse, PULSE)


def test_a_peak_is_asked_for_where_it_is_needed_and_only_there(read):
    with pytest.raises(InputError, match=r"relative. Add peak=VALUE .* in Hz"):
        read(BRUKER)
    with pytest.warns(Notice, match="peak=2 was not used"):
        assert read("amplitude phase\n" + SIMPSON, peak=2) == pytest.approx(PULSE, abs=0.01)
    assert read(TABLE, peak=2) == pytest.approx(PULSE * 2e-4)


SEQUENCE = written("pulseq")
DAMAGED = {
    "fewer points": (BRUKER.replace("0, 0\n", ""), "line 3: NPOINTS declares '4' .* holds 3"),
    "no end": (BRUKER.replace("##END=", ""), "line 8: the file stops without ##END"),
    "a spectrum": (BRUKER.replace("XYPOINTS", "XYDATA"), "not an RF shape"),
    "two shapes": (BRUKER * 2, "line 13: a second shape"),
    "nan": (BRUKER.replace("25.0", "NaN"), "line 7: the amplitude holds 'NaN'"),
    "half a row": (BRUKER.replace("25.0, 180", "25.0"), "line 7: expected 2 numbers"),
    "not percent": (BRUKER.replace("25.0", "250"), "line 7: expected at most 100 percent"),
    "half a tick": (VARIAN.replace("1023 1.0", "1023 1.5"), "line 2: expected a whole duration"),
    "over full scale": (VARIAN.replace("1023", "2000"), "line 2: .* from 0 to full scale"),
    "short varian row": ("0 1023 1\n90 1023\n0 512 1\n0 0 1\n", "line 2: expected .* numbers"),
    "too many ticks": ("0 1023 255\n" * 4000, "ticks .* the limit is 1,000,000"),
    "simpson": (SIMPSON.replace("2500", "x"), "line 3: the amplitude holds 'x'"),
    "short sequence": (SEQUENCE.replace("samples 4", "samples 5"), "declares 5 samples"),
    "huge sequence": (SEQUENCE.replace("samples 4", "samples 1e12"), "samples .* the limit"),
    "no rf": (SEQUENCE.partition("[RF]")[0], "pypulseq can't read"),
    "missing row": (TABLE.replace("3e-6", "4e-6"), "line 5: .* must rise in even steps"),
    "missing control": (TABLE.replace("v", "w"), "line 1: there is no column for the control v"),
    "transposed": (saved(np.save, PULSE.T), "Save its transpose"),
    "complex": (saved(np.save, SAMPLES), "controls are real"),
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_damage_is_named(read, damage):
    content, message = DAMAGED[damage]
    with pytest.raises(InputError, match=message) as refusal:
        read(content, peak=1e4)
    assert "misleading.txt" in str(refusal.value)


def test_each_channel_has_a_file_and_any_one_finds_the_others(tmp_path):
    system = spin(
        controls={"u": {}, "z": {}, "v": {}},
        channels=RF,
        hamiltonian="pi*(kron(w*Z + u*X + v*Y, eye(2)) + z*kron(eye(2), X))",
        initial=[1, 0, 0, 0],
        target=[0, 0, 0, 1],
    )
    pulse = np.insert(PULSE, 1, [1, -2, 3, -4], axis=1)
    encoded = encode_pulse(pulse, system, "bruker", tmp_path / "my.shape")
    assert [path.name for path in encoded.files] == ["my_rf.shape", "my_z.shape"]
    for path, content in encoded.files.items():
        path.write_bytes(content)
    assert read_pulse(tmp_path / "my_z.shape", system, 1e4) == pytest.approx(
        pulse, rel=1e-5, abs=1e-9
    )
    (tmp_path / "my_rf.shape").unlink()
    with pytest.raises(InputError, match=r"my_rf\.shape: there is no such file"):
        read_pulse(tmp_path / "my_z.shape", system, 1e4)


def test_one_control_takes_only_the_phases_0_and_180(read):
    system = spin(controls={"u": {}}, hamiltonian="w*Z + pi*u*X")
    assert read("0 1023 1\n180 511.5 1\n", system, 2).tolist() == [[2], [-1]]
    with pytest.raises(InputError, match="step 1 has a phase other than 0 or 180"):
        read(BRUKER, system, 1)


@pytest.mark.parametrize("name", NAMES)
def test_a_format_that_needs_units_names_the_line_to_add(name):
    system = spin(channels=RF, units=None)
    if name in ("siemens", "mat"):  # their headers name the units, where there are any
        assert written(name, system=system)
    elif name in ("varian", "xepr", "csv", "npy"):
        expected = written(name)
        if name == "varian":  # its header names the units, where there are any
            expected = expected.replace("4e-06 s; full scale 10000 Hz", "4e-06; full scale 10000")
        assert written(name, system=system) == expected
    else:
        with pytest.raises(InputError, match=r"`units: \{time: s, control: Hz\}`"):
            written(name, system=system, sample_rate=1e6)


def test_pulseq_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypulseq", None)
    for use in (lambda: read(SEQUENCE), lambda: written("pulseq")):
        with pytest.raises(InputError, match=r"pip install '.\[pulseq\]'"):
            use()
