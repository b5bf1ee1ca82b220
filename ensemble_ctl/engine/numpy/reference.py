"""The `numpy` engine: the plain, batched reference. Large dense systems run on BLAS here.

With A = Δt X, a step is w_p = x/p!, then w_k = x/k! + A w_(k+1) down to the next state w_0. Its
exact reverse is y_0 = λ and y_(k+1) = Aᵀ y_k, with ∂/∂c_j = Σ y_k · G_j w_(k+1), λ ← Σ y_k/k!.
States are arrays [coordinate, column, member].
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ensemble_ctl.engine import series
from ensemble_ctl.engine.base import Batch, Engine
from ensemble_ctl.engine.series import INVERSE_FACTORIALS
from ensemble_ctl.model.goals.fidelity import Gain
from ensemble_ctl.model.lowering.form import LinearForm, Sparse
from ensemble_ctl.model.system import System

_STORED_NUMBERS = 8_000_000  # of the states of one slab
_WORKING_NUMBERS = 500_000


def is_sparse(form: LinearForm) -> bool:
    entries = len(form.terms) * form.size**2
    return entries > 20_000 and form.nonzeros < entries / 12


class Stack:
    """All the matrices, one above the other, so that one product applies each of them."""

    def __init__(self, matrices: Sequence[Sparse], form: LinearForm) -> None:
        self._shape = (len(matrices), form.size)
        self._plain = self._stack(matrices, is_sparse(form))
        flipped = [Sparse(m.columns, m.rows, m.values) for m in matrices]
        self._transposed = self._stack(flipped, is_sparse(form))

    def _stack(self, matrices: Sequence[Sparse], sparse: bool) -> Any:
        size = self._shape[1]
        if not sparse:
            return np.array([matrix.dense(size) for matrix in matrices]).reshape(-1, size)
        from scipy.sparse import csr_matrix, vstack

        blocks = [csr_matrix((m.values, (m.rows, m.columns)), (size, size)) for m in matrices]
        return vstack(blocks, "csr")

    def apply(self, states: np.ndarray, transposed: bool = False) -> np.ndarray:
        """G_k x, or G_kᵀ x, for every k."""
        matrix = self._transposed if transposed else self._plain
        return (matrix @ states.reshape(len(states), -1)).reshape(self._shape[0], *states.shape)


class NumpyEngine(Engine):
    name = "numpy"
    pace = 2e6

    def __init__(self, system: System) -> None:
        super().__init__(system)
        form, terms = self.form, len(self.form.terms)
        self.stack = Stack(self.coefficients.matrices, form)
        self._stored = system.steps * (form.size * form.columns + 4 * terms)
        self._working = form.size * form.columns * (2 * terms + series.HIGHEST_ORDER)
        most = min(_STORED_NUMBERS // self._stored, _WORKING_NUMBERS // self._working)
        self.slab = min(max(most, 1), 1024)

    def memory(self, members: int) -> int:
        return 8 * min(members, self.slab) * (self._stored + self._working)

    def _readouts(self, pulse: np.ndarray, batch: Batch) -> np.ndarray:
        x, readout = self._ends(batch)
        factors, norms = self._factors(pulse, batch)
        with np.errstate(all="ignore"):
            for c, order, splits in zip(np.prod(factors, axis=0), *series.plan(norms), strict=True):
                for _ in range(splits):
                    x = self._horner(c / splits, x, order)[0]
            return np.einsum("ncm,ncm->m", readout, x)

    def _gradient(self, pulse: np.ndarray, batch: Batch, gain: Gain) -> tuple[float, np.ndarray]:
        x, readout = self._ends(batch)
        (amplitudes, drives, joints), norms = self._factors(pulse, batch)
        orders, splits = series.plan(norms)
        with np.errstate(all="ignore"):
            coefficients = amplitudes * drives * joints / splits[:, None, None]
            states = []
            for c, order, count in zip(coefficients, orders, splits, strict=True):
                states.append(x)
                for _ in range(count):
                    x = self._horner(c, x, order)[0]
            loss, adjoint = end_condition(x, readout, batch[:, 0], gain)
            slopes = np.empty(coefficients.shape)
            for n in reversed(range(len(pulse))):
                adjoint, slopes[n] = self._back(
                    coefficients[n], states[n], adjoint, orders[n], splits[n]
                )
            slopes *= amplitudes
            return loss, self._chain(pulse, batch, slopes * joints, slopes * drives)

    def _ends(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The starting states, and complex weights that read z from the last ones."""
        start, readout = self.form.ends(self.members_of(batch))
        shape = (self.form.size, self.form.columns, len(batch))
        weights = readout[:, 0] + 1j * readout[:, 1]
        return np.broadcast_to(start.T, shape).copy(), np.broadcast_to(weights.T, shape)

    def _factors(self, pulse: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The three factors, [factor, step, term, member], and the norm of each step."""
        parts = self.coefficients
        drives, joints = parts.drives(pulse), parts.joints(pulse, self.members_of(batch))
        norms = self.bound(parts.sizes(self.amplitudes_of(batch), drives, joints))
        if not norms.max() <= min(self.alarm, series.LARGEST_NORM):
            self.require_resolvable(pulse, batch)
        factors = np.ones((3, len(pulse), len(parts.matrices), len(batch)))
        factors[0] = self.amplitudes_of(batch).T
        for k, (drive, joint) in enumerate(zip(parts.drive_of, parts.joint_of, strict=True)):
            if drive is not None:
                factors[1, :, k] = drives[:, drive, None]
            if joint is not None:
                factors[2, :, k] = joints[joint]
        return factors, norms

    def _horner(self, c: np.ndarray, x: np.ndarray, order: int) -> list[np.ndarray]:
        """w_0 … w_p"""
        w = [x * INVERSE_FACTORIALS[order]]
        for k in reversed(range(order)):
            w.append(x * INVERSE_FACTORIALS[k] + combine(c, self.stack.apply(w[-1])))
        return w[::-1]

    def _back(
        self, c: np.ndarray, x: np.ndarray, adjoint: np.ndarray, order: int, splits: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The adjoint before a step, and the derivative by the step's coefficients."""
        starts = [x]
        for _ in range(splits - 1):
            starts.append(self._horner(c, starts[-1], order)[0])
        slopes = np.zeros(c.shape)
        for start in reversed(starts):
            y = adjoint
            for k, w in enumerate(self._horner(c, start, order)[1:], 1):
                pulled = self.stack.apply(y, transposed=True)
                slopes += np.einsum("kncm,ncm->km", pulled, w)
                y = combine(c, pulled)
                adjoint = adjoint + y * INVERSE_FACTORIALS[k]
        return adjoint, slopes / splits

    def _chain(
        self, pulse: np.ndarray, batch: Batch, for_drives: np.ndarray, for_joints: np.ndarray
    ) -> np.ndarray:
        parts = self.coefficients
        by_drive = np.zeros((len(pulse), len(parts.drive_scalars)))
        by_joint = np.zeros((len(parts.joint_scalars), len(pulse), len(batch)))
        for k, (drive, joint) in enumerate(zip(parts.drive_of, parts.joint_of, strict=True)):
            if drive is not None:
                by_drive[:, drive] += for_drives[:, k].sum(axis=1)
            if joint is not None:
                by_joint[joint] += for_joints[:, k]
        through_joints = parts.through_joints(pulse, self.members_of(batch), by_joint)
        return parts.through_drives(pulse, by_drive) + through_joints


def end_condition(
    x: np.ndarray, readout: np.ndarray, weights: np.ndarray, gain: Gain
) -> tuple[float, np.ndarray]:
    """The loss of the last states, and the adjoint there."""
    z = np.einsum("ncm,ncm->m", readout, x)
    return float(weights @ gain.loss(z)), (readout.conj() * (weights * gain.slope(z))).real


def combine(c: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Σ_k c[k, member] · images[k, coordinate, column, member]"""
    return np.einsum("km,kncm->ncm", c, images)
