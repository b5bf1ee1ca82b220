"""A progress bar on stderr."""

import sys
from typing import Any, Literal

Shown = bool | Literal["anywhere"]
"""True shows it on a terminal only. A notebook is none, and must ask for it."""


class Progress:
    """A context manager that shows how many of `total` units are done."""

    def __init__(self, total: int | None, unit: str, enabled: Shown = True) -> None:
        self._total = total
        self._unit = unit
        self._enabled = enabled == "anywhere" or (enabled and _on_terminal())
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def update(self, done: int, note: str = "") -> None:
        if not self._enabled:
            return
        if self._bar is None:
            from tqdm import tqdm

            # Made at the first update, so that work done before a resume adds nothing to the rate.
            self._bar = tqdm(
                total=self._total,
                initial=done,
                unit=f" {self._unit}",
                postfix=note or None,
                file=sys.stderr,
                leave=False,
                dynamic_ncols=True,
                miniters=0,
                smoothing=0,
            )
        if note:
            self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)


def _on_terminal() -> bool:
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()
