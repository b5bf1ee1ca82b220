"""The `numpy` engine for an equation with `expect(...)`, which is not linear in the state.

Each step is taken in equal parts by Dormand and Prince's method of order 8, with as many parts as
its error estimate asks for. The gradient is the exact adjoint of those stages.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853

from ensemble_ctl.engine.base import Batch, TooStrong
from ensemble_ctl.engine.coefficients import Slopes
from ensemble_ctl.engine.numpy.reference import NumpyEngine, combine, end_condition
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, PARAMETER, TIME, Program
from ensemble_ctl.model.goals.fidelity import Gain
from ensemble_ctl.model.system import System

_STAGES = DOP853.n_stages
_TOLERANCE = 2e-9  # of the whole pulse
_MOST_PARTS = 4096


class _Part(NamedTuple):
    """A part of a step, with the state at each of its stages."""

    step: int
    length: float
    states: np.ndarray


class MeanFieldEngine(NumpyEngine):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        form = self.form
        whole = [term.coefficient.whole() for term in form.terms]
        self._sizes = np.array([[np.abs(term.matrix.values).max()] for term in form.terms])
        self._values = Program(whole)
        self._by_control, self._by_field = Slopes(whole, CONTROL), Slopes(whole, FIELD)
        self._quadratic = form.observables[0].quadratic is not None
        self._observables = np.array([a if a is not None else b for a, b in form.observables])
        self._stored *= 4 * _STAGES
        self.slab = max(self.slab // 16, 1)

    def _readouts(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        x, readout = self._ends(batch)
        with np.errstate(all="ignore"):
            return np.einsum("ncm,ncm->m", readout, self._follow(pulse, batch, x, None))

    def _gradient(self, pulse: np.ndarray, batch: Batch, gain: Gain) -> tuple[float, np.ndarray]:
        x, readout = self._ends(batch)
        parts: list[_Part] = []
        gradient = np.zeros(pulse.shape)
        with np.errstate(all="ignore"):
            x = self._follow(pulse, batch, x, parts)
            loss, adjoint = end_condition(x, readout, batch[:, 0], gain)
            for part in reversed(parts):
                variables = self._variables(pulse, batch, part.step)
                adjoint = self._reverse(part, variables, adjoint, gradient[part.step])
        return loss, gradient

    def _variables(self, pulse: np.ndarray, batch: Batch, step: int) -> dict[int, Any]:
        time = self.system.midpoints[step]
        return {PARAMETER: self.members_of(batch).T, CONTROL: pulse[step], TIME: [time]}

    def _fields(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expectations [field, m] in the states `x[n, m]`, and their slopes [field, n, m]."""
        if not self._quadratic:
            return self._observables @ x, self._observables[:, :, None]
        images = self._observables @ x
        return np.einsum("fnm,nm->fm", images, x), 2 * images

    def _follow(
        self, pulse: np.ndarray, batch: Batch, x: np.ndarray, parts: list[_Part] | None
    ) -> np.ndarray:
        self.require_resolvable(pulse, batch)
        # A state at rest shows no error in a part of any length, but its neighbours, and so the
        # gradient, need parts of a radian at most.
        least = np.clip(np.ceil(self.step_norms(pulse, batch)), 1, _MOST_PARTS)
        count = 1
        for step in range(len(pulse)):
            variables = self._variables(pulse, batch, step)
            count = max(count, int(least[step]))
            while True:
                taken: list[_Part] = []
                end, error = x, 0.0
                while len(taken) < count and error <= 1:
                    states, end, estimate = self._advance(end, variables, self.system.dt / count)
                    taken.append(_Part(step, self.system.dt / count, states))
                    error += estimate * len(pulse) / _TOLERANCE
                if error <= 1:
                    break
                count += (count + 1) // 2
                if count > _MOST_PARTS:
                    raise TooStrong(
                        f"the mean field can't be followed at t = {self.system.times[step]:g} in "
                        f"{_MOST_PARTS} substeps: it is too strong there, or not finite."
                    )
            x = end
            if parts is not None:
                parts.extend(taken)
            if count > 1 and error * (count / (count - 1)) ** 8 < 0.5:
                count -= 1
        return x

    def _advance(
        self, x: np.ndarray, variables: dict[int, Any], length: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The state at each stage, the state at the end, and the estimate of its error."""
        states, moves = np.empty((_STAGES, *x.shape)), np.zeros((_STAGES, x.size))
        sizes = self._sizes * length
        for stage in range(_STAGES):
            state = states[stage] = x + (DOP853.A[stage] @ moves).reshape(x.shape)
            variables[FIELD] = self._fields(state[:, 0])[0]
            c = self._values(variables, x.shape[2:]) * sizes
            moves[stage] = combine(c, self.stack.apply(state)).ravel()
        fifth, third = (np.abs(e[:_STAGES] @ moves).max() for e in (DOP853.E5, DOP853.E3))
        estimate = fifth**2 / np.hypot(fifth, 0.1 * third) if fifth else 0.0
        end = x + (DOP853.B @ moves).reshape(x.shape)
        return states, end, estimate / max(np.abs(x).max(), 1.0)

    def _reverse(
        self, part: _Part, variables: dict[int, Any], adjoint: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        """Add this part's share to `gradient`, and return the adjoint before it."""
        size, _, members = adjoint.shape
        shape = (_STAGES, members)
        states = part.states[:, :, 0].swapaxes(0, 1)  # [n, stage, member]
        fields, field_slopes = self._fields(states.reshape(size, -1))
        variables[FIELD] = fields.reshape(-1, *shape)
        field_slopes = np.broadcast_to(field_slopes, (len(fields), size, _STAGES * members))
        field_slopes = field_slopes.reshape(-1, size, *shape)
        sizes = self._sizes[:, :, None] * part.length
        c = self._values(variables, shape) * sizes
        images = self.stack.apply(states) * sizes[..., None]
        # How each stage's move answers to each field.
        answers = np.zeros(field_slopes.shape)
        slopes = self._by_field(variables, shape)
        for (term, field), slope in zip(self._by_field.places, slopes, strict=True):
            answers[field] += slope * images[term]

        of_moves, of_states = np.empty(states.shape), np.zeros((_STAGES, adjoint.size))
        for stage in reversed(range(_STAGES)):
            y = DOP853.B[stage] * adjoint + (DOP853.A[:, stage] @ of_states).reshape(adjoint.shape)
            of_moves[:, stage] = y[:, 0]
            of_fields = np.einsum("fnm,nm->fm", answers[:, :, stage], y[:, 0])
            pulled = combine(c[:, stage], self.stack.apply(y, transposed=True))[:, 0]
            pulled += np.einsum("fm,fnm->nm", of_fields, field_slopes[:, :, stage])
            of_states[stage] = pulled.ravel()
        of_terms = np.einsum("knsm,nsm->ksm", images, of_moves)
        slopes = self._by_control(variables, shape)
        for (term, control), slope in zip(self._by_control.places, slopes, strict=True):
            gradient[control] += np.vdot(slope, of_terms[term])
        return adjoint + of_states.sum(axis=0).reshape(adjoint.shape)
