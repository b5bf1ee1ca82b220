"""All that is found out about a finished pulse, as members.csv and summary.json tell it.

A run and an evaluation both end here. The checks themselves are in `scoring`; this module shares
the time out among them, and warns of what they find.
"""

import contextlib
import functools
import itertools
import platform
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np

from ensemble_ctl import __version__
from ensemble_ctl.display.summary import describe_ladder
from ensemble_ctl.errors import InputError, Notice, notice
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.ensemble.mixture import Mixture
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring import continuous_time, streams, verdict
from ensemble_ctl.scoring.budget import UNLIMITED, Budget
from ensemble_ctl.scoring.certificate import Found, certify
from ensemble_ctl.scoring.continuous_time import MakeScorer, Refinement
from ensemble_ctl.scoring.ladders import LadderCheck, check_ladders
from ensemble_ctl.scoring.occupation import occupations
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.several_goals import by_goal, make_scorer
from ensemble_ctl.scoring.test_set import Scores, TestSet
from ensemble_ctl.scoring.worst_case import Scored

_ROUNDING = 1e-6  # by which a fidelity may pass best_fidelity unremarked
# Of the time that is left when each check begins. The certificate has the rest.
_REFINING_SHARE, _OCCUPATION_SHARE, _LADDERS_SHARE, _HUNTING_SHARE = 0.4, 0.2, 0.3, 0.5
_OCCUPATION_MISSED = 0.1  # a share of the true mean that the search's own may miss unremarked


@dataclass(frozen=True, eq=False)
class Assessment:
    """A pulse [step, input] with its test set and its scores there."""

    test_set: TestSet
    pulse: np.ndarray
    scores: Scores
    test_seed: int
    engine: str = "auto"
    threads: int | None = None
    own_members: bool = False  # the user's, which may lie outside the law

    @property
    def system(self) -> System:
        return self.test_set.scorer.system

    def member_columns(self) -> dict[str, np.ndarray]:
        scores, members = self.scores, self.test_set.members
        self._mention_negative_error()
        scored = {"fidelity": scores.fidelities, "error": scores.errors, "loss": scores.losses}
        return member_columns(self.system, members, scored)

    def summary(self, facts: Mapping[str, Any], budget: Budget | None) -> dict[str, Any]:
        """Without a `budget`, as for an interrupted run, nothing beyond the test set is scored."""
        system, scores = self.system, self.scores
        checks, searched = {"certificate": None}, None
        if budget is not None:
            checks, searched = self._checks(budget)
        goals = verdict.goal_verdicts(system, self.test_set.members, scores, searched)
        return summary_of(
            system,
            self.pulse,
            mean_error=scores.mean_error,
            max_error=scores.max_error,
            test_members=len(scores.errors),
            **facts,
            engine=self.test_set.scorer.engine_name,
            met=verdict.all_met(system, goals),
            goals=goals,
            **checks,
        )

    def _checks(self, budget: Budget) -> tuple[dict[str, Any], list[Scored] | None]:
        """Entries of the summary, and the members of each goal on which its verdict rests."""
        checks: dict[str, Any] = {}
        try:
            finer = self._refinement(budget.share(_REFINING_SHARE), checks)
            if self.system.occupation:
                checks["occupation"] = self._occupation(budget.share(_OCCUPATION_SHARE))
            scorer = self.test_set.scorer
            checks |= _ladders(scorer, self.pulse, self._make_scorer, budget.share(_LADDERS_SHARE))
            if finer and (finer.matters or self.system.has_limits):
                scorer = finer.scorer
            hunts = verdict.hunt_goals(scorer, self.pulse, budget.share(_HUNTING_SHARE))
            searched = verdict.with_tested(hunts, scorer, self.pulse, self.test_set, self.scores)
            lawful = [hunt.tried for hunt in hunts.of_goals] if self.own_members else searched
            random = streams.stream(streams.CERTIFICATE, self.test_seed)
            certificate, fresh = certify(scorer, self.pulse, random, self._rows(lawful), budget)
            for goal, (one, earlier) in enumerate(
                zip(by_goal(scorer), list(searched), strict=True)
            ):
                chosen, own = verdict.of_goal(self.system, goal, fresh[0])
                if len(own) and fresh[1][chosen].max() > earlier.errors.max():
                    worst = Scored.of(one, self.pulse, own[[fresh[1][chosen].argmax()]])
                    searched[goal] = Scored.joined([earlier, worst])
        except InputError as error:
            notice(f"there is no certificate: {error}")
            return checks | {"certificate": None}, None
        certificate["substeps"] = scorer.system.substeps
        cuts = [f"the certificate was cut to {certificate['members']:,} members"] * certificate[
            "cut"
        ]
        cuts += ["the hunt for the worst member was cut short"] * hunts.was_cut
        certificate["cut"] = bool(cuts)
        if continuous_time.depends_on_parts(self.system):
            certificate["exact"] &= finer is not None and finer.settled and not finer.differs
        certificate["exact"] &= not any(each["matters"] for each in checks.get("ladders", ()))
        if certificate["cut"]:
            notice(
                f"to keep to stop.seconds, {' and '.join(cuts)}. `evaluate` on the run checks it "
                "in full."
            )
        return checks | {"certificate": certificate}, searched

    def _rows(self, of_goals: list[Scored]) -> list[Found]:
        worst = [each.rows(np.array([each.errors.argmax()])) for each in of_goals]
        return [
            (verdict.as_members(self.system, g, w.values), w.errors) for g, w in enumerate(worst)
        ]

    def _make_scorer(self, system: System, members: int) -> Scorer:
        return _quiet_scorer(self.engine, self.threads, system, members)

    def _refinement(self, budget: Budget, checks: dict[str, Any]) -> Refinement | None:
        """Score on finer parts where that could differ, and note what came of it in `checks`."""
        if not continuous_time.depends_on_parts(self.system):
            return None
        finer = continuous_time.refine(
            self.test_set, self.scores, self.pulse, self._make_scorer, budget
        )
        if finer is None:
            notice(
                "the equation changes within a step, and there was no time or room to score the "
                "pulse on finer parts. Its error in continuous time is not known."
            )
            return None
        substeps = finer.scorer.system.substeps
        checks["continuous_time"] = {
            "mean_error": finer.mean_error,
            "max_error": finer.max_error,
            "members": finer.members,
            "substeps": substeps,
            "settled": finer.settled,
            "matters": finer.matters,
            "advised_substeps": finer.advised_substeps,
        }
        unsettled = "" if finer.settled else f" It had not settled at {substeps:,} substeps."
        if finer.matters:
            notice(
                f"in continuous time the mean error is {finer.mean_error:.3g}, not "
                f"{self.scores.mean_error:.3g}, and the largest {finer.max_error:.3g}: the "
                f"equation or a filter changes within a step.{unsettled} To design against "
                f"that, add `substeps: {finer.advised_substeps}` to the system file, or "
                f"system.substeps={finer.advised_substeps} to the command."
            )
        elif unsettled:
            notice(f"in continuous time the mean error is about {finer.mean_error:.3g}.{unsettled}")
        return finer

    def _occupation(self, budget: Budget) -> dict[str, float]:
        found = occupations(self.test_set, self.pulse, self._make_scorer, budget)
        for name, each in found.items():
            if abs(each.mean - each.as_searched) > _OCCUPATION_MISSED * abs(each.mean) + _ROUNDING:
                notice(
                    f"the mean of {name} over the pulse is {each.mean:.3g}, but its penalty sees "
                    f"{each.as_searched:.3g}, at the ends of the steps. Raise `substeps`, or bound "
                    "the controls."
                )
        return {name: each.mean for name, each in found.items()}

    def _mention_negative_error(self) -> None:
        system, errors = self.system, self.scores.errors
        scales = np.array([each.goal.scale for each in system.goals])[self.test_set.sample.goals]
        if (errors / scales).min() < -_ROUNDING:
            member = system.describe(self.test_set.members.values[errors.argmin()])
            cause = "the lengths of initial and target"
            if "generator" in system.fields:
                cause = (
                    "that the generator does not make the state grow: for a Hamiltonian it is -1j*H"
                )
            notice(
                f"the fidelity of {member} lies above best_fidelity, so its error is negative "
                f"({errors.min():.2g}). Check best_fidelity, and {cause}."
            )


def member_columns(
    system: System, members: Members, scored: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The columns of members.csv. A parameter that a member's goal lacks is NaN."""
    columns = {**dict(zip(system.parameter_names, members.values.T, strict=False)), **scored}
    if members.weighted:
        columns["weight"] = members.weights
    if isinstance(system.ensemble, Mixture):
        columns["goal"] = np.array(system.goal_names)[system.ensemble.goal_of(members.values)]
    return columns


def summary_without_goal(
    scorer: Scorer, pulse: np.ndarray, members: int, engine: str, threads: int | None
) -> dict[str, Any]:
    """Of an evaluation that only shows what the pulse does."""
    facts: dict[str, Any] = dict.fromkeys(("mean_error", "max_error", "met", "certificate"))
    facts |= {"test_members": members, "engine": scorer.engine_name, "goals": {}}
    make = functools.partial(_quiet_scorer, engine, threads)
    facts |= _ladders(scorer, pulse, make, UNLIMITED)
    if continuous_time.depends_on_parts(scorer.system):
        facts["continuous_time"] = finer = continuous_time.refine_states(scorer, pulse, make)
        if finer and finer["matters"]:
            notice(
                f"in continuous time the final states differ by {finer['state_change']:.0%} from "
                "those shown: the equation or a filter changes within a step. Add "
                f"system.substeps={finer['advised_substeps']} to the command."
            )
    return summary_of(scorer.system, pulse, **facts)


def _ladders(scorer: Scorer, pulse: np.ndarray, make: MakeScorer, budget: Budget) -> dict[str, Any]:
    """The summary's `ladders`, if any: each as it does in the goal that strains it most."""
    of_goals = [check_ladders(one, pulse, make, budget) for one in by_goal(scorer)]
    checks = [
        max(same, key=lambda check: (check.matters, check.top_population))
        for same in itertools.zip_longest(*of_goals, fillvalue=LadderCheck("", 0, 0.0, False))
    ]
    for check in checks:
        if check.matters:
            notice(describe_ladder(check._asdict()) + ". Raise its levels, and design again.")
    return {"ladders": [check._asdict() for check in checks]} if checks else {}


def _quiet_scorer(engine: str, threads: int | None, system: System, members: int) -> Scorer:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # the first scorer has given them
        return make_scorer(system, engine, members, threads)


def summary_of(system: System, pulse: np.ndarray, **facts: Any) -> dict[str, Any]:
    values = system.split(pulse)[1].tolist()
    return {
        "format_version": run_folder.FORMAT_VERSION,
        "system": system.name,
        **facts,
        "duration": system.duration,
        "unknowns": {each.name: value for each, value in zip(system.unknowns, values, strict=True)},
        "versions": dict(_versions()),
    }


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"ensemble-ctl": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "llvmlite"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
