"""What a gradient would cost on each engine, judged from sizes alone.

No clock is read, so a run and its continuation choose alike. Each engine's time is a sum of a few
counts, each with a cost in nanoseconds. `make fit-costs` measures those costs again.
"""

import math
from functools import cached_property

import numpy as np

from ensemble_ctl.engine import chebyshev, series
from ensemble_ctl.engine.batch import Batch
from ensemble_ctl.engine.coefficients import Coefficients
from ensemble_ctl.engine.layout import Layout
from ensemble_ctl.model.linear.form import LinearForm
from ensemble_ctl.model.system import System

# Nanoseconds for one of each count, on an AMD EPYC with four lanes.
NANOSECONDS: dict[str, dict[str, float]] = {
    "unrolled": {"call": 28_000, "product": 0.38, "spilled product": 0.078},
    "looped": {"product": 0.51, "uncached product": 0.25, "coefficient": 9.6},
    "levels": {"call": 900_000, "product": 1.4, "stretch": 2.4, "row": 1.5},
    "numpy": {"call": 39_000, "dense": 0.19, "matrix": 0.36, "sparse": 2.2, "image": 4.5},
}
# The choice must not depend on the threads, which never change a bit. It is made for two.
CORES = 2
_SHARED_PRODUCTS = 500_000  # a batch of fewer vector products runs on one core
_IN_REGISTERS = 16  # coordinates; a larger state spills to memory
_IN_CACHE = 20_000  # entries, a vector each, that a core's own cache holds
# SciPy's sparse product beats BLAS only on matrices at least so large and at most so full.
SPARSE_FROM_ENTRIES, _SPARSE_UP_TO_FILL = 20_000, 1 / 12


def is_sparse(form: LinearForm) -> bool:
    entries = len(form.terms) * form.size**2
    return entries > SPARSE_FROM_ENTRIES and form.nonzeros < entries * _SPARSE_UP_TO_FILL


class Work:
    """The counts of a gradient at the guess, on so many typical `members`."""

    def __init__(self, system: System, members: int, lanes: int) -> None:
        self._form, self._members, self._lanes = system.form, members, lanes
        self._coefficients = parts = Coefficients(system)
        typical = system.ensemble.typical().values
        table = np.column_stack([np.ones(len(typical)), typical, parts.amplitudes(typical)])
        felt = np.repeat(system.with_unknowns(system.guess), system.substeps, axis=0)
        sizes = parts.factors(felt, Batch(table, system.ensemble.width)).sizes()
        norms = series.bound_of(system.form, parts.matrices)(sizes)
        # A guess that is too strong is refused later, with the reason.
        largest = chebyshev.LONGEST_SLICE
        self._norms = np.nan_to_num(norms, nan=largest).clip(0, largest)
        self._sizes = np.nan_to_num(sizes).clip(0, largest)
        orders, splits = series.plan(self._norms)
        self._orders, self._slices = float(orders @ splits), float(splits.sum())

    @cached_property
    def layout(self) -> Layout:
        parts = self._coefficients
        return Layout(parts.matrices, parts.steered, self._form.size, self._lanes)

    def seconds(self, engine: str) -> float:
        counts = self.counts(engine)
        return 1e-9 * sum(counts[name] * cost for name, cost in NANOSECONDS[engine].items())

    def member_seconds(self, engine: str) -> float:
        """Without the part that a batch of any size pays."""
        fixed = self.counts(engine)["call"] * NANOSECONDS[engine]["call"]
        return (self.seconds(engine) - 1e-9 * fixed) / self._members

    def counts(self, engine: str) -> dict[str, float]:
        if engine == "levels":
            return self._with_levels_in_lanes()
        return self._in_numpy() if engine == "numpy" else self._with_members_in_lanes()

    def _with_members_in_lanes(self) -> dict[str, float]:
        form, blocks = self._form, math.ceil(self._members / self._lanes)
        entries = min(form.nonzeros, form.size**2)
        each = self._orders * form.columns * (3 * entries + 2 * form.size)
        if blocks * each > _SHARED_PRODUCTS:
            blocks = math.ceil(blocks / CORES)
        return {
            "call": 1,
            "product": blocks * each,
            "spilled product": blocks * each * (form.size > _IN_REGISTERS),
            "uncached product": blocks * each * (entries > _IN_CACHE),
            "coefficient": blocks * self._slices * form.columns * form.nonzeros,
        }

    def _with_levels_in_lanes(self) -> dict[str, float]:
        layout, columns = self.layout, self._form.columns
        plan = chebyshev.plan(self._norms, np.minimum(layout.decays @ self._sizes, self._norms))
        groups = self._members * columns / layout.columns_together(columns)
        groups /= CORES if groups >= CORES else math.sqrt(CORES)  # cut in time, at some cost
        products, stretches = groups * plan.orders.sum(), len(layout.forward.sources)
        runs = layout.columns_together(columns) * layout.halves
        return {
            "call": 1,
            "product": products * stretches * runs * layout.halves,
            "stretch": products * stretches,
            "row": products * runs * layout.padded / self._lanes,
        }

    def _in_numpy(self) -> dict[str, float]:
        form, sparse = self._form, is_sparse(self._form)
        states, rows = self._members * form.columns, len(form.terms) * form.size
        return {
            "call": self._orders,
            "dense": self._orders * rows * form.size * states * (not sparse),
            "matrix": self._orders * rows * form.size * (not sparse),
            "sparse": self._orders * form.nonzeros * states * sparse,
            "image": self._orders * rows * states,
        }
