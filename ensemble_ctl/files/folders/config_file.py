"""Writing config.yaml and inputs/, with which a run or an evaluation opens on any machine."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ensemble_ctl import limits
from ensemble_ctl.errors import RunFailed
from ensemble_ctl.files import system_inputs
from ensemble_ctl.files.atomic import write_together
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.yaml.documents import dump_yaml
from ensemble_ctl.model.system import System


def config_text(system: System, keys: Mapping[str, Any]) -> str:
    """It is refused if it could not be read again."""
    fields = {"name": system.name, **system_inputs.stored(system)[0]}
    text = dump_yaml({"format_version": run_folder.FORMAT_VERSION, **keys, "system": fields})
    size = len(text.encode(errors="backslashreplace"))
    remedy = "Give large matrices as files or arrays."
    limits.require(size, limits.YAML_BYTES, f"bytes in {run_folder.CONFIG}", remedy)
    return text


def write_config(
    folder: Path, system: System, text: str, more_inputs: Mapping[str, bytes] | None = None
) -> None:
    """config.yaml comes last, and so vouches for the inputs that it refers to."""
    files: dict[str, bytes | str] = {**system_inputs.stored(system)[1], **(more_inputs or {})}
    try:
        if files:
            (folder / "inputs").mkdir(exist_ok=True)
    except OSError as error:
        raise RunFailed(f"could not write in {folder}: {error.strerror}.") from error
    files[run_folder.CONFIG] = text
    write_together({folder / name: content for name, content in files.items()})
