"""YAML is read as plain data, the way people type it, and within limits."""

import math

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError
from ensemble_ctl.files.yaml.documents import dump_yaml, parse_value, parse_yaml, read_yaml


def parsed(text):
    return parse_yaml(text, "my.yaml").data


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("-.5", -0.5),
        ("−2", -2),
        ("010", 10),
        ("1.", 1.0),
        ("-.inf", -math.inf),
        ("true", True),
        ("null", None),
        ("no", "no"),
        ("1:30", "1:30"),
        ("2024-05-01", "2024-05-01"),
        ("'12'", "12"),
        ("${oc.env:HOME}", "${oc.env:HOME}"),
        ("[0,1]", [0, 1]),
        ("[kron(X, Z), basis(2, 0)]", ["kron(X, Z)", "basis(2, 0)"]),
        ("{guess: max(t, 1), on: 2}", {"guess": "max(t, 1)", "on": 2}),
    ],
)
def test_a_value_means_the_same_in_a_file_and_on_a_command_line(text, value):
    for found in (parsed(f"key: {text}")["key"], parse_value(text)):
        assert (found, type(found)) == (value, type(value))


def test_anchors_and_merges_agree_with_pyyaml():
    text = (
        "a: &a {x: 1, y: [2, 3]}\nb: *a\nc: {y: 4, <<: *a}\nd: {<<: [{x: 5}, *a]}\ne: >\n  f\n  g"
    )
    assert parsed(text) == yaml.safe_load(text)


def test_each_value_knows_its_line():
    lines = parse_yaml("# note\na:\n  b:\n    - 1\n\n    - 2\nc: 3\n", "my.yaml").lines
    assert [lines[path] for path in [("a",), ("a", "b"), ("a", "b", 1), ("c",)]] == [2, 3, 6, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice, here and on line 1"),
        ("a:\n\tb: 1", "line 2: .* indented with a tab"),
        ("a: [0,8, 1,2]", "line 1: '0,8' has a decimal comma"),
        ("a: {max: 2,5}", "line 1: '2,5' has a decimal comma"),
        ("a: {max:2}", "line 1: .* space after the colon"),
        ("a: 1\nb:2\nc: 3", "line 2: .* space after the colon"),
        ("a: [1, 2\nb: 3", "line 1: .* bracket that is not closed"),
        ('a: "C:\\maps"', "line 1: .* stray backslash"),
        ("a: 1\n---\nb: 2", "line 3: a second document"),
        ("a: &a [*a]", "line 1: .* no finished anchor"),
        ("[a]: 1", "line 1: found brackets where a name belongs"),
        ("a: 1\nb: \x07", "line 2: found the control character"),
        ('a: "\\UFFFFFFFF"', "line 1: found an escape"),
    ],
)
def test_a_slip_is_named_with_its_line(text, message):
    with pytest.raises(InputError, match=f"my.yaml, {message}"):
        parsed(text)


def test_a_tag_runs_nothing(tmp_path):
    with pytest.raises(InputError, match="Tags are not read"):
        parsed(f"a: !!python/object/apply:os.mkdir ['{tmp_path}/made']")
    assert not list(tmp_path.iterdir())


def multiplied(first, template, levels=30):
    rows = [f"a{n + 1}: &a{n + 1} " + template.replace("*", f"*a{n}") for n in range(levels)]
    return "\n".join([f"a0: &a0 {first}", *rows])


BOMBS = {
    "brackets": ("a: " + "[" * 100_000, "levels of nesting"),
    "indentation": ("".join(" " * n + "a:\n" for n in range(500)), "levels of nesting"),
    "nested aliases": (multiplied("1", "[*]", 500), "levels of nesting"),
    "aliases": (multiplied("1", "[*, *, *, *]"), "values, aliases expanded"),
    "merges": (multiplied("{}", "{<<: [*, *, *, *]}"), "values, aliases expanded"),
    "aliased text": (multiplied("x" * 100_000, "[*, *]", 5), "characters, aliases expanded"),
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_input_past_a_limit_names_it(bomb):
    text, what = BOMBS[bomb]
    with pytest.raises(InputError, match=rf"line \d+: found .*{what}, and the limit is"):
        parsed(text)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    (tmp_path / "big.yaml").write_bytes(b"#" * (limits.YAML_BYTES + 1))
    with pytest.raises(InputError, match=f"the limit is {limits.YAML_BYTES:,}"):
        read_yaml(tmp_path / "big.yaml")


AWKWARD = ["${a}", "a\nb", "=1", "\\", "no", "1e3", "010", "<<", "a: b", "f(a, b", "\xa0", "~", ""]
TEXT = st.sampled_from(AWKWARD) | st.text(max_size=6)
DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXT,
    lambda part: st.lists(part, max_size=3) | st.dictionaries(TEXT, part, max_size=3),
    max_leaves=6,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(DATA)
def test_what_is_written_reads_back_here_and_in_pyyaml(data):
    text = dump_yaml({"data": data})
    assert parsed(text) == yaml.safe_load(text) == {"data": data}


def test_arrays_are_written_as_lists():
    assert dump_yaml({"a": np.array([1e-20, 2]), "b": np.int64(3)}) == "a: [1.0e-20, 2.0]\nb: 3\n"
