"""Drawing the plots of a run or an evaluation, once its numbers are safe."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl.errors import notice
from ensemble_ctl.files.folders.run_folder import PLOTS
from ensemble_ctl.model.ensemble.ensemble import Discrete, Members
from ensemble_ctl.runner.results import Columns
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.test_set import TestSet

_TAIL = 0.005  # of an unbounded law, left out of a scan
_MOST_DISCRETE = 64


def draw_plots(
    folder: Path,
    scorer: Scorer,
    pulse: np.ndarray,
    members: Columns,
    history: Columns | None,
    own_members: bool = False,
) -> None:
    """With `own_members`, the members are the user's, and are drawn in place of the law's range."""
    system = scorer.system

    def convergence(plots: Any, path: Path) -> None:
        if history:
            plots.plot_convergence(path, history)

    def controls(plots: Any, path: Path) -> None:
        units = system.units.time, system.units.control
        pairs = [(channel.x, channel.y) for channel in system.channels]
        plots.plot_controls(
            path, system.split(pulse)[0], system.control_names, system.duration, *units, pairs
        )

    def robustness(plots: Any, path: Path) -> None:
        laws, constants = system.ensemble.law_of, system.ensemble.constants
        names = [n for n in laws if (np.ptp(members[n]) if own_members else n not in constants)]
        names = [name for name in names if name not in system.unused]
        discrete = [name for name in names if isinstance(laws[name], Discrete) and not own_members]
        scan = None if own_members else _scan(scorer, pulse, names)
        plots.plot_robustness(
            path, {n: members[n] for n in names}, members["error"], scan, discrete
        )

    drawers: tuple[Callable[[Any, Path], None], ...] = convergence, controls, robustness
    for name, draw in zip(PLOTS, drawers, strict=True):
        try:
            from ensemble_ctl.report import run_plots

            draw(run_plots, folder / name)
        except Exception as error:  # whatever goes wrong in a plot must not cost the numbers
            notice(f"could not draw {folder / name}: {error} The numbers are saved.")


def _scan(
    scorer: Scorer, pulse: np.ndarray, names: list[str]
) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The error on an even grid over one or two independent parameters."""
    ensemble = scorer.system.ensemble
    if scorer.system.entries or len(names) not in (1, 2) or ensemble.dimensions != len(names):
        return None
    affordable = min(max(scorer.affordable_members(), 200), 4000)
    points = min(int(affordable ** (1 / len(names))), 401)
    axes = []
    for name, *ends in zip(names, *ensemble.span(_TAIL), strict=True):
        law = ensemble.law_of[name]
        if not isinstance(law, Discrete):
            low, high = law.at(np.array(ends))[:, 0]
            axes.append(np.linspace(low, high, points))
        elif law.width == 1 and len(law.members) <= _MOST_DISCRETE ** (3 - len(names)):
            axes.append(np.unique(law.members.values))
        else:
            return None
    grids = dict(zip(names, np.meshgrid(*axes, indexing="ij"), strict=True))
    shape = grids[names[0]].shape
    columns = [
        np.broadcast_to((ensemble.constants | grids)[n], shape).ravel() for n in ensemble.names
    ]
    errors = TestSet(scorer, Members.of(np.column_stack(columns))).scores(pulse).errors
    return axes, errors.reshape(shape)
