"""What a pulse will do on members that it never met.

The members come from a stream of their own, so the figures are as free of the search's luck as
those of a new sample in the laboratory.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.ensemble.mixture import Mixture
from ensemble_ctl.scoring.budget import UNLIMITED, Budget
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.test_set import TestSet
from ensemble_ctl.scoring.verdict import describe_member

CONFIDENCE, COVERAGE = 0.95, 0.99
_NORMAL_QUANTILE = 1.96  # of a two-sided interval with that confidence
# Fresh members, for a costly and for a cheap system. The bound needs 299, and with twice that it is
# no longer simply the worst of them.
_FEWEST, _MOST = 600, 4000
_WHOLE_FACTOR = 250  # a finite ensemble is scored whole if it is at most so many samples large
_FEWEST_IN_HASTE = 8  # one vector of the widest kernel costs what one member does
_FEWEST_FOR_INTERVAL = 30  # below this the normal approximation is not to be trusted

Found = tuple[np.ndarray, np.ndarray]
"""Members of the ensemble, and their errors."""


def certify(
    scorer: Scorer,
    pulse: np.ndarray,
    random: np.random.Generator,
    seen: Sequence[Found] | None,
    budget: Budget = UNLIMITED,
) -> tuple[dict[str, Any], Found]:
    """The certificate and its own members. `seen` were scored already, and may hold the worst."""
    system, allowed = scorer.system, max(budget.members(scorer, pulse), _FEWEST_IN_HASTE)
    ensemble, wanted = system.ensemble, min(max(scorer.affordable_members(), _FEWEST), _MOST)
    could_be_whole = ensemble.size <= min(_WHOLE_FACTOR * wanted, limits.MEMBERS)
    whole, count = could_be_whole and ensemble.size <= allowed, int(min(wanted, allowed))
    units = random.random((count, ensemble.dimensions))
    members = ensemble.grid(1) if whole else Members.of(ensemble.at(units))
    scores = TestSet(scorer, members).scores(pulse)
    interval: tuple[float, float] | None
    if whole:
        order = np.argsort(scores.errors)
        rank = np.searchsorted(np.cumsum(members.weights[order]), COVERAGE - 1e-12)
        interval, bound = (scores.mean_error, scores.mean_error), scores.errors[order[rank]]
    else:
        interval = mean_interval(scores.errors) if count >= _FEWEST_FOR_INTERVAL else None
        bound = tolerance_bound(scores.errors)
    found = [(members.values, scores.errors), *(seen or ())]
    values, errors = max(found, key=lambda pair: pair[1].max(initial=-math.inf))
    worst = values[errors.argmax()]
    certificate = {
        "exact": bool(whole),
        "whole": bool(whole),
        "cut": not whole and (could_be_whole or count < wanted),
        "members": len(members),
        "mean_error": scores.mean_error,
        "mean_error_interval": interval and list(interval),
        "confidence": 1.0 if whole else CONFIDENCE,
        "coverage": COVERAGE,
        "error_bound": float(bound) if math.isfinite(bound) else None,
        "worst_error": float(errors.max()),
        "worst_member": describe_member(system, worst),
    }
    if isinstance(ensemble, Mixture):
        certificate["worst_goal"] = system.goal_names[ensemble.goal_of(worst[None])[0]]
    return certificate, found[0]


def mean_interval(errors: np.ndarray) -> tuple[float, float]:
    """The normal interval, widened to hold Hall's, which corrects it for the errors' skewness."""
    count, mean, spread = len(errors), float(errors.mean()), float(errors.std(ddof=1))
    if not spread:
        return mean, mean
    skew = float(np.mean(((errors - mean) / spread) ** 3)) / math.sqrt(count)
    ends = [-_NORMAL_QUANTILE, _NORMAL_QUANTILE]
    if abs(skew) > 1e-6:  # the correction is 0/0 without skew
        ends += [3 / skew * (float(np.cbrt(1 + skew * (z - skew / 6))) - 1) for z in ends]
    width = spread / math.sqrt(count)
    return max(mean - max(ends) * width, float(errors.min())), mean - min(ends) * width


def tolerance_bound(errors: np.ndarray) -> float:
    """The lowest order statistic that lies above the COVERAGE quantile with CONFIDENCE.

    The k-th largest error fails if fewer than k members fall in the tail, whose count is binomial.
    SciPy has that law, but importing it would add a fifth to the time of a short run.
    """
    count, tail = len(errors), 1 - COVERAGE
    in_tail = np.arange(count)
    # The chance of one more member in the tail, over that of so many.
    ratios = (count - in_tail) / (in_tail + 1) * (tail / COVERAGE)
    chances = COVERAGE**count * np.cumprod(np.r_[1, ratios])
    rank = int(np.searchsorted(np.cumsum(chances), 1 - CONFIDENCE, side="right"))
    return float(np.sort(errors)[-rank]) if rank else math.inf
