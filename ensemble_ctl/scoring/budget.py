"""How many members the checks of a pulse may score.

Without a deadline, counts follow from sizes alone, so a seed repeats every figure. With one they
are also cut to what the clock allows.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.scoring.scorer import Scorer

_FIRST_TRIAL = 8  # members: one vector of the widest kernel
_TRIAL_SECONDS = 0.005  # a shorter trial would mostly time Python
_LONGEST_TRIAL = 2048


@dataclass(frozen=True)
class Budget:
    deadline: float | None = None  # by time.monotonic()

    @property
    def seconds(self) -> float:
        return math.inf if self.deadline is None else max(self.deadline - time.monotonic(), 0.0)

    def share(self, fraction: float) -> "Budget":
        """A budget of so much of the time that is left."""
        if self.deadline is None:
            return self
        return Budget(time.monotonic() + fraction * self.seconds)

    def members(self, scorer: Scorer, pulse: np.ndarray) -> float:
        """About how many members can be scored in the time that is left, by a short trial."""
        if self.deadline is None:
            return math.inf
        typical, count = scorer.system.ensemble.typical().values, _FIRST_TRIAL
        while self.seconds:
            began = time.monotonic()
            scorer.follow(pulse, scorer.load(typical[np.arange(count) % len(typical)]))
            spent = time.monotonic() - began
            if spent > _TRIAL_SECONDS or count >= _LONGEST_TRIAL:
                return math.floor(self.seconds * count / max(spent, 1e-9))
            count *= 4
        return 0


UNLIMITED = Budget()
