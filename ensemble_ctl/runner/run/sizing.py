"""What a job settles from its system before it starts: the `auto` choices, and the sample sizes.

Both go into config.yaml, so a resumed run has what the first sitting had.
"""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

from ensemble_ctl.errors import notice
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.budget import Budget
from ensemble_ctl.search.optimizers import Optimizer, optimizer_class
from ensemble_ctl.search.samplers import quadrature
from ensemble_ctl.search.samples import usual_validation_size
from ensemble_ctl.search.settings import Settings

# Of stop.seconds, for one scoring of the test members, of the validation members, and of a batch.
_TEST_SHARE, _VALIDATION_SHARE, _BATCH_SHARE = 0.04, 0.04, 0.01
_LEAST_SECONDS = 2.0  # a shorter stop.seconds counts as this, since the command may take 3 s more
_FEWEST_MEMBERS = 4  # one vector of the kernel costs what one member does
_SAFETY = 4  # by so much, an estimate from sizes may fall short on a slow machine
_FEWEST_VALIDATED = 256  # beside a Gauss rule, which checks itself; they only choose among pulses


def with_chosen_methods(keys: Mapping[str, Any], system: System) -> dict[str, Any]:
    chosen = dict(keys)
    if keys["sampler"] == "auto":
        suits = optimizer_class(keys["optimizer"]).sizes_its_sample and quadrature.suits(
            system.ensemble
        )
        chosen["sampler"] = "quadrature" if suits else "sobol"
    if keys["objective"] == "auto":
        chosen["objective"] = "margin" if system.has_limits else "balanced"
    return chosen


def sized_to_time(optimizer: Optimizer, is_batch_given: bool) -> Settings:
    """The settings with no more members than `stop.seconds` can afford. It says what was cut."""
    problem = optimizer.problem
    settings, scorer, ensemble = problem.settings, problem.scorer, problem.system.ensemble
    validated = settings.M_validation or usual_validation_size(ensemble)
    if optimizer.sizes_its_sample and problem.sampler.is_rule and not settings.M_validation:
        affordable = max(scorer.affordable_members(), _FEWEST_VALIDATED)
        if affordable < validated:
            validated, settings = affordable, dataclasses.replace(settings, M_validation=affordable)
    if settings.stop.seconds is None:
        return settings

    seconds = max(settings.stop.seconds, _LEAST_SECONDS)
    wanted = {"M_test": (min(settings.M_test, ensemble.size), _TEST_SHARE)}
    if not optimizer.has_rate or settings.restarts > 1:
        wanted["M_validation"] = validated, _VALIDATION_SHARE
    if not is_batch_given and settings.sampler.name != "grid":
        wanted["M"] = min(settings.M, ensemble.size), _BATCH_SHARE
    estimate = _SAFETY * scorer.member_seconds() / 3  # a score is a third of a gradient
    if all(count * estimate <= share * seconds for count, share in wanted.values()):
        return settings

    in_time = Budget(time.monotonic() + seconds).members(scorer, problem.space.pulse(problem.first))
    cut = {}
    for key, (count, share) in wanted.items():
        # A power of two, so that the clock's scatter seldom changes a run.
        allowed = 1 << (max(int(share * in_time), _FEWEST_MEMBERS).bit_length() - 1)
        if 2 * allowed <= count:
            cut[key] = allowed
    if cut:
        notice(
            f"members are costly, so to keep to stop.seconds={settings.stop.seconds:g} the samples "
            f"were cut to {', '.join(f'{key}={count}' for key, count in cut.items())}. The errors "
            "are the less certain for it; `evaluate` on the run with a larger M_test tells more."
        )
    return dataclasses.replace(settings, **cut)  # type: ignore[arg-type]
