"""The race of `restarts=N`: stages of doubling length, after each of which half the starts go."""

import math

from ensemble_ctl.errors import InputError
from ensemble_ctl.search import starts
from ensemble_ctl.search.race import PERFECT, Loop
from ensemble_ctl.search.state import Standing
from ensemble_ctl.search.stops import Stop

_ADMISSION_SHARE = 0.25  # of stop.seconds: a later start would have no time to catch up
_STAGE_SHARE = 0.35  # of the time that is left, so that the winner keeps most of it
# What a start's next stage costs, in its last ones. From the third on, each stage is twice as
# long as the one before; and the samples tend to grow by half.
_SECOND_STAGE_COST, _LATER_STAGE_COST = 1.5, 3.0
_MOST_REFUSED_STARTS = 200  # an equation that refuses so many random pulses will refuse all


class Halving:
    def __init__(self, loop: Loop) -> None:
        self._loop, self._ledger, self._settings = loop, loop.ledger, loop.problem.settings

    def run(self) -> str:
        """Race until one start is left, take that to its end, and return the stop_reason."""
        ledger = self._ledger
        while self._settings.restarts > 1 and (len(ledger.tracks) > 1 or not ledger.standing.stage):
            began = ledger.seconds()
            self._run_stage()
            self._drop_the_weak(ledger.seconds() - began)
        winner = self._loop.advance(0, self._settings.iterations, tested=True)
        return "converged" if winner.converged else "iterations"

    def _run_stage(self) -> None:
        loop, iterations = self._loop, self._settings.iterations
        stage_end = loop.optimizer.stage_length * 2**self._ledger.standing.stage
        index = 0
        while index < len(self._ledger.tracks) or self._admit():
            track = loop.advance(index, min(stage_end, iterations))
            if stage_end <= iterations:  # a score in mid-stage would tell a longer run apart
                track = loop.validate(index)
            if abs(track.score) < PERFECT:
                raise Stop("converged")
            loop.stop_if_good_enough(index)
            index += 1
        if stage_end > iterations:
            raise Stop("iterations")

    def _admit(self) -> bool:
        """Add the next random start, if one may still begin."""
        ledger, loop = self._ledger, self._loop
        while not ledger.standing.stage and ledger.standing.begun < self._settings.restarts:
            if ledger.seconds() > _ADMISSION_SHARE * loop.stops.most_seconds:
                break
            number = ledger.standing.begun
            standing = ledger.standing._replace(begun=number + 1)
            try:
                track = loop.optimizer.begin(starts.random_start(loop.problem, number), number)
            except InputError:  # the equation does not allow such a pulse
                ledger.regroup(ledger.tracks, standing)
                if number >= _MOST_REFUSED_STARTS:
                    break
            else:
                ledger.regroup([*ledger.tracks, track], standing)
                return True
        return False

    def _drop_the_weak(self, stage_seconds: float) -> None:
        ledger, standing = self._ledger, self._ledger.standing
        ranked = sorted(ledger.tracks, key=lambda track: track.score)
        kept = self._survivors(len(ranked), stage_seconds)
        # The row comes before the stage counts as over, so that no interruption can skip it.
        ledger.regroup(ranked, standing)
        self._loop.test(ranked[0])
        dropped = standing.dropped_evals + sum(track.evals for track in ranked[kept:])
        ledger.regroup(ranked[:kept], Standing(standing.begun, standing.stage + 1, dropped))

    def _survivors(self, count: int, stage_seconds: float) -> int:
        """The better half; fewer if the next stage would take too much of the time left."""
        growth = _LATER_STAGE_COST if self._ledger.standing.stage else _SECOND_STAGE_COST
        each = max(growth * stage_seconds / count, 1e-9)
        left = self._loop.stops.most_seconds - self._ledger.seconds()
        return max(int(min(math.ceil(count / 2), _STAGE_SHARE * left / each)), 1)
