"""`${now:…}` and `${KEY}` in `output`, as Hydra's users write them. Nothing else is looked up."""

import os
import re
import time
from collections.abc import Collection, Mapping
from typing import Any

from ensemble_ctl.errors import InputError, notice, shown

_PLACE = re.compile(r"\$\{([^{}]*)\}")
_UNFIT = re.compile(r'[/\\:*?"<>|]')  # in a folder's name, on some system


def filled(output: Any, keys: Mapping[str, Any], swept: Collection[str] = ()) -> Any:
    if not isinstance(output, str):
        return output

    def value_of(found: re.Match[str]) -> str:
        name = found[1].strip()
        if name.startswith("now:"):
            try:
                return time.strftime(name.removeprefix("now:"))
            except ValueError:
                raise InputError(f"output: {shown(found[0])} is no format of a time.") from None
        if name in swept:
            raise InputError(
                f"output: {name} is swept, and a sweep has one folder. Remove {found[0]}: the runs "
                "get numbered folders, and summary.csv lists their values."
            )
        name = {"hydra.job.name": "command"}.get(name, name.removesuffix(".name"))
        known = {"command": "ensemble-ctl", **keys, "system": _system_name(keys)}
        if name not in known or name == "output":
            notice(
                f"output: {shown(found[0])} is neither a key nor ${{now:…}}, so it stays as typed."
            )
            return found[0]
        value = known[name]
        return _UNFIT.sub("_", "null" if value is None else str(value))

    return _PLACE.sub(value_of, output)


def _system_name(keys: Mapping[str, Any]) -> Any:
    if keys.get("system_file"):
        return os.path.splitext(os.path.basename(keys["system_file"]))[0]
    return getattr(keys.get("system"), "name", keys.get("system"))
