"""`export` writes a run for an instrument, says what to set, and scores the file as written."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ensemble_ctl.files.pulses.formats import NAMES

# The band is lopsided, so the sign of the phase matters.
SYSTEM = """\
units: {time: us, control: kHz}
parameters:
  offset: {values: [2, 9]}
controls:
  ux: {guess: 12*cos(t/5)}
  uy: {guess: 12*sin(t/5)}
channels:
  rf: {x: ux, y: uy}
duration: 40
steps: 8
hamiltonian: 2e-3*pi*(offset*Iz + ux*Ix + uy*Iy)
initial: Iz
target: -Iz
"""
GUESS = 12e3 * np.exp(1j * np.arange(8))


def errors(hertz, seconds=40e-6):
    """The mean and the largest of 1 + Mz, by SciPy's rotations."""
    spins = np.array([[0.0, 0, 1]] * 2)
    for sample in hertz:
        field = np.array([[sample.real, sample.imag, offset] for offset in (2e3, 9e3)])
        spins = Rotation.from_rotvec(2 * np.pi * seconds / len(hertz) * field).apply(spins)
    return pytest.approx([1 + spins[:, 2].mean(), 1 + spins[:, 2].max()], rel=1e-4)


def reported(out, which):
    return [float(number) for number in re.findall(rf"(\S+) {which}", out)]


@pytest.fixture
def run(cli):
    """Make a run whose pulse is the guess, and take its system file away."""

    def make(*keys, system=SYSTEM):
        Path("spin.yaml").write_text(system)
        done = cli("system_file=spin.yaml", "iterations=0", "plots=false", "output=run", *keys)
        assert done.code == 0, done.err
        Path("spin.yaml").unlink()
        return "run"

    return make


@pytest.mark.parametrize("name", NAMES)
def test_each_format_is_written_scored_and_read_again(cli, run, name):
    rate = ["sample_rate=2e5"] * (name == "iq")
    done = cli("export", run(), f"format={name}", "output=new/pulse", *rate)
    assert (done.code, done.err) == (0, "")
    assert re.search(r"duration: +40 us", done.out)
    assert re.search(r"peak: +12(\.0000\d)? kHz = 12000(\.0\d)? Hz", done.out)
    assert reported(done.out, "as written") == errors(GUESS)
    assert reported(done.out, "before") == errors(GUESS)

    Path("spin.yaml").write_text(SYSTEM)
    is_relative = name in ("bruker", "varian", "siemens", "xepr", "iq")
    keys = ["system_file=spin.yaml", "plots=false", *["peak=12"] * is_relative]
    cli("evaluate", "new/pulse", "output=scored", *keys)
    cli("init=new/pulse", "iterations=0", "output=started", *keys)
    for folder in ("scored", "started"):
        summary = json.loads(Path(folder, "summary.json").read_text())
        assert [summary["mean_error"], summary["max_error"]] == errors(GUESS)


def test_the_rastered_pulse_is_the_one_that_is_scored(cli, run):
    # Steps of 0.5 µs alternate, and the last half microsecond is padded to a whole one.
    keys = ["system.duration=3.5", "system.steps=7", "system.controls.ux.guess=130"]
    folder = run(*keys, "system.controls.uy.guess=100*cos(2*pi*t)")
    done = cli("export", folder, "format=pulseq", "output=pulse.seq")
    assert reported(done.out, "before") == errors(130e3 + 100e3j * (-1) ** np.arange(7), 3.5e-6)
    assert reported(done.out, "as written") == errors([130e3] * 3 + [65e3 + 50e3j], 4e-6)
    assert re.search("duration: +4 us, in 4 steps", done.out)


def test_a_raster_that_spoils_the_pulse_is_warned_of(cli, run):
    folder = run("system.duration=4", "system.controls.ux.guess=125*cos(2*pi*t)**2")
    assert "as written" not in cli("export", folder, "format=pulseq", "output=smooth").err
    keys = ["system.hamiltonian=2e-3*pi*(offset*Iz + abs(ux)*Ix + uy*Iy)", "force=true"]
    np.save("rough.npy", [[125, 0], [-125, 0]] * 4)
    Path("spin.yaml").write_text(SYSTEM.replace("40", "4"))
    done = cli("export", "rough.npy", "system_file=spin.yaml", "format=pulseq", "output=x", *keys)
    assert re.search(r"warning: as written, the mean error rises from 0\.0\d+ to 2\b", done.err)


def test_an_impulse_response_is_replayed_on_its_own_steps(cli, run):
    filters = [f"system.controls.{name}.filter={{impulse: [0, 1]}}" for name in ("ux", "uy")]
    done = cli("export", run(*filters), "format=pulseq", "output=pulse.seq")
    assert reported(done.out, "as written") == errors([0j, *GUESS[:-1]])
    refused = cli("export", "run", "format=pulseq", "output=odd.seq", "system.duration=36")
    assert refused.code == 2 and "do not fit the format's raster" in refused.err


def test_the_switch_negates_the_phase_in_the_file_only(cli, run):
    done = cli("export", run(), "format=simpson", "output=pulse", "negate_phase=true")
    hertz, degrees = np.loadtxt("pulse").T
    assert hertz * np.exp(1j * np.radians(degrees)) == pytest.approx(GUESS.conj())
    assert reported(done.out, "as written") == errors(GUESS) != errors(GUESS.conj())


def test_nothing_is_overwritten_unasked_in_any_channel(cli, run):
    two = SYSTEM.replace("channels", "  z: {guess: 3}\nchannels").replace(
        "offset*", "(offset + z)*"
    )
    words = "export", run(system=two), "format=varian", "output=p.RF", "title=a\n0 0 1"
    words += ("force=true",)  # z is a detuning
    Path("p_z.RF").write_text("mine")
    refused = cli(*words)
    assert refused.code == 2 and "p_z.RF exists already" in refused.err
    assert Path("p_z.RF").read_text() == "mine" and not Path("p_rf.RF").exists()
    assert "p_rf.RF (x = ux, y = uy)" in cli(*words, "overwrite=true").out
    assert np.loadtxt("p_z.RF").tolist() == [[0, 1023, 0]] + [[0, 1023 / 4, 1]] * 8


def test_missing_units_can_be_given_as_the_message_says(cli, run):
    words = "export", run("system.units=null"), "format=bruker", "output=pulse"
    refused = cli(*words)
    assert refused.code == 2 and not Path("pulse").exists()
    advised = re.findall(r"system\.units\.\S+", refused.err)
    assert "12 Hz at full scale" in cli(*words, *advised).out


def test_bad_keys_get_one_message_and_write_nothing(cli, run):
    folder = run()
    os.mkfifo("pipe")
    np.save("zero.npy", np.zeros((4, 2)))
    for words, message in {
        "output=x": "needs format=. Choose from: bruker",
        "format=brucker output=x": "Did you mean bruker",
        "format=csv": "needs output=FILE",
        "format=csv output=run": "is a folder",
        "format=csv output=run/config.yaml/x": "can't make the folder",
        "format=csv output=pipe overwrite=true": "not an ordinary file",
        "format=csv output=x overwrite=maybe": "expected true or false",
        "format=csv output=x overwite=true": "Did you mean overwrite",
        "format=iq output=x": "needs sample_rate=",
        "format=iq output=x sample_rate=2.4": "The rate is in Hz",
        "format=iq output=x sample_rate=fast": "expected a number above 0, in Hz",
        "format=iq output=x sample_rate=1e6 full_scale=11": "12 kHz, which is over full_scale=11",
        "format=bruker output=x use=inversion": "a key of format=pulseq",
        "format=pulseq output=x pulseq_version=1.3": "Choose from: 1.4, 1.5",
        "format=pulseq output=x rf_dead_time=100": "expected a time in seconds",
        "format=pulseq output=x grad_raster_time=2.5e-6": "expected whole microseconds",
        "format=dec output=x": "unknown choice",
        "format=csv output=x negate_phase=true": "holds the controls as they are",
    }.items():
        done = cli("export", folder, *words.split())
        assert (done.code, done.out, done.err.count("\n")) == (2, "", 1) and message in done.err
    done = cli("export", "zero.npy", "system=two_level", "format=varian", "output=x")
    assert done.code == 2 and "zero at every step" in done.err
    assert sorted(os.listdir()) == ["pipe", "run", "zero.npy"]
