"""What a system file can say, and what its mistakes are told."""

import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.linalg import expm
from support.oracle import qutip

from ensemble_ctl import evaluate, load_system, optimize
from ensemble_ctl.errors import Notice
from ensemble_ctl.files import presets
from ensemble_ctl.search.samplers import make_sampler
from ensemble_ctl.search.settings import Choice

pytestmark = pytest.mark.filterwarnings("error::ensemble_ctl.errors.Notice")

RABI = {"controls": {"u": {"guess": 1}}, "duration": 1, "steps": 2}
RABI |= {"hamiltonian": "a*u*X", "initial": [1, 0], "target": [0, 1]}
TEXT = """\
parameters:
  a: {uniform: [0.5, 1.5]}
controls:
  u: {guess: 1}
duration: 1
steps: 2
hamiltonian: a*u*X
initial: [1, 0]
target: [0, 1]
"""
ENDS = "initial: [1, 0]\ntarget: [0, 1]"


def scored(system, **keys):
    system = load_system(system)
    return evaluate(system.guess, system, **keys)


def with_law(law):
    return load_system({**RABI, "parameters": {"a": law}})


def sample(system, sampler, points=1024):
    choice = Choice(sampler, {"points": points} if sampler == "grid" else {})
    made = make_sampler(choice, system.ensemble, 2048, 0)
    return made.batches(0, 1) or made.fixed(0)


LAWS = [
    ({"uniform": [-1, "2*pi"]}, stats.uniform(-1, 1 + 2 * np.pi)),
    ({"normal": [1, 0.3]}, stats.norm(1, 0.3)),
    ({"law": "cauchy", "loc": 1, "scale": 0.2}, stats.cauchy(1, 0.2)),
    ({"law": "beta", "b": 5, "a": 2, "scale": 3}, stats.beta(2, 5, scale=3)),
    ({"law": "poisson", "mu": 3}, stats.poisson(3)),
    ({"law": "binom", "n": 5, "p": 0.3, "loc": 1}, stats.binom(5, 0.3, 1)),
    ({"values": [3, 1, 2]}, stats.randint(1, 4)),
    ({"values": [2, 9, 0, 1], "weights": [1, 0, 9, 6]}, stats.binom(2, 0.25)),
]


@pytest.mark.parametrize("sampler", ["monte_carlo", "sobol", "grid"])
@pytest.mark.parametrize(("law", "wanted"), LAWS, ids=[str(law) for law, _ in LAWS])
def test_each_sampler_honours_each_law(law, wanted, sampler):
    members = sample(with_law(law), sampler)
    edges = wanted.ppf(np.linspace(0.01, 0.99, 50))
    below = members.weights @ (members.values <= edges)
    assert np.abs(below - wanted.cdf(edges)).max() < (0.04 if sampler == "monte_carlo" else 1e-3)


@pytest.mark.parametrize("sampler", ["monte_carlo", "sobol", "grid"])
def test_parameters_are_independent_and_measured_rows_stay_whole(sampler):
    parameters = {"a": {"uniform": [0, 1]}, "c": 5, "d": {"values": [0, 1], "weights": [3, 1]}}
    measured = {"x": [1, 2, 3], "y": [30, 10, 20], "weight": [2, 1, 1]}
    fields = {**RABI, "parameters": parameters, "parameters_file": measured}
    members = sample(load_system({**fields, "hamiltonian": "(a + c + d + x + y)*u*X"}), sampler)
    a, c, d, x, y = members.values.T
    assert set(zip(c, x, y, strict=True)) == {(5, 1, 30), (5, 2, 10), (5, 3, 20)}
    share = members.weights @ ((a < 0.5) & (d == 0) & (x == 1))
    assert share == pytest.approx(0.5 * 0.75 * 0.5, abs=0.025)


def test_a_grid_is_of_midpoints():
    members = sample(with_law({"uniform": [0.8, 1.2]}), "grid", 5)
    assert members.values.ravel() == pytest.approx([0.84, 0.92, 1, 1.08, 1.16])


@pytest.mark.parametrize(
    "law",
    [
        *(0.7, "7/10", {"uniform": [0.7, 0.7]}, {"normal": [0.7, 0]}, {"values": [0.7]}),
        {"law": "cauchy", "loc": 0.7, "scale": 0},
    ],
    ids=str,
)
def test_a_law_of_zero_width_is_a_constant(law):
    assert scored(with_law(law)).members["fidelity"].tolist() == pytest.approx([np.sin(0.7) ** 2])


def test_no_parameters_is_one_member():
    result = scored({**RABI, "hamiltonian": "u*X"})
    assert result.members["fidelity"].tolist() == pytest.approx([np.sin(1) ** 2])


def test_measured_members_count_by_their_weights(tmp_path):
    (tmp_path / "map.csv").write_text("a,weight\n0.5,1\n1.2,3\n9,0\n")
    path = tmp_path / "my.yaml"
    path.write_text("parameters_file: map.csv\n" + TEXT[TEXT.index("controls") :])
    result, a, weights = scored(path, gradient=True), np.array([0.5, 1.2]), np.array([0.25, 0.75])
    assert result.mean_error == pytest.approx(weights @ np.cos(a) ** 2)
    assert result.max_error == pytest.approx(np.cos(0.5) ** 2)
    assert result.gradient["u"].tolist() == pytest.approx([-weights @ (a * np.sin(2 * a)) / 2] * 2)
    best = optimize(path, sampler="grid", optimizer="lbfgs")
    least = (np.cos(np.outer(np.linspace(0, 2, 2001), a)) ** 2 @ weights).min()
    assert best.mean_error == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("kind", ["qutip", "numpy", "lists", "npy", "csv", "expressions"])
def test_operators_in_every_form(kind, tmp_path):
    a = qutip.destroy(3)
    objects = {"h": 1j * (a - a.dag()) + a.dag() * a, "l": 0.5 * a, "s": qutip.coherent(3, 0.5j)}
    objects["e"] = (qutip.basis(3, 0) + 1j * qutip.basis(3, 1)).unit()
    rho = qutip.operator_to_vector(objects["s"].proj())
    rho = qutip.vector_to_operator(qutip.liouvillian(objects["h"], [objects["l"]]).expm() * rho)

    def given(name):
        array, path = objects[name].full(), tmp_path / f"{name}.{kind}"
        if kind == "npy":
            np.save(path, np.asfortranarray(array))
        elif kind == "csv":
            np.savetxt(path, array, delimiter=",")
        elif kind == "expressions" and name == "h":
            return "1j*(destroy(3) - dag(destroy(3))) + dag(destroy(3))*destroy(3)"
        else:
            return {"qutip": objects[name], "numpy": array}.get(kind, array.tolist())
        return {"file": path}

    fields = {**RABI, "definitions": {"h": given("h")}, "hamiltonian": "u*h", "jumps": [given("l")]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the top level")  # three levels are all that is meant
        result = scored({**fields, "initial": given("s"), "target": given("e")})
    assert 1 - result.mean_error == pytest.approx(qutip.expect(rho, objects["e"]), abs=1e-10)


def test_a_system_does_not_follow_an_array_that_changes_later():
    h = np.array([[0, 1], [1, 0]], complex)
    system = load_system({**RABI, "definitions": {"h": h}, "hamiltonian": "u*h"})
    h *= 2
    assert scored(load_system(system, steps=3)).mean_error == pytest.approx(np.cos(1) ** 2)


def test_the_guess_is_sampled_at_the_start_of_each_step():
    system = load_system(with_law(1), steps=4, controls={"u": {"guess": "t**2"}})
    assert system.guess.ravel().tolist() == [0, 1 / 16, 1 / 4, 9 / 16]


def test_a_list_of_jumps_is_not_cut_at_inner_commas(tmp_path):
    path = tmp_path / "my.yaml"
    path.write_text(
        "parameters: {g: 0.2}\ncontrols: {u: {guess: 0}}\nduration: 1\nsteps: 2\n"
        "hamiltonian: u*kron(Z, Z)\njumps: [sqrt(g)*kron(Z, eye(2)), kron(eye(2), Z)/2]\n"
        "initial: kron(X, X)\ntarget: kron(X, X)\n"
    )
    assert 1 - scored(path).mean_error == pytest.approx(np.exp(-2 * (0.2 + 0.25)))


def test_expm_and_users_names_over_built_in_ones():
    fields = {"controls": {"X": {"guess": 1}}, "parameters": {"t": 0.5}, "duration": "4*t"}
    fields |= {"steps": 2, "hamiltonian": "X*t*Y", "gate": "expm(-0.3j*Y)"}
    wanted = abs(np.trace(expm(-0.7j * qutip.sigmay().full())) / 2) ** 2
    assert 1 - scored(fields).mean_error == pytest.approx(wanted)


def test_fields_are_overridden(cli):
    Path("my.yaml").write_text(TEXT)
    Path("pulse.csv").write_text("u\n1\n1\n")
    keys = ["system_file=my.yaml", "system.duration=2*pi/3", "system.parameters.a=0.4"]
    assert cli("evaluate", "pulse.csv", *keys, "plots=false", "output=out").code == 0
    found = pd.read_csv("out/members.csv")["fidelity"].tolist()
    assert found == pytest.approx([np.sin(0.8 * np.pi / 3) ** 2])
    gate = load_system("my.yaml", initial=None, target=None, gate="eye(2)", **{"parameters.a": 1})
    assert scored(gate).mean_error == pytest.approx(np.sin(1) ** 2)
    for key, message in [
        ("system.parameters.aa=1", "has no 'aa' among its parameters. Did you mean a?"),
        ("system.steps=0", "my.yaml, as overridden: steps: found 0"),
    ]:
        result = cli("system_file=my.yaml", key)
        assert (result.code, message in result.err) == (2, True)


@pytest.mark.parametrize("like", presets.choices("system"))
def test_new_writes_the_system_that_it_is_like(cli, like):
    assert cli("new", "my.yaml", f"like={like}").code == 0
    wanted = {key: part for key, part in load_system(like).fields.items() if key != "tuned_alpha"}
    np.testing.assert_equal(dict(load_system("my.yaml").fields), wanted)
    assert Path("my.yaml").read_text(encoding="utf-8").count("\n# ") > 8


def test_new_never_overwrites(cli):
    Path("my.yaml").write_text("mine")
    assert (cli("new", "my.yaml").code, Path("my.yaml").read_text()) == (2, "mine")


# What is replaced, by what, the line that is blamed, and the message.
MISTAKES = [
    ("duration", "durations", 5, "unknown field 'durations'. Did you mean duration?"),
    ("guess", "gues", 4, "unknown field 'gues'. Did you mean guess?"),
    ("uniform", "unifrom", 2, "Did you mean uniform?"),
    ("uniform: [0.5, 1.5]", "law: cauchi", 2, "no law 'cauchi'. Did you mean cauchy?"),
    ("a*u*X", "aa*u*X", 7, "unknown name 'aa'. Did you mean a?"),
    ("a*u*X", "sine(a)*u*X", 7, "unknown function 'sine'. Did you mean sin?"),
    (ENDS, f"{ENDS}\nfidelity: overlab", 10, "Did you mean overlap?"),
    (ENDS, f"{ENDS}\nsteps: 3", 10, "twice"),
    ("  u: {guess: 1}", "  u: {guess: 1}\n  u: {guess: 2}", 5, "twice"),
    ("  u: {guess: 1}", "  u: {guess: 1}\n  a: {guess: 2}", 2, "is taken by my.yaml, line 5"),
    ("a*u*X", "a*u*X + eye(3)", 7, "2 × 2 matrix added to a 3 × 3 matrix"),
    ("a*u*X", "a*u*X*eye(3)", 7, "write kron(A, B)"),
    ("a*u*X", "a*u*X + 1", 7, "Multiply the number by an operator"),
    ("[0, 1]", "[0, 1, 0]", 9, "found a vector of 3 entries, and expected a vector of 2"),
    (ENDS, f"{ENDS}\njumps:\n- Z\n- destroy(3)", 12, "3 × 3 matrix, and expected 2 × 2"),
    (ENDS, "gate: eye(3)", 8, "3 × 3 matrix, and expected 2 × 2"),
    (ENDS, "gate: X\nsubspace: [0, 2]", 9, "different levels from 0 to 1"),
    ("a*u*X", "a*u*destroy(2)", 7, "not Hermitian: entry [0, 1]"),
    ("a*u*X", "a*u*X - 1e-6j*Z", 7, "not Hermitian"),
    ("a*u*X", "exp(1j*a*u)*X", 7, "not Hermitian"),
    ("a*u*X", "a*u*X + expect(destroy(2))*X", 7, "not Hermitian"),
    ("a*u*X", "a*u*X + heaviside(t - 0.99)*destroy(2)", 7, "not Hermitian"),
    ("a*u*X", "a*sqrt(u - 0.999)*X + destroy(2)", 7, "not Hermitian"),
    (ENDS, "gate: X + Z", 8, "not unitary"),
    (ENDS, "gate: a*X", 8, "not unitary"),
    ("[0.5, 1.5]", "[1.5, 0.5]", 2, "upside down. Write [0.5, 1.5]"),
    ("guess: 1", "min: 1, max: -1", 4, "upside down"),
    ("uniform: [0.5, 1.5]", "normal: [1, -1]", 2, "not negative"),
    ("uniform: [0.5, 1.5]", "values: [1, 2], weights: [1]", 2, "expected 2 weights"),
    ("a*u*X", "u/(a - 1)*X", 7, "not finite for the member with a = 1"),
    (ENDS, f"{ENDS}\njumps: [sqrt(a - 0.6)*Z]", 10, "not finite for the member with a = 0.5"),
    (ENDS, f"{ENDS}\nbest_fidelity: a - 0.5", 10, "it is 0 for the member with a = 0.5"),
    ("[0, 1]", "[0, a - 0.5]", 9, "zero or not finite for some member"),
    ("guess: 1", "guess: 1/t", 4, "not finite at t = 0"),
    ("a*u*X", "2 pi*a*u*X", 7, "For a product write 2*pi"),
    ("a*u*X", "a*u*exp(X)", 7, "Write expm(A)"),
    ("guess: 1", "guess: a", 4, "may depend only on t"),
    ("steps: 2", "steps: 2.5", 6, "expected a whole number"),
    (ENDS, f"{ENDS}\ngate: X", 8, "Give a gate, or initial and target"),
    (ENDS, f"{ENDS}\njumps: [Z]\nfidelity: projection", 11, "Use probability or overlap"),
    (ENDS, "initial: eye(2) + 2*Z\ntarget: Z", 8, "or a density matrix"),
    (ENDS, "initial: Z\ntarget: eye(2) + Z", 9, "expected a traceless operator"),
    (ENDS, "initial: eye(2) + Z\ntarget: eye(2) + 2*Z", 9, "a vector, a projector or a density"),
    (ENDS, "initial: eye(2) + Z\ntarget: destroy(2)", 9, "a vector, a projector or a density"),
    (f"u*X\n{ENDS}", "u*expect(Z)*X\ngate: X", 7, "expect() needs one state"),
]


@pytest.mark.parametrize(("old", "new", "line", "text"), MISTAKES, ids=[m[1] for m in MISTAKES])
def test_a_mistake_gets_its_file_and_line(cli, old, new, line, text):
    Path("my.yaml").write_text(TEXT.replace(old, new))
    result = cli("system_file=my.yaml")
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert result.err.startswith(f"error: my.yaml, line {line}: ")
    assert text in result.err
    assert os.listdir() == ["my.yaml"]


def test_a_sparse_matrix_is_not_mistaken_for_another_thing():
    system = load_system({**RABI, "definitions": {"h": sparse.eye(2)}, "hamiltonian": "u*h"})
    assert np.array_equal(system.fields["definitions"]["h"], np.eye(2))


@pytest.mark.parametrize(("name", "formula", "line"), [("a", "u*X", 2), ("u", "a*X", 4)])
def test_an_unused_name_gets_a_warning(tmp_path, name, formula, line):
    path = tmp_path / "my.yaml"
    path.write_text(TEXT.replace("a*u*X", formula) + "definitions: {idle: a*u}\n")
    with pytest.warns(Notice, match=f"my.yaml, line {line}: .*'{name}' is unused"):
        load_system(path)


def test_a_fidelity_above_the_best_gets_a_warning():
    with pytest.warns(Notice, match="above best_fidelity"):
        result = scored(load_system(with_law(1), best_fidelity=0.5))
    assert result.mean_error == pytest.approx(1 - 2 * np.sin(1) ** 2)


def test_a_costly_grid_says_so():
    with pytest.warns(Notice, match="15,625 gradients .* sampler=monte_carlo"):
        sample(load_system("spin6d"), "grid", 5)


@pytest.mark.parametrize(
    "text",
    [
        "open('ran', 'w')",
        "a.__class__",
        "(lambda: 1)()",
        "${oc.env:CANARY}",
        "!!python/object/apply:os.mkdir [ran]",
        "{_target_: os.mkdir, path: ran}",
    ],
)
def test_nothing_is_executed_or_interpolated(cli, monkeypatch, text):
    monkeypatch.setenv("CANARY", "3.125")
    Path("my.yaml").write_text(TEXT.replace("duration: 1", f"duration: {text}"))
    result = cli("system_file=my.yaml")
    assert (result.code, os.listdir()) == (2, ["my.yaml"])
    assert re.match("error: my.yaml, line 5", result.err)
    assert "3.125" not in result.err


def test_a_label_stays_text_in_the_run_folder(cli, monkeypatch):
    monkeypatch.setenv("CANARY", "3.125")
    Path("my.yaml").write_text(TEXT + "units: {time: '${oc.env:CANARY}'}\n")
    assert cli("system_file=my.yaml", "iterations=1", "plots=false", "output=run").code == 0
    assert evaluate("run").system.units.time == "${oc.env:CANARY}"


def test_a_pickle_is_not_loaded(cli):
    class Marker:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    np.save("h.npy", np.array([Marker()]))
    Path("my.yaml").write_text(TEXT + "definitions: {h: {file: h.npy}}\n")
    result = cli("system_file=my.yaml")
    assert (result.code, Path("ran").exists()) == (2, False)
    assert "pickles are never loaded" in result.err
