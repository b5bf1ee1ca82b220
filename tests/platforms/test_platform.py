"""What must hold on every platform, in few enough steps to be run under an emulator."""

import json
import math
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ensemble_ctl as ec
from ensemble_ctl.runner.checks import feasibility

RUN = ("system=nmr_excitation", "optimizer=adam", "M_test=16")


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["two_level", "lossy_hadamard", "water", "sqrt_iswap"])
def test_the_engines_agree_and_threads_change_no_bit(name):
    system = ec.load_system(name)
    if name == "sqrt_iswap":  # it runs on the kernel for many levels; a part of it will do
        system = ec.load_system(name, duration=system.duration / 20, steps=10)
    pulse = system.guess / 2
    reference, one, two = (
        ec.evaluate(pulse, system, M_test=3, gradient=True, engine=engine, threads=threads)
        for engine, threads in (("numpy", 1), ("simd", 1), ("simd", 2))
    )
    assert one.mean_error == pytest.approx(reference.mean_error, rel=1e-9)
    slopes, wanted = np.asarray(one.gradient), np.asarray(reference.gradient)
    assert np.abs(slopes - wanted).max() <= 1e-9 * np.abs(wanted).max()
    assert one.mean_error == two.mean_error and np.array_equal(one.gradient, two.gradient)


def test_a_run_is_resumed_exported_and_reported(cli):
    assert cli(*RUN, "iterations=40", "output=é whole").code == 0
    assert Path("é whole/profile.png").stat().st_size > 10_000
    assert cli(*RUN, "iterations=15", "plots=false", "output=parts").code == 0
    assert cli("resume", "parts", "iterations=40").code == 0
    assert Path("parts/controls.csv").read_bytes() == Path("é whole/controls.csv").read_bytes()
    assert cli("export", "parts", "format=bruker", "output=shape").code == 0
    assert "##TITLE" in Path("shape").read_text()
    assert cli("report", "é whole").code == 0
    assert "Play the pulse" in Path("é whole/report.html").read_text(encoding="utf-8")


def test_the_best_search_works(cli):
    words = ("experiment=best", "limit=40", "restarts=2", "iterations=60", "plots=false")
    assert cli(*words, "output=best").code == 0
    assert summary("best")["mean_error"] < 1e-5


def test_a_sweep_runs_on_several_processes(tmp_path):
    words = ["-m", "seed=0,1", "iterations=5", "plots=false", "hydra/launcher=joblib"]
    done = subprocess.run(
        [sys.executable, "-m", "ensemble_ctl", *words, "hydra.launcher.n_jobs=2", "output=sweep"],
        cwd=tmp_path,
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "sweep/summary.csv").status.tolist() == ["done", "done"]


def test_a_reader_of_the_checkpoint_does_not_end_the_run(cli):
    assert cli(*RUN, "iterations=5", "plots=false", "output=run").code == 0
    scanner = os.open("run/checkpoint.npz", os.O_RDONLY)
    release = threading.Timer(1.0, os.close, [scanner])
    release.start()
    done = cli("resume", "run", "iterations=10")
    release.join()
    assert done.code == 0 and summary("run")["iterations"] == 10


def test_the_free_memory_is_known():
    assert 1e6 < feasibility._free_bytes() < math.inf
