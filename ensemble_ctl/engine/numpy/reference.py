"""The plain, batched reference: the Taylor series of each part, applied to the states.

With A = Δt X, a slice is w_p = x/p!, then w_k = x/k! + A w_(k+1) down to the next state w_0. Its
exact reverse is y_0 = λ and y_(k+1) = Aᵀ y_k, with ∂/∂c_j = Σ y_k · G_j w_(k+1), λ ← Σ y_k/k!.
"""

import numpy as np

from ensemble_ctl.engine import series
from ensemble_ctl.engine.batch import Batch
from ensemble_ctl.engine.coefficients import Factors
from ensemble_ctl.engine.costs import Work, is_sparse
from ensemble_ctl.engine.numpy.products import Stack, combine
from ensemble_ctl.engine.numpy.stepping import Stepper, SteppingEngine
from ensemble_ctl.engine.series import INVERSE_FACTORIALS
from ensemble_ctl.model.system import System

_STORED_NUMBERS = 8_000_000  # of one slab over the whole pulse: 64 MB
_WORKING_NUMBERS = 500_000  # of one slab in one part, which should stay in the cache
_LARGEST_SLAB = 1024  # by then Python's own time no longer counts
_USUAL_MEMBERS = 32  # that share Python's own time


class NumpyEngine(SteppingEngine):
    pace = 2e6

    def __init__(self, system: System) -> None:
        super().__init__(system)
        form, terms = self.form, len(self.form.terms)
        self.stack = Stack(self.coefficients.matrices, form.size, is_sparse(form))
        self._stored = self.parts * (form.size * form.columns + 4 * terms)
        self._working = form.size * form.columns * (2 * terms + series.HIGHEST_ORDER)
        most = min(_STORED_NUMBERS // self._stored, _WORKING_NUMBERS // self._working)
        self.slab = min(max(most, 1), _LARGEST_SLAB)

    def memory(self, members: int) -> int:
        return 8 * min(members, self.slab) * (self._stored + self._working)

    def member_seconds(self) -> float:
        return Work(self.system, _USUAL_MEMBERS, 1).seconds("numpy") / _USUAL_MEMBERS

    def _stepper(self, felt: np.ndarray, batch: Batch) -> Stepper:
        factors = self.coefficients.factors(felt, batch)
        norms = self.bound(factors.sizes())
        if not norms.max() <= min(self.norm_limit, series.LARGEST_NORM):
            self._require_resolvable(felt, batch)
        return _TaylorStepper(self.stack, factors, norms)


class _TaylorStepper(Stepper):
    def __init__(self, stack: Stack, factors: Factors, norms: np.ndarray) -> None:
        self._stack, self._factors = stack, factors
        self._orders, self._slices = series.plan(norms)
        self._coefficients = factors.products() / self._slices[:, None]

    def advance(self, part: int, x: np.ndarray) -> tuple[np.ndarray, None]:
        for _ in range(self._slices[part]):
            x = self._horner(part, x)[0]
        return x, None

    def reverse(
        self, part: int, x: np.ndarray, kept: None, adjoint: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        c, starts = self._coefficients[:, part], [x]
        for _ in range(self._slices[part] - 1):
            starts.append(self._horner(part, starts[-1])[0])
        slopes = np.zeros(c.shape)
        for start in reversed(starts):
            y = adjoint
            for k, w in enumerate(self._horner(part, start)[1:], 1):
                pulled = self._stack.apply(y, transposed=True)
                slopes += np.einsum("kncm,ncm->km", pulled, w)
                y = combine(c, pulled)
                adjoint = adjoint + y * INVERSE_FACTORIALS[k]
        return adjoint, slopes / self._slices[part]

    def gradients(self, slopes: np.ndarray) -> np.ndarray:
        return self._factors.chain(slopes)

    def _horner(self, part: int, x: np.ndarray) -> list[np.ndarray]:
        """w_0 … w_p of one slice."""
        c, order = self._coefficients[:, part], self._orders[part]
        w = [x * INVERSE_FACTORIALS[order]]
        for k in reversed(range(order)):
            w.append(x * INVERSE_FACTORIALS[k] + combine(c, self._stack.apply(w[-1])))
        return w[::-1]
