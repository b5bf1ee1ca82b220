"""A noise spectrum: reading it, and dividing its band into slivers that each hold a known variance.

A spectrum may fall over many decades, or have lines a million times narrower than its band. The
slivers are made as fine as it takes, so that a sum over them is the integral of the spectrum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_ctl.errors import notice
from ensemble_ctl.expressions import scalars, syntax
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scalars import FREQUENCY, Program, Scalar
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.ensemble.quadrature import legendre

EXAMPLE = "{spectrum: 1e-3/f, band: [0.01, 10]}"

_FIRST_PANELS = 1024  # spaced evenly, and as many again in equal ratios
_LOWEST = 1e-30  # of the band's top: where the equal ratios end if the band starts at 0
_NODES = 8  # of the Gauss rule on one panel
_SETTLED = 1e-9  # a panel is halved until that changes its variance by less than this share
_NEGLIGIBLE = 1e-16  # or by less than this share of the whole variance
_UNSETTLED = 1e-4  # the share of the whole that may stay in doubt
_MOST_HALVINGS, _MOST_PANELS = 30, 100_000
_MOST_FEATURES, _MOST_SEARCHED = 100, 1000  # lines and edges, and parts searched for them
_BISECTIONS = 52  # one for each bit of a frequency
_TABLE_SLACK = 1e-3  # a table's printed frequencies may miss the band's ends by this share


class Slivers(NamedTuple):
    """Adjoining ranges of frequency, rising: a frequency in each, its width, and its variance."""

    frequencies: np.ndarray
    widths: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A one-sided `density` from `low` to `high`, which may change abruptly at the `marks`."""

    field: Field
    density: Callable[[np.ndarray], np.ndarray]
    low: float
    high: float
    marks: np.ndarray

    def slivers(self, cuts: np.ndarray) -> Slivers:
        """No sliver straddles one of the `cuts`."""
        edges = np.r_[_first_edges(self.low, self.high), self.marks, cuts]
        edges = np.unique(np.clip(edges, self.low, self.high))
        starts, widths = edges[:-1], np.diff(edges)
        whole = self._on(starts, widths).variances.sum(axis=1)
        done: list[np.ndarray] = []
        settled_variance = 0.0
        for halvings in range(1, _MOST_HALVINGS + 1):
            starts, widths = np.c_[starts, starts + widths / 2].ravel(), np.repeat(widths / 2, 2)
            halves = self._on(starts, widths)
            variances = halves.variances.sum(axis=1)
            change = np.abs(variances.reshape(-1, 2).sum(axis=1) - whole)
            total = settled_variance + variances.sum()
            unsettled = np.repeat(change > _SETTLED * whole + _NEGLIGIBLE * total, 2)
            if halvings == _MOST_HALVINGS or unsettled.sum() > _MOST_PANELS or total > 1e200:
                if not change.sum() < _UNSETTLED * total < 1e200:
                    raise self._endless(starts[2 * change.argmax()])
                unsettled[:] = False
            done.append(np.array(halves)[:, ~unsettled].reshape(3, -1))
            settled_variance += variances[~unsettled].sum()
            starts, widths, whole = starts[unsettled], widths[unsettled], variances[unsettled]
            if not len(starts):
                break
        slivers = np.hstack(done)
        return Slivers(*slivers[:, np.argsort(slivers[0])])

    def _on(self, starts: np.ndarray, widths: np.ndarray) -> Slivers:
        """The slivers [panel, node] of Gauss's rule on each panel."""
        units, shares = legendre(_NODES)
        frequencies = starts[:, None] + widths[:, None] * units
        density = self.density(frequencies)
        if not (valid := np.isfinite(density) & (density >= 0)).all():
            where, found = frequencies[~valid][0], density[~valid][0]
            if found > 0:
                raise self._endless(where)
            raise self.field.error(
                f"it is {found:.3g} at f = {where:.6g}, and must be a number that is not negative. "
                "Correct it, or narrow the band."
            )
        return Slivers(frequencies, widths[:, None] * shares, widths[:, None] * shares * density)

    def _endless(self, frequency: float) -> Exception:
        shown = 0 if frequency < 1e6 * _LOWEST * self.high and not self.low else frequency
        return self.field.error(
            f"its integral over the band, which is the variance, does not settle near "
            f"f = {shown:.6g}. Keep the band clear of that frequency: for 1/f noise, start it at "
            "one over the time between calibrations."
        )


def read_spectrum(entry: Field, scope: Scope) -> Spectrum:
    """`entry` is one process of `noise`."""
    entry.entries(EXAMPLE, ("spectrum", "band"))
    field = entry["spectrum"]
    if not field:
        raise entry.error(f"its spectrum is missing. Write, for example, {EXAMPLE}.")
    if isinstance(field.value, np.ndarray | list):
        return _tabulated(field, entry["band"], scope)
    if not entry["band"]:
        raise entry.error("its band is missing. Add band: [low, high], in cycles per unit of time.")
    low, high = _band(entry["band"], scope)
    if scope.is_declared("f") and "f" in syntax.names_in(str(field.value)):
        notice(
            f"{field.place}: f is a name of your own in this file, so here it is not the "
            "frequency. If you mean the frequency, rename yours."
        )
    density = scope.scalar(field, FREQUENCY)
    return Spectrum(field, _function(density), low, high, _features(density, low, high))


def _band(field: Field, scope: Scope) -> tuple[float, float]:
    ends = [scope.number(item) for item in field.items("[0.01, 10]")]
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] < 1e100:
        raise field.unexpected("[low, high] with 0 ≤ low < high, since the spectrum is one-sided")
    return ends[0], ends[1]


def _function(scalar: Scalar) -> Callable[[np.ndarray], np.ndarray]:
    program = Program([scalar])
    return lambda frequencies: program({FREQUENCY: [frequencies]}, frequencies.shape)[0]


def _first_edges(low: float, high: float) -> np.ndarray:
    in_ratios = np.geomspace(low or _LOWEST * high, high, _FIRST_PANELS)
    return np.unique(np.r_[np.linspace(low, high, _FIRST_PANELS), in_ratios])


def _features(density: Scalar, low: float, high: float) -> np.ndarray:
    """Frequencies that close in on each line and edge of an expression, however narrow it is.

    A line lies where some part of the expression changes sign, as f − 50 does in
    exp(−(f − 50)²/w²). Sampling alone could step over it.
    """
    edges = _first_edges(low, high)
    sums = [n for n in scalars.in_order([density]) if n.real and n.operation in ("add", "log")]
    centres = [low, high]
    for part in map(_function, sums[:_MOST_SEARCHED]):
        signs = np.sign(part(edges))
        changes = np.flatnonzero((signs[:-1] * signs[1:] <= 0) & (signs[:-1] != signs[1:]))
        if not 0 < len(changes) <= _MOST_FEATURES:
            continue
        left, right = edges[changes], edges[changes + 1]
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            before = np.sign(part(middle)) == signs[changes]
            left, right = np.where(before, middle, left), np.where(before, right, middle)
        centres.extend(right)
    nearness = 0.5 ** np.arange(1, 44)  # down to a few hundred times the spacing of numbers
    return np.outer(np.unique(centres), 1 + np.r_[-nearness, 0, nearness]).ravel()


def _tabulated(field: Field, band: Field, scope: Scope) -> Spectrum:
    frequencies, levels = _table(field, scope)
    first, last = frequencies[0], frequencies[-1]
    low, high = _band(band, scope) if band else (first, last)
    if low < first * (1 - _TABLE_SLACK) or high > last * (1 + _TABLE_SLACK):
        raise band.error(
            f"it reaches beyond the table, which runs from f = {first:g} to {last:g}. "
            "Narrow the band, or extend the table."
        )

    def density(wanted: np.ndarray) -> np.ndarray:
        """A power law between two rows, or a straight line if either holds a zero."""
        wanted = np.clip(wanted, first, last)
        row = np.minimum(np.searchsorted(frequencies, wanted, side="right"), len(levels) - 1)
        f0, f1, s0, s1 = frequencies[row - 1], frequencies[row], levels[row - 1], levels[row]
        with np.errstate(all="ignore"):
            power_law = s0 * (s1 / s0) ** (np.log(wanted / f0) / np.log(f1 / f0))
        straight = s0 + (s1 - s0) * ((wanted - f0) / (f1 - f0))
        return np.where((f0 > 0) & (s0 > 0) & (s1 > 0), power_law, straight)

    return Spectrum(field, density, low, high, frequencies)


def _table(field: Field, scope: Scope) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, rising, and the density at each."""
    rows = scope.operator(field, 0).matrix if isinstance(field.value, list) else field.value
    if rows.shape[1:] != (2,) or len(rows) < 2 or rows.imag.any() or not np.isfinite(rows).all():
        raise field.error(
            "a table needs two columns of real numbers, f and then S, and at least two rows."
        )
    frequencies, levels = rows.real[np.argsort(rows.real[:, 0])].T.astype(float)
    if frequencies[0] < 0:
        raise field.error(
            f"found the frequency {frequencies[0]:g} in the table. The spectrum is one-sided: "
            "keep the rows from f = 0 up, and double a two-sided density."
        )
    if levels.min() < 0:
        raise field.error(
            f"found the density {levels.min():g} at f = {frequencies[levels.argmin()]:g}, and "
            "expected none that is negative. Convert decibels to a power per unit of frequency."
        )
    if len(repeated := frequencies[1:][np.diff(frequencies) == 0]):
        raise field.error(
            f"found f = {repeated[0]:g} twice in the table. Give each frequency one row, "
            "with f in the first column and S in the second."
        )
    return frequencies, levels
