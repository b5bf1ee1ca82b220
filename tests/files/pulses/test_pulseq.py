"""Sequences with gradients: ours as pypulseq plays them, and pypulseq's as we read them."""

import hashlib
from pathlib import Path

import numpy as np
import pypulseq as pp
import pytest
from support.pulse_samples import library, scanner

from ensemble_ctl.errors import InputError, Notice
from ensemble_ctl.files.pulses.reading import read_pulse
from ensemble_ctl.files.pulses.writing import encode_pulse

pytestmark = pytest.mark.filterwarnings(
    "error::ensemble_ctl.errors.Notice", "ignore:.*has no gradient on [xz]"
)

GAMMA = 42.577478e3  # Hz/m in 1 mT/m
OPTIONS = pp.Opts(rf_dead_time=100e-6, rf_ringdown_time=30e-6)
TIMES = np.arange(25) / 25
GRADIENTS = {
    "fixed": np.full(25, 20.0),
    "negative": np.full(25, -3.0),
    "optimised": 8 * np.cos(2 * np.pi * TIMES),
    "from zero": 8 * np.sin(np.pi * TIMES),
}


def written(gradient, duration=1e-3, **options):
    pulse = np.column_stack([300 * np.sin(np.pi * TIMES) + 10, 100 * TIMES, gradient])
    encoded = encode_pulse(pulse, scanner(duration=duration), "pulseq", Path("p"), **options)
    return pulse, encoded, encoded.files[Path("p")].decode()


def opened(text, folder, options=OPTIONS):
    (folder / "ours.seq").write_text(text)
    sequence = pp.Sequence(options)
    sequence.read(str(folder / "ours.seq"))
    return sequence


def saved(blocks, folder, **options):
    sequence = pp.Sequence()
    for block in blocks:
        sequence.add_block(*block)
    sequence.write(str(folder / "theirs.seq"), check_timing=False, **options)
    return folder / "theirs.seq"


@pytest.mark.parametrize("version", ["1.4", "1.5"])
@pytest.mark.parametrize("duration", [1e-3, 1.003e-3])
@pytest.mark.parametrize("case", GRADIENTS)
def test_pypulseq_plays_the_gradient_under_the_rf_within_the_limits(
    tmp_path, case, duration, version
):
    pulse, encoded, text = written(GRADIENTS[case], duration, pulseq_version=version, max_slew=100)
    sequence = opened(text, tmp_path)
    assert f"minor {version[-1]}" in text and sequence.check_timing() == (True, [])
    rf, (times, values) = sequence.get_block(1).rf, sequence.waveforms()[2]
    assert values[0] == 0 and abs(values[-1]) <= 1e-6 * GAMMA
    assert (abs(np.diff(values)) <= 100e3 * GAMMA * np.diff(times) + 1e-6).all()

    felt = np.interp(rf.delay + rf.t, times, values) / GAMMA
    assert felt == pytest.approx(encoded.played[:, 2], abs=0.02)
    designed = pulse[(rf.t / duration * 25).astype(int), 2]
    # The phase that a spin has gained is off by no more than a ramp within one step makes it.
    six_digits = 5e-6 * abs(designed).sum()
    assert abs(np.cumsum(felt - designed)).max() <= 5 * abs(np.diff(pulse[:, 2])).max() + six_digits


def test_the_scanners_own_rasters_and_dead_times_are_kept(tmp_path):
    hardware = {"grad_raster_time": 4e-6, "rf_raster_time": 2e-6, "rf_dead_time": 250e-6}
    options = pp.Opts(**hardware, block_duration_raster=4e-6, rf_ringdown_time=500e-6)
    text = written(GRADIENTS["optimised"], rf_ringdown_time=500e-6, **hardware)[2]
    sequence = opened(text, tmp_path, options)
    assert sequence.check_timing() == (True, []) and len(sequence.get_block(1).rf.t) == 500


def test_a_gradient_beyond_the_limits_is_refused_until_they_are_raised():
    for gradient, message, raised in (
        (np.full(25, 50.0), "g reaches 50 mT/m, and max_grad is 40", {"max_grad": 80}),
        (np.where(TIMES < 0.5, 4.0, -4), "g changes by 200 T/m/s, and max_slew", {"max_slew": 200}),
    ):
        with pytest.raises(InputError, match=message):
            written(gradient)
        assert abs(written(gradient, **raised)[1].played[:, 2]).max() == pytest.approx(
            gradient.max(), rel=1e-5
        )


@pytest.mark.parametrize(
    ("turns", "fields", "options", "use"),
    [
        (0.25, {}, {}, "excitation"),
        (0.5, {}, {}, "inversion"),
        (0.5, {"initial": None, "target": None, "gate": "X"}, {}, "refocusing"),
        (0.25, {}, {"use": "saturation"}, "saturation"),
    ],
)
def test_the_use_is_named(tmp_path, turns, fields, options, use):
    pulse = np.tile([turns / 40e-6, 0, 0], (4, 1))
    files = encode_pulse(pulse, scanner(**fields), "pulseq", Path("p"), **options).files
    assert opened(files[Path("p")].decode(), tmp_path).get_block(1).rf.use == use


@pytest.mark.parametrize("old", [True, False], ids=["1.4", "1.5"])
def test_any_event_is_read_with_its_gradient(tmp_path, old):
    sinc = {"duration": 1e-3, "slice_thickness": 0.02, "return_gz": True, "time_bw_product": 4}
    first, gz, _ = pp.make_sinc_pulse(np.pi / 2, **sinc)
    block = pp.make_block_pulse(np.pi, duration=1e-3, phase_offset=np.pi / 2)
    ramp = pp.make_extended_trapezoid("z", amplitudes=[0, 1e5, 0], times=np.array([0, 1e-3, 2e-3]))
    blocks = [(first, gz), (pp.make_delay(1e-3),), (block, ramp), (first,)]
    path, system = saved(blocks, tmp_path, v141_compat=old), scanner(duration=1e-3)
    with pytest.warns(Notice, match="plays 3 RF events. The first was read; event=N"):
        pulse = read_pulse(path, system)
    assert pulse[:, 0].mean() * 1e-3 == pytest.approx(0.25, rel=1e-5)
    assert pulse[:, 2] * GAMMA == pytest.approx(4 / 1e-3 / 0.02)
    expected = [[0, 500, 1e5 * (n + 0.5) / 1000 / GAMMA] for n in range(1000)]
    assert read_pulse(path, system, event=2) == pytest.approx(np.array(expected), abs=0.01)
    with pytest.warns(Notice) as notices:
        assert not read_pulse(path, system, event=3)[:, 2].any()
    assert "event=3 is block 4, with the RF of id 1" in str(notices[0].message)
    with pytest.raises(InputError, match="plays 3 RF events, so there is no event=4"):
        read_pulse(path, system, event=4)
    with pytest.warns(Notice) as notices:
        read_pulse(path, scanner(duration=1e-3, gradients={"x": "g"}), event=1)
    assert any("on z during the RF event was left out" in str(each.message) for each in notices)


def test_the_refocusing_pulse_of_a_real_sequence_has_its_angle_offset_and_slice():
    pulse = read_pulse(library("write_epi_se_rs.seq"), scanner(duration=2e-3), event=3)
    times = (np.arange(2000) + 0.5) * 1e-6
    area = np.mean(pulse[:, :2] @ [1, 1j] * np.exp(2j * np.pi * 2000 * times)) * 2e-3
    assert area == pytest.approx(0.5j, abs=1e-4)
    assert pulse[:, 2] * GAMMA == pytest.approx(4 / 2e-3 / 3e-3, rel=1e-4)


def test_a_long_block_pulse_is_one_step_unless_it_has_an_offset(tmp_path):
    def read(hertz):
        block = pp.make_block_pulse(2 * np.pi * 100, duration=2, freq_offset=hertz)
        return read_pulse(saved([(block,)], tmp_path), scanner(duration=2))[:, :2] @ [1, 1j]

    assert read(0).tolist() == [50]
    samples = read(-30)
    edges = np.exp(2j * np.pi * 30 * np.linspace(0, 2, len(samples) + 1))
    assert len(samples) < 2000  # and the staircase holds the whole amplitude at that frequency:
    assert samples @ np.diff(edges) / (2j * np.pi * 30) / 2 == pytest.approx(50)
    with pytest.warns(Notice, match="too long to follow its offset of -38000 Hz"):
        assert read(-38e3).tolist() == [50]


def test_a_long_pulse_comes_back_on_its_own_steps():
    for duration in (0.025, 2.5):
        pulse, encoded, _ = written(np.zeros(25), duration)
        assert encoded.played == pytest.approx(pulse, abs=0.01)


def test_of_a_long_train_only_one_block_is_unpacked(load, monkeypatch):
    _, encoded, text = written(GRADIENTS["fixed"], pulseq_version="1.4")
    head, rest = text.partition("\n[SIGNATURE]")[0].split("[BLOCKS]\n")
    block, rest = rest.split("\n", 1)
    train = "".join(f"{n + 1}{block[1:]}\n" for n in range(900))
    unpacked, get_block = set(), pp.Sequence.get_block
    monkeypatch.setattr(pp.Sequence, "get_block", lambda s, n: unpacked.add(n) or get_block(s, n))
    read = load(f"{head}[BLOCKS]\n{train}{rest}", system=scanner(duration=1e-3))
    assert np.array_equal(read, encoded.played) and unpacked == {1}


def test_a_cut_sequence_is_refused_and_an_edited_one_is_noticed(load):
    text, system = written(GRADIENTS["optimised"])[2], scanner(duration=1e-3)
    signed = text.partition("\n[SIGNATURE]")[0]
    assert hashlib.md5(signed.encode()).hexdigest() in text
    lines = signed.strip().splitlines(keepends=True)
    for cut in {*range(4, 45), *range(45, len(lines), 17), len(lines) - 1}:
        with pytest.raises(InputError):
            load("".join(lines[:cut]), system=system)
    with pytest.warns(Notice, match="does not match its signature"):
        load(text.replace("Name pulse", "Name other"), system=system)


def test_an_extension_that_changes_the_fields_is_not_dropped_in_silence(load):
    text = written(GRADIENTS["fixed"])[2].partition("\n[SIGNATURE]")[0]
    turned = "[EXTENSIONS]\n1 3 1 0\n\nextension ROTATIONS 3\n1 0.7071 0.7071 0 0\n\n[SHAPES]"
    text = text.replace("[SHAPES]", turned).replace("  0  0\n", "  0  1\n", 1)
    with pytest.warns(Notice, match="the ROTATIONS of the RF event were left out"):
        load(text, system=scanner(duration=1e-3))
