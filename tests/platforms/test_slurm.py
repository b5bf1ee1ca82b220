"""Sweeps through a real Slurm, which `make test-slurm` starts."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    "ENSEMBLE_CTL_TEST_SLURM" not in os.environ, reason="needs the Slurm of `make test-slurm`"
)
COMMAND = [sys.executable, "-m", "ensemble_ctl", "-m", "plots=false", "threads=1"]
SLURM = ["hydra/launcher=slurm", "hydra.launcher.mem_gb=1"]


def sweep(folder, *words):
    return subprocess.run([*COMMAND, *words], cwd=folder, capture_output=True, text=True)


def pulses(folder):
    return [path.read_bytes() for path in sorted(folder.glob("*/controls.csv"))]


def test_a_sweep_gives_the_serial_pulses_and_warnings(tmp_path):
    stuck = ("system.controls.u1.guess=0", "system.controls.u2.guess=0", "system.target=[0,1]")
    words = ("seed=0,1,2", "iterations=50", *stuck)
    serial = sweep(tmp_path, *words, "output=serial")
    queued = sweep(tmp_path, *words, *SLURM, "output=10%queued")
    assert queued.returncode == 0, queued.stderr
    # submitit adds complaints of its own where Slurm keeps no accounts.
    assert "the gradient vanishes" in serial.stderr and serial.stderr in queued.stderr
    assert len(pulses(tmp_path / "serial")) == 3
    assert pulses(tmp_path / "10%queued") == pulses(tmp_path / "serial")


def test_a_preempted_job_is_queued_again_and_ends_with_the_unbroken_pulse(tmp_path):
    words = ("seed=0", "system=spin3d", "M=256", "iterations=15000", "eval_every=500")
    with subprocess.Popen(
        [*COMMAND, *words, *SLURM, "output=broken"], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as broken:
        while not list(tmp_path.glob("broken/*/checkpoint.npz")):
            assert broken.poll() is None, broken.stderr.read()
            time.sleep(0.1)
        job = output("squeue", "--noheader", "--format=%A").split()[0]
        output("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true")
        while "Restarts=0" in (state := output("scontrol", "show", "job", job)):
            assert broken.poll() is None, f"the job ended before it was preempted: {state}"
            time.sleep(0.5)
        # Slurm holds a job back for two minutes after it was queued again.
        while "JobState=PENDING" not in output("scontrol", "show", "job", job):
            time.sleep(0.5)
        output("scontrol", "update", f"JobId={job}", "StartTime=now")
        assert sweep(tmp_path, *words, "output=whole").returncode == 0
        _, errors = broken.communicate()
    assert broken.returncode == 0, errors
    assert pulses(tmp_path / "broken") == pulses(tmp_path / "whole") != []
    log = Path(tmp_path, f"broken/logs/{job}_0_log.out").read_text()
    assert (log.count("Starting with"), log.count("Job completed")) == (2, 1)


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout
