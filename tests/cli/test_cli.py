"""A run and its evaluation, from the command line."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ensemble_ctl as ec
from ensemble_ctl.cli.compose import compose_keys
from ensemble_ctl.files import presets

QUICK = ("iterations=20", "plots=false")


def table(path):
    return pd.read_csv(path, dtype=str).map(float)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_a_run_leaves_its_folder_and_names_it(cli):
    done = cli("system=lambda3", "optimizer=adam")
    (folder,) = Path("outputs").iterdir()
    assert (done.code, done.err) == (0, "")
    assert str(folder) in done.out and "95%" in done.out
    assert {path.name for path in folder.glob("[!.]*")} == {
        *("config.yaml", "summary.json", "checkpoint.npz"),
        *("history.csv", "controls.csv", "members.csv"),
        *("convergence.png", "controls.png", "robustness.png"),
        *("profile.csv", "profile.png", "dynamics.csv", "dynamics.png"),
    }
    assert summary(folder)["engine"] == "simd"
    assert summary(folder)["mean_error"] < 5e-3
    same = ec.optimize("lambda3", optimizer="adam")
    pd.testing.assert_frame_equal(table(folder / "controls.csv"), same.controls, check_exact=True)
    pd.testing.assert_frame_equal(table(folder / "members.csv"), same.members, check_exact=True)


@pytest.mark.parametrize("source", ["run", "run/controls.csv"])
def test_evaluate_gives_a_runs_errors_again_and_changes_nothing(cli, source):
    cli("system=spin3d", "system.duration=3", "M_test=77", "test_seed=3", "output=run", *QUICK)
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    assert cli("evaluate", source, "output=again").code == 0
    for key in ("mean_error", "max_error"):
        assert summary("again")[key] == pytest.approx(summary("run")[key], abs=1e-14)
    assert {path.name for path in Path("again").glob("[!.]*")} == {
        *("members.csv", "summary.json", "controls.png", "robustness.png"),
        *("config.yaml", "controls.csv"),
        *("profile.csv", "profile.png", "dynamics.csv", "dynamics.png"),
    }
    assert before == {path: path.read_bytes() for path in Path("run").iterdir()}


def test_evaluate_takes_members_and_writes_the_gradient(cli):
    case = Path(__file__).parents[1] / "cases" / "spin3d"
    words = case / "pulse.csv", "system=spin3d", f"members={case / 'members.csv'}", "gradient=true"
    assert cli("evaluate", *words, "output=e", "plots=false").code == 0
    for name in ("members.csv", "gradient.csv"):
        pd.testing.assert_frame_equal(table(f"e/{name}"), table(case / name), atol=1e-11, rtol=0)


def test_a_bare_pulse_file_says_which_system_it_drives(cli):
    Path("pulse.csv").write_text("u1,u2\n1,0\n0,1\n")
    assert "drives two_level" in cli("evaluate", "pulse.csv", "plots=false").err


def test_runs_of_one_second_get_a_folder_each_and_none_is_overwritten(cli, monkeypatch):
    monkeypatch.setattr(time, "strftime", lambda *_: "noon_")
    assert [cli(*QUICK).code for _ in range(2)] == [0, 0]
    first, second = sorted(Path("outputs").iterdir())
    before = summary(first)
    refused = cli("seed=1", f"output={first}", *QUICK)
    assert (refused.code, summary(first)) == (2, before)
    assert "not empty" in refused.err and summary(second)


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("itertions=5", "Did you mean iterations?"),
        ("m=4", "Did you mean M?"),
        ("stop.eror=1", "Did you mean stop.error?"),
        ("duration=1", "Did you mean system.duration?"),
        ("system.duraton=1", "Did you mean system.duration?"),
        ("system.parameters.omga=1", "Did you mean omega?"),
        ("sampler.point=3", "Did you mean sampler.points?"),
        ("system=lamda3", "Did you mean lambda3?"),
        ("optimizer=adma", "Did you mean adam?"),
        ("engine=smid", "Did you mean simd?"),
        ("experiment=bets", "Did you mean best?"),
        ("evalute run", "Did you mean evaluate?"),
        ("M=0", "M: found 0"),
        ("M=abc", "M: found 'abc'"),
        ("M=2.5", "whole number"),
        ("M=true", "whole number"),
        ("M=", "found nothing"),
        ("M=1,4", "add -m"),
        ("M=4 M=5", "given twice"),
        ("--M=4", "Write M=4"),
        ("alpha=-1", "above 0"),
        ("alpha=nan", "above 0"),
        ("alpha=1e999", "above 0"),
        ("seed=-1", "at least 0"),
        ("plots=maybe", "true or false"),
        ("objective=cvar objective.tail=2", "at most 1"),
        ("gradient=true", "takes no gradient"),
        ("system_file=absent.yaml", "no such file"),
        ("init=absent.csv", "no such file"),
        ("output=/dev/null/run", "output:"),
        ("system=condensate engine=simd", "expect()"),
        ("system=spin6d sampler=grid sampler.points=10", "monte_carlo"),
        ("evaluate", "PULSE_OR_RUN"),
        ("evaluate absent.csv system=lambda3", "no such file"),
        ("evaluate absent.csv alpha=1", "takes no alpha"),
        ("resume absent", "not a folder"),
        ("resume . M=3", "takes no M"),
        ("new a.yaml like=tofoli", "Did you mean toffoli?"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(cli, words, says):
    done = cli(*words.split())
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert says in done.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("keys", ["optimizer=sgd", "optimizer=adam", "engine=numpy", "alpha=1e290"])
def test_a_run_that_diverges_stops_at_once_and_keeps_its_history(cli, keys):
    done = cli(
        keys, *(["alpha=1e12"] if "alpha" not in keys else []), "output=run", "eval_every=50"
    )
    assert (done.code, done.err.count("\n")) == (1, 1)
    assert "iteration 1" in done.err and "Lower alpha" in done.err
    assert summary("run")["stop_reason"] == "diverged"
    assert table("run/history.csv").mean_error.tolist() == [summary("run")["mean_error"]]
    assert cli("resume", "run").code == 1


def test_init_starts_from_a_run_and_resamples_with_a_notice(cli):
    cli("output=first", *QUICK)
    assert cli("init=first", "iterations=0", "plots=false", "output=same").err == ""
    assert table("same/controls.csv").equals(table("first/controls.csv"))
    done = cli(
        "init=first/controls.csv", "system.steps=50", "iterations=0", "plots=false", "output=few"
    )
    assert "resampled" in done.err
    means = table("first/controls.csv").u1.to_numpy().reshape(50, 4).mean(axis=1)
    assert table("few/controls.csv").u1.to_numpy() == pytest.approx(means, abs=1e-12)


@pytest.mark.parametrize("group", presets.GROUPS[1:])
def test_hydra_and_python_compose_the_same_keys(group):
    for name in presets.choices(group):
        for keys in ({group: name}, {"optimizer": "momentum", group: name, "M": 7}):
            assert compose_keys(keys) == presets.completed(keys)


def test_help_version_and_cfg_speak_of_this_product(cli):
    assert cli("--version").out == f"ensemble-ctl {ec.__version__}\n"
    text = cli("--help").out
    assert all(name in text for group in presets.GROUPS for name in presets.choices(group))
    assert "alpha: 500" in cli("--cfg", "job").out
    assert not list(Path().iterdir())


@pytest.mark.parametrize("words", [["--help"], ["itertions=3"], ["-m", "sede=1,2"], ["M=abc"]])
def test_help_and_mistakes_import_nothing_heavy(words):
    program = f"import sys; from ensemble_ctl.cli.main import main; main({words})"
    program += "; print('loaded', *sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True
    ).stdout.split("loaded")[1]
    assert "ensemble_ctl.cli.main" in loaded.split()
    assert not {"numpy", "scipy", "pandas", "matplotlib", "llvmlite", "hydra"} & set(loaded.split())


def test_python_writes_nothing_unless_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = ec.optimize(system="two_level", iterations=5)
    for pulse in (result, result.pulse, result.controls, result.pulse.tolist()):
        assert ec.evaluate(pulse, "two_level").mean_error == pytest.approx(
            result.mean_error, abs=1e-13
        )
    assert result.folder is None and not list(tmp_path.iterdir())
    saved = ec.optimize(iterations=5, output="run", plots=False)
    assert np.array_equal(ec.evaluate(saved.folder).pulse, result.pulse)
