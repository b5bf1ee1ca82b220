"""Input that is valid but probably not what was meant gets a warning, and sound input none."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import ensemble_ctl as ec

SPIN = {
    "units": {"time": "us", "control": "kHz"},
    "parameters": {"offset": {"uniform": [-2, 2]}},
    "controls": {"ux": {"guess": 10}, "uy": {"guess": 1}},
    "channels": {"rf": {"x": "ux", "y": "uy", "max": 20}},
    "duration": 50,
    "steps": 20,
    "hamiltonian": "2e-3*pi*(offset*Iz + ux*Ix + uy*Iy)",
    "initial": "Iz",
    "target": "-Iz",
}
QUICK = ("iterations=0", "plots=false")


@pytest.fixture
def spin(cli):
    """Make the run `run` of SPIN with these fields, and return what the command said."""

    def run(*words, output="run", **fields):
        Path("spin.yaml").write_text(yaml.safe_dump(SPIN | fields, sort_keys=False))
        done = cli("system_file=spin.yaml", f"output={output}", *(words or QUICK))
        assert done.code == 0, done.err
        return done

    return run


def notices(function, *arguments, **keys):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        function(*arguments, **keys)
    return " ".join(str(each.message) for each in said)


def with_ux(**fields):
    return SPIN | {"controls": {"ux": {"guess": 10, **fields}, "uy": {}}}


@pytest.mark.parametrize(
    ("factor", "at_once", "rate"),
    [
        ("2e-3*pi", False, None),
        ("1e-3", False, "0.159"),
        ("4e-3*pi", False, "2"),
        ("2*pi", True, "1e+03"),
    ],
)
def test_a_hamiltonian_that_does_not_fit_the_units(cli, spin, factor, at_once, rate):
    done = spin(hamiltonian=f"{factor}*(offset*Iz + ux*Ix + uy*Iy)")
    assert ("disagree" in done.err) == at_once
    said = cli("export", "run", "format=bruker", "output=shape").err
    read = cli("evaluate", "shape", "system_file=spin.yaml", "peak=10", "plots=false").err
    for text in (said, read):
        if rate:
            assert f"at {rate} kHz" in text
            assert "2*pi*0.001*ux*Ix" in text
        else:
            assert text == ""


def test_a_ladder_is_not_held_to_the_rate_of_a_spin(cli, spin):
    ladder = "2e-3*pi*(offset*dag(a)*a + ux*(a + dag(a))/2 + 1j*uy*(dag(a) - a)/2)"
    ends = {"initial": "basis(5, 0)", "target": "basis(5, 1)"}
    spin(definitions={"a": "destroy(5)"}, hamiltonian=ladder, **ends)
    assert cli("export", "run", "format=varian", "output=shape").err == ""


@pytest.mark.parametrize("name", ["bruker", "varian"])
def test_a_relative_shape_says_how_to_play_it(cli, spin, name):
    spin(controls={"ux": {"guess": 3}, "uy": {"guess": 4}})
    cli("export", "run", f"format={name}", "output=shape", "negate_phase=true")
    assert "length 50 us; full scale 5 kHz; negated\n" in Path("shape").read_text()


def test_export_warns_of_a_pulse_past_its_bound(cli, spin):
    spin()
    Path("hard.RF").write_text("0 1023 1\n")
    done = cli("export", "hard.RF", "system_file=spin.yaml", "peak=30", "format=csv", "output=p")
    assert "rf (30 > 20)" in done.err


@pytest.mark.parametrize(("unit", "warned"), [("kHz", False), ("Hz", True), ("%", True)])
def test_a_unit_over_a_column_of_members(cli, spin, unit, warned):
    Path("map.csv").write_text(f"offset ({unit})\n1\n2\n")
    measured = spin(parameters=None, parameters_file="map.csv").err
    tested = cli("evaluate", "run", "members=map.csv", "plots=false").err
    assert [f"offset is in {unit}" in said for said in (measured, tested)] == [warned, warned]


def test_a_run_in_other_units_is_named_and_can_be_converted(cli, spin):
    spin()
    si = {
        "units": {"time": "s", "control": "Hz"},
        "parameters": {"offset": {"uniform": [-2e3, 2e3]}},
        "channels": None,
        "duration": 50e-6,
        "hamiltonian": "2*pi*(offset*Iz + ux*Ix + uy*Iy)",
    }
    assert "is in kHz, and the system in Hz" in spin("init=run", *QUICK, output="raw", **si).err
    cli("export", "run", "format=simpson", "output=hertz")
    spin("init=hertz", *QUICK, output="si", **si)
    errors = [
        json.loads(Path(f"{n}/summary.json").read_text())["mean_error"] for n in ("run", "si")
    ]
    assert errors[1] == pytest.approx(errors[0], rel=1e-5)


def test_correcting_the_unit_of_a_run_leaves_its_pulse_alone(cli, spin):
    spin(units={"time": "us", "control": "Hz"})
    done = cli("export", "run", "system.units.control=kHz", "format=simpson", "output=hertz")
    assert "disagree" not in done.err
    assert np.loadtxt("hertz")[0, 0] == pytest.approx(np.hypot(10e3, 1e3))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"basis": {"bandwidth": 100}}, "limits nothing"),
        ({"basis": {"bandwidth": 1e-4}}, "a constant only"),
        ({"filter": {"gaussian": 2e-6}}, "Check its unit"),
        ({"filter": {"time_constant": 2e3}}, "Check its unit"),
    ],
)
def test_a_shape_or_a_filter_in_another_unit(fields, message):
    assert message in notices(ec.load_system, with_ux(**fields))
    assert not notices(ec.load_system, with_ux(basis={"bandwidth": 0.1}, filter={"gaussian": 2}))


def test_a_filter_that_rings_past_the_end():
    # A box of length T leaves a share τ/T (1 − exp(−T/τ)) of its area in a low-pass.
    lowpass = {"filter": {"time_constant": 5}}
    assert "passes 10% of its area" in notices(ec.optimize, with_ux(**lowpass), iterations=0)
    assert not notices(ec.optimize, with_ux(**lowpass, zero_ends=8), iterations=0)


def test_keys_and_columns_without_effect_are_named(cli, spin):
    assert "sampler.points" in spin("sampler=grid", "M=3", *QUICK).err
    assert "has 20 steps" in cli("evaluate", "run", "system.steps=40", "plots=false").err
    assert "'ofset'" in notices(ec.evaluate, "run", members={"offset": [0], "ofset": [1]})
    assert "one run" in notices(ec.optimize, experiment="figure1", iterations=1)
    assert not notices(ec.optimize, alpha=np.float32(100), iterations=1)


def test_a_search_that_gains_nothing_says_so():
    still = SPIN | {"hamiltonian": "2e-3*pi*(offset*Iz + 0*ux*Ix + uy*Iy)"}
    still["controls"] = {"ux": {}, "uy": {"guess": 1, "min": 0, "max": 1}}
    assert "nothing beat" in notices(ec.optimize, still, iterations=3)


def test_a_race_to_an_error_is_won_by_the_fewest_gradients(cli):
    words = "-m", "sampler=grid,monte_carlo", "stop.error=0.002", "seed=1", "plots=false"
    done = cli(*words, "output=race")
    table = pd.read_csv("race/summary.csv").set_index("sampler")
    assert table.mean_error.idxmin() == "grid"
    assert f"best: sampler={table.gradient_evals.idxmin()}" in done.out
    assert "best: sampler=monte_carlo" in done.out
    assert "keeps its stop.error" in cli("resume", "race", "iterations=3000").err


def test_an_evaluation_can_be_compared_with_a_run(cli, spin):
    spin("iterations=20", "plots=false")
    Path("hard.RF").write_text("0 1023 1\n")
    cli("evaluate", "hard.RF", "system_file=spin.yaml", "peak=10", "plots=false", "output=library")
    done = cli("compare", "library", "run", "output=both")
    assert (done.code, done.err) == (0, "")
    table = pd.read_csv("both/summary.csv").set_index("folder")
    for name in ("library", "run"):
        assert f"folder={name}" in done.out
        summary = json.loads(Path(name, "summary.json").read_text())
        assert table.mean_error[name] == pytest.approx(summary["mean_error"], rel=1e-12)
    cli("evaluate", "hard.RF", "system=lambda3", "peak=1", "plots=false", "output=other")
    assert "system=lambda3" in cli("compare", "other", "run", "plots=false").out


@pytest.mark.parametrize(
    ("word", "advice"),
    [
        ("lambda3", "system=lambda3"),
        ("system.T=3", "system.duration"),
        ("system.initial=Sz", "has Iz"),
        ("system.target=sqrt(X)", "expm("),
        ("system.target=CNOT", "row by row"),
        ("system.duration=1<2", "heaviside"),
        ("system.controls.u1.zero_ends=100", "fewer than half"),
    ],
)
def test_a_near_miss_gets_the_right_advice(cli, word, advice):
    done = cli(word)
    assert done.code == 2
    assert advice in done.err
