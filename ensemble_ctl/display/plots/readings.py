"""How each kind of reading is drawn: which ones a picture shows, their labels and their scales."""

from collections.abc import Mapping, Sequence

import numpy as np

from ensemble_ctl.display import style
from ensemble_ctl.display.plots.axes import Names, show_full_turn
from ensemble_ctl.display.plots.sheet import Panel
from ensemble_ctl.scoring.profiles import Profile
from ensemble_ctl.scoring.readings import is_level

BLOCH = ("Mx", "My", "Mz")
JUDGED_ERROR = "error (1 is allowed)"

_WEAKEST_TRANSVERSE = 0.02  # Mxy, below which its phase jumps about and says nothing
_FAINT_TRANSVERSE = 0.1  # where Mxy never passes this, as after an inversion, no phase is drawn
_MOST_PANELS, _MOST_LEVELS = 10, 4
_FULL_RANGE_FROM = 0.5  # a reading that spans this much is shown over all that it could

PHASE_NOTE = f"The phase is left out where Mxy is below {_WEAKEST_TRANSVERSE:g}."


def drawn_readings(profile: Profile) -> list[str]:
    """The observables, the levels that end fullest, and the error."""
    readings = profile.readings
    levels = [name for name in readings if is_level(profile.goal, name)]
    levels.sort(key=lambda name: -np.abs(readings[name]).max())
    # A gate's populations are means over its starting vectors, and an operator's diagonal is only
    # a small part of it: both say little.
    start = profile.goal.goal.start
    left_out = levels if start.gate_size or start.traceless else levels[_MOST_LEVELS:]
    if "Mxy" in readings and readings["Mxy"].max() < _FAINT_TRANSVERSE:
        left_out = [*left_out, "Mphase"]
    shown = [name for name in readings if name not in left_out] or levels[:_MOST_LEVELS]
    return shown if len(shown) <= _MOST_PANELS else [*shown[: _MOST_PANELS - 1], shown[-1]]


def reading_label(profiles: Sequence[Profile], names: Names, reading: str) -> str:
    if reading == "Mphase":
        return "phase of Mxy (°)"
    if reading == "error" and any(profile.allowances for profile in profiles):
        return JUDGED_ERROR if all(each.allowances for each in profiles) else "error"
    return names[reading]


def with_phase_gaps(readings: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    if name == "Mphase" and "Mxy" in readings:
        return np.where(readings["Mxy"] >= _WEAKEST_TRANSVERSE, readings[name], np.nan)
    return readings[name]


def scale_reading(panel: Panel, name: str, values: np.ndarray) -> None:
    known = style.finite(values)
    span = np.ptp(known) if known.size else 0
    if name in ("error", "leakage"):
        style.set_error_scale(panel.axes, known)
        panel.thin_log_ticks()
    elif name == "Mphase" and (span > 180 or not known.size):
        show_full_turn(panel, known)
    elif name in (*BLOCH, "Mxy") and span > _FULL_RANGE_FROM and np.abs(known).max() < 1.01:
        panel.axes.set_ylim(-0.05 if name == "Mxy" else -1.08, 1.08)
    else:
        keep_rounding_flat(panel, known)


def keep_rounding_flat(panel: Panel, values: np.ndarray) -> None:
    """A constant has ripples of rounding, which an axis that fits them would make look real."""
    if values.size and np.ptp(values) < 1e-6 * max(np.abs(values).max(), 1e-6):
        middle = float(values.mean())
        panel.axes.set_ylim(
            middle - max(abs(middle) / 10, 0.1), middle + max(abs(middle) / 10, 0.1)
        )
