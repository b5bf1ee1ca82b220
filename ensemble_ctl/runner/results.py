"""What a run or an evaluation gives back: its numbers, and what its pulse does to any member."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.model.system import System
from ensemble_ctl.runner.inspection import Columns, Inspection, explained
from ensemble_ctl.runner.plots import Plots
from ensemble_ctl.scoring import one_member

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A pulse with all that is known of it, as `optimize`, `evaluate` and `load_run` return it.

    The data frames hold what the CSV files of their names do. In a notebook, a result shows its
    summary and its plots.

    Attributes:
        system: The system, with as many steps as the pulse.
        pulse: An array [step, control].
        summary: The content of summary.json.
        folder: The folder that was written or read, or None.

    Example:
        >>> import ensemble_ctl as ec
        >>> result = ec.optimize("two_level", iterations=200)
        >>> result.pulse.shape, result.mean_error < 0.01
        ((200, 2), True)
        >>> list(result.dynamics.columns)
        ['t', 'Mx', 'My', 'Mz', 'Mxy', 'Mphase']
    """

    system: System
    pulse: np.ndarray
    summary: dict[str, Any]
    _tables: Mapping[str, Columns]
    folder: Path | None
    _inspection: Inspection

    def __repr__(self) -> str:
        if self.mean_error is None:
            return f"Result({self.system.name!r}, no goal)"
        errors = f"mean_error={self.mean_error:.3g}, max_error={self.max_error:.3g}"
        met = "" if self.summary.get("met") is None else f", met={self.summary['met']}"
        return f"Result({self.system.name!r}, {errors}{met})"

    def _repr_html_(self) -> str:
        from ensemble_ctl.display.page.document import notebook_html

        return notebook_html(self.summary, self.folder, self._plots.images())

    @property
    def mean_error(self) -> float:
        """On the test members. None for a system without a goal."""
        return self.summary["mean_error"]

    @property
    def max_error(self) -> float:
        """On the test members. None for a system without a goal."""
        return self.summary["max_error"]

    @property
    def unknowns(self) -> dict[str, float]:
        """The value of each of the system's `unknowns`, by its name."""
        return dict(self.summary.get("unknowns") or {})

    @functools.cached_property
    def controls(self) -> "DataFrame":
        """The start `t` of each step, and each control."""
        return _frame(self._tables[run_folder.CONTROLS])

    @functools.cached_property
    def members(self) -> "DataFrame":
        """Each test member's parameters and scores."""
        return _frame(self._tables[run_folder.MEMBERS])

    @functools.cached_property
    def history(self) -> "DataFrame | None":
        """The test errors along the search. None for an evaluation."""
        return _frame(self._tables.get(run_folder.HISTORY))

    @functools.cached_property
    def gradient(self) -> "DataFrame | None":
        """The slope of the mean loss. None unless `evaluate` was given `gradient=True`."""
        return _frame(self._tables.get(run_folder.GRADIENT))

    @functools.cached_property
    def durations(self) -> "DataFrame | None":
        """The best error at each duration that was tried. None unless `shortest` made it."""
        return _frame(self._tables.get(run_folder.DURATIONS))

    @functools.cached_property
    def profile(self) -> "DataFrame":
        """Each parameter, and each observable at the end: over a scan, or for your `members`."""
        return _frame(self._inspection.profile_table())

    @functools.cached_property
    def dynamics(self) -> "DataFrame":
        """The times `t`, and the central member's observables and populations at each."""
        return _frame(self._inspection.dynamics_table())

    def states(self, /, goal: str | None = None, **parameters: complex) -> np.ndarray:
        """One member's state at the start of each step and at the end, in your own basis.

        The state starts normalised, keeps its global phase, and feels no noise.

        Args:
            goal: Which entry of `goals` gives the starting state. By default the first.
            **parameters: The member's parameters. Those left out are central.

        Returns:
            A complex array whose first axis is the steps + 1 times. The other axes are [level] for
            a vector, [level, level] for a density matrix or an operator, and [level, column] for a
            gate. With jumps, a gate gives [column, level, level].

        Raises:
            InputError: For a goal or a parameter that the system does not have.

        Example:
            >>> import ensemble_ctl as ec
            >>> result = ec.optimize("two_level", iterations=200)
            >>> states = result.states(epsilon=1.1)
            >>> states.shape
            (201, 2)
            >>> print((abs(states[[0, -1]]) ** 2).round(2))
            [[1. 0.]
             [0. 1.]]
        """
        system, member = self._member(goal, parameters)
        with explained():
            return self._inspection.follower(system).states(member)

    def propagator(self, /, goal: str | None = None, **parameters: complex) -> np.ndarray:
        """What the whole pulse does to any state of one member.

        Args:
            goal: Which entry of `goals` says what is central. By default the first.
            **parameters: The member's parameters. Those left out are central.

        Returns:
            U(T), with its global phase. With jumps, the superoperator in QuTiP's order: it acts on
            `rho.ravel(order="F")`.

        Raises:
            InputError: For an unknown goal or parameter, and for an equation that holds
                `expect()`, which has no propagator.

        Example:
            >>> import ensemble_ctl as ec
            >>> result = ec.optimize("two_level", iterations=200)
            >>> print(abs(result.propagator(omega=0.9)).round(1))
            [[0. 1.]
             [1. 0.]]
        """
        system, member = self._member(goal, parameters)
        with explained():
            return self._inspection.follower(system).propagator(member)

    def to_qutip(
        self, /, goal: str | None = None, dims: Sequence[int] | None = None, **parameters: complex
    ) -> Any:
        """One member's equation under this pulse, filters included, for QuTiP's solvers.

        Args:
            goal: Which entry of `goals` says what is central. By default the first.
            dims: The sizes of the subsystems, such as [3, 3], if your states have them.
            **parameters: The member's parameters. Those left out are central.

        Returns:
            A `QobjEvo` that is constant on each step, or on each of its substeps: the Hamiltonian,
            or with jumps the Liouvillian. For a `generator` G it is iG, Hermitian or not.

        Raises:
            InputError: Without QuTiP; for an unknown goal or parameter; for `dims` that don't fit;
                and for an equation that holds `expect()`.

        Example:
            >>> import ensemble_ctl as ec
            >>> import qutip
            >>> result = ec.optimize("two_level", iterations=200)
            >>> times = [0, result.system.duration]
            >>> replay = qutip.sesolve(result.to_qutip(), qutip.basis(2, 0), times)
            >>> print(abs(replay.final_state.full().ravel()).round(1))
            [0. 1.]
        """
        from ensemble_ctl.runner.qutip_equation import qutip_equation

        if isinstance(dims, int | float) and "dims" in self.system.parameter_names:
            parameters, dims = {**parameters, "dims": dims}, None
        system, member = self._member(goal, parameters)
        return qutip_equation(system, self._inspection.inputs, member, dims)

    def plot(self, name: str = "profile", goal: str | None = None) -> "Figure":
        """One of the pictures that a run writes, to show, to change or to save in any format.

        Args:
            name: That of its file: profile, controls, dynamics, robustness, convergence, or
                durations. The ending .png may be left out.
            goal: Draw this entry of `goals` alone. By default all are drawn.

        Returns:
            A new Matplotlib figure, of which pyplot knows nothing.

        Raises:
            InputError: For a picture or a goal that this result does not have.

        Example:
            >>> import ensemble_ctl as ec
            >>> figure = ec.optimize("nmr_excitation", iterations=5).plot("dynamics")
            >>> figure.axes[-1].get_xlabel()
            'time (µs)'
            >>> figure.savefig("dynamics.pdf")
        """
        return self._plots.figure(name, goal)

    @functools.cached_property
    def _plots(self) -> Plots:
        return Plots(self._inspection, self._tables, self.summary)

    def _member(self, goal: Any, parameters: Mapping[str, Any]) -> tuple[System, np.ndarray]:
        if goal is not None and "goal" in self.system.parameter_names:
            parameters, goal = {**parameters, "goal": goal}, None
        system = self.system.goals[self._inspection.goal_number(goal)]
        return system, one_member.member_with(system, parameters)


def over_time(system: System, values: np.ndarray) -> Columns:
    return {"t": system.times, **dict(zip(system.control_names, values.T, strict=True))}


def _frame(columns: Columns | None) -> Any:
    from pandas import DataFrame

    return None if columns is None else DataFrame(dict(columns))
