"""The field `goals`: each entry is laid over the file, and then read like a file of one goal."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ensemble_ctl import limits
from ensemble_ctl.errors import notice, shown
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.model.names import names_used
from ensemble_ctl.model.schema import AIMS, GOAL_FIELDS, SCALINGS

_MOST_GOALS = 64  # each is read, and compiled, by itself
_EXAMPLE = "water: {parameters: {shift: 4.7}, target: Iz}"
# These describe the one pulse, so they can't differ between goals.
_OF_THE_PULSE = ("duration", "steps", "substeps", "controls", "channels", "penalties", "unknowns")


@dataclass(frozen=True)
class Overlay(Field):
    """A mapping whose fields come from several places, each of which keeps its own line."""

    children: Mapping[str, Field] = field(default_factory=dict)

    @classmethod
    def at(cls, place: Field, children: Mapping[str, Field]) -> "Overlay":
        values = {name: child.value for name, child in children.items()}
        return cls(values, place.path, place.locate, children)

    def __getitem__(self, key: str) -> Field:
        return self.children[key] if key in self.children else super().__getitem__(key)


def goal_files(root: Field) -> dict[str, Field]:
    """For each entry of `goals`, all the fields of a file that has only that goal."""
    entries = root["goals"].entries(_EXAMPLE)
    if not entries:
        raise root["goals"].unexpected(f"at least one goal, such as {_EXAMPLE}")
    with root["goals"].blamed():
        limits.require(len(entries), _MOST_GOALS, "goals", "Join some, with a law over bands.")
    for name, entry in entries.items():
        if not name.strip() or name != name.strip() or not name.isprintable():
            raise entry.error(f"{shown(name)} can't name a goal. Use printable characters.")
    files = {name: _laid_over(root, entry) for name, entry in entries.items()}
    for name in GOAL_FIELDS:
        if root[name] and not any(file[name].path == (name,) for file in files.values()):
            notice(f"{root[name].place}: no goal takes this default, so it has no effect.")
    return files


def _laid_over(root: Field, entry: Field) -> Field:
    own = entry.entries("{target: Iz, tolerance: 0.01}", ("parameters", *GOAL_FIELDS))
    own = {name: child for name, child in own.items() if child}
    top = {name: child for name, child in root.entries("").items() if child and name != "goals"}
    children = {name: child for name, child in top.items() if _is_usable(name, own, top)} | own
    if not any(name in children for name in AIMS):
        raise entry.error(f"it asks for nothing. Give it one of {', '.join(AIMS)}.")
    example = "shift: {uniform: [4.6, 4.8]}"
    if parameters := entry["parameters"].entries(example):
        _require_one_pulse(root, parameters)
        merged = root["parameters"].entries(example) | parameters
        children["parameters"] = Overlay.at(entry["parameters"], merged)
    return Overlay.at(entry, children)


def _is_usable(name: str, own: Mapping[str, Field], top: Mapping[str, Field]) -> bool:
    """Whether an entry with its `own` fields can take this one from the top level."""
    aims = [aim for aim in AIMS if aim in own]
    if not aims:
        aims = [aim for aim in AIMS if aim in top and not (aim == "gate" and "initial" in own)]
    if name in AIMS:
        return name in aims
    if name in SCALINGS:
        return "require" not in aims and not any(other in own for other in SCALINGS)
    if name in ("subspace", "target_subspace"):
        return "gate" in aims
    if name in ("fidelity", "best_fidelity"):
        return "gate" in aims or "target" in aims
    return name != "initial" or "gate" not in aims


def _require_one_pulse(root: Field, parameters: Mapping[str, Field]) -> None:
    for name in _OF_THE_PULSE:
        used = names_used(Overlay.at(root, {key: root[key] for key in (name, "definitions")}))
        for parameter in sorted(used & parameters.keys()):
            raise parameters[parameter].error(
                f"{name} uses it, and all goals share one pulse. Give it at the top level only."
            )
