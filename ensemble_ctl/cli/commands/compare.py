"""`ensemble-ctl compare RUN_OR_SWEEP … [output=DIR]`."""

import os
import re
from pathlib import Path

from ensemble_ctl.cli.arguments import split_keys, typed_keys
from ensemble_ctl.cli.output_names import filled
from ensemble_ctl.errors import InputError
from ensemble_ctl.runner.keys import checked
from ensemble_ctl.runner.sweep.compare import compare

_USAGE = "Write: ensemble-ctl compare RUN_OR_SWEEP ... [output=DIR] [plots=false]"


def command(words: list[str]) -> int:
    # A folder's name may hold "=" too.
    keys = [word for word in words if re.match(r"[\w.]+=", word) and not os.path.isdir(word)]
    folders = [Path(os.path.expanduser(word)) for word in words if word not in keys]
    for key in split_keys(keys):
        if key not in ("output", "plots"):
            raise InputError(f"compare takes no {key}=. {_USAGE}")
    if not folders:
        raise InputError(f"found nothing to compare. {_USAGE}")
    given = checked({"output": None, "plots": True, **typed_keys(keys)})
    comparison = compare(folders, filled(given["output"], given), given["plots"])
    print(comparison, "", f"folder: {comparison.folder}", sep="\n")
    return 0
