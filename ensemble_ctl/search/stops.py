"""The user's reasons to end a search: `stop.error`, `.patience`, `.evals` and `.seconds`."""

import math
from collections.abc import Sequence

from ensemble_ctl.search.settings import Stops
from ensemble_ctl.search.state import Row


class Stop(Exception):
    """Ends a search from wherever it is. `reason` becomes the summary's stop_reason."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class StopRules:
    """Follows the history row by row, so that a check costs the same however long that grows."""

    def __init__(self, stops: Stops, history: Sequence[Row]) -> None:
        self.most_seconds = stops.seconds or math.inf
        self.most_evals = stops.evals or math.inf
        self.wanted_error = stops.error
        self._patience = stops.patience
        self._best_row = min(history, key=lambda row: row.mean_error, default=None)

    def is_good_enough(self, mean_error: float) -> bool:
        return self.wanted_error is not None and mean_error <= self.wanted_error

    def follow(self, row: Row) -> None:
        """Take in the history's newest row, and raise `Stop` if it ends the search."""
        if self._best_row is None or row.mean_error < self._best_row.mean_error:
            self._best_row = row
        if self.is_good_enough(row.mean_error):
            raise Stop("error")
        waited = row.iteration - self._best_row.iteration
        if self._patience is not None and waited >= self._patience:
            raise Stop("patience")
