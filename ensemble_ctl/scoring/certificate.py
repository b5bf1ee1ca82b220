"""What a pulse will do on members that it never met."""

import math
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine.base import Engine
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.scoring.test_set import Panel, Scores

CONFIDENCE, COVERAGE = 0.95, 0.99
_NORMAL_QUANTILE = 1.96
_FEWEST, _MOST = 600, 4000
_TAIL = 0.00135  # three standard deviations: how far an unbounded law is searched
_CLIMBERS, _ROUNDS = 4, 10


def certify(
    engine: Engine,
    pulse: np.ndarray,
    random: np.random.Generator,
    seen: tuple[Members, Scores] | None,
) -> dict[str, Any]:
    """`seen` are members of the ensemble that were scored already; they may hold the worst."""
    ensemble = engine.system.ensemble
    count = min(max(engine.affordable_members(), _FEWEST), _MOST)
    exact = ensemble.size <= min(250 * count, limits.MEMBERS)
    units = random.random((count, ensemble.dimensions))
    members = ensemble.grid(1) if exact else Members.of(ensemble.at(units))
    scores = Panel(engine, members).scores(pulse)
    found = [(members.values, scores.errors)]
    if exact:
        order = np.argsort(scores.errors)
        rank = np.searchsorted(np.cumsum(members.weights[order]), COVERAGE - 1e-12)
        interval, bound = (scores.mean_error, scores.mean_error), scores.errors[order[rank]]
    else:
        interval, bound = mean_interval(scores.errors), tolerance_bound(scores.errors)
        found.append(_climb(engine, pulse, units[np.argsort(scores.errors)[-_CLIMBERS:]]))
        found += [(seen[0].values, seen[1].errors)] if seen else []
    values, errors = max(found, key=lambda pair: pair[1].max())
    return {
        "exact": bool(exact),
        "members": len(members),
        "mean_error": scores.mean_error,
        "mean_error_interval": list(interval),
        "confidence": 1.0 if exact else CONFIDENCE,
        "coverage": COVERAGE,
        "error_bound": float(bound),
        "worst_error": float(errors.max()),
        "worst_member": dict(zip(ensemble.names, values[errors.argmax()].tolist(), strict=True)),
    }


def mean_interval(errors: np.ndarray) -> tuple[float, float]:
    """The normal interval, widened to hold Hall's, which corrects it for the errors' skewness."""
    count, mean, spread = len(errors), float(errors.mean()), float(errors.std(ddof=1))
    if not spread:
        return mean, mean
    skew = float(np.mean(((errors - mean) / spread) ** 3)) / math.sqrt(count)
    ends = [-_NORMAL_QUANTILE, _NORMAL_QUANTILE]
    if abs(skew) > 1e-6:
        ends += [3 / skew * (float(np.cbrt(1 + skew * (z - skew / 6))) - 1) for z in ends]
    width = spread / math.sqrt(count)
    return max(mean - max(ends) * width, float(errors.min())), mean - min(ends) * width


def tolerance_bound(errors: np.ndarray) -> float:
    """The lowest order statistic that lies above the COVERAGE quantile with CONFIDENCE."""
    count, tail = len(errors), 1 - COVERAGE
    above, chance = 0, COVERAGE**count  # the chance of exactly so many members in the tail
    risk = chance
    while risk <= 1 - CONFIDENCE:
        chance *= (count - above) / (above + 1) * tail / COVERAGE
        above, risk = above + 1, risk + chance
    return float(np.sort(errors)[-above]) if above else math.inf


def _climb(engine: Engine, pulse: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A pattern search for high errors, from the corners and from the `known` quantiles."""
    ensemble = engine.system.ensemble
    low, high = ensemble.span(_TAIL)

    def errors_at(units: np.ndarray) -> np.ndarray:
        return Panel(engine, Members.of(ensemble.at(units))).scores(pulse).errors

    points = np.vstack([ensemble.corners(_TAIL), np.clip(known, low, high)])
    errors = errors_at(points)
    kept = np.argsort(errors)[-_CLIMBERS:]
    points, errors, rows = points[kept], errors[kept], np.arange(len(kept))
    moves = np.vstack([np.eye(len(low)), -np.eye(len(low))])
    strides = np.full(len(points), 0.25)
    for _ in range(_ROUNDS if len(low) <= 16 else 2):
        trials = np.clip(points[:, None] + strides[:, None, None] * moves, low, high)
        tried = errors_at(trials.reshape(-1, len(low))).reshape(len(points), -1)
        best = tried.argmax(axis=1)
        better = tried[rows, best] > errors
        points[better], errors[better] = trials[rows, best][better], tried[rows, best][better]
        strides[~better] /= 3
    return ensemble.at(points), errors
