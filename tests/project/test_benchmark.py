"""The parts of the benchmark that need no peer. Nothing here depends on a clock."""

import csv
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from ensemble_ctl import load_system

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "scripts"))

from benchmark import cases, eigh_peer, jax_variants, peak, solve, startup, tables, timing  # noqa: E402


@pytest.mark.parametrize("name", ["two_level", "lambda3", "transmon_gate"])
def test_the_peers_are_given_the_problem_that_the_kernel_solves(name):
    case = cases.Case(load_system(name), 3)
    loss = case.engine.gradient(case.pulse, case.batch)[0]
    for model in (case.model, case.model.in_complex_numbers()):
        assert model.weights @ model.loss(model.readouts(case.pulse)) == pytest.approx(loss, 1e-10)
    assert jax_variants.folds(case.model) == (name == "two_level")
    assert set(jax_variants.shortlist(case.model)) <= set(jax_variants.every_variant(case.model))


@pytest.mark.parametrize("name", ["lambda3", "transmon_gate"])
def test_the_eigh_peer_has_the_kernels_gradient(name):
    case = cases.Case(load_system(name), 2)
    assert case.check("eigh", eigh_peer.compiled(case.natural_model)) < 1e-10


def test_a_wrong_gradient_ends_the_benchmark():
    case = cases.Case(cases.dense(3, 40), 2)
    right = case.numpy_gradient()
    assert case.check("numpy", right) < cases.AGREEMENT
    with pytest.raises(SystemExit, match="rival disagrees"):
        case.check("rival", lambda pulse: (0.0, right(pulse)[1] * (1 + 1e-6)))


def test_gauss_members_have_the_variance_of_the_law():
    members = solve.gauss_members(load_system("two_level"), 3)
    assert members.weights @ (members.values - 1) ** 2 == pytest.approx([0.4**2 / 12] * 2)


def test_the_peak_loop_does_all_that_it_is_credited_with():
    loop, sums = peak.multiply_add_loop(1000)
    loop()
    assert np.all(sums == 1000)


def test_timers_take_turns_and_give_their_medians():
    ticks = iter([1, 10, 2, 90, 9, 20])
    assert timing.interleaved({"a": ticks.__next__, "b": ticks.__next__}, 3) == {"a": 2, "b": 20}


def test_the_import_check_sees_a_heavy_import():
    assert startup.heavy_imports("--help") == []
    assert "numpy" in startup.heavy_imports("--cfg", "job")


def test_tables_reach_the_page_with_their_defeats(tmp_path):
    table, defeats = tables.Table("race", ("case", "ratio")), tables.Defeats("race")
    table.add("near", 14.94)
    table.add("far", 2345.6)
    defeats.consider("won", "peer", 1.0, 2.0)
    defeats.consider("lost", "peer", 3.0, 2.0)
    table.save(tmp_path)
    defeats.save(tmp_path)

    page = tables.filled("<!-- table: race -->\n\n| old |\n\n<!-- table: defeats -->\n", tmp_path)
    assert "| near | 14.9 |\n| far | 2,350 |\n" in page
    assert "| lost | peer | 1.50 |" in page
    assert not re.search("old|won", page)
    assert tables.filled(page, tmp_path) == page
    with open(tmp_path / "race.csv", encoding="utf-8") as file:
        assert list(csv.reader(file))[1] == ["near", "14.94"]
