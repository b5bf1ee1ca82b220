"""The YAML groups that ship with the package. Light: the command line checks names against it."""

import functools
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.files.yaml.documents import read_yaml

METHOD_GROUPS = ("sampler", "optimizer", "schedule", "objective")
GROUPS = ("system", *METHOD_GROUPS, "experiment")


def folder() -> Path:
    return Path(str(resources.files("ensemble_ctl.conf")))


@functools.cache
def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (folder() / group).glob("*.yaml"))


def path_of(group: str, name: object, key: str | None = None) -> Path:
    """The file of one choice in a group. A message calls the choice `key`."""
    known = choices(group)
    if not isinstance(name, str) or name not in known:
        remedy = suggestion(str(name), known)
        if group == "system" and str(name).endswith((".yaml", ".yml")):
            remedy = "For a file of your own write system_file=PATH."
        raise InputError(f"{key or group}: unknown choice {shown(name)}. {remedy}")
    return folder() / group / f"{name}.yaml"


@functools.cache
def read(group: str | None, name: str) -> Mapping[str, Any]:
    """The content of one choice in a group; with no group, of a file at the top."""
    return read_yaml(path_of(group, name) if group else folder() / f"{name}.yaml").data


def flattened(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys. The `name` within a group stands under the group's own key."""
    flat = {}
    for name, value in nested.items():
        key = prefix[:-1] if name == "name" and prefix.count(".") == 1 else f"{prefix}{name}"
        flat.update(flattened(value, f"{key}.") if isinstance(value, Mapping) else {key: value})
    return flat


def completed(keys: Mapping[str, Any]) -> dict[str, Any]:
    """`keys` over their experiment, over their groups' files, over the defaults.

    The command line has Hydra compose the same files in the same order.
    """
    layers = [dict(read(None, "config"))]
    if keys.get("experiment") is not None:
        layers.append(dict(read("experiment", keys["experiment"])))
    chosen = {
        group.removeprefix("override /"): name
        for layer in layers
        for entry in layer.pop("defaults", ())
        if isinstance(entry, Mapping)
        for group, name in entry.items()
    }
    chosen |= {group: keys[group] for group in chosen if group in keys}
    layers.insert(1, {group: read(group, chosen[group]) for group in METHOD_GROUPS})
    merged = {k: v for layer in layers for k, v in flattened(layer).items() if "hydra" not in k}
    return {**merged, **chosen, **keys}
