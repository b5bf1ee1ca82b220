"""What is tried on a system once it has been read, so that mistakes show before any work."""

from collections.abc import Sequence

import numpy as np

from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.model.schema import VOXEL_COLUMNS
from ensemble_ctl.model.system import System

_FAR_TAIL = 3e-7  # five standard deviations: a long run may draw such a member
_MOST_CORNERS, _TRIED_WHOLE = 64, 256  # few enough to add no time that a user notices
_LARGEST_GUESS = 1e150  # its square must stay finite


def try_the_guess(system: System) -> None:
    """Compute the equation and the goal on the middle, the corners and a scatter of the members."""
    guess, ensemble = system.guess, system.ensemble
    for control, column in zip(system.controls, guess.T, strict=True):
        if not (sound := np.abs(column) < _LARGEST_GUESS).all():
            raise InputError(
                f"{control.place}: its guess is not finite at t = "
                f"{system.times[np.argmin(sound)]:g}. Correct the expression."
            )
        column[:] = np.clip(column, *control.bounds_at(system.midpoints))
    scatter = ensemble.grid(1) if ensemble.size <= _TRIED_WHOLE else ensemble.typical()
    members = np.vstack([scatter.values, ensemble.at(ensemble.corners(_FAR_TAIL, _MOST_CORNERS))])
    system.require_finite(members, system.with_unknowns(guess))
    system.best(members)
    for member in members[:, None]:  # one by one, since a large gate's states are large
        system.form.ends(member)
        if system.goal.judge and not system.goal.is_fused:
            system.goal.judge(system.conditions(member))


def mention_unused(files: Sequence[Field], system: System) -> None:
    """`files` hold the fields of each goal."""
    places: dict[str, Field] = {}
    for file in reversed(files):
        for group in ("parameters", "controls", "unknowns"):
            places |= file[group].entries("")
    root, told = files[0], set()
    for column in (*system.parameter_names, *system.input_names):
        name = column.removesuffix(".real").removesuffix(".imag")
        is_map = name in (root["maps"].value or ())
        if column in system.unused and name not in told and not (is_map and name in VOXEL_COLUMNS):
            place = places.get(name, root["maps" if is_map else "parameters_file"]).place
            notice(f"{place}: {shown(name)} is unused, so it has no effect. Use or remove it.")
            told.add(name)
