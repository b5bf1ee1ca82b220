"""An exported shape plays what was scored, or the user is told why it would not."""

import json
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ensemble_ctl as ec
from ensemble_ctl.files.pulses.formats import NAMES, WHOLE
from ensemble_ctl.runner.run.export import export

CASES = Path(__file__).parents[1] / "cases" / "exports"
QUICK = {"engine": "numpy", "M_test": 20}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def case(name, **fields):
    return ec.load_system(CASES / f"{name}.yaml", **fields)


def exported(system, pulse=None, **keys):
    """The export of a pulse, by default the guess, and its warnings."""
    keys = {"output": "pulse", "overwrite": True, "system": system, **QUICK, **keys}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ec.Notice)
        done = export(system.guess if pulse is None else pulse, keys)
    return done, "\n".join(str(each.message) for each in caught if each.category is ec.Notice)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in WHOLE])
@pytest.mark.parametrize(
    ("system", "control"), [("rabi_and_detuning", "detuning"), ("gradient", "gz")]
)
def test_a_detuning_or_a_gradient_is_never_written_as_rf(system, control, name):
    rate = {"sample_rate": 1e6} if name == "iq" else {}
    with pytest.raises(ec.InputError, match=rf"{control} shifts levels.*format=csv.*force=true"):
        exported(case(system), format=name, **rate)
    assert os.listdir() == []


def test_force_and_tables_write_it_all_the_same(cli):
    np.save("guess.npy", case("rabi_and_detuning").guess)
    words = "export", "guess.npy", f"system_file={CASES / 'rabi_and_detuning.yaml'}", "M_test=9"
    assert cli(*words, "format=simpson", "output=a").code == 2
    forced = cli(*words, "format=simpson", "output=a", "force=true")
    assert forced.code == 0 and "written by force" in forced.err
    assert cli(*words, "format=csv", "output=b").err == ""


def test_a_declared_gradient_goes_into_the_one_sequence():
    units = {"time": "s", "control": "Hz", "of": {"gz": "mT/m", "z": "mm"}}
    done, warned = exported(case("gradient", gradients={"z": "gz"}, units=units), format="pulseq")
    assert (os.listdir(), warned) == (["pulse"], "") and "gz = 10 mT/m on z" in str(done)
    assert re.search(r"\[TRAP\]\n *1 +425775 ", Path("pulse").read_text())


def test_the_weaker_varian_channel_has_its_full_scale_row():
    exported(case("two_channels"), format="varian", output="p.RF")
    assert np.loadtxt("p_c.RF").tolist() == [[0, 1023, 0]] + [[0, 1023 / 4, 1]] * 4


def played_error(path, offsets, seconds):
    """1 + Mz after a SIMPSON shape, by SciPy's rotations."""
    rows, spins = np.loadtxt(path), np.tile([0.0, 0, 1], (len(offsets), 1))
    for sample in rows[:, 0] * np.exp(1j * np.radians(rows[:, 1])):
        field = np.column_stack(np.broadcast_arrays(sample.real, sample.imag, offsets))
        spins = Rotation.from_rotvec(2 * np.pi * seconds / len(rows) * field).apply(spins)
    return 1 + spins[:, 2].mean()


@pytest.mark.parametrize("negated", [False, True])
def test_a_sign_that_matters_is_warned_of_with_both_errors(negated):
    offsets = np.array([9e3, 10e3, 10.5e3])
    keys = {"format": "simpson", "members": {"offset": offsets}, "negate_phase": negated}
    warned = exported(case("one_sided_band"), **keys)[1]
    errors = [played_error("pulse", sign * offsets, 200e-6) for sign in (1, -1)]
    printed = re.search(r"matters: the mean error is (\S+) on .* and (\S+) on .*¹³C", warned)
    assert list(map(float, printed.groups())) == pytest.approx(sorted(errors), rel=5e-3)
    assert (errors[1] < errors[0]) == negated


@pytest.mark.parametrize("target", ["-Iz", "Ix"])
def test_a_symmetric_band_gets_no_warning_of_the_sign(target):
    fields = {"parameters": {"offset": {"values": [-300, 300]}}, "target": target}
    pulse = np.tile([30.0, 2500 if target == "-Iz" else 1250], (4, 1))
    done, warned = exported(case("one_sided_band", **fields), pulse, format="bruker")
    assert warned == "" and ("one phase on the whole pulse" in str(done)) == (target == "Ix")


def test_x_and_y_are_told_by_the_equation_and_a_mirrored_one_is_warned_of():
    system = case("one_sided_band")
    backwards = dict(reversed(system.fields["controls"].items()))
    exported(case("one_sided_band", controls=backwards, channels=None), format="simpson")
    assert played_error("pulse", np.array([10e3]), 200e-6) < 1e-3
    mirrored = case("one_sided_band", hamiltonian="2*pi*(offset*Iz + ux*Ix - uy*Iy)")
    warned = exported(mirrored, system.guess * [1, -1], format="bruker")[1]
    assert "x·Ix − y·Iy" in warned and "negate_phase=true" in warned


@pytest.mark.parametrize(
    "name", ["two_level", "noisy_drive", "transmon_gate", "open_qubit", "polarizability", "spin6d"]
)
def test_the_built_in_drives_are_still_written_as_x_and_y(name):
    system = ec.load_system(name, steps=10)
    done, _ = exported(system, format="varian")
    samples = system.guess @ [1, 1j][: system.guess.shape[1]]
    degrees, amplitudes, _ = np.loadtxt("pulse")[1:].T
    shares = amplitudes / 1023 * np.exp(1j * np.radians(degrees))
    assert shares == pytest.approx(samples / abs(samples).max(), abs=2e-5)
    assert done.played_errors == pytest.approx(done.errors, rel=1e-3)


def test_a_carrier_is_no_obstacle_and_is_followed_in_time():
    system = case("fast_carrier", steps=10, duration=2)
    done, warned = exported(system, 6 * system.guess, format="iq", sample_rate=2.4e9)
    assert re.search(r"carrier: +4\.1e\+09 Hz", str(done)) and "followed in time" in warned
    fine = ec.evaluate(
        6 * system.guess, case("fast_carrier", steps=10, duration=2, substeps=200), **QUICK
    )
    assert done.errors[0] == pytest.approx(fine.summary["mean_error"], rel=0.02)


def test_resampling_says_what_it_cost():
    done, warned = exported(case("one_sided_band"), format="iq", sample_rate=2.5e4)
    assert (
        done.played_errors[0] > 2 * done.errors[0] and "as written, the mean error rises" in warned
    )


def test_goals_unknowns_and_noise_go_through_an_export():
    system = case(
        "one_sided_band",
        steps=10,
        substeps=2,
        unknowns={"shift": {"guess": 40}},
        noise={"n": {"spectrum": 1e-8, "band": [100, 5000]}},
        hamiltonian="2*pi*((offset + shift)*Iz + (1 + n)*(ux*Ix + uy*Iy))",
        goals={"in": {"tolerance": 0.9}, "out": {"parameters": {"offset": -1e4}, "target": "Iz"}},
    )
    done, _ = exported(system, format="bruker")
    assert done.played_errors == pytest.approx(done.errors, rel=1e-4)
    assert "shift = 40, in no file" in str(done) and "met by the files" in str(done)
    done, warned = exported(system, format="iq", sample_rate=1e4)
    assert "no longer meets: in" in warned and "not met" in str(done)


def test_a_system_without_a_goal_is_exported_unscored():
    done, _ = exported(case("one_sided_band", target=None), format="xepr")
    assert done.errors is None and "error" not in str(done) and os.listdir() == ["pulse"]


def test_a_slice_goes_out_and_comes_back_with_the_same_profile():
    system = ec.load_system("slice", steps=40)
    sinc = np.sinc(4 * (system.times / system.duration - 0.5))
    pulse = system.guess * np.column_stack([sinc, 4 * sinc, np.ones(40)])
    exported(system, pulse, format="pulseq", output="slice.seq")
    members = {"z": np.linspace(-8, 8, 9)}
    sent, back = (
        ec.evaluate(each, system, members=members, **QUICK) for each in (pulse, "slice.seq")
    )
    assert np.ptp(sent.members["error"]) > 1
    assert np.allclose(back.members["error"], sent.members["error"], rtol=1e-3, atol=1e-3)


def test_negate_phase_acts_on_whatever_is_read_and_a_run_is_never_scaled(cli):
    system, keys = case("one_sided_band"), {"plots": False, **QUICK}
    exported(system, format="simpson", negate_phase=True)
    np.save("guess.npy", system.guess)
    ec.evaluate("pulse", system, negate_phase=True, input_format="simpson", output="seen", **keys)
    started = ec.optimize(system, init="guess.npy", negate_phase=True, iterations=0, **keys)
    assert np.array_equal(started.pulse, system.guess * [1, -1])
    assert np.array_equal(ec.evaluate(started, negate_phase=True, **keys).pulse, system.guess)
    for source in ("seen", "seen/controls.csv"):
        with pytest.warns(ec.Notice, match="peak=1 was not used"):
            assert ec.evaluate(source, peak=1, **keys).pulse == pytest.approx(
                system.guess, abs=1e-3
            )
    assert abs(ec.evaluate(system.guess, system, peak=2, **keys).pulse).max() == pytest.approx(2)

    done = cli("export", "seen", "format=csv", "output=again.csv", "engine=numpy")
    mean = json.loads(Path("seen/summary.json").read_text())["mean_error"]
    assert done.code == 0 and f"{mean:.4e} before" in done.out
    assert Path("again.csv").read_text() == Path("seen/controls.csv").read_text()


INVERSION = {
    "units": {"time": "ms", "control": "kHz"},
    "controls": {"ux": {"guess": 0.5}, "uy": {"guess": 0}},
    "channels": {"rf": {"x": "ux", "y": "uy"}},
    "duration": 1,
    "steps": 4,
    "hamiltonian": "2*pi*(ux*Ix + uy*Iy)",
    "initial": "Iz",
    "require": {"Mz": {"near": -1, "within": 0.01}},
}


def test_after_a_lost_two_pi_no_goal_is_called_met(tmp_path):
    lost = INVERSION | {"hamiltonian": "ux*Ix + uy*Iy", "duration": "2*pi"}
    result = ec.optimize(lost, iterations=0)
    assert result.summary["met"]
    assert "NOT known" in dict(ec.export(result, "bruker", tmp_path / "a").settings)["goals"]


@pytest.mark.parametrize("format", ["bruker", "varian", "siemens"])
def test_a_command_that_disagrees_with_our_own_header_is_warned_of(tmp_path, format):
    ec.export(ec.optimize(INVERSION, iterations=0), format, tmp_path / "a", negate_phase=True)
    with pytest.warns(ec.Notice) as caught:
        ec.evaluate(tmp_path / "a", INVERSION | {"duration": 2}, peak=0.6)
    said = " ".join(str(each.message) for each in caught)
    assert all(each in said for each in ("system.duration=1", "peak=0.5", "negate_phase=true"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", ec.Notice)
        assert ec.evaluate(tmp_path / "a", INVERSION, peak=0.5, negate_phase=True).summary["met"]
