"""System files as they are typed mean what the clean file means, or name their slip."""

import numpy as np
import pytest
from scipy.linalg import expm

import ensemble_ctl
from ensemble_ctl.errors import InputError, Notice

pytestmark = pytest.mark.filterwarnings("error::ensemble_ctl.errors.Notice")

CLEAN = """\
parameters:
  shift: -0.5
  gain: {values: [0.9, 1.1]}
controls:
  u: {guess: 1}
duration: 2
steps: 10
hamiltonian: shift*Z + 0.001*Y + gain*u*X
initial: [1, 0]
target: [0, 1]
"""
BLOCKS = CLEAN.replace("{values: [0.9, 1.1]}", "\n    values:\n    - 0.9\n    - 1.1")
MATRIX = "[[shift, gain*u - 0.001j], [gain*u + 0.001j, -shift]]"
FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("shift", "δ").encode("utf-16"),
    "code page": ("# 2 µs, Größe\n" + CLEAN.replace("*", "×").replace("-", "–")).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "document marks": f"---\n{CLEAN}...\n",
    "blocks": BLOCKS,
    "exponents": CLEAN.replace("0.001", "1e-3").replace("-0.5", "-5e-1").replace("10", "1e1"),
    "bare point": CLEAN.replace("-0.5", "-.5").replace(": 2", ": 2."),
    "leading zeros": CLEAN.replace("10", "010").replace("0.001", "010/1e4"),
    "quoted numbers": CLEAN.replace("-0.5", '"-0.5"').replace("10", "'10'"),
    "no and on": CLEAN.replace("shift", "no").replace("gain", "on"),
    "python's words": CLEAN.replace("shift", "lambda").replace("gain", "in"),
    "built-in names": CLEAN.replace("shift", "E").replace("gain", "pi"),
    "greek": CLEAN.replace("shift", "Δω").replace("gain", "ε_1"),
    "two kinds of mu": CLEAN.replace("gain:", "\N{MICRO SIGN}:").replace("gain", "μ"),
    "pasted minus": CLEAN.replace("-", "−").replace("+ gain", "− (–gain)"),
    "pasted products": CLEAN.replace("0.001*", "1 × 10⁻³·"),
    "non-breaking spaces": CLEAN.replace(" ", "\xa0"),
    "zero-width spaces": CLEAN.replace("gain:", "gain\u200b:"),
    "tabs between words": CLEAN.replace(": ", ":\t").replace("\n", "\t# note\n"),
    "continued line": CLEAN.replace(" + gain", "\n  + gain"),
    "matrix": CLEAN.replace("shift*Z + 0.001*Y + gain*u*X", MATRIX),
    "calls in a list": CLEAN.replace("[0, 1]", "[min(0, 1), max(0, 1)]"),
}


def fidelity(gain):
    hamiltonian = np.array([[-0.5, gain - 0.001j], [gain + 0.001j, 0.5]])
    return abs(expm(-2j * hamiltonian)[1, 0]) ** 2


def saved(folder, content):
    path = folder / "my.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_is_the_clean_system(path):
    system = ensemble_ctl.load_system(path)
    result = ensemble_ctl.evaluate(system.guess, system=system, engine="numpy")
    assert system.steps == 10
    assert sorted(set(result.members["fidelity"])) == pytest.approx([fidelity(1.1), fidelity(0.9)])


@pytest.mark.parametrize("form", FORMS)
def test_each_form_means_the_clean_system(tmp_path, form):
    assert_is_the_clean_system(saved(tmp_path, FORMS[form]))


def test_letters_from_an_unknown_code_page_are_noticed(tmp_path):
    with pytest.warns(Notice, match="line 2: the file is not UTF-8"):
        assert_is_the_clean_system(saved(tmp_path, CLEAN.replace("shift", "δ").encode("cp1253")))


SLIPS = {
    "tab": (CLEAN.replace("  gain", "\tgain"), "line 3: .* indented with a tab"),
    "comma in a number": (CLEAN.replace("-0.5", "-0,5"), "line 2: .* decimal comma"),
    "comma in a formula": (CLEAN.replace("0.001", "0,001"), "line 8: .* decimal comma"),
    "comma in a list": (CLEAN.replace("0.9, 1.1", "0,9, 1,1"), "line 3: .* decimal comma"),
    "comma in braces": (CLEAN.replace("guess: 1", "guess: 1,5"), "line 5: .* decimal comma"),
    "comma in a range": (
        CLEAN.replace("values: [0.9, 1.1]", "uniform: [0,9,1,1]"),
        "line 3: .* decimal comma",
    ),
    "comma in a block list": (BLOCKS.replace("0.9", "0,9"), "line 5: .* decimal comma"),
    "semicolons too": (CLEAN.replace("0.9, 1.1", "0,9; 1,1"), "line 3: .* decimal comma"),
    "unit": (CLEAN.replace(": 2", ": 2 ms"), "line 6: .* numbers carry no units"),
    "no product sign": (CLEAN.replace("0.001*Y", "0.001Y"), r"line 8: .* write 0.001\*Y"),
    "misspelt field": (CLEAN.replace("steps", "Steps"), "line 7: .* Did you mean steps"),
    "code": (CLEAN.replace("0.001", "__import__('os').getpid()"), 'line 8: .* found "\'"'),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_named_with_its_line(tmp_path, slip):
    content, message = SLIPS[slip]
    with pytest.raises(InputError, match=f"my.yaml, {message}"):
        ensemble_ctl.load_system(saved(tmp_path, content))


def test_relative_paths_count_from_the_files_own_folder(tmp_path, monkeypatch):
    home = tmp_path / "my lab"
    (home / "maps").mkdir(parents=True)
    (home / "maps" / "b1 é.csv").write_text("Gain\n0,9\n1,1\n", "utf-16")
    np.save(home / "drive.npy", [[0, 1], [1, 0]])
    np.save(tmp_path / "drive.npy", np.eye(2))
    text = CLEAN.replace("  gain: {values: [0.9, 1.1]}", "parameters_file: maps/b1 é.csv")
    saved(home, text + "definitions:\n  X: {file: drive.npy}\n")
    monkeypatch.chdir(tmp_path)
    assert_is_the_clean_system("my lab/my.yaml")
