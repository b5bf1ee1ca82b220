"""YAML as plain data: nothing is executed or interpolated, and each value knows its line."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ensemble_ctl import limits
from ensemble_ctl.errors import shown
from ensemble_ctl.files.text import PathLike, mistake, plain_spaces, read_text
from ensemble_ctl.files.yaml.scalars import read_scalar, write_scalar
from ensemble_ctl.files.yaml.tree import Node, check_size, compose

KeyPath = tuple[str | int, ...]

_LONGEST_KEY = 1000  # YAML wants a longer one announced by a question mark


@dataclass
class Document:
    data: Any
    lines: dict[KeyPath, int]  # counted from 1; () is the document itself


def read_yaml(path: PathLike) -> Document:
    return parse_yaml(read_text(path, limits.YAML_BYTES), str(path))


def parse_yaml(text: str, source: str) -> Document:
    """The data in `text`. Messages call it `source`."""
    _check_length(source, 1, len(text))
    root = compose(text, source)
    builder = _Builder(source)
    return Document(builder.build(root, (), root.line), builder.lines)


def parse_value(text: str) -> Any:
    """One value, as typed on a command line: `1e-3`, `sin(t)`, `{uniform: [0, 1]}`, `null`."""
    text = plain_spaces(text).strip()
    if text.startswith(("[", "{", "'", '"')):
        return parse_yaml(text, f"the value {shown(text)}").data
    return read_scalar(text)


def dump_yaml(data: Any) -> str:
    """Text that `parse_yaml` reads back as `data`. Arrays and tuples come back as lists."""
    return "".join(line + "\n" for line in _block(_plain(data)))


def _check_length(source: str, line: int, characters: int) -> None:
    if characters > limits.YAML_BYTES:
        raise mistake(
            source,
            line,
            f"found {characters:,} or more characters, aliases expanded, and the limit is "
            f"{limits.YAML_BYTES:,}. Keep a large matrix in a file: {{file: h0.npy}}.",
        )


class _Builder:
    """Expands a tree into data, and counts what its aliases cost."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[KeyPath, int] = {}
        self.nodes = self.characters = 0

    def build(self, node: Node, path: KeyPath, line: int) -> Any:
        self.spend(node, len(path))
        self.lines[path] = line
        if node.kind == "list":
            return [self.build(item, (*path, n), item.line) for n, item in enumerate(node.items)]
        if node.kind == "mapping":
            return {
                name: self.build(value, (*path, name), key.line)
                for name, (key, value) in self.entries(node, len(path)).items()
            }
        return read_scalar(node.text) if node.kind == "plain" else node.text

    def entries(self, mapping: Node, depth: int) -> dict[str, tuple[Node, Node]]:
        """The keys and values of a mapping, with those that `<<` merges in."""
        entries: dict[str, tuple[Node, Node]] = {}
        seen: dict[str, int] = {}
        for key, value in zip(mapping.items[::2], mapping.items[1::2], strict=True):
            self.spend(key, depth)
            if key.kind in ("list", "mapping"):
                raise mistake(
                    self.source, key.line, "found brackets where a name belongs. Write name: value."
                )
            if key.text in seen:
                raise mistake(
                    self.source,
                    key.line,
                    f"{shown(key.text)} is given twice, here and on line {seen[key.text]}. "
                    "Keep one of them.",
                )
            seen[key.text] = key.line
            if (key.kind, key.text) != ("plain", "<<"):
                entries[key.text] = key, value
                continue
            for merged in value.items if value.kind == "list" else [value]:
                self.spend(merged, depth + 1)
                if merged.kind != "mapping":
                    raise mistake(
                        self.source, key.line, "`<<` merges mappings only. Write `<<: *anchor`."
                    )
                for name, entry in self.entries(merged, depth + 1).items():
                    entries.setdefault(name, entry)
        return entries

    def spend(self, node: Node, depth: int) -> None:
        self.nodes += 1
        self.characters += len(node.text)
        check_size(self.source, node.line, self.nodes, depth)
        _check_length(self.source, node.line, self.characters)


def _plain(data: Any) -> Any:
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {str(key): _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(item) for item in data]
    if isinstance(data, complex | os.PathLike):
        return str(data)
    if data is None or isinstance(data, str | int | float):
        return data
    raise TypeError(f"YAML can't hold a {type(data).__name__}")


def _block(data: Any) -> Iterator[str]:
    if _fits_a_line(data):
        yield _inline(data)
    elif isinstance(data, list):
        for item in data:
            for number, line in enumerate(_block(item)):
                yield ("  " if number else "- ") + line
    else:
        for name, value in data.items():
            key = write_scalar(name)
            if len(key) > _LONGEST_KEY:
                yield f"? {key}"
                key = ""
            if _fits_a_line(value):
                yield f"{key}: {_inline(value)}"
            else:
                yield f"{key}:"
                yield from ("  " + line for line in _block(value))


def _fits_a_line(data: Any) -> bool:
    if isinstance(data, list):
        return not any(isinstance(item, list | dict) for item in data)
    return not (isinstance(data, dict) and data)


def _inline(data: Any) -> str:
    if isinstance(data, list):
        return f"[{', '.join(map(write_scalar, data))}]"
    return "{}" if isinstance(data, dict) else write_scalar(data)
