"""A system as the user gave it: its fields, their lines, and the overrides from the command line.

`Source.build` reads the files that the fields name, and has the model check the whole. Every
mistake is then told with its place: a line of the file, or the override.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.expressions.fields import Field, KeyPath
from ensemble_ctl.files.system_inputs import OPERATORS, resolved
from ensemble_ctl.files.text import PathLike
from ensemble_ctl.files.yaml.documents import read_yaml
from ensemble_ctl.model.build import build_system
from ensemble_ctl.model.schema import AIMS
from ensemble_ctl.model.system import System

# A new name in one of these is a typing error, unless an expression is overridden too and uses it.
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
        rewritten = any(key.partition(".")[0] in (*OPERATORS, "jumps") for key in values)
        for key, value in values.items():
            path = tuple(key.split("."))
            limits.require(len(path), limits.NESTING, "levels of nesting in a key", "Shorten it.")
            if len(path) > 1 and path[0] in _NAMED and not rewritten:
                self._require_entry(path)
            if len(path) > 2 and path[0] == "goals" and not _gives_an_aim(values, path[1]):
                self._require_entry(path)
            self.fields = _with(self.fields, path, value)
            self.overridden.append(path)

    def build(self) -> System:
        fields = resolved(Field(self.fields, (), self.locate), self._path_of)
        return build_system(self.name, fields, self.locate)

    def _require_entry(self, path: tuple[str, ...]) -> None:
        known = Field(self.fields, (), self.locate)[path[0]].entries("a: 1")
        if path[1] not in known:
            raise InputError(
                f"system.{'.'.join(path)}: {self.label} has no {shown(path[1])} among its "
                f"{path[0]}. {suggestion(path[1], known)}"
            )

    def _path_of(self, entry: Field) -> Path:
        """A path counts from the system file's folder; in an override, from the current one."""
        if not isinstance(entry.value, str | os.PathLike):
            raise entry.unexpected("the path of a file")
        start = Path() if self.is_overridden(entry.path) else self.folder
        return start / os.path.expanduser(entry.value)


def read_system(path: PathLike) -> System:
    return Source.of_file(path).build()


def _gives_an_aim(overrides: Mapping[str, Any], goal: str) -> bool:
    """Whether the overrides say what `goal` asks for, and so may mean a new goal."""
    return any(key.startswith(f"goals.{goal}.{aim}") for key in overrides for aim in AIMS)


def _with(data: Any, path: tuple[str, ...], value: Any) -> Any:
    """A copy of `data` with `value` at `path`, or without that field if `value` is None."""
    if not path:
        return value
    before = data if isinstance(data, Mapping) else {}
    after = {**before, path[0]: _with(before.get(path[0]), path[1:], value)}
    return {key: part for key, part in after.items() if key != path[0] or part is not None}
