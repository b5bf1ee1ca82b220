"""The `numpy` engine for an equation with `expect(...)`, which is not linear in the state.

Each part is taken in equal slices by Dormand and Prince's method of order 8, with as many slices as
its error estimate asks for. The gradient is the exact adjoint of those stages, which is why SciPy
lends only the method's tableau.
"""

from typing import Any

import numpy as np
from scipy.integrate import DOP853

from ensemble_ctl.engine.base import TooStrong
from ensemble_ctl.engine.batch import Batch
from ensemble_ctl.engine.coefficients import Slopes
from ensemble_ctl.engine.numpy.products import combine
from ensemble_ctl.engine.numpy.reference import NumpyEngine
from ensemble_ctl.engine.numpy.stepping import Stepper
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, NOISE, PARAMETER, TIME, Program
from ensemble_ctl.model.system import System

_STAGES, _ORDER = DOP853.n_stages, 8
_TOLERANCE = 2e-9  # of the whole pulse
_MOST_SLICES = 4096  # of one part
_USUAL_SLICES = 4  # of one part, for the estimate of memory
_SLAB_SHRINKS = 16  # against the linear engine's, since every stage is kept


class MeanFieldEngine(NumpyEngine):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        form = self.form
        whole = [term.coefficient.whole() for term in form.terms]
        self.noisy = any(scalar.depends & NOISE for scalar in whole)
        self.sizes = np.array([[np.abs(term.matrix.values).max()] for term in form.terms])
        self.values = Program(whole)
        self.by_control, self.by_field = Slopes(whole, CONTROL), Slopes(whole, FIELD)
        self._quadratic = form.observables[0].quadratic is not None
        self._observables = np.array([a if a is not None else b for a, b in form.observables])
        self._stored *= _USUAL_SLICES * _STAGES
        self.slab = max(self.slab // _SLAB_SHRINKS, 1)

    def member_seconds(self) -> float:
        return _USUAL_SLICES * super().member_seconds()

    def fields(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expectations [field, m] in the states `x[n, m]`, and their slopes [field, n, m]."""
        if not self._quadratic:
            return self._observables @ x, self._observables[:, :, None]
        images = self._observables @ x
        return np.einsum("fnm,nm->fm", images, x), 2 * images

    def _starts(
        self, starts: np.ndarray | None, batch: Batch, with_cost: bool = False
    ) -> np.ndarray | None:
        starts = super()._starts(starts, batch, with_cost)
        if starts is not None and starts.shape[1] != 1:
            raise ValueError("expected one column of starts, since a mean field has one state")
        return starts

    def _stepper(self, felt: np.ndarray, batch: Batch) -> Stepper:
        self._require_resolvable(felt, batch)
        return _RungeKuttaStepper(self, felt, batch, self._part_norms(felt, batch))


class _RungeKuttaStepper(Stepper):
    def __init__(
        self, engine: MeanFieldEngine, felt: np.ndarray, batch: Batch, norms: np.ndarray
    ) -> None:
        self._engine, self._felt, self._members = engine, felt, batch.members
        self._noise = engine.coefficients.noise(batch.members) if engine.noisy else None
        # A state at rest shows no error in a slice of any length, but its neighbours, and so the
        # gradient, need slices of a radian at most.
        self._fewest = np.clip(np.ceil(norms), 1, _MOST_SLICES)
        self._count = 1  # of slices, carried from one part to the next

    def advance(self, part: int, x: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Keeps the state at each stage of each slice."""
        coefficients, variables = self._engine.coefficients, self._variables(part)
        count = max(self._count, int(self._fewest[part]))
        while True:
            taken: list[np.ndarray] = []
            end, error = x, 0.0  # as a share of what this part is allowed
            while len(taken) < count and error <= 1:
                stages, end, estimate = self._slice(
                    end, variables, coefficients.part_length / count
                )
                taken.append(stages)
                error += estimate * len(self._felt) / _TOLERANCE
            if error <= 1:
                break
            count += (count + 1) // 2
            if count > _MOST_SLICES:
                raise TooStrong(
                    f"the mean field can't be followed at t = {part * coefficients.part_length:g} "
                    f"in {_MOST_SLICES} slices: it is too strong there, or not finite"
                )
        one_fewer_would_do = count > 1 and error * (count / (count - 1)) ** _ORDER < 0.5
        self._count = count - 1 if one_fewer_would_do else count
        return end, taken

    def reverse(
        self, part: int, x: np.ndarray, kept: list[np.ndarray], adjoint: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        gradient = np.zeros((self._felt.shape[1], adjoint.shape[2]))
        variables, length = self._variables(part), self._engine.coefficients.part_length / len(kept)
        for stages in reversed(kept):
            adjoint = self._reverse_slice(stages, variables, length, adjoint, gradient)
        return adjoint, gradient

    def gradients(self, slopes: np.ndarray) -> np.ndarray:
        return slopes.transpose(3, 0, 2, 1)

    def _variables(self, part: int) -> dict[int, Any]:
        return {
            PARAMETER: self._members.T,
            CONTROL: self._felt[part],
            TIME: [self._engine.coefficients.times[part]],
            NOISE: None if self._noise is None else self._noise[:, part],
        }

    def _slice(
        self, x: np.ndarray, variables: dict[int, Any], length: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The state at each stage, the state at the end, and the estimate of its error."""
        engine = self._engine
        states, moves = np.empty((_STAGES, *x.shape)), np.zeros((_STAGES, x.size))
        sizes = engine.sizes * length
        for stage in range(_STAGES):
            state = states[stage] = x + (DOP853.A[stage] @ moves).reshape(x.shape)
            variables[FIELD] = engine.fields(state[:, 0])[0]
            c = engine.values(variables, x.shape[2:]) * sizes
            moves[stage] = combine(c, engine.stack.apply(state)).ravel()
        # The method's own blend of its embedded estimates of order 5 and 3.
        fifth, third = (np.abs(e[:_STAGES] @ moves).max() for e in (DOP853.E5, DOP853.E3))
        estimate = fifth**2 / np.hypot(fifth, 0.1 * third) if fifth else 0.0
        end = x + (DOP853.B @ moves).reshape(x.shape)
        return states, end, estimate / max(np.abs(x).max(), 1.0)

    def _reverse_slice(
        self,
        stages: np.ndarray,
        variables: dict[int, Any],
        length: float,
        adjoint: np.ndarray,
        gradient: np.ndarray,
    ) -> np.ndarray:
        """Add this slice's share to `gradient` [input, member], and return the adjoint before."""
        engine, (size, _, members) = self._engine, adjoint.shape
        shape = (_STAGES, members)
        states = stages[:, :, 0].swapaxes(0, 1)  # [n, stage, member]
        fields, field_slopes = engine.fields(states.reshape(size, -1))
        variables[FIELD] = fields.reshape(-1, *shape)
        field_slopes = np.broadcast_to(field_slopes, (len(fields), size, _STAGES * members))
        field_slopes = field_slopes.reshape(-1, size, *shape)
        sizes = engine.sizes[:, :, None] * length
        c = engine.values(variables, shape) * sizes
        images = engine.stack.apply(states) * sizes[..., None]
        # How each stage's move answers to each field.
        answers = np.zeros(field_slopes.shape)
        slopes = engine.by_field(variables, shape)
        for (term, field), slope in zip(engine.by_field.places, slopes, strict=True):
            answers[field] += slope * images[term]

        of_moves, of_states = np.empty(states.shape), np.zeros((_STAGES, adjoint.size))
        for stage in reversed(range(_STAGES)):
            y = DOP853.B[stage] * adjoint + (DOP853.A[:, stage] @ of_states).reshape(adjoint.shape)
            of_moves[:, stage] = y[:, 0]
            of_fields = np.einsum("fnm,nm->fm", answers[:, :, stage], y[:, 0])
            pulled = combine(c[:, stage], engine.stack.apply(y, transposed=True))[:, 0]
            pulled += np.einsum("fm,fnm->nm", of_fields, field_slopes[:, :, stage])
            of_states[stage] = pulled.ravel()
        of_terms = np.einsum("knsm,nsm->ksm", images, of_moves)
        slopes = engine.by_control(variables, shape)
        for (term, control), slope in zip(engine.by_control.places, slopes, strict=True):
            gradient[control] += np.einsum("sm,sm->m", slope, of_terms[term])
        return adjoint + of_states.sum(axis=0).reshape(adjoint.shape)
