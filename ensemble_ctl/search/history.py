"""When a search tests its pulse, and the row of history.csv that comes of a test.

Tests only watch: apart from `stop.error` and `stop.patience`, they never steer the search.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from ensemble_ctl.scoring.test_set import Scores, TestSet
from ensemble_ctl.search.optimizers import Optimizer
from ensemble_ctl.search.state import Ledger, Row, Track

# Tests come at least this often, in member gradients for each test member. Scoring a member costs
# about a third of its gradient, so late in a search the tests take a few percent of the time.
_GRADIENTS_PER_TESTED_MEMBER = 8
# Early on they come more often: so many times while the number of iterations doubles. That draws
# a smooth curve on a logarithmic axis, and with stop.error, overshoots it by little.
_TESTS_PER_DOUBLING, _TESTS_PER_DOUBLING_TO_STOP = 4, 64


class Tested(NamedTuple):
    """A pulse, what it does on the test members, and the row that says so."""

    pulse: np.ndarray
    scores: Scores
    row: Row


class Tester:
    def __init__(self, optimizer: Optimizer, test_set: TestSet) -> None:
        self._optimizer, self._problem, self._test_set = optimizer, optimizer.problem, test_set
        self.seconds = math.inf  # that the last test took

    def test(self, track: Track, ledger: Ledger) -> Tested:
        seconds, began = ledger.seconds(), time.perf_counter()
        pulse = self._problem.space.pulse(track.x)
        scores = self._test_set.scores(pulse)
        self.seconds = time.perf_counter() - began
        # The column never runs backward, though a late start may have come less far than others.
        tested = ledger.history[-1].iteration if ledger.history else 0
        iteration = max(tested, *(each.iteration for each in ledger.tracks))
        alpha, errors = self._optimizer.alpha(iteration), (scores.mean_error, scores.max_error)
        row = Row(iteration, ledger.evals, seconds, alpha, track.loss, *errors)
        return Tested(pulse, scores, row)

    def next_after(self, iteration: int) -> int:
        """The next iteration to test. Strides are powers of two, so a resumed run keeps to them."""
        settings = self._problem.settings
        stride = settings.eval_every
        if stride is None:
            gradients = _GRADIENTS_PER_TESTED_MEMBER * len(self._test_set.members)
            stops = settings.stop.error is not None
            tests = _TESTS_PER_DOUBLING_TO_STOP if stops else _TESTS_PER_DOUBLING
            longest = max(min(gradients // self._problem.sampler.size, iteration // tests), 1)
            stride = 2 ** int(math.log2(longest))
        return (iteration // stride + 1) * stride
