"""The parts of a system that come from other files or from Python, and their copies in a run.

`resolved` turns them all into arrays and plain data, so the model never opens a file. `stored` is
its reverse: it gives fields and files from which the same system is read again, wherever the
originals have gone.
"""

import enum
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError
from ensemble_ctl.expressions import syntax
from ensemble_ctl.expressions.fields import Field, KeyPath
from ensemble_ctl.files import python_objects
from ensemble_ctl.files.maps import read_maps
from ensemble_ctl.files.npy import in_double_precision, npy_bytes
from ensemble_ctl.files.tables import arrays
from ensemble_ctl.files.tables.frames import Frame
from ensemble_ctl.files.tables.members import Columns, ensemble_in, read_ensemble
from ensemble_ctl.files.tables.writing import format_table
from ensemble_ctl.model.names import names_used
from ensemble_ctl.model.system import System

OPERATORS = ("hamiltonian", "generator", "initial", "target", "gate", "maximize", "minimize")
_GROUPS_OF_OPERATORS = ("definitions", "jumps", "observables", "subspace", "target_subspace")
_TABLES = ("parameters_file", "maps")
_NAMING = ("parameters", "definitions", "controls", "unknowns", "noise", "observables")
_LONGEST_LIST = 100  # of samples in config.yaml, which is for people to read and has a limit

PathOf = Callable[[Field], Path]  # finds the file that a field names


class Kind(enum.Enum):
    """The kinds of field that may hold an array. The value names its copies in a run."""

    OPERATOR = "operator"
    GUESS = "guess"
    IMPULSE = "impulse"
    SPECTRUM = "spectrum"

    @classmethod
    def at(cls, path: KeyPath) -> "Kind | None":
        match path:
            case ("goals", _, *within_goal):
                return cls.at(tuple(within_goal))
            case ("controls", _, "guess"):
                return cls.GUESS
            case ("controls" | "channels", _, "filter", "impulse"):
                return cls.IMPULSE
            case ("noise", _, "spectrum"):
                return cls.SPECTRUM
            case (key, *within) if key in OPERATORS or (within and key in _GROUPS_OF_OPERATORS):
                return cls.OPERATOR
        return None


def resolved(root: Field, path_of: PathOf) -> dict[str, Any]:
    """The fields as the model takes them. `parameters_file` and `maps` are columns by name."""
    reader = _Reader(root, path_of)
    given = root.entries("duration: 2")
    fields = {key: None if key in _TABLES else reader.read(field) for key, field in given.items()}
    plain = Field(fields, (), root.locate)
    _expand_qutip_lists(plain)
    if root["parameters_file"]:
        with root["parameters_file"].blamed():
            fields["parameters_file"] = reader.measured(root["parameters_file"], names_used(plain))
    if root["maps"]:
        with root["maps"].blamed():
            fields["maps"] = read_maps(root["maps"], path_of, _declared(plain), names_used(plain))
    return fields


def stored(system: System) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The system's fields as plain data, and the files, by relative path, that they refer to."""
    files: dict[str, bytes] = {}
    guesses = {control.name: control.guess_samples for control in system.controls}

    def saved(array: Any, kind: str) -> str:
        name = f"inputs/{kind}{len(files)}.npy"
        files[name] = npy_bytes(np.asarray(array))
        return name

    def plain(value: Any, path: KeyPath) -> Any:
        kind = Kind.at(path)
        if kind is Kind.GUESS and callable(value):
            value = guesses[str(path[1])]
        is_long = kind in (Kind.GUESS, Kind.IMPULSE) and _is_long_list(value)
        if kind and (is_long or isinstance(value, np.ndarray)):
            return {"file": saved(value, kind.value)}
        if isinstance(value, dict):
            return {key: plain(part, (*path, key)) for key, part in value.items()}
        if isinstance(value, list):
            return [plain(part, (*path, n)) for n, part in enumerate(value)]
        return value

    fields = {k: plain(value, (k,)) for k, value in system.fields.items() if k not in _TABLES}
    if maps := system.fields.get("maps"):
        fields["maps"] = {name: saved(column, "map") for name, column in maps.items()}
    if columns := system.fields.get("parameters_file"):
        fields["parameters_file"] = "inputs/parameters.csv"
        files[fields["parameters_file"]] = format_table(columns).encode()
    return fields, files


class _Reader:
    def __init__(self, root: Field, path_of: PathOf) -> None:
        self.path_of = path_of
        self.time_unit = str(root["units"]["time"].value or "") or None
        self.control_unit = str(root["units"]["control"].value)

    def read(self, field: Field) -> Any:
        """A field and all within it as plain data, with arrays only where a `Kind` allows one."""
        kind = Kind.at(field.path)
        with field.blamed():
            limits.require(len(field.path), limits.NESTING, "levels of nesting", "Nest less.")
            value = self._given(field, kind)
        if isinstance(value, np.ndarray):
            if kind not in (None, Kind.IMPULSE) and value.ndim and value.dtype.kind in "biufc":
                return in_double_precision(value)
            if field.path == ("jumps",) and value.ndim == 2:
                raise field.error("found one operator, and expected a list. Put it in brackets.")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {key: self.read(part) for key, part in field.entries("a: 1").items()}
        if isinstance(value, list | tuple):
            if set(map(type, value)) <= {int, float, complex}:
                return list(value)
            return [
                self.read(part) for part in Field(list(value), field.path, field.locate).items("")
            ]
        return value

    def measured(self, field: Field, used: set[str]) -> Columns:
        if hasattr(field.value, "items"):
            columns, weights = ensemble_in(Frame.of(field.value, ""), self.control_unit, used)
        else:
            columns, weights = read_ensemble(self.path_of(field), self.control_unit, used)
        return columns if weights is None else {**columns, "weight": weights}

    def _given(self, field: Field, kind: Kind | None) -> Any:
        """The field's value, with an array in place of a file or of another library's object."""
        value = field.value
        if kind and isinstance(value, Mapping):
            value = self._from_file(field, kind)
        elif kind is Kind.SPECTRUM and hasattr(value, "columns"):
            value = arrays.spectrum_in(Frame.of(value, ""), self.time_unit)
        value = python_objects.dense(value)
        if np.ma.is_masked(value):
            raise InputError("found an array with masked entries. Fill them in.")
        is_samples = kind in (Kind.GUESS, Kind.IMPULSE) and isinstance(value, np.ndarray)
        return value.ravel() if is_samples and value.size in value.shape else value

    def _from_file(self, field: Field, kind: Kind) -> np.ndarray:
        field.entries("{file: h0.npy}", ("file", "array"))
        path = self.path_of(field["file"])
        array = str(field["array"].value) if field["array"] else None
        if kind is Kind.OPERATOR:
            return arrays.read_matrix(path, array)
        if kind is Kind.SPECTRUM:
            return arrays.read_spectrum(path, self.time_unit, array)
        return arrays.read_samples(
            path, str(field.path[1]) if kind is Kind.GUESS else "impulse", array
        )


def _expand_qutip_lists(root: Field) -> None:
    """Replace each `[H0, [H1, "u1"]]` in the equation by an expression and its definitions."""
    fields = root.value
    holders: list[tuple[Any, str | int, Field]]
    holders = [(fields, key, root[key]) for key in ("hamiltonian", "generator")]
    if isinstance(jumps := fields.get("jumps"), list):
        holders += [(jumps, n, jump) for n, jump in enumerate(root["jumps"].items(""))]
    for holder, key, field in holders:
        if python_objects.is_qutip_list(field.value):
            taken = _declared(root) | names_used(root)
            fields["definitions"] = fields.get("definitions") or {}
            holder[key] = python_objects.qutip_sum(field, fields["definitions"], taken)


def _declared(root: Field) -> set[str]:
    """The names to which the file itself gives a meaning."""
    groups = [root[key] for key in (*_NAMING, "parameters_file")]
    groups += [goal["parameters"] for goal in root["goals"].entries("water: {}").values()]
    return {syntax.plain(name) for group in groups for name in group.entries("a: 1")}


def _is_long_list(value: Any) -> bool:
    is_long = isinstance(value, list) and len(value) > _LONGEST_LIST
    return is_long and python_objects.numeric_array(value) is not None
