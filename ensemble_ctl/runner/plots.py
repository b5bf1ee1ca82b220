"""The figures of one pulse, by the names of their files.

Matplotlib takes longer to import than a short run takes, so it is imported only to draw.
"""

import contextlib
import gc
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ensemble_ctl.errors import InputError, notice, shown, suggestion
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.runner.inspection import Columns, Inspection
from ensemble_ctl.scoring.robustness import Robustness

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Plots:
    inspection: Inspection
    tables: Mapping[str, Columns]
    summary: Mapping[str, Any]

    @property
    def names(self) -> list[str]:
        """Those that this pulse has, the most telling first."""
        has = {
            "profile": True,
            "controls": True,
            "dynamics": True,
            "robustness": self.inspection.system.has_goal,
            "convergence": run_folder.HISTORY in self.tables,
            "durations": run_folder.DURATIONS in self.tables,
        }
        return [name for name, present in has.items() if present]

    def figure(self, name: str, goal: str | None = None) -> "Figure":
        """Of all goals, unless one is named."""
        stem = str(name).removesuffix(".png")
        if stem not in self.names:
            remedy = suggestion(stem, self.names)
            raise InputError(f"this result has no plot {shown(name)}. {remedy}")
        names = self.inspection.names
        goals = names if goal is None else [names[self.inspection.goal_number(goal)]]
        return getattr(self, f"_{stem}")(goals)

    def compute(self) -> None:
        """Do the scans that only pictures need, before drawing uses up the time for them."""
        with contextlib.suppress(Exception):  # it comes up again with the picture that it spoils
            _ = self.inspection.spreads, self._errors

    @cached_property
    def _errors(self) -> list[Robustness]:
        has_goal = self.inspection.system.has_goal
        return self.inspection.robustness(self.tables[run_folder.MEMBERS]) if has_goal else []

    def images(self) -> dict[str, bytes]:
        """Each picture as a PNG file. One that can't be drawn is left out, with a warning."""
        images = {}
        for name in self.names:
            with warned_of(f"could not draw the {name}"), drawing():
                from ensemble_ctl.display import style

                images[name] = style.png_of(self.figure(name))
        return images

    def _profile(self, goals: list[str]) -> "Figure":
        from ensemble_ctl.display.plots.profile import profile_figure

        system, verdicts = self.inspection.system, self.summary.get("goals") or {}
        met = {
            name: verdicts.get(goal.goal_name, {}).get("met")
            for name, goal in zip(self.inspection.names, system.goals, strict=True)
        }
        return profile_figure(system.name, _of(goals, self.inspection.profiles), met)

    def _controls(self, goals: list[str]) -> "Figure":
        from ensemble_ctl.display.plots.controls import controls_figure

        system = self.inspection.system
        return controls_figure(
            system, system.split(self.inspection.inputs)[0], self.inspection.limit
        )

    def _dynamics(self, goals: list[str]) -> "Figure":
        from ensemble_ctl.display.plots.dynamics import dynamics_figure

        pairs = zip(self.inspection.dynamics, self.inspection.spreads, strict=True)
        chosen = [(central, spread) for central, spread in pairs if central.name in goals]
        return dynamics_figure(self.inspection.system.name, chosen)

    def _robustness(self, goals: list[str]) -> "Figure":
        from ensemble_ctl.display.plots.robustness import robustness_figure

        return robustness_figure(self.inspection.system.name, _of(goals, self._errors))

    def _convergence(self, goals: list[str]) -> "Figure":
        from ensemble_ctl.display.plots.convergence import convergence_figure

        return convergence_figure(self.inspection.system, self.tables[run_folder.HISTORY])

    def _durations(self, goals: list[str]) -> "Figure":
        from ensemble_ctl.display.plots.convergence import durations_figure

        return durations_figure(self.inspection.system, self.tables[run_folder.DURATIONS])


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Matplotlib makes so many objects that looking for garbage takes a fifth of its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


@contextlib.contextmanager
def warned_of(failure: str) -> Iterator[None]:
    """Whatever goes wrong in a profile or a plot is a warning, and does not cost the numbers."""
    try:
        yield
    except Exception as error:
        notice(f"{failure}: {str(error).rstrip('.')}. The numbers are saved.")


def _of(goals: list[str], found: list[Any]) -> list[Any]:
    if chosen := [each for each in found if each.name in goals]:
        return chosen
    raise InputError(f"goal: no row of `members` belongs to {shown(goals[0])}. Name another goal.")
