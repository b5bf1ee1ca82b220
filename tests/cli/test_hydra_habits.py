"""What users of Hydra type."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

QUICK = ("iterations=3", "plots=false")
MINE = """\
# @package _global_
defaults:
  - override /system: lambda3
  - override /optimizer: gentle
M: 7
system:
  duration: 2.5
"""


def config(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text(encoding="utf-8"))


def save(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("flag", [["--config-dir", "own"], ["-cd", "own"], ["--config-dir=own"]])
def test_own_groups_and_experiments(cli, flag):
    save("own/experiment/mine.yaml", MINE)
    save("own/optimizer/gentle.yaml", "defaults: [adam]\nbeta1: 0.5\n")
    done = cli(*flag, "experiment=mine", *QUICK, "output=own_run")
    assert (done.code, done.err) == (0, "")
    typed = ("system=lambda3", "optimizer=adam", "optimizer.beta1=0.5", "M=7")
    cli(*typed, "system.duration=2.5", *QUICK, "output=typed")
    assert Path("own_run/controls.csv").read_bytes() == Path("typed/controls.csv").read_bytes()


def test_a_clash_with_a_built_in_name_is_reported(cli):
    save("own/experiment/best.yaml", "# @package _global_\nM: 7\n")
    done = cli("-cd", "own", "experiment=best")
    assert done.code == 2 and "Rename your file" in done.err


@pytest.mark.parametrize(
    "text",
    [
        "optimizer: {_target_: os.mkdir, path: made}",
        "hydra: {launcher: {_target_: os.mkdir, path: made}}",
        "M: ${oc.env:MEMBERS}",
    ],
)
def test_nothing_in_an_own_file_comes_to_life(cli, monkeypatch, text):
    monkeypatch.setenv("MEMBERS", "5")
    save("own/experiment/mine.yaml", f"# @package _global_\n{text}\n")
    done = cli("-cd", "own", "experiment=mine", *QUICK)
    assert done.code == 2 and done.err.count("error:") == 1 and not Path("made").exists()


@pytest.mark.parametrize(
    "again", [["first/config.yaml"], ["--config-path", "first", "--config-name", "config"]]
)
def test_a_run_again_from_its_config(cli, again):
    keys = ("system=lambda3", "optimizer=adam", "system.duration=2.5", "plots=false")
    cli(*keys, "iterations=3", "output=first")
    cli(*keys, "iterations=6", "seed=1", "output=typed")
    assert cli(*again, "iterations=6", "seed=1", "output=again").code == 0
    assert Path("again/controls.csv").read_bytes() == Path("typed/controls.csv").read_bytes()


@pytest.mark.parametrize("key", ["output", "hydra.run.dir"])
def test_the_name_of_the_folder_is_filled_in(cli, key):
    years = {time.strftime("%Y")}
    assert cli(*QUICK, "seed=4", key + "=runs/${now:%Y}_${seed}_${optimizer}").code == 0
    years.add(time.strftime("%Y"))
    assert os.listdir("runs")[0] in {f"{year}_4_sgd" for year in years}


def test_a_sweeps_folder_and_hydras_casts(cli):
    assert cli("-m", "M=int(range(1,3))", *QUICK, "hydra.sweep.dir=s_${seed}").code == 0
    assert [config(f"s_0/00{k}")["M"] for k in (0, 1)] == [1, 2]


def test_showing_the_settings(cli):
    assert yaml.safe_load(cli("--cfg=job", "--resolve", "M=9").out)["M"] == 9
    shown = yaml.safe_load(cli("-c", "job", "experiment=best", "~stop.seconds").out)
    assert shown["stop"]["seconds"] is None
    assert cli("--info").code == 0
    assert "as in seed=0" in cli("--cfg", "job", "-m", "seed=0,1").err


@pytest.fixture
def shell(program):
    def run(name, script):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        script = f'eval "$(ensemble-ctl -sc install={name})"\n{script}'
        done = subprocess.run(
            [program(name), "-c", script], env=os.environ | {"PATH": path}, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.decode().split()

    return run


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("optimizer=g", ["gauss_newton"]), ("stop.s", ["stop.seconds="]), ("short", ["shortest"])],
)
def test_completion_in_bash(shell, typed, offered):
    script = (
        f'COMP_LINE="ensemble-ctl {typed}"; COMP_POINT=${{#COMP_LINE}}\n'
        '_ensemble_ctl_complete ensemble-ctl; echo "${COMPREPLY[@]}"'
    )
    assert shell("bash", script) == offered


def test_completion_in_a_terminal_with_zsh(program, tmp_path):
    script = r"""
    zmodload zsh/zpty
    zpty shell zsh -f -i
    zpty -w shell 'eval "$(ensemble-ctl -sc install=zsh)"'
    zpty -w shell $'ensemble-ctl --cfg job optimizer=gau\t | grep name:; exit'
    zpty -r shell
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [program("zsh"), "-f", "-c", script],
        env=os.environ | {"PATH": path, "HOME": str(tmp_path), "TERM": "dumb"},
        capture_output=True,
        timeout=120,
    )
    assert b"name: gauss_newton" in done.stdout
