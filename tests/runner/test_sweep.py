import json
import shutil

import pandas as pd
import pytest

from ensemble_ctl import InputError
from ensemble_ctl.cli.sweeping.values import sweep_values
from ensemble_ctl.display import study_plots
from ensemble_ctl.files.folders.run_folder import locked
from ensemble_ctl.runner.sweep import workers

SHORT = ("iterations=6", "M_test=8", "plots=false", "output=sweep")


def table(folder):
    return pd.read_csv(folder / "summary.csv", dtype={"run": str})


def watch_runs(monkeypatch, interrupt=None):
    """A list of the runs that get carried on. Ctrl-C comes once, before the run `interrupt`."""
    runs, carry_on = [], workers.carry_on

    def watched(folder, **keys):
        runs.append(folder.name)
        if folder.name == interrupt and runs.count(interrupt) == 1:
            raise KeyboardInterrupt
        return carry_on(folder, **keys)

    monkeypatch.setattr(workers, "carry_on", watched)
    return runs


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("M", "4", None),
        ("M", "1, 4", ["1", "4"]),
        ("seed", "range(2,8,3)", ["2", "5"]),
        ("system", "glob(spin6*)", ["spin6d", "spin6d_printed"]),
        ("system.initial", "[1,0]", None),
        ("system.initial", "[1,0],[0,1]", ["[1,0]", "[0,1]"]),
        ("system.controls.u1.guess", "sin(t),max(t,1)", ["sin(t)", "max(t,1)"]),
        ("system_file", "é (1).yaml,b=2.yaml", ["é (1).yaml", "b=2.yaml"]),
    ],
)
def test_the_values_of_a_key(key, text, values):
    assert sweep_values(key, text) == values


def test_a_comma_in_the_name_of_a_file_is_no_sweep(tmp_path):
    (tmp_path / "a,b.yaml").touch()
    assert sweep_values("system_file", str(tmp_path / "a,b.yaml")) is None


@pytest.mark.parametrize(
    "text", ["1,,2", "range(0)", "range(1,5,0)", "range(", "range(1000000000000)", "interval(0,1)"]
)
def test_values_that_make_no_sweep_are_refused(text):
    with pytest.raises(InputError, match=r"^seed: "):
        sweep_values("seed", text)


def test_each_row_is_the_run_that_its_keys_give_alone(cli, tmp_path):
    words = ("iterations=6", "M_test=8")
    result = cli("-m", *words, "M=1,4", "alpha=10,300", "seed=range(3)", "output=sweep")
    assert (result.code, result.err) == (0, "")
    frame = table(tmp_path / "sweep")
    assert len(frame) == 12 and set(frame.status) == {"done"}
    pictures = {path.name for path in (tmp_path / "sweep").rglob("*.png")}
    assert pictures == {"convergence.png", "final_error.png"}

    cli(*words, "M=4", "alpha=10", "seed=2", "plots=false", "output=alone")
    (row,) = frame.query("M == 4 and alpha == 10 and seed == 2").itertuples()
    alone = tmp_path / "alone"
    summary = json.loads((alone / "summary.json").read_text())
    assert row.mean_error == pytest.approx(summary["mean_error"], rel=1e-12)
    pulse = (tmp_path / "sweep" / row.run / "controls.csv").read_bytes()
    assert pulse == (alone / "controls.csv").read_bytes()

    size, alpha = frame.groupby(["M", "alpha"]).mean_error.median().idxmin()
    assert f"best: M={size} alpha={alpha}\n" in result.out


def test_a_run_that_diverges_is_a_row_and_the_others_go_on(cli, tmp_path):
    result = cli("-m", *SHORT, "M=1,4", "alpha=100,1e12")
    assert result.code == 1 and "2 of 4 runs failed" in result.err and "alpha" in result.err
    assert list(table(tmp_path / "sweep").status) == ["done", "diverged", "done", "diverged"]


def test_a_value_that_is_bad_for_some_runs_is_a_row(cli, tmp_path):
    assert cli("-m", *SHORT, "M=0,4").code == 1
    frame = table(tmp_path / "sweep")
    assert list(frame.status) == ["invalid", "done"] and "M" in frame.message[0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["alpha=-1"], "alpha"),
        (["alhpa=1,2"], "Did you mean alpha"),
        (["system_file=absent.yaml"], "absent.yaml"),
        (["seed=range(400)", "test_seed=range(400)"], "limit"),
        (["plots=true,false"], "can't be swept"),
        (["experiment=best,figure4"], "figure4 is a sweep itself"),
        (["hydra/launcher=joblip"], "Did you mean joblib"),
        (["hydra/launcher=joblib", "hydra.launcher.njobs=2"], "hydra.launcher.n_jobs"),
        (["hydra/launcher=joblib", "hydra.launcher.n_jobs=many"], "many"),
        (["hydra/launcher=slurm"], "sbatch"),
        (["hydra.sweep.dir=there"], "output is given twice"),
    ],
)
def test_bad_input_common_to_all_runs_is_said_once(cli, tmp_path, monkeypatch, words, message):
    monkeypatch.setenv("PATH", "")
    result = cli("-m", "output=sweep", "M=1,4", *words)
    assert result.code == 2 and message in result.err and len(result.err.splitlines()) == 1
    assert list(tmp_path.iterdir()) == []


def test_a_field_of_a_system_file_is_swept_and_the_file_is_not_needed_again(
    cli, tmp_path, monkeypatch
):
    system = tmp_path / "idle.yaml"
    system.write_text(
        "controls: {u: {guess: 1}}\nduration: 1\nsteps: 4\nhamiltonian: u*X/2\n"
        "initial: [1, 0]\ntarget: [0, 1]\n"
    )
    watch_runs(monkeypatch, interrupt="001")
    words = ("system_file=idle.yaml", "system.duration=pi/3,pi/2", "alpha=1e-12")
    assert cli("-m", *SHORT, *words).code == 130
    system.unlink()
    assert cli("resume", "sweep").code == 0
    # A rotation by the angle T leaves cos²(T/2) behind.
    assert list(table(tmp_path / "sweep").mean_error) == pytest.approx([0.75, 0.5])


def test_resume_runs_only_what_is_unfinished_also_after_a_move(cli, tmp_path, monkeypatch):
    cli("-m", *SHORT[:-1], "seed=range(4)", "output=unbroken")
    runs = watch_runs(monkeypatch, interrupt="002")
    result = cli("-m", *SHORT, "seed=range(4)")
    assert result.code == 130 and "ensemble-ctl resume sweep" in result.err
    assert list(table(tmp_path / "sweep").status) == ["done", "done", "pending", "pending"]

    moved = shutil.move(tmp_path / "sweep", tmp_path / "mes résultats")
    assert cli("resume", "mes résultats").code == 0
    assert runs == ["000", "001", "002", "002", "003"]
    assert table(moved).equals(table(tmp_path / "unbroken"))


def test_resume_extends_every_run(cli, tmp_path):
    cli("-m", *SHORT, "seed=0,1")
    assert cli("resume", "sweep", "iterations=15").code == 0
    cli("-m", "iterations=15", *SHORT[1:-1], "seed=0,1", "output=unbroken")
    assert table(tmp_path / "sweep").equals(table(tmp_path / "unbroken"))


def test_resume_lifts_a_stop_but_never_goes_back(cli, tmp_path):
    cli("-m", *SHORT, "seed=0,1", "stop.evals=8")
    assert list(table(tmp_path / "sweep").iterations) == [2, 2]
    assert cli("resume", "sweep", "stop.evals=null").code == 0
    assert list(table(tmp_path / "sweep").iterations) == [6, 6]
    result = cli("resume", "sweep", "iterations=3")
    assert result.code == 2 and "has done 6 already" in result.err


def test_resume_refuses_a_live_sweep_other_keys_and_a_damaged_plan(cli, tmp_path):
    cli("-m", *SHORT, "seed=0,1")
    with locked(tmp_path / "sweep"):
        assert cli("resume", "sweep").code == 2
    assert "takes no alpha" in cli("resume", "sweep", "alpha=1").err
    plan = tmp_path / "sweep" / "sweep.yaml"
    plan.write_text(plan.read_text().replace("format_version: 1", "format_version: 99"))
    assert "99" in cli("resume", "sweep").err
    plan.write_text("swept: 3\n")
    result = cli("resume", "sweep")
    assert result.code == 2 and "damaged" in result.err


def test_a_damaged_checkpoint_costs_one_row_and_is_left_as_it_is(cli, tmp_path):
    cli("-m", *SHORT, "seed=0,1")
    checkpoint = tmp_path / "sweep" / "000" / "checkpoint.npz"
    checkpoint.write_bytes(b"not a checkpoint")
    result = cli("resume", "sweep", "iterations=9")
    assert result.code == 1 and "checkpoint.npz" in result.err
    frame = table(tmp_path / "sweep")
    assert list(frame.status) == ["failed", "done"] and frame.iterations[1] == 9
    assert checkpoint.read_bytes() == b"not a checkpoint"


def test_a_plot_that_fails_does_not_cost_the_table(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(study_plots, "plot_study_convergence", lambda *_: 1 / 0)
    monkeypatch.setattr(study_plots, "plot_final_errors", lambda *_: 1 / 0)
    result = cli("-m", "iterations=2", "seed=0,1", "output=sweep")
    assert result.code == 0 and "could not draw" in result.err
    assert list(table(tmp_path / "sweep").status) == ["done", "done"]
