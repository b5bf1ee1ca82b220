"""Bare columns are never read by a silent guess, and the keys settle what they are."""

import io

import numpy as np
import pytest
from support.fuzzing import spin
from support.pulse_samples import library, matlab, scanner

from ensemble_ctl.errors import InputError, Notice
from ensemble_ctl.files.pulses.formats import READ_NAMES
from ensemble_ctl.files.pulses.reading import read_pulse

pytestmark = pytest.mark.filterwarnings("error::ensemble_ctl.errors.Notice")

RF = {"rf": {"x": "u", "y": "v"}}
RAMP = "".join(f"{degrees} 1023 1\n" for degrees in range(0, 360, 10))
POLAR = "0.25 0 1\n1.0 0 1\n1.0 180 2\n0.25 180 1\n"
PATTERN = "90 0\n180 180\n270 0\n"


def slow_spin():
    """Its duration is so long that the phases of RAMP could be times."""
    units = {"time": "us", "control": "kHz"}
    return spin(channels=RF, units=units, duration=1000, hamiltonian="1e-3*pi*(w*Z + u*X + v*Y)")


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def test_a_phase_ramp_is_no_column_of_times(load):
    expected = 0.5 * np.exp(1j * np.radians(np.arange(0, 360, 10)))
    for name, keys in (("ramp.RF", {}), ("ramp.rf", {}), ("ramp", {"input_format": "varian"})):
        assert load(RAMP, name, slow_spin(), peak=0.5, **keys) @ [1, 1j] == pytest.approx(expected)
    with pytest.raises(InputError, match=r"ambiguous.* input_format="):
        load(RAMP, "ramp.txt", slow_spin(), peak=0.5)
    with pytest.raises(InputError, match="pattern by its name"):
        load(RAMP.replace(" ", ","), "ramp.RF", slow_spin(), peak=0.5)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (POLAR, "shape.txt"),
        (POLAR.replace("1.0", "1023").replace("0.25", "256"), "shape"),
        ("# amplitude phase duration\n" + POLAR, "shape.RF"),
        ("amplitude phase duration\n" + POLAR, "shape.txt"),
    ],
    ids=["relative", "to 1023", "commented header", "header"],
)
def test_an_amplitude_before_its_phase_is_not_read_as_varian(load, content, name):
    with pytest.raises(InputError, match="columns="):
        load(content, name, peak=500)
    pulse = load(content, name, peak=500, columns=["amplitude", "degrees", "ticks"])
    assert pulse @ [1, 1j] == pytest.approx([125, 500, -500, -500, -125], rel=2e-3)


def test_a_decoupler_row_lasts_its_tip_angle(load):
    with pytest.warns(Notice, match="add system.duration=0.003"):
        assert load(PATTERN, "p.DEC", peak=500) @ [1, 1j] == pytest.approx(
            [500, -500, -500] + [500] * 3
        )
    # At 250 kHz the 360° take the system's 4 µs. An amplitude does not change a row's length.
    own_scale = "0 0 100\n45 90 50\n22.5 0 100 1\n292.5 0 0 0\n"
    pulse = load(own_scale, peak=250e3, input_format="dec") @ [1, 1j]
    assert pulse == pytest.approx([125e3j] * 2 + [250e3] + [0] * 13)
    with pytest.raises(InputError, match="ambiguous"):
        load(PATTERN, system=spin(channels=RF, duration=2e-4), peak=500)


def test_waltz_8_has_its_known_length():
    system = spin(channels=RF, duration=4316 / 360 / 1e3)
    pulse = read_pulse(library("waltz8.DEC"), system, 1e3)
    assert len(pulse) == 4316 and pulse[178:182, 0].tolist() == [1e3, 1e3, -1e3, -1e3]


def test_peak_scales_a_table_or_an_array_but_no_gradient(load):
    assert load("0.5,0\n1,0\n1,0\n0.5,0\n", "iq.csv", peak=500)[:, 0].tolist() == [
        250,
        500,
        500,
        250,
    ]
    assert load(npy([[3, 4], [0, 1]]), peak=10).tolist() == [[6, 8], [0, 2]]
    assert load("u,v,g\n3,4,7\n", system=scanner(), peak=10).tolist() == [[6, 8, 7]]
    with pytest.raises(InputError, match="can't scale"):
        load("0,0\n0,0\n", peak=1)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("7,0,2\n7,3,0\n", {"columns": ["skip", "v", "u"]}),
        ("0 2 0\n2e-6 3 1.5707963268\n", {"columns": ["t", "amplitude", "radians"]}),
        ("0;2\n90;3\n", {"columns": ["degrees", "amplitude"]}),
        ("Amplitude (Hz),Phase [deg]\n2,0\n3,90\n", {}),
        ("radians amplitude\n0 2\n1.5707963268 3\n", {}),
        ("2 0\n3 90\n", {"input_format": "simpson"}),
        ("2 0\n0 3\n", {"input_format": "csv"}),
        (npy([[2, 0], [3, 90]]), {"columns": ["amplitude", "degrees"]}),
        (npy([2, 3j]), {"input_format": "npy"}),
        (npy([0.5, 0.75j]), {"full_scale": 4}),
        ("Q,I\n0,0.5\n0.75,0\n", {"full_scale": 4}),
        (matlab(rf=[2, 3j], dt=2e-6), {}),
        (matlab(v=[0, 3], u=[2, 0], offsets=[1, 2, 3]), {}),
        (matlab(a=[1, 2, 3], s={"rf": [[2], [3j]]}), {"array": "s.rf"}),
        (matlab(rf=[[2, 3], [0, 90], [1, 1]]), {"columns": ["amplitude", "degrees", "skip"]}),
    ],
    ids=lambda value: "" if isinstance(value, str | bytes) else ",".join(value),
)
def test_each_way_of_saying_what_the_columns_are(load, content, keys):
    assert load(content, **keys) == pytest.approx(np.array([[2, 0], [0, 3]]), abs=1e-9)


@pytest.mark.parametrize(
    ("content", "keys", "warning"),
    [
        ("0.5,0\n1,90\n", {}, r"read as u and v.*columns=\[amplitude,degrees\]"),
        ("0.5,0\n1,3.1416\n", {}, r"columns=\[amplitude,radians\]"),
        ("u,v\n1,2\n", {"columns": ["v", "u"]}, "headed '.' was read as"),
        (matlab(rf=np.eye(2)), {}, "either way round"),
        (matlab(pulse=np.eye(3, 2), duration=1e-3), {}, "system.duration=0.001"),
        ("I,Q\n0.5,0\n", {"peak": 2}, "taken as the generator's full scale"),
        ("I,Q\n1,0\n", {"peak": 2, "sample_rate": 1e3}, "system.duration=0.001"),
    ],
    ids=["degrees", "radians", "overruled", "square", "duration", "headroom", "rate"],
)
def test_what_was_assumed_is_said(load, content, keys, warning):
    with pytest.warns(Notice, match=warning):
        load(content, **keys)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("1,2\n", {"columns": ["amplitude", "phase"]}, "Write degrees or radians"),
        ("1,2\n", {"columns": ["u"]}, "has 2 columns, and columns= names 1"),
        ("1,2\n", {"columns": ["u", "u"]}, "given twice"),
        ("1,2\n", {"columns": ["u", "skip"]}, "no column is the control v"),
        ("1,2\n", {"columns": ["degrees", "skip"]}, "expected amplitude"),
        ("1,0\n", {"columns": ["amplitude", "ticks"]}, "lasts 0 ticks"),
        ("amplitude,phase\n1,2\n", {}, "the phase has no unit"),
        ("1,2\n", {"input_format": "varain"}, "Did you mean varian"),
        ("1,2\n", {"event": 2}, "takes no event="),
        (matlab(a=[1, 2]), {"input_format": "bruker"}, "is in the format mat"),
        (matlab(a=[1, 2], b=[3, 4]), {}, "several arrays: a, b. Name one with array="),
        (matlab(a=[1, 2, 3])[:-9], {}, "cut or damaged"),
        (matlab(a=[[1, np.nan]]), {}, "must be finite"),
        (npy([0.5j]), {}, "Add full_scale=VALUE or peak=VALUE"),
        ("0 1023 1\n#N/A 1023 1\n0 1023 1\n", {"peak": 1}, "line 2"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_keys_that_do_not_fit_the_file_are_refused(load, content, keys, message):
    with pytest.raises(InputError, match=message):
        load(content, **keys)


@pytest.mark.parametrize(
    "content", ["hello\nworld\n", "1 2 3 4 5\n6 7 8 9 10\n", b"\x89PNG\0\1", ""]
)
def test_a_file_of_no_format_gets_the_list(load, content):
    with pytest.raises(InputError, match="columns=") as refusal:
        load(content)
    assert all(name in str(refusal.value) for name in READ_NAMES)


def test_a_shape_for_controls_that_are_no_quadratures_is_warned_of(load):
    detuned = spin(channels=RF, hamiltonian="pi*((w + v)*Z + u*X)")
    with pytest.warns(Notice, match="not what an instrument would give: v shifts levels"):
        load("45 1023 1\n", system=detuned, peak=1)


def test_a_matlab_waveform_may_lie_on_its_side():
    from scipy.io import loadmat

    path = library("guess.mat")
    assert np.array_equal(read_pulse(path, spin(channels=RF)), loadmat(path)["xy_profile"].T)
