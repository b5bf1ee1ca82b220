"""The coefficients Δt·c_k = amplitude_k(θ) · drive(u, t) · joint(θ, u, t), and their chain rule."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.scalars import CONTROL, ONE, PARAMETER, TIME, ZERO, Program, Scalar
from ensemble_ctl.model.lowering.form import Sparse
from ensemble_ctl.model.system import System


class Slopes:
    """The derivatives of some scalars by the variables of one kind; only those that aren't zero."""

    def __init__(self, outputs: Sequence[Scalar], kind: int) -> None:
        self.places: list[tuple[int, int]] = []  # (output, variable)
        slopes = []
        for row, output in enumerate(outputs):
            for node in scalars.in_order([output]):
                if node.operation == "variable" and node.depends == kind:
                    slope = scalars.derivative(output, node)
                    if slope is not ZERO:
                        self.places.append((row, node.value))
                        slopes.append(scalars.call("real", slope))
        self._program, self._kind = Program(slopes), kind

    def __call__(self, variables: scalars.Variables, shape: tuple[int, ...]) -> np.ndarray:
        slopes = self._program(variables, shape)
        if not (finite := np.isfinite(slopes)).all():
            owners = np.array([variable for _, variable in self.places])
            for index in set(owners[np.nonzero(~finite)[0]]):
                lacking = (~finite.T & (owners == index)).T
                slopes[lacking] = self._limits(variables, shape, index, lacking)
        return slopes

    def _limits(
        self, variables: scalars.Variables, shape: tuple[int, ...], index: int, wanted: np.ndarray
    ) -> np.ndarray:
        """Where the chain rule gives 0/0, as for u*(1 - abs(u)) at 0: the mean of the limits from
        either side. A side without a finite limit is left out, and with neither the slope is 0.
        """
        beside = []
        for distance in (1, -1, 4, -4):
            moved = np.array(variables[self._kind])
            moved[index] += distance * (1e-14 * np.abs(moved[index]) + 1e-100)
            beside.append(self._program({**variables, self._kind: moved}, shape)[wanted])
        near, far = np.reshape(beside, (2, 2, -1))
        with np.errstate(all="ignore"):
            settled = np.abs(near - far) < 1e-3 * np.abs(near) + 1e-30
        return np.where(settled, near, 0).sum(axis=0) / np.maximum(settled.sum(axis=0), 1)


class Coefficients:
    """Term k has the matrix `matrices[k]`, scaled so that its largest entry is 1.

    `drive_of[k]` and `joint_of[k]` index its other factors, or are None for a factor of 1. The
    first drives are the controls themselves, so that for most systems the pulse is all of them.
    """

    def __init__(self, system: System) -> None:
        terms = system.form.terms
        self._times = system.midpoints
        self._controls = len(system.controls)
        sizes = [np.abs(term.matrix.values).max() for term in terms]
        self.matrices = [
            Sparse(term.matrix.rows, term.matrix.columns, term.matrix.values / size)
            for term, size in zip(terms, sizes, strict=True)
        ]
        self._sizes = system.dt * np.array(sizes)
        self.steered = [term.steered for term in terms]
        self._amplitudes = Program([term.coefficient.member for term in terms])

        drives = {scalars.variable(CONTROL, k): k for k in range(self._controls)}
        joints: dict[Scalar, int] = {}
        self.drive_of = [_index(drives, term.coefficient.drive) for term in terms]
        self.joint_of = [_index(joints, term.coefficient.joint) for term in terms]
        self.drive_scalars, self.joint_scalars = list(drives), list(joints)
        derived = self.drive_scalars[self._controls :]
        self._derived = Program(derived) if derived else None
        self._drive_slopes = Slopes(derived, CONTROL)
        self._joints = Program(self.joint_scalars)
        self._joint_slopes = Slopes(self.joint_scalars, CONTROL)

    def amplitudes(self, members: np.ndarray) -> np.ndarray:
        """[member, term]"""
        with np.errstate(all="ignore"):
            return self._amplitudes({PARAMETER: members.T}, (len(members),)).T * self._sizes

    def drives(self, pulse: np.ndarray) -> np.ndarray:
        """[step, drive]"""
        if self._derived is None:
            return pulse
        derived = self._derived({CONTROL: pulse.T, TIME: [self._times]}, (len(pulse),))
        return np.hstack([pulse, derived.T])

    def joints(self, pulse: np.ndarray, members: np.ndarray) -> np.ndarray:
        """[joint, step, member]"""
        return self._joints(self._variables(pulse, members), (len(pulse), len(members)))

    def through_drives(self, pulse: np.ndarray, by_drive: np.ndarray) -> np.ndarray:
        """The gradient by the pulse, from that by the drives."""
        if self._derived is None:
            return by_drive
        gradient = by_drive[:, : self._controls].copy()
        slopes = self._drive_slopes({CONTROL: pulse.T, TIME: [self._times]}, (len(pulse),))
        for (drive, control), slope in zip(self._drive_slopes.places, slopes, strict=True):
            gradient[:, control] += slope * by_drive[:, self._controls + drive]
        return gradient

    def through_joints(
        self, pulse: np.ndarray, members: np.ndarray, by_joint: np.ndarray
    ) -> np.ndarray:
        gradient = np.zeros(pulse.shape)
        slopes = self._joint_slopes(self._variables(pulse, members), by_joint.shape[1:])
        for (joint, control), slope in zip(self._joint_slopes.places, slopes, strict=True):
            gradient[:, control] += np.einsum("qm,qm->q", slope, by_joint[joint])
        return gradient

    def sizes(self, amplitudes: np.ndarray, drives: np.ndarray, joints: np.ndarray) -> np.ndarray:
        """A bound on |Δt c_k| over the members, [term, step]."""
        sizes = np.repeat(np.abs(amplitudes).max(axis=0)[:, None], len(drives), axis=1)
        largest = np.abs(joints).max(axis=2)
        with np.errstate(all="ignore"):
            for size, drive, joint in zip(sizes, self.drive_of, self.joint_of, strict=True):
                size *= 1 if drive is None else np.abs(drives[:, drive])
                size *= 1 if joint is None else largest[joint]
        return sizes

    def _variables(self, pulse: np.ndarray, members: np.ndarray) -> dict[int, Any]:
        return {
            PARAMETER: members.T,
            CONTROL: pulse.T[:, :, None],
            TIME: [self._times[:, None]],
            scalars.FIELD: np.ones(1024),  # for bounds only: the mean-field engine has its own
        }


def _index(known: dict[Scalar, int], scalar: Scalar) -> int | None:
    return None if scalar is ONE else known.setdefault(scalar, len(known))
