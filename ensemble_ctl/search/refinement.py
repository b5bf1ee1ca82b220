"""Whether a kept sample still tells the truth about a pulse, and how to enlarge it if not.

A search soon fits its pulse to the very members that it sees. Other members show that: the
validation members, or for a Gauss rule the next finer rule, which shares no nodes with it.
"""

import numpy as np

from ensemble_ctl.scoring.scorer import Sample
from ensemble_ctl.search.objectives import Objective
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.samples import Levels

ROUNDING = 1e-13  # an objective this small is at the engines' accuracy
HIGHEST_LEVEL = 40
_LARGEST_SAMPLE = 4096  # more members seldom buy a percent of the error
_LARGEST_CHECK = 4 * _LARGEST_SAMPLE  # a finer rule of more gives way to the validation members
_TELLING_SHARE = 0.3  # of the largest disagreement: an axis with less is left as it is
# Two samples of N random members part by about this over √N, by chance alone.
_CHANCE = 0.5


def coarsest(problem: Problem) -> Levels:
    return (0,) * problem.sampler.axes


def are_levels(problem: Problem, saved: np.ndarray) -> bool:
    """Whether numbers from a checkpoint can be this sampler's levels."""
    within = (saved >= 0) & (saved <= HIGHEST_LEVEL)
    return len(saved) == problem.sampler.axes and bool(within.all())


def as_levels(saved: np.ndarray) -> Levels:
    return tuple(saved.astype(int).tolist())


def other_members(problem: Problem, levels: Levels, objective: Objective) -> Sample:
    """Members that the sample of these levels lacks."""
    if _is_checked_by_rule(problem, levels):
        return problem.samples.at(tuple(level + 1 for level in levels), objective)
    return problem.samples.validation


def fitted(problem: Problem, x: np.ndarray, levels: Levels, tolerance: float) -> Levels:
    """The first levels from these on at which the sample's value holds, to a relative tolerance.

    Random members are doubled once at most.
    """
    while can_grow(problem, levels):
        own, smooth = _value(problem, x, levels), problem.objective.smooth
        true = problem.value(x, other_members(problem, levels, smooth), smooth)
        if not _is_checked_by_rule(problem, levels):
            allowed = (
                max(tolerance, _CHANCE / problem.sampler.count(*levels) ** 0.5) * abs(true)
                + ROUNDING
            )
            return enlarged(problem, x, levels) if true - own > allowed else levels
        if abs(true - own) <= tolerance * abs(true) + ROUNDING:
            break
        levels = enlarged(problem, x, levels)
    return levels


def can_grow(problem: Problem, levels: Levels) -> bool:
    largest = min(problem.system.ensemble.size, _largest(problem))
    return problem.sampler.count(*levels) < largest and max(levels) < HIGHEST_LEVEL


def enlarged(problem: Problem, x: np.ndarray, levels: Levels) -> Levels:
    """A level more on each axis where that changes the value the most."""
    if len(levels) == 1:
        return (levels[0] + 1,)
    sampler, own = problem.sampler, _value(problem, x, levels)
    gaps = np.full(len(levels), -1.0)
    for axis, raised in enumerate(map(as_levels, np.eye(len(levels)) + levels)):
        if sampler.count(*raised) > sampler.count(*levels):  # else a short list is whole already
            gaps[axis] = abs(_value(problem, x, raised) - own)
    raised = as_levels(np.add(levels, gaps >= min(_TELLING_SHARE * gaps.max(), gaps.max())))
    if sampler.count(*raised) > 2 * _largest(problem):
        raised = as_levels(np.add(levels, np.arange(len(levels)) == gaps.argmax()))
    return raised


def _value(problem: Problem, x: np.ndarray, levels: Levels) -> float:
    smooth = problem.objective.smooth
    return problem.value(x, problem.samples.at(levels, smooth), smooth)


def _largest(problem: Problem) -> int:
    """Where the validation members were cut to fit the time, so are the samples."""
    return min(_LARGEST_SAMPLE, 4 * (problem.settings.M_validation or _LARGEST_SAMPLE))


def _is_checked_by_rule(problem: Problem, levels: Levels) -> bool:
    sampler = problem.sampler
    if not sampler.is_rule or any(goal.ensemble.noise_width for goal in problem.system.goals):
        return False
    return sampler.count(*(level + 1 for level in levels)) <= _LARGEST_CHECK
