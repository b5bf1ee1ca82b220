"""The paper's claims beside our results. Each verdict follows from a rule that is stated here."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import ensemble_ctl
from ensemble_ctl.display.study import Group
from figures.runs import OPTIMIZERS, Experiment, Experiments, gradients_to_reach, quartiles

SLACK = 0.1  # a count or a ratio may be this much worse than the paper's
POINTS = 1.0  # and a final fidelity this many percentage points
GUESS_POINTS = 3.0  # the paper's mean of 300 members scatters by over a point
GUESS_MEMBERS = 20_000
SETTLED = 4e-3  # the error at which the curves of lambda3 flatten


class Claim(NamedTuple):
    claim: str
    paper: str
    ours: str
    holds: bool


def write_claims(experiments: Experiments, path: Path) -> None:
    claims = [
        *_effort(
            "two_level", experiments["figure1"], 2e-3, {"grid": 1250, "M = 4": 250, "M = 1": 250}
        ),
        *_effort("lambda3", experiments["figure2"], SETTLED, {"grid": 17_500, "M = 4": 2500}),
        *_fidelity("spin3d", experiments["figure3"], 67, 95),
        *_fidelity("spin6d", experiments["figure5"], -8, 91),
        _smoothness("spin3d", experiments["figure3"]),
        _smoothness("spin6d", experiments["figure5"]),
        _batch_sizes("two_level", experiments["figure_M"], 2e-3),
        _sensitivity("spin3d", experiments["figure_alpha"], 95 - POINTS),
    ]
    header = ["claim", "paper", "here", "verdict"]
    rows = [[*claim[:3], "confirmed" if claim.holds else "not confirmed"] for claim in claims]
    pd.DataFrame(rows, columns=header).to_csv(path.with_suffix(".csv"), index=False)
    lines = [f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)]
    path.write_text("".join(lines), encoding="utf-8")


def _effort(
    system: str, experiment: Experiment, error: float, paper: dict[str, int]
) -> Iterator[Claim]:
    groups = experiment.samplers()
    spent = {name: gradients_to_reach(groups[name], error) for name in paper}
    medians = {name: float(quartiles(counts)[1]) for name, counts in spent.items()}
    for name, count in paper.items():
        yield Claim(
            f"`{system}`, {name}: gradients to a mean error of {error:g}",
            f"{count:,}",
            _spread(spent[name], ",.0f"),
            medians[name] <= (1 + SLACK) * count,
        )
    claimed, found = (counts["grid"] / counts["M = 4"] for counts in (paper, medians))
    yield Claim(
        f"`{system}`: the grid's gradients over those of M = 4",
        f"{claimed:g}",
        f"{found:.1f}",
        bool(np.isfinite(found)) and found >= (1 - SLACK) * claimed,
    )


def _fidelity(system: str, experiment: Experiment, before: float, after: float) -> Iterator[Claim]:
    pulse = ensemble_ctl.load_system(system).guess
    guess = 100 * (1 - ensemble_ctl.evaluate(pulse, system, M_test=GUESS_MEMBERS).mean_error)
    yield Claim(
        f"`{system}`: relative fidelity of the guess, %",
        f"{before:g}",
        f"{guess:.1f}",
        abs(guess - before) <= GUESS_POINTS,
    )
    for name, group in experiment.optimizers().items():
        finals = 100 * (1 - np.array(group.finals()))
        yield Claim(
            f"`{system}`, {name}: final relative fidelity, %",
            f"{after:g}",
            _spread(finals, ".1f"),
            quartiles(finals)[1] >= after - POINTS,
        )


def _smoothness(system: str, experiment: Experiment) -> Claim:
    """It holds if the middle halves of the seeds do not overlap."""

    def roughness(group: Group) -> list[float]:
        pulses = (experiment.table(run, "controls.csv").drop(columns="t") for run in group.runs)
        return [float(np.sum(np.diff(pulse, axis=0) ** 2)) for pulse in pulses]

    sgd, adam = map(roughness, experiment.optimizers().values())
    return Claim(
        f"`{system}`: SGD's pulse is smoother than Adam's (sum of squared differences)",
        "yes",
        f"SGD {_spread(sgd, '.2f')}; Adam {_spread(adam, '.2f')}",
        quartiles(sgd)[2] < quartiles(adam)[0],
    )


def _batch_sizes(system: str, experiment: Experiment, error: float) -> Claim:
    spent = np.concatenate([gradients_to_reach(group, error) for group in experiment.groups])
    sizes = ", ".join(str(group.keys["M"]) for group in experiment.groups)
    return Claim(
        f"`{system}`: M = {sizes} all converge",
        "yes",
        f"{np.isfinite(spent).sum()} of {len(spent)} runs reach {error:g}",
        bool(np.isfinite(spent).all()),
    )


def _sensitivity(system: str, experiment: Experiment, fidelity: float) -> Claim:
    """It holds if Adam's good rates span more of the swept values than SGD's."""
    texts, counts = [], {}
    for key, name in OPTIMIZERS.items():
        groups = experiment.where(optimizer=key)
        good = [group.keys["alpha"] for group in groups if group.median() <= 1 - fidelity / 100]
        texts.append(f"{name} {good[0]} to {good[-1]}" if good else f"{name} none")
        counts[key] = len(good)
    return Claim(
        f"`{system}`: Adam is less sensitive to α than SGD (rates that reach {fidelity:g}%)",
        "yes",
        "; ".join(texts),
        counts["adam"] > counts["sgd"],
    )


def _spread(values: Sequence[float] | np.ndarray, form: str) -> str:
    """The median, and the outer quartiles if they differ."""
    low, median, high = (f"{x:{form}}" if np.isfinite(x) else "never" for x in quartiles(values))
    return median if low == high else f"{median} ({low} to {high})"
