"""A short, seeded run of each fuzzer, and the inputs that once broke a reader."""

import numpy as np
import pytest
from scipy import stats
from support.fuzzing import INPUTS, SPIN, attempt, generate, spin

from ensemble_ctl.files.yaml.documents import dump_yaml


@pytest.mark.parametrize("reader", INPUTS)
def test_a_reader_gives_a_value_or_one_plain_message(reader, tmp_path):
    accepted = set()
    generate(INPUTS[reader](), 0, 200, lambda data: accepted.add(attempt(reader, data, tmp_path)))
    assert accepted == {True, False}


def law(name, **numbers):
    return {"parameters": {"w": {"law": name, **numbers}}}


# The changes to a sound system, and whether it is still sound.
SYSTEMS = {
    "line break in a key": ({"a\nb": 1}, False),
    "endless key": ({"definitions": {"a" * 5000: "1/0"}}, False),
    "law that warns": (law("beta", a=0.5, b=3), True),
    "law far from zero": (law("poisson", mu=1e8), True),
    "law with an endless tail": (law("zipf", a=1.1), False),
    "law of a billion values": (law("betabinom", n=1e9, a=2, b=2), False),
    "law whose search gives up": (law("betanbinom", n=5, a=0.5, b=2), False),
}


@pytest.mark.parametrize("case", SYSTEMS)
def test_a_system_that_once_broke_the_reader(case, tmp_path):
    changes, sound = SYSTEMS[case]
    assert attempt("systems", dump_yaml(SPIN | changes).encode(), tmp_path) == sound


def test_a_control_character_quoted_by_pypulseq_stays_out_of_the_message(tmp_path):
    assert not attempt("shapes", b"\x1b[2J\n[VERSION]\nmajor 1\n", tmp_path)


def test_a_tabulated_law_has_scipys_quantiles():
    units = np.random.default_rng(0).random((100, 1))
    values = spin(**law("logser", p=0.99, loc=2)).ensemble.at(units)
    assert np.array_equal(values, stats.logser(0.99, loc=2).ppf(units))
