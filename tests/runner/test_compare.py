import json

import pandas as pd
import pytest
from support.drawing import assert_readable, watch_figures

SHORT = ("iterations=4", "M_test=8", "plots=false")


def table(folder):
    return pd.read_csv(folder / "summary.csv")


def keys_of(frame):
    return list(frame.columns[1 : frame.columns.get_loc("mean_error")])


def test_runs_are_labelled_by_the_keys_in_which_they_differ(cli, tmp_path, monkeypatch):
    cli(*SHORT, "M=2", "output=a")
    cli(*SHORT, "M=8", "eval_every=2", "output=M=8, é")
    figures = watch_figures(monkeypatch)
    result = cli("compare", "a", "M=8, é", "output=both")
    assert result.code == 0 and "both" in result.out
    frame = table(tmp_path / "both")
    assert keys_of(frame) == ["M"] and list(frame.M) == [2, 8]
    assert {"M=2", "M=8"} <= set(assert_readable(figures["convergence.png"]))
    lines = figures["convergence.png"].axes[0].lines
    for run, error, line in zip(frame.run, frame.mean_error, lines, strict=True):
        summary = json.loads((tmp_path / run / "summary.json").read_text())
        assert error == pytest.approx(summary["mean_error"], rel=1e-12)
        history = pd.read_csv(tmp_path / run / "history.csv")
        assert line.get_xydata() == pytest.approx(history[["gradient_evals", "mean_error"]].values)


def test_two_systems_differ_by_their_name_and_not_by_every_field(cli, tmp_path):
    cli(*SHORT, "system=two_level", "output=a")
    cli(*SHORT, "system=spin3d", "output=b")
    cli(*SHORT, "system=spin3d", "system.duration=3", "output=c")
    cli("compare", "a", "b", "output=ab", "plots=false")
    cli("compare", "b", "c", "output=bc", "plots=false")
    assert keys_of(table(tmp_path / "ab")) == ["system"]
    assert keys_of(table(tmp_path / "bc")) == ["system.duration"]


def test_a_sweep_is_pooled_over_its_seeds_beside_a_run(cli, tmp_path):
    cli("-m", *SHORT, "M=1,2", "seed=range(3)", "output=sweep")
    cli(*SHORT, "M=16", "output=run")
    result = cli("compare", "sweep", "run", "output=both", "plots=false")
    assert len(table(tmp_path / "both")) == 7
    rows = {line.split()[0]: line.split() for line in result.out.splitlines() if "M=" in line}
    assert {name: row[-1] for name, row in rows.items()} == {
        "M=1": "3/3",
        "M=2": "3/3",
        "M=16": "1/1",
    }
    median = table(tmp_path / "sweep").query("M == 2").mean_error.median()
    assert float(rows["M=2"][1]) == pytest.approx(median, rel=1e-3)


def test_a_key_that_only_one_run_has_still_names_both(cli):
    cli(*SHORT, "output=a")
    cli(*SHORT, "limit=2", "output=b")
    lines = cli("compare", "a", "b", "plots=false").out.splitlines()
    assert {line.split()[0] for line in lines[1:3]} == {"limit=null", "limit=2"}


def test_equal_runs_are_told_apart_by_their_folders(cli, tmp_path):
    cli(*SHORT, "output=a")
    cli(*SHORT, "output=b")
    cli("compare", "a", "b", "./a", "output=both", "plots=false")
    assert sorted(table(tmp_path / "both").folder) == ["a", "b"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to compare"),
        (["absent"], "absent is not a folder"),
        (["empty"], "holds no config.yaml or sweep.yaml"),
        (["empty", "M=4"], "compare takes no M="),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, tmp_path, words, message):
    (tmp_path / "empty").mkdir()
    result = cli("compare", *words)
    assert result.code == 2 and message in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["empty"]
