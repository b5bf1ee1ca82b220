"""Sweeps in real processes: the launchers, signals, and workers that die."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from ensemble_ctl import Notice, RunFailed
from ensemble_ctl.cli.main import main
from ensemble_ctl.cli.sweeping import launchers, submitit_jobs
from ensemble_ctl.runner.sweep import workers
from ensemble_ctl.runner.sweep.sweep import carry_on_sweep

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds its workers in /proc")

COMMAND = str(Path(sys.executable).with_name("ensemble-ctl"))
JOBLIB = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
SWEEP = ("-m", "M=64", "iterations=1500", "seed=range(4)", "plots=false")
FOLDER = "é, $x 10%amp %j"


def results(folder):
    return [path.read_bytes() for path in [folder / "summary.csv", *sorted(pulses(folder))]]


def pulses(folder):
    return folder.glob("*/controls.csv")


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial") / "sweep"
    assert main([*SWEEP, f"output={folder}"]) == 0
    assert len(results(folder)) == 5
    return results(folder)


@contextlib.contextmanager
def started(folder, *words):
    """The sweep as a process with a group of its own, as a shell would start it."""
    with subprocess.Popen(
        [COMMAND, *SWEEP, f"output={FOLDER}", *words],
        cwd=folder,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def descendants(parent):
    for children in Path(f"/proc/{parent}/task").glob("*/children"):
        for child in map(int, children.read_text().split()):
            yield child
            yield from descendants(child)


def busy_worker(process, sweep):
    """Wait for a descendant of `process` that holds the first run's lock, and give its id."""
    while process.poll() is None:
        with contextlib.suppress(OSError):
            for child in descendants(process.pid):
                files = (os.readlink(file) for file in Path(f"/proc/{child}/fd").iterdir())
                if str(sweep / "000" / ".lock") in files:
                    return child
        time.sleep(0.01)
    raise AssertionError(f"no worker was seen: {process.communicate()}")


def test_submitit_gives_the_serial_numbers_though_a_job_is_preempted(tmp_path, serial):
    with started(tmp_path, "hydra/launcher=submitit_local") as process:
        worker = busy_worker(process, tmp_path / FOLDER)
        os.kill(worker, signal.SIGTERM)
        while not any("SIGTERM" in log.read_text() for log in tmp_path.rglob("*.err")):
            assert process.poll() is None, "the job ended on SIGTERM"
            time.sleep(0.01)
        os.kill(worker, signal.SIGUSR2)
        _, errors = process.communicate()
    assert any("requeue" in log.read_text().lower() for log in tmp_path.rglob("*.out"))
    assert (process.returncode, errors) == (0, "")
    assert results(tmp_path / FOLDER) == serial
    assert [path.name for path in tmp_path.iterdir()] == [FOLDER]


def test_a_job_that_is_warned_within_exec_still_exits_with_the_code_for_a_requeue(tmp_path):
    (tmp_path / "job.py").write_text(
        "import signal, sys\n"
        "from ensemble_ctl.cli.sweeping.submitit_jobs import saving_before_requeue\n"
        "signal.signal(signal.SIGUSR2, lambda *_: sys.exit(144))\n"
        "with saving_before_requeue():\n"
        "    exec('signal.raise_signal(signal.SIGUSR2)')\n"
    )
    assert subprocess.run([sys.executable, "-m", "job"], cwd=tmp_path).returncode == 144


def test_joblib_gives_the_serial_numbers_though_a_worker_is_killed(tmp_path, serial):
    with started(tmp_path, *JOBLIB) as process:
        os.kill(busy_worker(process, tmp_path / FOLDER), signal.SIGKILL)
        _, errors = process.communicate()
    assert process.returncode == 0 and "a worker process died" in errors
    assert "Traceback" not in errors
    assert results(tmp_path / FOLDER) == serial


def test_ctrl_c_stops_the_workers_and_resume_finishes(cli, tmp_path, serial):
    with started(tmp_path, *JOBLIB) as process:
        status = Path(f"/proc/{busy_worker(process, tmp_path / FOLDER)}/status").read_text()
        blocked = int(status.split("SigBlk:")[1].split()[0], 16)
        assert blocked >> (signal.SIGINT - 1) & 1  # or one that is starting prints a traceback
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate()
    assert process.returncode == 130 and len(errors.splitlines()) == 1
    assert f"ensemble-ctl resume '{FOLDER}' {' '.join(JOBLIB)}" in errors
    assert "pending" in set(pd.read_csv(tmp_path / FOLDER / "summary.csv").status)
    assert cli("resume", FOLDER).code == 0
    assert results(tmp_path / FOLDER) == serial


class Death(BaseException):
    pass


@pytest.fixture
def unstarted(cli, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(workers.DueRuns, "attempt", lambda *_: None)
        cli("-m", "iterations=3", "seed=range(3)", "plots=false", "output=sweep")
    return tmp_path / "sweep"


def test_a_run_that_kills_every_worker_is_given_up_alone(unstarted, monkeypatch):
    carry_on = workers.carry_on

    def fatal(folder, **keys):
        if folder.name == "001":
            raise Death
        return carry_on(folder, **keys)

    def launch(task):
        with contextlib.suppress(Death):
            task.run(0, 1, outlive_parent=True)

    monkeypatch.setattr(workers, "carry_on", fatal)
    monkeypatch.setattr(workers, "_stopped_unless", contextlib.nullcontext)  # needs a main thread
    with pytest.warns(Notice, match="a worker process died"):
        outcomes = carry_on_sweep(unstarted, {}, launch=launch).outcomes
    assert [outcome.status for outcome in outcomes] == ["done", "failed", "done"]
    assert "killed each time" in outcomes[1].message


def test_a_launcher_that_refuses_is_quoted(unstarted):
    def launch(task):
        raise RuntimeError("sbatch: error: invalid partition")

    with pytest.raises(RunFailed, match=r"started no run.*invalid partition"):
        carry_on_sweep(unstarted, {}, launch=launch)


def test_cancelled_jobs_are_not_launched_again(unstarted):
    launches = []

    def launch(task):
        launches.append(task)
        task.status.mark("000", "begun")
        with submitit_jobs.watched(SimpleNamespace(params={"submitit_folder": "own"}), unstarted):
            raise RuntimeError("Job 7_0 has not produced any output (state: CANCELLED by 1000)")

    outcomes = carry_on_sweep(unstarted, {}, launch=launch).outcomes
    assert len(launches) == 1 and {outcome.status for outcome in outcomes} == {"pending"}


def test_a_launched_run_gives_the_warnings_of_a_serial_one(cli):
    words = ("-m", "seed=0,1", "iterations=1", "M_test=8", "plots=false")
    stuck = ("system.controls.u1.guess=0", "system.controls.u2.guess=0", "system.target=[0,1]")
    serial, launched = cli(*words, *stuck), cli(*words, *stuck, *JOBLIB)
    assert "the gradient vanishes" in serial.err
    assert (launched.code, launched.err) == (0, serial.err)


def test_windows_is_told_to_use_joblib_in_place_of_submitit(cli, monkeypatch):
    monkeypatch.setattr(launchers, "sys", SimpleNamespace(platform="win32"))
    done = cli("-m", "seed=0,1", "hydra/launcher=submitit_local")
    assert done.code == 2 and "Use hydra/launcher=joblib" in done.err
