"""Awkward paths work in every command, as the shell hands them over."""

import json
import shlex
from pathlib import Path

import pytest

NAMES = ["my déjà, vu [1] (b)", "a=b,c=d", "~x~ 'é' ${HOME} {1}*\\", "1e3"]
QUICK = ["M_test=4", "engine=numpy", "system.steps=4", "plots=false"]


@pytest.fixture
def ok(cli):
    def run(*words):
        done = cli(*words)
        assert done.code == 0, done.err
        return done.out

    return run


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def use_every_command(ok, typed, real):
    """`typed` is a folder as it stands on the command line, and `real` is where that is."""
    advice = shlex.split(ok("new", f"{typed}/{typed[-3:]}.yaml").splitlines()[-1])
    system = advice[1]
    ok(system, "iterations=1", f"output={typed}/run", *QUICK)
    ok("resume", f"{typed}/run", "iterations=2")
    run = summary(real / "run")
    assert run["iterations"] == 2

    ok("export", f"{typed}/run", "format=csv", f"output={typed}/pulse")
    members = f"members={typed}/run/members.csv"
    ok("evaluate", f"{typed}/pulse", system, members, f"output={typed}/scored", "plots=false")
    assert summary(real / "scored")["mean_error"] == pytest.approx(run["mean_error"])

    start = f"init={typed}/pulse"
    ok("-m", system, start, "seed=0,1", "iterations=0", f"output={typed}/sweep", *QUICK)
    ok("resume", f"{typed}/sweep")
    errors = [summary(path.parent)["mean_error"] for path in real.glob("sweep/*/summary.json")]
    assert errors == pytest.approx([run["mean_error"]] * 2)

    ok("compare", f"{typed}/run", f"{typed}/sweep", f"output={typed}/both", "plots=false")
    assert len((real / "both" / "summary.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize("name", NAMES)
def test_every_command_takes_the_path_as_it_is(ok, tmp_path, name):
    use_every_command(ok, name, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_tilde_that_the_shell_left_is_the_home_folder(ok, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    use_every_command(ok, "~/lab", tmp_path / "home" / "lab")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


@pytest.mark.parametrize("name", NAMES)
def test_a_bare_name_may_look_like_a_key_or_a_number(ok, name):
    ok("iterations=0", f"output={name}", *QUICK)
    ok("resume", name, "iterations=1")
    ok("export", name, "format=npy", f"output={name}.npy")
    ok("evaluate", f"{name}.npy", "system=two_level", "output=scored", *QUICK)
    assert summary("scored")["mean_error"] == pytest.approx(summary(name)["mean_error"])
    assert ok("new", f"./{name}.yaml") and Path(f"{name}.yaml").exists()
