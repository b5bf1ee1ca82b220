"""L-BFGS or Gauss–Newton, whichever is gaining faster for its effort. Its starts race in heats."""

import math

from ensemble_ctl.search.optimizers.legs import (
    GAUSS_NEWTON,
    LEG_ITERATIONS,
    QUASI_NEWTON,
    Course,
    Legs,
    Place,
)
from ensemble_ctl.search.problem import Problem

# The method that is behind is tried again when that costs this share of the effort since its turn,
# times the ratio of their paces.
_TRIAL_SHARE, _LEAST_RATIO = 0.4, 0.1
_FIRST_TRIAL_SHARE = 1.5  # Gauss–Newton's first leg may cost so many times all effort before it
_MOST_JACOBIAN_NUMBERS = 20_000_000  # 160 MB
_STALLED_PACE = 1e-3  # for a second of effort


class Auto(Legs):
    races_in_heats = True

    def __init__(self, problem: Problem, memory: int) -> None:
        super().__init__(problem)
        self.corrections = memory

    def next_method(self, place: Place) -> int:
        course, members = place.course, len(self.sample(place))
        if self.effort.jacobian_numbers(members) > _MOST_JACOBIAN_NUMBERS or not course.effort:
            return QUASI_NEWTON
        quasi = self.effort.iteration(1, members, self.objective(course))
        iterations = quasi, self.effort.newton_iteration(members)
        costs = [each * count for each, count in zip(iterations, LEG_ITERATIONS, strict=True)]
        if math.isinf(course.newton_pace):
            is_affordable = costs[GAUSS_NEWTON] <= _FIRST_TRIAL_SHARE * course.effort
            return GAUSS_NEWTON if is_affordable else QUASI_NEWTON
        ahead = GAUSS_NEWTON if course.newton_pace > course.quasi_pace else QUASI_NEWTON
        behind = 1 - ahead
        slow, fast = sorted((course.quasi_pace, course.newton_pace))
        share = _TRIAL_SHARE * max(slow / fast if fast else 1, _LEAST_RATIO)
        is_due = costs[behind] <= share * (course.effort - course.switch_effort)
        return behind if ahead == course.method and is_due else ahead

    def has_stalled(self, course: Course, gain: float) -> bool:
        return super().has_stalled(course, gain) and self.pace(course) < _STALLED_PACE


make = Auto
