"""The few lines that tell the result of a run or an evaluation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

_STOPS = {
    "iterations": "all iterations done",
    "converged": "converged",
    "error": "stop.error reached",
    "evals": "stop.evals reached",
    "seconds": "stop.seconds reached",
    "patience": "stop.patience reached",
}


def describe(summary: Mapping[str, Any], folder: Path | None) -> str:
    name = "".join(c if c.isprintable() else " " for c in summary["system"])
    lines = [
        f"{name}: mean error {summary['mean_error']:.3e}, max error {summary['max_error']:.3e} "
        f"on {_members(summary['test_members'], 'test ')}"
    ]
    if "stop_reason" in summary:
        lines.append(
            f"  {summary['iterations']:,} iterations, {summary['gradient_evals']:,} gradients, "
            f"{summary['seconds']:.2f} s on the {summary['engine']} engine; "
            f"{_STOPS.get(summary['stop_reason'], summary['stop_reason'])}"
        )
    if summary["certificate"]:
        lines += _certificate(summary["certificate"])
    return "\n".join([*lines, f"folder: {folder}"] if folder else lines)


def _certificate(facts: Mapping[str, Any]) -> list[str]:
    mean, bound = f"  mean error {facts['mean_error']:.3e}", f"{facts['error_bound']:.3e}"
    place = ", ".join(f"{name} = {x:.4g}" for name, x in list(facts["worst_member"].items())[:8])
    worst = f"{facts['worst_error']:.3e}" + (f", at {place}" if place else "")
    share = f"{facts['coverage']:.0%}"
    if facts["exact"]:
        return [
            f"certificate, exact over the ensemble's {_members(facts['members'])}:",
            mean,
            f"  {share} of members have an error of at most {bound}",
            f"  worst: {worst}",
        ]
    (low, high), confidence = facts["mean_error_interval"], f"{facts['confidence']:.0%}"
    return [
        f"certificate, from {_members(facts['members'], 'fresh ')}:",
        f"{mean}, with a {confidence} interval from {low:.3e} to {high:.3e}",
        f"  with {confidence} confidence, {share} of members have an error below {bound}",
        f"  worst found: {worst}",
    ]


def _members(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}member{'s' * (count != 1)}"
