"""Reading a system file with the files that it names, and storing all of it in a run folder."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.expressions.fields import Field, KeyPath
from ensemble_ctl.files.tables.tables import format_table, read_ensemble, read_matrix
from ensemble_ctl.files.text import PathLike
from ensemble_ctl.files.yaml.documents import read_yaml
from ensemble_ctl.model.build import build_system
from ensemble_ctl.model.system import System

_OPERATORS = ("definitions", "hamiltonian", "generator", "jumps", "initial", "target", "gate")
_NAMED = ("parameters", "definitions", "controls")


@dataclass
class Source:
    """The fields of a system, and where each came from."""

    name: str
    fields: Any
    label: str
    folder: Path = Path()
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    overridden: list[KeyPath] = field(default_factory=list)

    @classmethod
    def of_file(cls, path: PathLike, label: str | None = None) -> "Source":
        document, file = read_yaml(path), Path(os.path.expanduser(path))
        return cls(file.stem, document.data, label or str(path), file.parent, document.lines)

    def is_overridden(self, path: KeyPath) -> bool:
        return any(path[: len(given)] == given for given in self.overridden)

    def locate(self, path: KeyPath) -> str:
        if self.is_overridden(path):
            return f"{self.label}, as overridden"
        while path and path not in self.lines:
            path = path[:-1]
        return f"{self.label}, line {self.lines[path]}" if path else self.label

    def override(self, values: Mapping[str, Any]) -> None:
        """Set fields by their dotted names, such as `controls.u1.max`; None removes one."""
        rewritten = any(key.partition(".")[0] in _OPERATORS[1:] for key in values)
        for key, value in values.items():
            path = tuple(key.split("."))
            limits.require(len(path), limits.NESTING, "levels of nesting in a key", "Shorten it.")
            if len(path) > 1 and path[0] in _NAMED and not rewritten:
                known = Field(self.fields, (), self.locate)[path[0]].entries("a: 1")
                if path[1] not in known:
                    raise InputError(
                        f"system.{key}: {self.label} has no {shown(path[1])} among its "
                        f"{path[0]}. {suggestion(path[1], known)}"
                    )
            self.fields = _with(self.fields, path, value)
            self.overridden.append(path)

    def build(self) -> System:
        root = Field(self.fields, (), self.locate)
        fields = {key: self._resolve(entry) for key, entry in root.entries("duration: 2").items()}
        return build_system(self.name, fields, self.locate)

    def _resolve(self, entry: Field) -> Any:
        """Plain data, with arrays for operators that came from files or from Python."""
        value, path = entry.value, entry.path
        with entry.blamed():
            limits.require(len(path), limits.NESTING, "levels of nesting", "Nest less.")
            if path == ("parameters_file",) and entry:
                return self._measured(entry)
            is_operator = path[0] in _OPERATORS and path not in (("definitions",), ("jumps",))
            if callable(getattr(value, "full", None)):
                value = value.full()
            if path == ("jumps",) and isinstance(value, np.ndarray) and value.ndim == 2:
                raise InputError("found one operator, and expected a list. Put it in brackets.")
            if isinstance(value, np.ndarray) and is_operator and value.ndim:
                if value.dtype.kind in "biufc":
                    return np.array(value, complex if value.dtype.kind == "c" else float)
            elif isinstance(value, Mapping) and is_operator:
                return read_matrix(self._path(entry.only("{file: h0.npy}", ["file"])[1]))
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {key: self._resolve(part) for key, part in entry.entries("a: 1").items()}
        if isinstance(value, list | tuple):
            parts = Field(list(value), path, self.locate).items("[1, 2]")
            return [self._resolve(part) for part in parts]
        return value

    def _path(self, entry: Field) -> Path:
        if not isinstance(entry.value, str | os.PathLike):
            raise entry.unexpected("the path of a file")
        start = Path() if self.is_overridden(entry.path) else self.folder
        return start / os.path.expanduser(entry.value)

    def _measured(self, entry: Field) -> dict[str, np.ndarray]:
        if not hasattr(entry.value, "keys"):
            unit = Field(self.fields, (), self.locate)["units"]["control"].value
            columns, weights = read_ensemble(self._path(entry), str(unit))
            return columns if weights is None else {**columns, "weight": weights}
        columns = columns_of(entry.value)
        if not set(columns) - {"weight"} or not all(map(str.isidentifier, columns)):
            raise entry.unexpected("a column for each parameter, headed by its name")
        return columns


def read_system(path: PathLike) -> System:
    return Source.of_file(path).build()


def columns_of(table: Any) -> dict[str, np.ndarray]:
    """The columns of a data frame or a mapping from Python, checked as those of a file are."""
    columns = {}
    for name in table:
        try:
            given = np.asarray(table[name])
            values = np.array(given, float, ndmin=1) if given.dtype.kind != "c" else given
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if values.ndim != 1 or values.dtype != float or not np.isfinite(values).all():
            raise InputError(f"the column {shown(name)} must be a list of finite real numbers.")
        columns[str(name)] = values
    lengths = sorted({len(values) for values in columns.values()})
    if len(lengths) != 1 or not lengths[0]:
        raise InputError(f"found columns of lengths {lengths}, and expected one length above 0.")
    limits.require(lengths[0], limits.MEMBERS, "rows", "Use fewer.")
    if "weight" in columns and (columns["weight"].min() < 0 or not columns["weight"].any()):
        raise InputError("the weights must be 0 or more, and not all 0.")
    return columns


def stored(system: System) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The system's fields as plain data, and the files, by relative path, that they refer to."""
    files: dict[str, bytes] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"inputs/operator{len(files)}.npy"
            files[name] = npy_bytes(value)
            return {"file": name}
        if isinstance(value, dict):
            return {key: plain(part) for key, part in value.items()}
        return [plain(part) for part in value] if isinstance(value, list) else value

    fields = {key: plain(part) for key, part in system.fields.items() if key != "parameters_file"}
    if columns := system.fields.get("parameters_file"):
        fields["parameters_file"] = "inputs/parameters.csv"
        files[fields["parameters_file"]] = format_table(columns).encode()
    return fields, files


def npy_bytes(array: np.ndarray) -> bytes:
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def _with(data: Any, path: tuple[str, ...], value: Any) -> Any:
    if not path:
        return value
    before = data if isinstance(data, Mapping) else {}
    after = {**before, path[0]: _with(before.get(path[0]), path[1:], value)}
    return {key: part for key, part in after.items() if key != path[0] or part is not None}
