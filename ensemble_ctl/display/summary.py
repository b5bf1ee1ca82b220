"""The few lines that tell the result of a run or an evaluation, from its summary.json."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ensemble_ctl.model.schema import SOLE_GOAL

Facts = Mapping[str, Any]

_STOPS = {
    "iterations": "all iterations done",
    "converged": "converged",
    "error": "stop.error reached",
    "evals": "stop.evals reached",
    "seconds": "stop.seconds reached",
    "patience": "stop.patience reached",
    "met": "the goals are met",
    "callback": "stopped by the callback",
}
_VERDICTS = {True: "met", False: "NOT met", None: "not checked"}
_NAMED_PARAMETERS = 8  # of a member; more would not fit a line
_MOST_DIGITS = 17  # tell any two doubles apart


def describe(summary: Facts, folder: Path | None) -> str:
    lines = [*headline(summary), *(f"  {line}" for line in findings(summary))]
    if summary["certificate"]:
        lines += certificate_lines(summary["certificate"], summary.get("continuous_time"))
    if goals := goal_lines(summary):
        lines += [verdict_line(summary), *(f"  {line}" for line in goals)]
    is_cut_short = summary.get("stop_reason") in ("seconds", "iterations", "evals")
    if summary.get("met") is False and is_cut_short and summary["iterations"]:
        lines.append("The search had not finished. Let it run longer, best with experiment=best.")
    return "\n".join([*lines, f"folder: {folder}"] if folder else lines)


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name)


def headline(summary: Facts) -> list[str]:
    """The errors, and what the search spent."""
    name = printable(summary["system"])
    if summary["mean_error"] is None:
        lines = [f"{name}: no goal is given, so there is no error; the profile shows the result"]
    else:
        lines = [
            f"{name}: mean error {summary['mean_error']:.3e}, max error {summary['max_error']:.3e} "
            f"on {_members(summary['test_members'], 'test ')}"
        ]
    if summary["mean_error"] is not None and summary.get("met") is not None:
        lines[0] += " (1 is what a goal allows)"
    if "stop_reason" in summary:
        lines.append(
            f"  {summary['iterations']:,} iterations, {summary['gradient_evals']:,} gradients, "
            f"{summary['seconds']:.2f} s on the {summary['engine']} engine; "
            f"{_STOPS.get(summary['stop_reason'], summary['stop_reason'])}"
        )
    return lines


def findings(summary: Facts) -> list[str]:
    """What the checks found amiss, and what else the search settled."""
    lines, finer = [], summary.get("continuous_time")
    if finer and finer["matters"] and summary["mean_error"] is not None:
        lines.append(
            f"in continuous time: mean error {finer['mean_error']:.3e}, max error "
            f"{finer['max_error']:.3e}; design with substeps: {finer['advised_substeps']}"
        )
    lines += [describe_ladder(each) for each in summary.get("ladders", ()) if each["matters"]]
    if shortest := summary.get("shortest"):
        lines.append(_of_shortest(shortest, summary["duration"]))
    if unknowns := summary.get("unknowns"):
        lines.append("unknowns: " + ", ".join(f"{name} = {x:.8g}" for name, x in unknowns.items()))
    for name, mean in (summary.get("occupation") or {}).items():
        lines.append(f"occupation: {name} has a mean of {mean:.3g} over the pulse")
    return lines


def describe_ladder(check: Facts) -> str:
    ladder = f"destroy({check['levels']})" + (f" in {check['name']}" if check["name"] else "")
    found = f"the top level of {ladder} reaches a population of {check['top_population']:.2g}"
    if check["longer_error"] is None:
        return f"{found}, so that ladder may be too short"
    return (
        f"{found}, so that ladder is too short: with {check['longer_levels']} levels the error "
        f"is about {check['longer_error']:.2g}, not {check['error']:.2g}"
    )


def _of_shortest(facts: Facts, duration: float) -> str:
    found = f"{duration:.6g} {facts['time_unit'] or ''}".rstrip()
    tried = f"{facts['durations']} durations in {facts['seconds']:.1f} s"
    if not facts["reached"]:
        return f"NO duration was good enough, of {tried}; this is the best, at {found}"
    below = facts["longest_failure"]
    failed = "nothing shorter failed" if below is None else f"{below:.6g} fell short"
    return f"shortest duration: {found}; {failed} ({tried})"


def verdict_line(summary: Facts) -> str:
    goals = summary["goals"]
    broken = sum(goal["met"] is False for goal in goals.values())
    if len(goals) == 1:
        return f"the goal is {_VERDICTS[summary['met']]}:"
    if broken:
        return f"{broken} of {len(goals)} goals {'is' if broken == 1 else 'are'} NOT met:"
    return "all requirements and tolerances are met:" if summary["met"] else "goals:"


def goal_lines(summary: Facts) -> list[str]:
    """A line for each goal, or for each of its requirements. A sole plain goal needs none."""
    goals = summary.get("goals") or {}
    if len(goals) == 1 and summary["met"] is None:
        return []
    lines = [(name, line) for name, goal in goals.items() for line in _of_one_goal(goal)]
    return [line if name == SOLE_GOAL else f"{name}: {line}" for name, line in lines]


def _of_one_goal(goal: Facts) -> list[str]:
    if "requirements" in goal:
        return [_requirement(name, goal[name], each) for name, each in goal["requirements"].items()]
    if (worst := goal.get("worst_error", goal["max_error"])) is None:
        return ["no member was scored"]
    if tolerance := goal.get("tolerance"):
        found = _apart(worst * tolerance, tolerance)
        return [f"error up to {found}, allowed {tolerance:g}: {_VERDICTS[goal['met']]}"]
    mean = "" if goal["mean_error"] is None else f"mean error {goal['mean_error']:.3e}, "
    return [f"{mean}worst {worst:.3e}" + (": NOT met" if goal["met"] is False else "")]


def _requirement(name: str, span: list[float], wanted: Facts) -> str:
    near, within, verdict = wanted["near"], wanted["within"], _VERDICTS[wanted["met"]]
    unit = "°" if wanted.get("is_angle") else ""
    if isinstance(near, str):
        off = _apart(wanted["largest_deviation"], within)
        return f"{name} up to {off}{unit} from {near}, allowed {within:g}{unit}: {verdict}"
    low, high = span
    if near == 0 and low >= 0 and not unit:
        return f"{name} up to {_apart(high, within)}, allowed {within:g}: {verdict}"
    # Enough digits to show two of the distance that is allowed.
    digits = 2 + math.ceil(math.log10(max(abs(near) / within, 1)))
    first, last = _apart(low, near - within, digits), _apart(high, near + within, digits)
    allowed = f"{near:g}{unit} ± {within:g}{unit}"
    return f"{name} from {first}{unit} to {last}{unit}, allowed {allowed}: {verdict}"


def _apart(value: float, limit: float, digits: int = 2) -> str:
    """`value` in so many digits, or in more if rounding would carry it onto or across `limit`."""
    while digits < _MOST_DIGITS and (float(f"{value:.{digits}g}") - limit) * (value - limit) <= 0:
        digits += 1
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def certificate_lines(facts: Facts, finer: Facts | None = None) -> list[str]:
    """`finer` is the summary's `continuous_time`."""
    named = list(facts["worst_member"].items())[:_NAMED_PARAMETERS]
    place = ", ".join(f"{name} = {x:.4g}" for name, x in named)
    worst = f"{facts['worst_error']:.3e}" + (f", at {place}" if place else "")
    worst += f", in {facts['worst_goal']}" if "worst_goal" in facts else ""
    mean, share, bound = (
        f"  mean error {facts['mean_error']:.3e}",
        f"{facts['coverage']:.0%}",
        facts["error_bound"],
    )
    on_parts = (
        f", on {facts['substeps']:,} substeps"
        if finer and facts["substeps"] == finer["substeps"]
        else ""
    )
    if facts.get("whole", facts["exact"]):
        exact = " exact" if facts["exact"] else ""
        return [
            f"certificate,{exact} over the ensemble's {_members(facts['members'])}{on_parts}:",
            mean,
            f"  {share} of members have an error of at most {bound:.3e}",
            f"  worst: {worst}",
        ]
    confidence, cut = (
        f"{facts['confidence']:.0%}",
        ", cut to stop.seconds" if facts.get("cut") else "",
    )
    if interval := facts["mean_error_interval"]:
        mean += f", with a {confidence} interval from {interval[0]:.3e} to {interval[1]:.3e}"
    return [
        f"certificate, from {_members(facts['members'], 'fresh ')}{on_parts}{cut}:",
        mean,
        f"  too few members to bound the error of {share} of them"
        if bound is None
        else f"  with {confidence} confidence, {share} of members have an error below {bound:.3e}",
        f"  worst found: {worst}",
    ]


def _members(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}member{'s' * (count != 1)}"
