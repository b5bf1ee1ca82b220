"""Whether each goal is met, in the user's own quantities.

`met` is a promise: it is true only if neither the test members nor the hunt for the worst case
showed a member that breaks a requirement or a tolerance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.ensemble.mixture import Mixture
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.budget import UNLIMITED, Budget
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.several_goals import by_goal
from ensemble_ctl.scoring.test_set import Scores, TestSet
from ensemble_ctl.scoring.worst_case import Hunt, Scored, hunt

# The lattice of a hunt, from a costly system to a cheap one. A goal that can be broken gets a finer
# one than a goal whose worst error is merely reported.
_LATTICE, _LIMITED_LATTICE = (64, 1024), (512, 32_768)
_RECHECKED = 64  # of the worst test members, at the least, are scored again for a verdict
_WHOLE_FACTOR = 250  # a finite goal with a limit is scored whole up to so many lattices


class Hunts(NamedTuple):
    of_goals: list[Hunt]
    was_cut: bool  # by the deadline

    def worst(self, system: System) -> tuple[np.ndarray, np.ndarray]:
        """The peaks of all goals as members of the system, and their errors."""
        rows = [
            as_members(system, goal, each.peaks.values) for goal, each in enumerate(self.of_goals)
        ]
        return np.vstack(rows), np.concatenate([each.peaks.errors for each in self.of_goals])


def hunt_goals(
    scorer: Scorer, pulse: np.ndarray, budget: Budget = UNLIMITED, lattice: int | None = None
) -> Hunts:
    """Hunt in each goal. A search may ask for a smaller `lattice` than a verdict has."""
    found, was_cut, scorers = [], False, by_goal(scorer)
    for done, one in enumerate(scorers):
        fewest, most = _LIMITED_LATTICE if one.goal.has_limit else _LATTICE
        wanted = lattice or min(max(one.affordable_members(), fewest), most)
        size = one.system.ensemble.size
        allowed = budget.share(1 / (len(scorers) - done)).members(one, pulse)
        if not lattice and one.goal.has_limit and size <= min(_WHOLE_FACTOR * wanted, allowed):
            wanted = int(size)
        was_cut |= allowed < min(2 * wanted, size)
        found.append(hunt(one, pulse, wanted, allowed))
    return Hunts(found, was_cut)


def with_tested(
    hunts: Hunts, scorer: Scorer, pulse: np.ndarray, test_set: TestSet, scores: Scores
) -> list[Scored]:
    """For each goal, all that its verdict rests on: the hunt's members and the test members.

    `scorer` is the hunt's, and may have finer parts than that of the test set.
    """
    members, searched = test_set.members, []
    for goal, (one, found) in enumerate(zip(by_goal(scorer), hunts.of_goals, strict=True)):
        chosen, own = of_goal(scorer.system, goal, members.values)
        counted = members.weights[chosen] > 0
        own, errors, parts = own[counted], scores.errors[chosen][counted], [found.tried]
        if scorer is test_set.scorer and not one.goal.requirements:
            no_readings = np.empty((len(own), 0))
            parts.append(Scored(own, errors[:, None], no_readings, no_readings))
        elif len(own):
            most = max(one.affordable_members(), _RECHECKED if one.goal.has_limit else 1)
            parts.append(Scored.of(one, pulse, own[np.argsort(-errors)[:most]]))
        searched.append(Scored.joined(parts))
    return searched


def as_members(system: System, goal: int, own: np.ndarray) -> np.ndarray:
    """From rows of one goal to rows of the whole system."""
    return system.ensemble.rows(own, goal) if isinstance(system.ensemble, Mixture) else own


def of_goal(system: System, goal: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the system's rows belong to a goal, and those rows as the goal writes them."""
    if not isinstance(system.ensemble, Mixture):
        return np.ones(len(values), bool), values
    chosen = system.ensemble.goal_of(values) == goal
    return chosen, system.ensemble.own(values[chosen], goal)


def describe_member(system: System, row: np.ndarray) -> dict[str, float]:
    named = zip(system.parameter_names, row.tolist(), strict=False)  # any noise follows the names
    return {name: value for name, value in named if not math.isnan(value)}


def goal_verdicts(
    system: System, members: Members, scores: Scores, searched: list[Scored] | None
) -> dict[str, dict[str, Any]]:
    """summary.json's `goals`.

    `searched` are all the members of each goal that were examined for its verdict. Without them,
    as for an interrupted run, a goal may be found broken, but never met.
    """
    verdicts = {}
    for number, one in enumerate(system.goals):
        chosen = of_goal(system, number, members.values)[0] & (members.weights > 0)
        errors, weights = scores.errors[chosen], members.weights[chosen]
        verdict: dict[str, Any] = {
            "mean_error": float(weights @ errors / weights.sum()) if len(errors) else None,
            "max_error": float(errors.max()) if len(errors) else None,
            "met": False if one.goal.has_limit and (errors > 1).any() else None,
        }
        if one.goal.tolerance:
            verdict["tolerance"] = one.goal.tolerance
        if searched:
            verdict |= _findings(one, searched[number])
        verdicts[one.goal_name] = verdict
    return verdicts


def all_met(system: System, verdicts: dict[str, dict[str, Any]]) -> bool | None:
    answers = [verdicts[one.goal_name]["met"] for one in system.goals if one.goal.has_limit]
    if False in answers:
        return False
    return True if answers and all(answers) else None


def _findings(system: System, found: Scored) -> dict[str, Any]:
    goal, worst = system.goal, int(found.errors.argmax())
    findings: dict[str, Any] = {
        "met": bool(found.errors[worst] <= 1) if goal.has_limit else None,
        "worst_error": float(found.errors[worst]),
        "worst_member": describe_member(system, found.values[worst]),
    }
    for term, wanted in enumerate(goal.requirements):
        readings, deviations = found.readings[:, term], found.deviations[:, term]
        near: float | str = wanted.near_text
        if not wanted.near.depends:
            near = float(system.conditions(found.values[:1]).of(wanted.near).value[0])
            readings = near + deviations  # so that phases around 180° form one range
        findings[wanted.name] = [float(readings.min()), float(readings.max())]
        findings.setdefault("requirements", {})[wanted.name] = {
            "near": near,
            "within": wanted.within,
            "is_angle": system.observables[wanted.name].is_angle,
            "largest_deviation": float(np.abs(deviations).max()),
            "met": bool(found.terms[:, term].max() <= 1),
        }
    return findings
