"""The YAML groups that ship with the package. Light: the command line checks names against it."""

from importlib import resources
from pathlib import Path

from ensemble_ctl.errors import InputError, shown, suggestion


def folder() -> Path:
    return Path(str(resources.files("ensemble_ctl.conf")))


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (folder() / group).glob("*.yaml"))


def path_of(group: str, name: object, key: str | None = None) -> Path:
    """The file of one choice in a group. A message calls the choice `key`."""
    known = choices(group)
    if name not in known:
        remedy = suggestion(str(name), known)
        if group == "system" and str(name).endswith((".yaml", ".yml")):
            remedy = "For a file of your own write system_file=PATH."
        raise InputError(f"{key or group}: unknown choice {shown(name)}. {remedy}")
    return folder() / group / f"{name}.yaml"
