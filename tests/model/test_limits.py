"""Input past a limit is refused with a message that names the limit, and in little memory."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ensemble_ctl import limits
from ensemble_ctl.runner.checks import feasibility

QUBIT = {"controls": "{u: {guess: 1}}", "duration": 1, "steps": 2}
QUBIT |= {"hamiltonian": "u*X", "initial": "[1, 0]", "target": "[0, 1]"}


def text(**fields):
    return "".join(f"{k}: {v}\n" for k, v in (QUBIT | fields).items() if v is not None)


def named(count, value):
    return "{" + ", ".join(f"u{k or ''}: {value}" for k in range(count)) + "}"


def ladder(levels, **fields):
    ends = {"initial": f"basis({levels}, 0)", "target": f"basis({levels}, 1)"}
    return text(**{"hamiltonian": f"u*eye({levels})", **ends, **fields})


def waves(count, operator):
    return " + ".join(f"cos({k + 1}*t)*{operator}" for k in range(count))


ALIASES = "definitions:\n  a0: &a0 [1, 1]\n" + "".join(
    f"  a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(30)
)
# The limit, the system file, and further keys.
EXCESSES = [
    ("LEVELS", ladder(1025), []),
    ("DENSITY_LEVELS", ladder(129, jumps="[destroy(129)]"), []),
    ("STATE_NUMBERS", ladder(33, initial=None, target=None, gate="eye(33)", jumps="[eye(33)]"), []),
    ("STEPS", text(steps=1_000_001), []),
    ("PULSE_NUMBERS", text(steps=1_000_000, controls=named(11, "{}")), []),
    (
        "BASIS_NUMBERS",
        text(steps=10_000, controls="{u: {basis: {bandwidth: 1001}, min: t, max: t + 0.5}}"),
        [],
    ),
    ("CONTROLS", text(controls=named(257, "{}")), []),
    ("PARAMETERS", text(parameters=named(257, 1)), []),
    ("MEMBERS", text(), ["M=1000001"]),
    ("MEMBERS", text(), ["M_test=1000001"]),
    (
        "GRID_POINTS",
        text(parameters="{a: {normal: [0, 1]}, b: {normal: [0, 1]}}", hamiltonian="a*b*u*X"),
        ["sampler=grid", "sampler.points=317"],
    ),
    ("RESTARTS", text(), ["restarts=10001"]),
    ("SWEEP_RUNS", text(), ["-m", "seed=range(400)", "M=range(1,400)"]),
    ("THREADS", text(), ["threads=1025"]),
    ("FILE_BYTES", text(definitions="{h: {file: large.npy}}"), []),
    ("YAML_BYTES", text() + "#" * (1 << 20), []),
    ("YAML_NODES", text() + ALIASES, []),
    ("NESTING", text(duration="(" * 51 + "1" + ")" * 51), []),
    ("NESTING", text(initial="[" * 51 + "1" + "]" * 51), []),
    ("POWER", text(hamiltonian="u*X**1001"), []),
    ("POWER", text(hamiltonian="u**1001*X"), []),
    ("TERMS", text(hamiltonian=f"u*X + {waves(512, 'Z')}"), []),
    ("NONZEROS", ladder(64, jumps="[{file: dense.npy}]"), []),
    ("OPERATOR_WORK", ladder(1000, hamiltonian=f"({waves(5, 'eye(1000)')})**2"), []),
    ("STEP_NORM", text(duration=20_002), []),
    ("SLICES", text(duration=1e7, steps=2000), []),
]


def assert_refused(result, limit):
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1), result.err
    assert f"the limit is {limit:,.0f}. " in result.err
    assert not Path("outputs").exists()


@pytest.mark.parametrize(("name", "content", "keys"), EXCESSES, ids=[e[0] for e in EXCESSES])
def test_input_past_a_limit_is_refused(cli, name, content, keys):
    Path("my.yaml").write_text(content)
    np.save("dense.npy", np.ones((64, 64)))
    with open("large.npy", "wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)
    assert_refused(cli("system_file=my.yaml", *keys), getattr(limits, name))


def test_too_many_matrix_entries_are_refused(cli, monkeypatch):
    monkeypatch.setattr(limits, "OPERATOR_NUMBERS", 1000)  # the real one takes a gigabyte to reach
    Path("my.yaml").write_text(ladder(10, hamiltonian=waves(11, "eye(10)")))
    assert_refused(cli("system_file=my.yaml"), 1000)


def test_every_limit_is_tried_and_in_the_manual():
    names = {name for name in vars(limits) if name.isupper()}
    assert names == {name for name, _, _ in EXCESSES} | {"OPERATOR_NUMBERS"}
    page = (Path(__file__).parents[2] / "docs" / "system-file.md").read_text(encoding="utf-8")
    table = page.partition("## Limits")[2]
    assert [name for name in names if f" {getattr(limits, name):,.0f} " not in table] == []


def test_a_job_too_large_for_memory_says_so_before_it_starts(cli, monkeypatch):
    monkeypatch.setattr(feasibility, "_free_bytes", lambda: 1e8)
    result = cli("M_test=1000000")
    assert (result.code, os.listdir()) == (2, [])
    assert "GB of memory, and 0.1 GB is free. Lower M" in result.err


# One process makes all the runs, so that the imports are paid for once.
CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
from ensemble_ctl.cli.main import main
answers = []
for words in json.loads(sys.argv[1]):
    with contextlib.redirect_stderr(io.StringIO()) as err, contextlib.redirect_stdout(None):
        answers.append([main(words), err.getvalue()])
print(json.dumps(answers))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this cap")
def test_under_4_gb_of_address_space(tmp_path):
    refused = {
        text(duration="9**9**9"): "size of a power, and the limit is 1,000.",
        text(hamiltonian="u*eye(10**6)"): "levels, and the limit is 1,024.",
        text(hamiltonian=f"u*kron({', '.join('X' * 40)})"): "levels, and the limit is 1,024.",
        text(steps="1e12"): "steps, and the limit is 1,000,000.",
        text(duration="(" * 5000 + "1" + ")" * 5000): "nesting, and the limit is 50.",
        text(initial="[" * 5000 + "1" + "]" * 5000): "nesting, and the limit is 50.",
        text(hamiltonian="2*pi*(20e3*Iz + u*Ix)", duration=125, steps=125): "units look wrong",
        text() + ALIASES: "aliases expanded, and the limit is 200,000.",
    }
    runs = []
    for number, content in enumerate(refused):
        (tmp_path / f"{number}.yaml").write_text(content)
        runs.append([f"system_file={number}.yaml"])
    runs.append(["system.steps=1000000", "restarts=1000", "optimizer=lbfgs"])
    runs.append(["system=lambda3", "iterations=50", "output=run"])
    command = [sys.executable, "-c", CAPPED, json.dumps(runs)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    *answers, ordinary = json.loads(done.stdout)
    for (code, message), wanted in zip(answers, [*refused.values(), "GB of memory"], strict=True):
        assert (code, wanted in message) == (2, True), message
    assert ordinary == [0, ""]
    assert (tmp_path / "run" / "robustness.png").exists()
