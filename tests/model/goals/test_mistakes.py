"""A mistake in a goal gets one message, with its line."""

from pathlib import Path

import pytest

HEAD = """parameters: {d: {uniform: [-1, 1]}}
controls: {x: {guess: 1}}
duration: 1
steps: 4
hamiltonian: d*Iz + x*Ix
"""
NEAR = "{near: 0, within: 0.1}"
# What follows the head, the line that is blamed, and words of the message.
MISTAKES = [
    (f"initial: Iz\nrequire:\n  Mzz: {NEAR}", 8, "no observable 'Mzz'. Name it under observables"),
    ("initial: Iz\nrequire:\n  Mz: {near: 0}", 8, "within is missing"),
    ("initial: Iz\nrequire:\n  Mz: {near: 0, within: -1}", 8, "within"),
    ("initial: Iz\nrequire:\n  Mz: {near: x, within: 1}", 8, "control"),
    ("initial: Iz\nrequire:\n  Mz: {near: t, within: 1}", 8, "near"),
    ("initial: Iz\nrequire:\n  Mz: 0.5", 8, "near"),
    ("initial: Iz\nrequire: {}", 7, "at least one requirement"),
    (f"initial: Iz\nrequire: {{Mz: {NEAR}}}\ntolerance: 0.1", 8, "at most one of"),
    (f"initial: Iz\ntarget: Ix\nrequire: {{Mz: {NEAR}}}", 8, "write two goals"),
    ("initial: Iz\ntarget: Ix\ntolerance: 0.1\nweight: 2", 9, "at most one of"),
    ("initial: Iz\ntarget: Ix\ntolerance: 0", 8, "tolerance"),
    ("initial: Iz\nmaximize: Mphase", 7, "Use require"),
    ("initial: [1, 0]\nmaximize: eye(2)", 7, "every state reads the same"),
    ("initial: [1, 0]\nmaximize: destroy(2)", 7, "Hermitian"),
    ("initial: [1, 0]\nmaximize: Z\nfidelity: overlap", 8, "overlap with a target"),
    ("initial: Iz\ntarget: Ix\nobservables:\n  d: Z", 9, "can't name an observable"),
    ("initial: Iz\ntarget: Ix\nobservables:\n  p: [1, 0]", 9, "v*dag(v)"),
    ("initial: Iz\ntarget: Ix\nobservables:\n  p: eye(3)", 9, "2 × 2"),
    ("gate: X\nsubspace:\n  - [1, 0]\n  - [1, 1]", 7, "not orthonormal"),
    ("gate: X\ntarget_subspace: [0]", 7, "2 entries"),
    ("initial: Iz\ntarget: Ix\ntarget_subspace: [0]", 8, "belongs to a gate"),
    ("gate: X\nunknowns:\n  d: {guess: 1}", 8, "d"),
    ("gate: X\nunknowns:\n  s: {guess: 1, min: 2, max: 0}", 8, "min"),
    ("gate: X\npenalties:\n  occupation: {upper: 1}", 8, "no observable 'upper'"),
    ("initial: Iz\ntarget: Ix\npenalties:\n  occupation: {Mxy: 1}", 9, "one operator"),
    ("goals: {}", 6, "at least one goal"),
    ("initial: Iz\ngoals:\n  a: {target: Ix}\n  b: {weight: 2}", 9, "asks for nothing"),
    ("initial: Iz\ngoals:\n  a: {target: Ix}\n  b: {targt: Ix}", 9, "Did you mean target"),
    ("initial: Iz\ngoals:\n  a: {target: Ix}\n  b: {target: Iw}", 9, "unknown name 'Iw'"),
    ("initial: Iz\ngoals:\n  a: {target: Ix, duration: 2}", 8, "duration"),
    ("initial: Iz\ngoals:\n  a:\n    target: Ix\n    parameters: {d: [1, 2]}", 10, "a law"),
]


@pytest.mark.parametrize(("tail", "line", "text"), MISTAKES, ids=[each[0] for each in MISTAKES])
def test_a_mistake_gets_its_line(cli, tail, line, text):
    Path("my.yaml").write_text(HEAD + tail + "\n")
    done = cli("system_file=my.yaml", "engine=numpy", "iterations=0", "plots=false")
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert f"my.yaml, line {line}:" in done.err and text in done.err


def test_a_search_needs_a_goal_and_an_evaluation_does_not(cli):
    Path("my.yaml").write_text(HEAD + "initial: Iz\n")
    Path("pulse.csv").write_text("x\n1\n2\n")
    done = cli("system_file=my.yaml")
    assert done.code == 2 and "no goal to search for" in done.err
    done = cli("evaluate", "pulse.csv", "system_file=my.yaml", "engine=numpy", "plots=false")
    assert done.code == 0 and "no goal" in done.out


def test_a_goal_cannot_change_what_the_pulse_depends_on(cli):
    text = HEAD.replace("duration: 1", "duration: T").replace("{d:", "{T: 1, d:")
    Path("my.yaml").write_text(text + "goals:\n  a: {gate: X, parameters: {T: 2}}\n")
    done = cli("system_file=my.yaml")
    assert done.code == 2 and "line 7" in done.err and "all goals share one pulse" in done.err
