"""The matrix of a Newton step in a region, factored in time that is linear in the steps.

Single steps and splines meet only their neighbours in time, and so make a band. A constant or a
cosine meets every other coefficient; those few make a dense border, as does the rms.
"""

from collections.abc import Callable

import numpy as np

from ensemble_ctl.search.constraints.barrier.region import Region

Solve = Callable[[np.ndarray], np.ndarray]  # takes [coefficient] or [coefficient, column]

_LONG = 16  # times the usual length of a basis function: a longer one would widen the band


class NewtonMatrix:
    """diag(mass) + Pᵀ W P, where P takes coefficients to rows and W is given for each step."""

    def __init__(self, region: Region) -> None:
        from scipy import sparse

        self._region = region
        self._banded, self._border = _partition(region)
        self._x, self._y = region.circles, region.circles + region.steps
        self._wide = region.matrix[:, self._border].toarray()
        narrow = region.matrix[:, self._banded]
        self._narrow_transpose = sparse.csr_array(narrow.T)
        # Each entry of the band is linear in the entries of W, so one sparse product gives all.
        left = sparse.csc_array(sparse.vstack([narrow, narrow[self._x], narrow[self._y]]))
        right = sparse.csc_array(sparse.vstack([narrow, narrow[self._y], narrow[self._x]]))
        met, size = sparse.coo_array(abs(left).T @ abs(right)), len(self._banded)
        self._diagonals = int(np.abs(met.row - met.col).max(initial=0)) + 1
        parts = []
        for k in range(self._diagonals):
            parts += [
                left[:, : size - k].multiply(right[:, k:]).T,
                sparse.csr_array((k, left.shape[0])),
            ]
        self._to_band = sparse.csr_array(sparse.vstack(parts))

    def factor(self, diagonal: np.ndarray, joining: np.ndarray, outer: np.ndarray | None) -> Solve:
        """For W in the parts that `Region.stiffness` gives. Raises LinAlgError if rounding wins."""
        solve = self._factor_without_outer(diagonal, joining)
        if outer is None:
            return solve
        vector = self._region.transpose @ outer
        solved = solve(vector)
        scaled = solved / (1 + vector @ solved)

        def solve_with_outer(right: np.ndarray) -> np.ndarray:  # by Sherman and Morrison's formula
            return solve(right) - np.multiply.outer(scaled, solved @ right)

        return solve_with_outer

    def _factor_without_outer(self, diagonal: np.ndarray, joining: np.ndarray) -> Solve:
        # SciPy's own wrappers check their arguments for longer than these small solves take.
        from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf, dpotrs

        banded, border, mass = self._banded, self._border, self._region.mass
        if len(banded):
            band = self._to_band @ np.concatenate([diagonal, joining, joining])
            band = band.reshape(self._diagonals, -1)
            band[0] += mass[banded]
            band = _checked(*dpbtrf(band, lower=True))

        def solve_band(right: np.ndarray) -> np.ndarray:
            return dpbtrs(band, right, lower=True)[0] if len(banded) else right

        if len(border):
            weighted = diagonal[:, None] * self._wide
            weighted[self._x] += joining[:, None] * self._wide[self._y]
            weighted[self._y] += joining[:, None] * self._wide[self._x]
            coupling = self._narrow_transpose @ weighted
            carried = solve_band(coupling)
            schur = np.diag(mass[border]) + self._wide.T @ weighted - coupling.T @ carried
            corner = _checked(*dpotrf(schur, lower=True))

        def solve(right: np.ndarray) -> np.ndarray:
            result, narrow = np.empty_like(right), right[banded]
            result[banded] = solve_band(narrow)
            if len(border):
                result[border] = dpotrs(corner, right[border] - carried.T @ narrow, lower=True)[0]
                result[banded] -= carried @ result[border]
            return result

        return solve


def _checked(factor: np.ndarray, failure: int) -> np.ndarray:
    if failure:
        raise np.linalg.LinAlgError
    return factor


def _partition(region: Region) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the band, in the order of time, and those of the border."""
    columns = region.matrix[region.values].tocsc()
    steps, starts = columns.indices % region.steps, columns.indptr[:-1]
    first, last = np.minimum.reduceat(steps, starts), np.maximum.reduceat(steps, starts)
    length = last - first + 1
    wide = length > max(region.steps / 2, 1)
    if not wide.all():
        long = ~wide & (length > _LONG * np.median(length[~wide]))
        if long.sum() < length[long].max(initial=0):  # the border is then the cheaper place
            wide |= long
    in_time = np.argsort(first + last, kind="stable")
    return in_time[~wide[in_time]], np.flatnonzero(wide)
