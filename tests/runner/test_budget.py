"""Work is sized to `stop.seconds`, and grows linearly. These count work; none reads a clock."""

import tracemalloc

import numpy as np
import pytest

import ensemble_ctl as ec

OPEN_LADDER = {
    "definitions": {"a": "destroy(16)"},
    "controls": {"p": {"guess": 0.3}},
    "duration": 2,
    "steps": 100,
    "hamiltonian": "w*dag(a)*a + p*(a + dag(a))",
    "jumps": ["0.1*a"],
    "initial": "basis(16, 0)",
    "target": "basis(16, 1)",
}


def test_a_long_table_is_not_scored_whole_within_a_second():
    table = {"w": np.random.default_rng(0).normal(0, 0.1, 100_000)}
    with pytest.warns(ec.Notice, match=r"stop\.seconds"):
        result = ec.optimize(OPEN_LADDER | {"parameters_file": table}, stop={"seconds": 1})
    certificate = result.summary["certificate"]
    assert certificate["members"] < 10_000 and not certificate["exact"]


def test_costly_members_come_in_smaller_samples():
    system = ec.load_system("sqrt_iswap", parameters={"unused": {"uniform": [0, 1]}})
    with pytest.warns(ec.Notice, match=r"stop\.seconds"):
        result = ec.optimize(system, optimizer="lbfgs", stop={"seconds": 1})
    assert result.summary["test_members"] < 300


@pytest.mark.parametrize("kind", ["splines", "bandwidth"])
def test_the_memory_of_a_basis_grows_with_the_steps_alone(kind):
    def peak(steps):
        basis = {"splines": steps // 20} if kind == "splines" else {"bandwidth": steps / 80}
        controls = {name: {"guess": 1, "basis": basis} for name in ("u1", "u2")}
        system = ec.load_system("two_level", controls=controls, steps=steps)
        tracemalloc.start()
        try:
            ec.optimize(system, iterations=2, M_test=8)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(200)  # what is imported and compiled once does not count
    assert peak(20_000) < 15 * peak(2_000)


def test_limit_leaves_a_frozen_control_alone_and_says_so():
    controls = {"u1": {"guess": 2, "frozen": True}, "u2": {"guess": 0.1}}
    with pytest.warns(ec.Notice, match="u1.*frozen|frozen.*u1"):
        result = ec.optimize(ec.load_system("two_level", controls=controls), limit=1, iterations=20)
    assert set(result.controls.u1) == {2} and result.controls.u2.abs().max() <= 1
