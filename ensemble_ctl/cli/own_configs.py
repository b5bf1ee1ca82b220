"""A user's own groups and experiments (`--config-dir`), and a config file to start from.

The files are written as Hydra's manual teaches, but are read here and only as data. Hydra would
let one lose in silence to a built-in of its name, run a `_target_`, and expand `${oc.env:…}`.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ensemble_ctl.cli.flags import CONFIG_DIR, CONFIG_FILE
from ensemble_ctl.errors import InputError, notice, shown, suggestion
from ensemble_ctl.files import presets
from ensemble_ctl.files.yaml.documents import read_yaml
from ensemble_ctl.model.schema import FIELDS
from ensemble_ctl.runner.keys import PATHS, check_name, run_keys

Keys = dict[str, Any]

_DEEPEST = 20  # files that include each other; more must be a circle
_OVER_HYDRA = {"hydra.run.dir": "output", "hydra.sweep.dir": "output"}
# Fields of a system that name things. An experiment's entries are laid over the system's own.
_MERGED_FIELDS = ("parameters", "definitions", "controls", "channels", "goals", "unknowns", "units")


@dataclass(frozen=True)
class OwnConfigs:
    folders: tuple[Path, ...] = ()
    file: Path | None = None

    @classmethod
    def among(cls, words: list[str]) -> tuple["OwnConfigs", list[str]]:
        """Those that the words name, and the other words."""

        def paths(flag: str) -> list[Path]:
            named = dict.fromkeys(w.removeprefix(flag) for w in words if w.startswith(flag))
            return [Path(os.path.expanduser(each)) for each in named]

        own = cls(tuple(paths(CONFIG_DIR)), next(iter(paths(CONFIG_FILE)), None))
        for folder in own.folders:
            if not folder.is_dir():
                raise InputError(f"--config-dir: {folder} is not a folder. Name one that exists.")
        return own, [word for word in words if not word.startswith((CONFIG_DIR, CONFIG_FILE))]

    def choices(self, group: str) -> dict[str, Path]:
        files = (
            path for folder in reversed(self.folders) for path in (folder / group).glob("*.y*ml")
        )
        return {path.stem: path for path in sorted(files, key=lambda path: path.stem)}

    def resolved(self, given: Mapping[str, Any]) -> Keys:
        """The keys of one run, with the user's files put in. They name built-in choices only."""
        return {k: v for k, v in self._layered(given).items() if not k.startswith("hydra")}

    def hydra_settings(self, given: Mapping[str, Any]) -> Keys:
        """What the files say under `hydra`: a sweep's values, its mode and its launcher."""
        return {k: v for k, v in self._layered(given).items() if k.startswith("hydra")}

    def mention_clashes(self) -> None:
        for group in presets.GROUPS:
            for name, path in self.choices(group).items():
                if name in presets.choices(group):
                    notice(f"{path} is named like a built-in {group}, and is unused. Rename it.")

    def _layered(self, given: Mapping[str, Any]) -> Keys:
        keys: Keys = {}
        if self.file is not None:
            keys = self._of_config_file(self.file, given)
        if self._own_file("experiment", experiment := given.get("experiment")):
            given = {key: value for key, value in given.items() if key != "experiment"}
            keys = _laid_over(keys, self._of_choice("experiment", str(experiment), 0))
        own: Keys = {}
        for group in ("system", *presets.METHOD_GROUPS):
            if self._own_file(group, given.get(group)):
                own |= self._of_choice(group, given[group], 0)
                given = {key: value for key, value in given.items() if key != group}
        return _laid_over(keys, own | dict(given))

    def _own_file(self, group: str, name: object) -> Path | None:
        if not self.folders or not isinstance(name, str):
            return None
        known = self.choices(group)
        if name in known and name in presets.choices(group):
            raise InputError(
                f"{group}={name} names both {known[name]} and a built-in {group}. Rename your file."
            )
        if name not in known and name not in presets.choices(group):
            remedy = suggestion(name, [*known, *presets.choices(group)])
            raise InputError(f"{group}: unknown choice {shown(name)}. {remedy}")
        return known.get(name)

    def _of_choice(self, group: str, name: Any, depth: int) -> Keys:
        if (path := self._own_file(group, name)) is None:
            return {group: name}
        if group == "system":
            return {"system_file": str(path)}
        is_global = group == "experiment" or re.search(r"#\s*@package\s+_global_", _head(path))
        keys = self._of_file(path, group, "" if is_global else group, depth + 1)
        if group != "experiment" and group not in keys:
            example = presets.choices(group)[0]
            raise InputError(
                f"{path} does not say which {group} it sets up. Add `name: {example}`, or one of "
                f"{', '.join(presets.choices(group))}."
            )
        return keys

    def _of_config_file(self, path: Path, given: Mapping[str, Any]) -> Keys:
        data = read_yaml(path).data
        if isinstance(data, dict) and "format_version" in data:
            from ensemble_ctl.runner.run.again import keys_of_run

            return keys_of_run(path, given)
        if isinstance(data, dict) and data.keys() & set(FIELDS):
            raise InputError(f"{path} is a system file. Write system_file={path}.")
        return self._of_file(path, "", "", 0)

    def _of_file(self, path: Path, group: str, package: str, depth: int) -> Keys:
        """Its keys, over or under its `defaults` as `_self_` says. `package` is where they go."""
        data = read_yaml(path).data or {}
        if not isinstance(data, dict) or not isinstance(data.get("defaults", []), list):
            raise InputError(f"{path}: expected keys with values, and a list under `defaults`.")
        if depth > _DEEPEST:
            raise InputError(f"{path}: its `defaults` lead back to itself. Remove one of them.")
        entries = data.pop("defaults", [])
        keys: Keys = {}
        own = _flattened(path, {package: data} if package else data)
        for entry in entries if "_self_" in entries else [*entries, "_self_"]:
            more = own if entry == "_self_" else self._of_default(path, entry, group, depth)
            keys = _laid_over(keys, more)
        return keys

    def _of_default(self, path: Path, entry: Any, group: str, depth: int) -> Keys:
        if isinstance(entry, dict) and len(entry) == 1:
            ((place, name),) = entry.items()
            place = re.sub(r"^((override|optional)\s+)*/?", "", str(place))
        elif isinstance(entry, str):
            place, _, name = re.sub(r"\.ya?ml$", "", entry).lstrip("/").rpartition("/")
            if entry.lstrip("/") == "config":  # the built-in defaults, which always apply
                return {}
            place = place or group
        else:
            place, name = "", None
        if place == "hydra/launcher":
            return {place: name}
        if place not in presets.GROUPS:
            raise InputError(
                f"{path}: found {shown(entry)} under `defaults`, and expected a line such as "
                f"`- override /optimizer: adam`. The groups are {', '.join(presets.GROUPS)}."
            )
        try:
            name = name.removesuffix(".yaml") if isinstance(name, str) else name
            return self._of_choice(place, name, depth)
        except InputError as error:
            raise InputError(
                str(error) if str(path) in str(error) else f"{path}: {error}"
            ) from None


def _head(path: Path) -> str:
    with path.open(encoding="utf-8", errors="replace") as stream:
        return stream.read(500)


def _flattened(path: Path, data: Mapping[str, Any]) -> Keys:
    """Dotted keys, checked by name. A path in a file counts from where the command is run."""
    system = data.get("system")
    keys = presets.flattened({k: v for k, v in data.items() if k not in ("system", "hydra")})
    if isinstance(system, Mapping):
        keys |= _system_fields(system)
    elif system is not None:
        keys["system"] = system
    hydra = dict(data["hydra"]) if isinstance(data.get("hydra"), Mapping) else {}
    swept = hydra.pop("sweeper", None)
    keys |= {_OVER_HYDRA.get(k, k): v for k, v in presets.flattened(hydra, "hydra.").items()}
    for key in keys:
        if not key.startswith(("hydra.mode", "hydra.launcher.")) or key.endswith("_target_"):
            try:
                check_name(key, run_keys(), "a run")
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    for key in keys.keys() & set(PATHS):
        keys[key] = keys[key] if keys[key] is None else str(keys[key])
    if isinstance(swept, Mapping) and isinstance(swept.get("params"), Mapping):
        keys["hydra.sweeper.params"] = {k.lstrip("+"): str(v) for k, v in swept["params"].items()}
    return keys


def _system_fields(fields: Mapping[str, Any]) -> Keys:
    keys = {}
    for name, value in fields.items():
        if name not in _MERGED_FIELDS or not isinstance(value, Mapping):
            keys[f"system.{name}"] = value
            continue
        for entry, given in value.items():
            # A law or a matrix is replaced whole, and a control or a goal field by field.
            is_merged = isinstance(given, Mapping) and name not in ("parameters", "definitions")
            parts = (
                {f".{key}": part for key, part in given.items()}
                if is_merged and given
                else {"": given}
            )
            keys |= {f"system.{name}.{entry}{key}": part for key, part in parts.items()}
    return keys


def _laid_over(below: Mapping[str, Any], above: Mapping[str, Any]) -> Keys:
    """Another choice in a group drops the options of the one before; another system its file."""
    changed = [
        g for g in presets.METHOD_GROUPS if g in above and above[g] != below.get(g, above[g])
    ]
    dropped = tuple(f"{group}." for group in changed)
    kept = {key: value for key, value in below.items() if not key.startswith(dropped)}
    if "system" in above:
        kept.pop("system_file", None)
    return kept | dict(above)
