"""The coefficient of each term on each part of the pulse, and the chain rule back to the pulse.

A coefficient, times the part's length, is *amplitude*(θ) · *drive*(u, t) · *joint*(θ, u, t, noise).
Amplitudes are computed once for a batch and drives once for a pulse. Only a joint, which holds
whatever does not separate so, needs a number for each member and part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.engine.batch import Batch
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.scalars import (
    CONTROL,
    FIELD,
    NOISE,
    ONE,
    PARAMETER,
    TIME,
    ZERO,
    Program,
    Scalar,
)
from ensemble_ctl.model.linear.form import Sparse
from ensemble_ctl.model.system import System

# A slope of 0/0 is looked for so far aside: some dozens of roundings, or the least whose cube is
# still a number.
_NUDGE, _NUDGE_AT_ZERO = 1e-14, 1e-100
# It has a limit if it changes by less than this share at four times the distance, or is next to 0.
_SETTLED, _NO_SLOPE = 1e-3, 1e-30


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
        for distance in (1, -1, 4, -4):  # near on either side, then a little farther
            moved = np.array(variables[self._kind])
            moved[index] += distance * (_NUDGE * np.abs(moved[index]) + _NUDGE_AT_ZERO)
            beside.append(self._program({**variables, self._kind: moved}, shape)[wanted])
        near, far = np.reshape(beside, (2, 2, -1))
        with np.errstate(all="ignore"):
            settled = np.abs(near - far) < _SETTLED * np.abs(near) + _NO_SLOPE
        return np.where(settled, near, 0).sum(axis=0) / np.maximum(settled.sum(axis=0), 1)


class Coefficients:
    """Term k has the matrix `matrices[k]`, scaled so that its largest entry is 1.

    `drive_of[k]` and `joint_of[k]` index its other factors, or are None for a factor of 1. The
    first drives are the inputs themselves, so that for most systems the pulse is all of them. The
    first joints are those that no input changes.
    """

    def __init__(self, system: System) -> None:
        terms, parts = system.form.terms, system.steps * system.substeps
        self.part_length = system.dt / system.substeps
        self.times = (np.arange(parts) + 0.5) * self.part_length
        self._ensemble, self._inputs = system.ensemble, len(system.inputs)
        sizes = [np.abs(term.matrix.values).max() for term in terms]
        self.matrices = [
            Sparse(term.matrix.rows, term.matrix.columns, term.matrix.values / size)
            for term, size in zip(terms, sizes, strict=True)
        ]
        self._sizes = self.part_length * np.array(sizes)
        self.steered = [term.steered for term in terms]
        self._amplitudes = Program([term.coefficient.member for term in terms])

        drives = {scalars.variable(CONTROL, k): k for k in range(self._inputs)}
        self.drive_of = [_index(drives, term.coefficient.drive) for term in terms]
        self.drive_scalars = list(drives)
        derived = self.drive_scalars[self._inputs :]
        self._derived = Program(derived) if derived else None
        self._drive_slopes = Slopes(derived, CONTROL)

        joints: dict[Scalar, int] = {}
        for term in terms:
            if not term.coefficient.joint.depends & CONTROL:
                _index(joints, term.coefficient.joint)
        self.fixed_joint_count = len(joints)
        self.joint_of = [_index(joints, term.coefficient.joint) for term in terms]
        self.joint_scalars = list(joints)
        self._fixed = _Joints(self.joint_scalars[: self.fixed_joint_count])
        self._steered = _Joints(self.joint_scalars[self.fixed_joint_count :])
        self.has_steered_joints = len(joints) > self.fixed_joint_count
        self._joint_slopes = Slopes(self.joint_scalars, CONTROL)

    def amplitudes(self, members: np.ndarray) -> np.ndarray:
        """[member, term]"""
        with np.errstate(all="ignore"):
            return self._amplitudes({PARAMETER: members.T}, (len(members),)).T * self._sizes

    def drives(self, felt: np.ndarray) -> np.ndarray:
        """[part, drive]"""
        if self._derived is None:
            return felt
        derived = self._derived({CONTROL: felt.T, TIME: [self.times]}, (len(felt),))
        return np.hstack([felt, derived.T])

    def fixed_joints(self, members: np.ndarray) -> np.ndarray:
        """Those that no input changes, as [joint, part, member]."""
        variables = self._variables(members, self._fixed.noisy)
        return self._fixed.program(variables, (len(self.times), len(members)))

    def joints(self, felt: np.ndarray, batch: Batch) -> np.ndarray:
        """[joint, part, member]"""
        if batch.fixed_joints is None:
            fixed = self.fixed_joints(batch.members)
        else:
            fixed = batch.fixed_joints.transpose(1, 2, 0)
        if not self.has_steered_joints:
            return fixed
        variables = self._variables(batch.members, self._steered.noisy, felt)
        steered = self._steered.program(variables, (len(felt), len(batch)))
        return np.concatenate([fixed, steered]) if len(fixed) else steered

    def factors(self, felt: np.ndarray, batch: Batch) -> "Factors":
        return Factors(self, felt, batch, self.drives(felt), self.joints(felt, batch))

    def noise(self, members: np.ndarray) -> np.ndarray:
        """[process, part, member]"""
        return self._ensemble.noise_means(members, len(self.times))

    def through_drives(self, felt: np.ndarray, by_drive: np.ndarray) -> np.ndarray:
        """The gradient by the felt pulse, [..., part, input], from that by the drives."""
        if self._derived is None:
            return by_drive
        gradient = by_drive[..., : self._inputs].copy()
        slopes = self._drive_slopes({CONTROL: felt.T, TIME: [self.times]}, (len(felt),))
        for (drive, control), slope in zip(self._drive_slopes.places, slopes, strict=True):
            gradient[..., control] += slope * by_drive[..., self._inputs + drive]
        return gradient

    def add_through_joints(
        self, gradient: np.ndarray, felt: np.ndarray, members: np.ndarray, by_joint: np.ndarray
    ) -> None:
        """Add the joints' share to a `gradient` by the felt pulse.

        From `by_joint` [joint, part, member], it is summed over the members to [part, input]. From
        [row, joint, part, member], it is kept apart as [member, row, part, input].
        """
        variables = self._variables(members, self._steered.noisy, felt)
        slopes = self._joint_slopes(variables, by_joint.shape[-2:])
        product = "pm,pm->p" if by_joint.ndim == 3 else "pm,rpm->mrp"
        for (joint, control), slope in zip(self._joint_slopes.places, slopes, strict=True):
            gradient[..., control] += np.einsum(product, slope, by_joint[..., joint, :, :])

    def _variables(
        self, members: np.ndarray, noisy: bool, felt: np.ndarray | None = None
    ) -> dict[int, Any]:
        return {
            PARAMETER: members.T,
            CONTROL: None if felt is None else felt.T[:, :, None],
            TIME: [self.times[:, None]],
            NOISE: self.noise(members) if noisy else None,
            FIELD: np.ones(2 * limits.TERMS),  # for bounds: the mean-field engine has its own
        }


class _Joints:
    def __init__(self, joints: Sequence[Scalar]) -> None:
        self.program = Program(joints)
        self.noisy = any(joint.depends & NOISE for joint in joints)


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors of the coefficients, for one pulse and one batch."""

    coefficients: Coefficients
    felt: np.ndarray
    batch: Batch
    drives: np.ndarray
    joints: np.ndarray

    def _terms(self) -> list[tuple[int | None, int | None]]:
        return list(zip(self.coefficients.drive_of, self.coefficients.joint_of, strict=True))

    def sizes(self) -> np.ndarray:
        """A bound on each coefficient's size over the members, [term, part]."""
        sizes = np.repeat(np.abs(self.batch.amplitudes).max(axis=0)[:, None], len(self.felt), 1)
        largest = np.abs(self.joints).max(axis=2)
        with np.errstate(all="ignore"):
            for size, (drive, joint) in zip(sizes, self._terms(), strict=True):
                size *= 1 if drive is None else np.abs(self.drives[:, drive])
                size *= 1 if joint is None else largest[joint]
        return sizes

    def products(self) -> np.ndarray:
        """The coefficients, [term, part, member]."""
        products = np.repeat(self.batch.amplitudes.T[:, None], len(self.felt), axis=1)
        with np.errstate(all="ignore"):
            for product, (drive, joint) in zip(products, self._terms(), strict=True):
                if drive is not None:
                    product *= self.drives[:, drive, None]
                if joint is not None:
                    product *= self.joints[joint]
        return products

    def chain(self, slopes: np.ndarray) -> np.ndarray:
        """From slopes by the coefficients, [row, term, part, member], to those by the felt pulse,
        [member, row, part, input]."""
        coefficients, (rows, _, parts, members) = self.coefficients, slopes.shape
        by_drive = np.zeros((members, rows, parts, self.drives.shape[1]))
        by_joint = np.zeros((rows, *self.joints.shape)) if coefficients.has_steered_joints else None
        for term, (drive, joint) in enumerate(self._terms()):
            if not coefficients.steered[term]:
                continue
            slope = slopes[:, term] * self.batch.amplitudes[:, term]
            if drive is not None:
                share = slope if joint is None else slope * self.joints[joint]
                by_drive[..., drive] += share.transpose(2, 0, 1)
            if joint is not None and by_joint is not None:
                by_joint[:, joint] += (
                    slope if drive is None else slope * self.drives[:, drive, None]
                )
        gradient = coefficients.through_drives(self.felt, by_drive)
        if by_joint is not None:
            coefficients.add_through_joints(gradient, self.felt, self.batch.members, by_joint)
        return gradient


def _index(known: dict[Scalar, int], scalar: Scalar) -> int | None:
    return None if scalar is ONE else known.setdefault(scalar, len(known))
