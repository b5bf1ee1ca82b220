"""Gauss–Newton on a kept sample, which is refined when it misleads. `methods/` has the step."""

from ensemble_ctl.search.optimizers.legs import GAUSS_NEWTON, Legs, Place

_COPIES = 3  # of the Jacobian, that exist at once


class GaussNewton(Legs):
    stage_length = 60  # past a gate's coherent iterations

    def next_method(self, place: Place) -> int:
        return GAUSS_NEWTON

    def numbers(self) -> int:
        members = self.problem.sampler.size
        square = min(members * self.effort.rows, len(self.problem.first)) ** 2
        return super().numbers() + int(_COPIES * (self.effort.jacobian_numbers(members) + square))


make = GaussNewton
