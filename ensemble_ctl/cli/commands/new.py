"""`ensemble-ctl new FILE [like=SYSTEM]`: a system file to edit, with each field explained."""

import os
import re
from pathlib import Path

from ensemble_ctl.cli.arguments import split_keys, subject_and_keys
from ensemble_ctl.errors import InputError, command_line
from ensemble_ctl.files import presets
from ensemble_ctl.files.atomic import write_together
from ensemble_ctl.runner.keys import check_name

_NOTES = {
    "parameters": """\
What differs between members. Each is a number, {uniform: [low, high]}, {normal: [mean, sd]},
{values: [...], weights: [...]}, or a SciPy law such as {law: cauchy, loc: 0, scale: 1}.""",
    "definitions": "Named numbers, expressions and operators; {file: h0.npy} reads a matrix.",
    "controls": """\
What the pulse sets. guess is an expression in t. Each may also have min, max, slew, zero_ends,
frozen, constant, basis: {splines: 12} or {bandwidth: 5}, and filter: {time_constant: 0.1}.""",
    "channels": "Two controls that share a transmitter. max bounds their joint amplitude.",
    "duration": "The length of the pulse, and the number of steps on which it is constant.",
    "hamiltonian": """\
H, with hbar = 1 and no hidden 2*pi. It knows X Y Z, Ix Iy Iz, eye(n), destroy(n), basis(n, k),
dag, kron, expect, t and the usual functions. Between operators * is the matrix product.""",
    "generator": "X in dC/dt = X C. For a quantum system give hamiltonian instead.",
    "jumps": "Lindblad operators, each with the root of its rate.",
    "initial": "Two vectors, or two operators such as Iz and Ix. Or give gate in place of both.",
    "gate": "The wanted unitary. Or give initial and target instead.",
    "subspace": "The levels that the gate acts on.",
    "fidelity": "probability (|z|^2), overlap (|z|) or projection (Re z).",
    "best_fidelity": "The best that a member can reach. Its error is 1 - fidelity/best_fidelity.",
    "goals": """\
Several things that the one pulse must do. Each has its own parameters, and a target or gate with
a tolerance, or requirements such as require: {Mxy: {near: 0, within: 0.01}}.""",
    "require": "Each observable must end within a distance of a value, on every member.",
    "observables": "Named operators to read from the state. Two levels have Mx My Mz Mxy Mphase.",
    "unknowns": "Numbers that are optimised with the pulse, such as a virtual Z angle.",
    "noise": "Gaussian processes that the equation uses by name, each with its spectrum in f.",
    "maps": "Arrays of one shape (.npy, .mat, NIfTI). Each voxel in the mask is a member.",
    "gradients": "The controls that are a scanner's gradients, by their axes.",
    "units": "They label plots and convert instrument files. They never rescale the equation.",
    "tuned_alpha": "The rates of the built-in system. Without them, they are derived from yours.",
}
_OPTIONAL = {
    "parameters_file": "field_map.csv  # measured members, with an optional weight column",
    "definitions": "{a: destroy(3)}",
    "channels": "{rf: {x: ux, y: uy, max: 10}}",
    "jumps": "[sqrt(0.01)*destroy(2)]",
    "tolerance": "1e-3  # the largest error that any member may have",
    "penalties": "{power: 1e-4, slope: 1e-6}",
    "units": "{time: s, control: Hz}",
}


def command(words: list[str]) -> int:
    if words and re.fullmatch(r"(?!like=).*=.*\.ya?ml", words[0]):  # a name, though it holds "="
        path, words = Path(os.path.expanduser(words[0])), words[1:]
    else:
        path, words = subject_and_keys(words, "new FILE [like=SYSTEM]")
    texts = split_keys(words)
    for key in texts:
        check_name(key, ["like"], "new")
    model = presets.path_of("system", texts.get("like", presets.completed({})["system"]), "like")
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists already, and nothing is ever overwritten. Name a new file."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
        path.unlink()
    except OSError as error:
        raise InputError(f"can't write {path}: {error.strerror}. Name another file.") from None
    text = model.read_text(encoding="utf-8")
    write_together({**_files_beside(model, text, path.parent), path: _commented(text)})
    print(f"wrote {path}. Edit it, then run:")
    print(command_line(["ensemble-ctl", f"system_file={path}", "experiment=best"]))
    return 0


def _files_beside(model: Path, text: str, folder: Path) -> dict[Path, bytes | str]:
    """Copies of the maps that an example names, unless they are there already."""
    named = [each for each in model.parent.iterdir() if each != model and f" {each.name}" in text]
    copies = {folder / each.name: each.read_bytes() for each in named}
    for copy, content in copies.items():
        if os.path.lexists(copy) and not (copy.is_file() and copy.read_bytes() == content):
            raise InputError(f"the example needs {copy}, and that is another file. Move it away.")
    return {copy: content for copy, content in copies.items() if not copy.exists()}


def _commented(text: str) -> str:
    lines, fields = [], set()
    for line in text.splitlines():
        fields.add(field := line.partition(":")[0])
        if field in _NOTES:
            lines += ["", *(f"# {note}" for note in _NOTES[field].splitlines())]
        lines.append(f"# {line}" if field == "tuned_alpha" else line)
    lines += ["", "# More that a system file can say:"]
    lines += [
        f"# {field}: {example}" for field, example in _OPTIONAL.items() if field not in fields
    ]
    return "\n".join(lines) + "\n"
