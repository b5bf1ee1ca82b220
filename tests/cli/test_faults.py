"""Kills, full disks and closed streams, with real processes. `make kills` sets KILLS to 100."""

import ctypes
import json
import os
import random
import resource
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ensemble_ctl.display.plots import controls

KILLS = int(os.environ.get("KILLS", 4))
QUICK = ("iterations=30", "M_test=20", "plots=false")
RESULTS = ("controls.csv", "members.csv")
# Checkpoints come as often as they can, so that a kill is likely to land in one.
EAGER = "import ensemble_ctl.runner.run.run as r, ensemble_ctl.search.loop as s; r._CHECKPOINT_SECONDS = 0; s._WATCH_SECONDS = 0.005"  # noqa: E501


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(*words, prelude="", **options):
    program = f"{prelude}\nfrom ensemble_ctl.cli.main import main\nraise SystemExit(main())"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([sys.executable, "-c", program, *words], **options)


def finish(process):
    try:
        error = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert "Traceback" not in error
    return process.returncode, error


def wait_for(path, process):
    while not Path(path).exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def results(folder):
    return [Path(folder, name).read_bytes() for name in RESULTS]


def assert_whole(folder):
    """Whatever is there is complete, and a summary has its tables."""
    for table in Path(folder).glob("*.csv"):
        assert len({line.count(",") for line in table.read_text().splitlines()}) == 1
        assert table.read_text().endswith("\n")
    for plot in Path(folder).glob("*.png"):
        assert plot.read_bytes()[-8:-4] == b"IEND"
    if Path(folder, "summary.json").exists():
        summary = json.loads(Path(folder, "summary.json").read_text())
        last = Path(folder, "history.csv").read_text().splitlines()[-1].split(",")
        assert (int(last[0]), float(last[-2])) == (summary["iterations"], summary["mean_error"])


@pytest.mark.parametrize(
    "keys",
    [
        "system=spin3d optimizer=adam schedule=cosine iterations=6000 plots=false",
        "system=lambda3 experiment=best restarts=3 iterations=250 M=16 plots=false",
        "system=water optimizer=gauss_newton sampler=quadrature iterations=20 plots=false",
        "system=rydberg_cz experiment=best restarts=3 iterations=150 plots=false",
    ],
)
def test_a_killed_run_resumes_to_the_unbroken_one(cli, keys):
    whole = start(*keys.split(), "output=whole", prelude=EAGER)
    wait_for("whole/config.yaml", whole)
    began = time.monotonic()
    wait_for("whole/summary.json", whole)
    span, moments, killed = time.monotonic() - began, random.Random(0), 0
    assert finish(whole)[0] == 0
    for attempt in range(10 * KILLS):
        process = start(*keys.split(), f"output={attempt}", prelude=EAGER)
        wait_for(f"{attempt}/config.yaml", process)
        time.sleep(moments.uniform(0, span))
        process.kill()
        killed += finish(process)[0] == -signal.SIGKILL
        assert_whole(str(attempt))
        assert cli("resume", attempt).code == 0
        assert results(str(attempt)) == results("whole")
        if 4 * killed >= KILLS:
            return
    pytest.fail("the runs ended before they could be killed")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_prints_the_command_that_continues(cli, number):
    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = start(
        "iterations=1e9", "plots=false", "output=é a", prelude=EAGER, preexec_fn=heed_ctrl_c
    )
    wait_for("é a/checkpoint.npz", process)
    assert "in use" in cli("resume", "é a").err
    process.send_signal(number)
    code, error = finish(process)
    assert code == 130
    assert_whole("é a")
    more = f"iterations={json.loads(Path('é a/summary.json').read_text())['iterations'] + 20}"
    assert cli(*shlex.split(error.partition("ensemble-ctl")[2]), more).code == 0
    cli(more, "plots=false", "output=whole")
    assert results("é a") == results("whole")


FULL_DISK = """
import itertools, os
writes, sync = itertools.count(1), os.fsync
def fsync(descriptor):
    if next(writes) >= {}:
        os.ftruncate(descriptor, 10)
        raise OSError(28, "No space left on device")
    sync(descriptor)
os.fsync = fsync
"""


@pytest.mark.parametrize("write", range(1, 8))
def test_a_disk_that_fills_at_any_write_of_an_extension_loses_nothing(cli, write):
    cli(*QUICK, "output=run")
    cli(*QUICK[1:], "iterations=60", "output=whole")
    before = results("run")
    code, error = finish(start("resume", "run", "iterations=60", prelude=FULL_DISK.format(write)))
    assert (code, error.count("\n")) == (1, 1) and "No space left" in error
    assert results("run") == before and Path("run/summary.json").exists()
    assert_whole("run")
    assert not list(Path("run").glob(".*partial"))
    assert cli("resume", "run", "iterations=60").code == 0
    assert results("run") == results("whole")


@pytest.mark.parametrize(("size", "status"), [(100, 1), (3000, 1), (7000, 1), (16_000, 0)])
def test_a_real_limit_on_file_size_leaves_only_whole_files(cli, size, status):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    cli(*QUICK[:2], "output=whole")  # also fills Matplotlib's cache, which has no room later
    code, error = finish(start(*QUICK[:2], "output=run", preexec_fn=limit))
    assert code == status and "could not write" in error
    assert_whole("run")
    assert cli(*(("resume", "run") if size > 100 else (*QUICK[:2], "output=run"))).code == 0
    assert results("run") == results("whole") and len(list(Path("run").glob("*.png"))) == 5


def test_a_read_only_folder_is_refused_and_can_still_be_read(cli):
    def obey_permissions():
        if os.geteuid() == 0:
            ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)  # PR_CAPBSET_DROP, CAP_DAC_OVERRIDE

    cli(*QUICK, "output=run")
    Path("shut").mkdir()
    for folder in ("run", "shut"):
        Path(folder).chmod(0o555)
    if subprocess.run(["test", "-w", "shut"], preexec_fn=obey_permissions).returncode == 0:
        pytest.skip("this user can write anywhere")
    for words in (["output=shut"], ["output=shut/run"], ["resume", "run", "iterations=40"]):
        code, error = finish(start(*words, preexec_fn=obey_permissions))
        assert code == 2 and "can't write in" in error
    assert finish(start("evaluate", "run", "plots=false", preexec_fn=obey_permissions))[0] == 0


@pytest.mark.parametrize("how", ["closed", "unread", "both closed"])
def test_a_closed_stdout_costs_nothing(how):
    close = {"closed": lambda: os.close(1), "both closed": lambda: os.closerange(1, 3)}.get(how)
    reader, writer = os.pipe()
    os.close(reader)
    assert finish(start(*QUICK, "output=run", stdout=writer, preexec_fn=close)) == (0, "")
    os.close(writer)
    assert Path("run/summary.json").exists()
    assert_whole("run")


def test_eight_runs_at_once_each_get_a_folder_and_one_name_has_one_owner():
    free = [start(*QUICK) for _ in range(8)]
    rivals = [start(*QUICK, "output=named") for _ in range(3)]
    assert [finish(process)[0] for process in free] == [0] * 8
    assert sorted(finish(process)[0] for process in rivals) == [0, 2, 2]
    assert [results(folder) for folder in Path("outputs").iterdir()] == [results("named")] * 8


def test_a_plot_that_fails_never_costs_the_numbers(cli, monkeypatch):
    monkeypatch.setattr(controls, "controls_figure", lambda *_: 1 / 0)
    done = cli(*QUICK[:2], "output=run")
    assert done.code == 0 and "could not draw" in done.err
    assert {path.name for path in Path("run").glob("*.png")} == {
        "convergence.png",
        "robustness.png",
        "profile.png",
        "dynamics.png",
    }
    assert_whole("run")


@pytest.mark.parametrize("name", ["${oc.env:HOME}", "$\\frac{a$", "=1+1", "two\nlines: x"])
def test_a_name_stays_text(cli, name):
    cli("new", "model.yaml")
    text = (
        Path("model.yaml").read_text() + f"units: {json.dumps({'time': name, 'control': name})}\n"
    )
    Path(f"{name}.yaml").write_text(text)
    assert (done := cli(f"system_file={name}.yaml", *QUICK[:2])).code == 0
    (folder,) = Path("outputs").iterdir()
    assert done.err == "" and len(list(folder.glob("*.png"))) == 5
    assert cli("resume", folder, "iterations=35").err == ""
    assert json.loads((folder / "summary.json").read_text())["system"] == name
