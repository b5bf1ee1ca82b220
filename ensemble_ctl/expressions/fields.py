"""A field of a system file: its value, and where it stands, for messages."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ensemble_ctl.errors import InputError, shown, suggestion

KeyPath = tuple[str | int, ...]
Locate = Callable[[KeyPath], str]


class PlacedError(InputError):
    """An input error whose message already names its place."""


@dataclass(frozen=True)
class Field:
    value: Any
    path: KeyPath
    locate: Locate

    def __bool__(self) -> bool:
        """Whether the field is given."""
        return self.value is not None

    def __getitem__(self, key: str) -> "Field":
        value = self.value.get(key) if isinstance(self.value, Mapping) else None
        return Field(value, (*self.path, key), self.locate)

    @property
    def place(self) -> str:
        keys = [key for key in self.path if isinstance(key, str)]
        name = ".".join(key if key.isprintable() and len(key) < 60 else shown(key) for key in keys)
        return self.locate(self.path) + (f": {name}" if name else "")

    def error(self, text: str) -> InputError:
        return PlacedError(f"{self.place}: {text}")

    def unexpected(self, wanted: str) -> InputError:
        found = shown(self.value) if self else "nothing"
        return self.error(f"found {found}, and expected {wanted}.")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this field's place to any input error raised within."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None

    def entries(self, example: str, allowed: Sequence[str] | None = None) -> dict[str, "Field"]:
        """The fields of a mapping, such as `example`; an absent mapping is empty."""
        if not self:
            return {}
        if not isinstance(self.value, Mapping) or not all(isinstance(k, str) for k in self.value):
            raise self.unexpected(f"names with values, such as {example}")
        for key in self.value:
            if allowed is not None and key not in allowed:
                remedy = suggestion(key, allowed)
                if ":" in key:
                    remedy = "Put a space after the colon."
                raise PlacedError(f"{self[key].place}: unknown field {shown(key)}. {remedy}")
        return {key: self[key] for key in self.value}

    def items(self, example: str) -> list["Field"]:
        if not isinstance(self.value, list):
            raise self.unexpected(f"a list, such as {example}")
        return [Field(item, (*self.path, k), self.locate) for k, item in enumerate(self.value)]

    def choice(self, choices: Sequence[str]) -> str:
        if not isinstance(self.value, str):
            raise self.unexpected(f"one of {', '.join(choices)}")
        if self.value not in choices:
            raise self.error(f"unknown name {shown(self.value)}. {suggestion(self.value, choices)}")
        return self.value

    def only(self, example: str, choices: Sequence[str]) -> tuple[str, "Field"]:
        """The single entry of a mapping."""
        entries = self.entries(example, choices)
        if len(entries) != 1:
            raise self.unexpected(f"one of {', '.join(choices)}, such as {example}")
        return next(iter(entries.items()))

    def flag(self) -> bool:
        word = str(self.value).lower()
        if word not in ("true", "yes", "on", "false", "no", "off", "none"):
            raise self.unexpected("true or false")
        return word in ("true", "yes", "on")
