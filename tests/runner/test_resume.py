"""A run that is cut anywhere goes on to the pulse of an unbroken one, bit for bit."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.files.folders.run_folder import locked

SMALL = ("system=spin3d", "system.steps=20", "M_test=20", "plots=false")


def outcome(folder):
    history = pd.read_csv(Path(folder, "history.csv")).drop(columns="seconds")
    return Path(folder, "controls.csv").read_text(), history.to_csv()


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).glob("[!.]*")}


def interrupt_call(monkeypatch, number):
    calls, felt = iter(range(1, 10**9)), Engine._felt

    def counted(*arguments):
        if next(calls) == number:
            raise KeyboardInterrupt
        return felt(*arguments)

    monkeypatch.setattr(Engine, "_felt", counted)


@pytest.mark.parametrize(
    "keys",
    [
        "optimizer=sgd",
        "optimizer=momentum sampler=grid",
        "optimizer=adam sampler=sobol M=300 limit=1",
        "optimizer=adam restarts=3 objective=cvar",
        "optimizer=lbfgs M=2",
        "experiment=best restarts=3",
        "engine=numpy system.tuned_alpha=null",
    ],
)
def test_37_iterations_extend_to_90_after_a_move(cli, keys):
    cli(*SMALL, *keys.split(), "iterations=90", "output=whole")
    cli(*SMALL, *keys.split(), "iterations=37", "output=part")
    shutil.move("part", "déjà vu, [a=1]")
    assert cli("resume", "déjà vu, [a=1]", "iterations=90", "threads=1").code == 0
    assert outcome("déjà vu, [a=1]") == outcome("whole")
    assert "iterations: 90" in Path("déjà vu, [a=1]/config.yaml").read_text()


@pytest.mark.parametrize(
    "keys",
    [
        *(
            f"optimizer=adam schedule={name}"
            for name in ("constant", "inverse", "piecewise", "cosine")
        ),
        "restarts=4 iterations=450",
        "optimizer=lbfgs M=2 iterations=200",
        "experiment=best restarts=3 iterations=230",
        "stop.error=0.06 eval_every=1",
        "stop.patience=8 eval_every=2",
    ],
)
def test_interruptions_anywhere_change_nothing(cli, monkeypatch, keys):
    words = [*SMALL, *keys.split(), *([] if "iterations" in keys else ["iterations=120"])]
    cli(*words, "output=whole")
    random, command, cuts = np.random.default_rng(0), [*words, "output=cut"], 0
    while True:
        with monkeypatch.context() as patch:
            interrupt_call(patch, 1 + cuts if cuts < 5 else random.integers(1, 12 * cuts))
            done = cli(*command)
        if done.code == 0:
            break
        assert done.code == 130 and "ensemble-ctl resume cut" in done.err
        command, cuts = ["resume", "cut"], cuts + 1
    assert cuts >= 5
    assert outcome("cut") == outcome("whole")


def test_an_interrupted_run_has_results_that_belong_together(cli, monkeypatch):
    with monkeypatch.context() as patch:
        interrupt_call(patch, 60)
        cli(*SMALL, "output=cut")
    cli("evaluate", "cut", "output=again", "plots=false")
    cut, again = (json.loads(Path(name, "summary.json").read_text()) for name in ("cut", "again"))
    assert cut["stop_reason"] == "interrupted" and cut["iterations"] > 0
    assert cut["mean_error"] == pytest.approx(again["mean_error"], abs=1e-14)


def test_a_run_outlives_the_files_that_it_was_made_from(cli):
    Path("in").mkdir()
    np.save("in/h.npy", np.array([[0, 1j], [-1j, 0.3]]))
    Path("in/map.csv").write_text("w,weight\n0.1,1\n0.7,2\n-0.4,5\n")
    Path("in/start.csv").write_text("u\n" + "0.1\n0.3\n" * 5)
    Path("in/s.yaml").write_text(
        "parameters_file: map.csv\ndefinitions: {h: {file: h.npy}}\ncontrols: {u: {}}\n"
        "duration: 2\nsteps: 10\nhamiltonian: w*Z + u*h\ninitial: [1, 0]\ntarget: [0, 1]\n"
    )
    words = "system_file=in/s.yaml", "init=in/start.csv", "plots=false"
    cli(*words, "iterations=30", "output=whole")
    cli(*words, "iterations=10", "output=part")
    shutil.rmtree("in")
    Path("part/checkpoint.npz").unlink()
    assert cli("resume", "part", "iterations=30").code == 0
    assert outcome("part") == outcome("whole")


def test_a_stop_holds_until_it_is_lifted(cli):
    cli(*SMALL, "iterations=50", "output=whole")
    cli(*SMALL, "iterations=50", "stop.evals=40", "output=part")
    assert "keeps its stop.evals" in cli("resume", "part").err
    assert cli("resume", "part", "stop.evals=null").code == 0
    assert outcome("part") == outcome("whole")


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickled", "foreign"])
def test_a_damaged_checkpoint_gets_a_message_and_is_left_alone(cli, damage):
    cli(*SMALL, "iterations=5", "output=run")
    cli(*SMALL, "iterations=5", "optimizer=adam", "output=other")
    path = Path("run/checkpoint.npz")
    data, middle = path.read_bytes(), path.stat().st_size // 2
    flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
    foreign = Path("other/checkpoint.npz").read_bytes()
    path.write_bytes(
        {"cut": data[:middle], "flipped": flipped, "foreign": foreign}.get(damage, b"")
    )
    if damage == "pickled":

        class Trap:
            def __reduce__(self):
                return Path.touch, (Path("executed"),)

        np.savez(path, format_version=1, x=np.array([Trap()]))
    before = contents("run")
    done = cli("resume", "run", "iterations=9")
    assert done.code == 2 and "checkpoint.npz" in done.err and "left as it is" in done.err
    assert contents("run") == before and not Path("executed").exists()


def test_a_live_folder_and_fewer_iterations_are_refused(cli):
    cli(*SMALL, "iterations=5", "output=run")
    before = contents("run")
    with locked(Path("run")):
        assert "in use" in cli("resume", "run", "iterations=9").err
    assert "done 5 already" in cli("resume", "run", "iterations=3").err
    assert contents("run") == before


def test_resuming_a_finished_run_changes_nothing(cli):
    cli(*SMALL, "iterations=5", "output=run")
    before = contents("run")
    assert "mean error" in cli("resume", "run").out
    assert contents("run") == before
