"""The note that `export` leaves in a shape's header, held against how the shape is being read."""

import math
import re

from ensemble_ctl.errors import notice
from ensemble_ctl.files.pulses.columns import check_duration
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.model.drives.transmitters import rf_unit
from ensemble_ctl.model.system import System
from ensemble_ctl.model.units import hertz_in, seconds_in

_QUANTITY = r"(\d+(?:\.\d+)?(?:e[-+]\d\d)?) ?([A-Za-z/]*)"
_NOTE = re.compile(rf"length {_QUANTITY}; full scale {_QUANTITY}(; negated)?".encode())
_HEADER_BYTES = 2000
_TYPED = 0.01  # the share by which a number that is copied by hand may differ


def mention_disagreements(file: PulseFile, scale: float, system: System) -> None:
    """`scale` is what full scale is being taken for."""
    if not (note := _NOTE.search(file.data[:_HEADER_BYTES])):
        return
    length, time_unit, peak, unit, negated = (part.decode() for part in note.groups(b""))
    if factor := _factor(seconds_in(time_unit), seconds_in(system.units.time)):
        check_duration(float(length) * factor, file.name, system, _TYPED)
    factor = _factor(hertz_in(unit), hertz_in(rf_unit(system)))
    if factor and not math.isclose(designed := float(peak) * factor, scale, rel_tol=_TYPED):
        notice(f"{file.name} was written for peak={designed:.7g}, and is read with {scale:.7g}.")
    if negated and not file.keys.negate_phase:
        notice(f"{file.name} was written negated. To read it as designed, add negate_phase=true.")


def _factor(its_unit: float | None, our_unit: float | None) -> float | None:
    return its_unit / our_unit if its_unit and our_unit else None
