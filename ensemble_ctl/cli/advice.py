"""What several commands tell the user to do next."""

from collections.abc import Collection

from ensemble_ctl.errors import notice
from ensemble_ctl.runner import keys as known


def mention_kept_stop(reason: object, keys: Collection[str]) -> None:
    if f"stop.{reason}" in known.RESUME and f"stop.{reason}" not in keys:
        notice(f"a run keeps its stop.{reason}. To go further, resume with another, or with null.")
