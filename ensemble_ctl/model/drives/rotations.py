"""Telling RF from a detuning where the matrix elements can't: in Bloch's equations.

A real generator has no diagonal that marks the z axis, and a Hamiltonian may be written in a turned
basis. There the drift marks it: an offset turns x into y, and relaxation treats the two alike.
"""

import numpy as np

from ensemble_ctl.model.drives.action import Action

_MEMBERS = 5  # whose drifts are looked at, beside the median one; each costs matrix products
_ROUNDING = 1e-6
_UNEVEN = 0.05  # a relative difference between x and y that is more than a flaw


def turn_as_quadratures(action: Action) -> bool:
    """Whether A and B are rotations about two axes, both across the axis of the drift."""
    a, b = action.matrices(_driven_member(action))
    # Only then is the spectrum of A cos φ + B sin φ the same at every phase φ.
    square = (a - 1j * b) @ (a - 1j * b)
    size = _product(a, a) + _product(b, b)
    if abs(np.trace(square)) > _UNEVEN * size:
        return False
    if abs(np.trace(square @ square)) > _UNEVEN * (_product(square, square) + _ROUNDING * size**2):
        return False

    drifts = _drifts(action)
    if action.probe.is_hamiltonian:  # a fixed field may be RF itself, so only an offset counts
        drifts = [drift - drifts[0] for drift in drifts[1:]]
    has_offset = False
    for drift in drifts:
        moved_a, moved_b = drift @ a - a @ drift, drift @ b - b @ drift
        negligible = _ROUNDING**2 * _product(drift, drift) * size
        along_a, along_b = _product(moved_a, moved_a), _product(moved_b, moved_b)
        uneven = np.hypot(along_a - along_b, 2 * _product(moved_a, moved_b))
        if uneven > _UNEVEN * (along_a + along_b) + negligible:
            return False
        has_offset |= abs(np.vdot(moved_a, b)) ** 2 > negligible * size
    return has_offset or (not action.probe.is_hamiltonian and _move_z(action, [a, b]))


def turns_about_z(action: Action) -> bool:
    """Whether the one control of a generator leaves alone the axis that the drift marks."""
    (a,) = action.matrices(_driven_member(action))
    drifts = [drift for drift in _drifts(action) if _product(drift, drift)]
    for drift in drifts:
        moved = drift @ a - a @ drift
        if _product(moved, moved) > _ROUNDING**2 * _product(drift, drift) * _product(a, a):
            return False
    return bool(drifts) or not _move_z(action, [a])


def _move_z(action: Action, matrices: list[np.ndarray]) -> bool:
    """With no drift to go by, z is the last coordinate that any control moves: Mx, My, Mz."""
    probe = action.probe
    terms = probe.terms_with(range(len(probe.goal.controls)))
    last = max(np.flatnonzero(probe.matrix(term).any(axis=1)).max(initial=0) for term in terms)
    return all(matrix[last].any() for matrix in matrices)


def _driven_member(action: Action) -> int:
    """The median member, unless it lies where the drive is weak, as at the centre of a gradient."""
    sizes = np.sum([action.product(slope, slope)[:, 0] for slope in action.slopes], axis=0)
    return 0 if sizes[0] > _UNEVEN * sizes.max() else int(np.argmax(sizes))


def _drifts(action: Action) -> list[np.ndarray]:
    probe = action.probe
    return [probe.total(probe.terms, probe.drift[:, n, 0]) for n in range(1 + _MEMBERS)]


def _product(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.vdot(one, other).real)
