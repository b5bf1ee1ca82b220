"""What the heading of a column says: a name, and perhaps a unit."""

import re
import unicodedata

from ensemble_ctl.files.text import other_readings
from ensemble_ctl.model.units import hertz_in, seconds_in

PARTS = (".real", ".imag")  # the endings of the two columns that hold one complex column

# `t (us)`, `t [us]`, `t/us`, `t, us` and `t in us`
_NAME_AND_UNIT = re.compile(r"(\w+(?:\.real|\.imag)?) ?(?:\((.*)\)|\[(.*)\]|[/,] ?(\S+)| in (\S+))")
# Beside the units of time and frequency, those that tell a row of units from a row of names.
_OTHER_UNIT = re.compile(
    r"ppm|%|deg(?:rees?)?|°|rad(?:ians?)?|dB|a\.? ?u\.?|(?:arb|rel)\.?(?: ?units?)?|1/[mnuµμ]?s"
    r"|[mnuµμ][TVAW]|[cmnuµμ]m|(?:m?T|G|Hz)/c?m"
)


def name_and_unit(heading: str) -> tuple[str, str | None]:
    heading = " ".join(heading.split()).strip("'")
    match = _NAME_AND_UNIT.fullmatch(heading)
    if match is None:
        return heading, None
    unit = next(filter(None, match.groups()[1:]), "").strip()
    return match[1], unit if unit and not is_dash(unit) else None


def name_and_suffix(heading: str) -> tuple[str, str | None]:
    """The parts of `t_us` or `u1 Hz`, which can be told apart only by knowing the unit."""
    name, _, unit = heading.replace(" ", "_").rpartition("_")
    return (name, unit) if name and (seconds_in(unit) or hertz_in(unit)) else (heading, None)


def whole_name(name: str) -> str:
    """The complex column that `name` is a part of, or else `name` itself."""
    return name.rpartition(".")[0] if name.endswith(PARTS) else name


def is_name(heading: str) -> bool:
    return whole_name(name_and_unit(heading)[0]).isidentifier()


def is_unit(cell: str) -> bool:
    in_brackets = cell.startswith(("(", "[")) and cell.endswith((")", "]"))
    return bool(in_brackets or seconds_in(cell) or hertz_in(cell) or _OTHER_UNIT.fullmatch(cell))


def is_dash(cell: str) -> bool:
    """Whether `cell` is the stroke that stands for no unit, or a piece of a ruled line."""
    return bool(cell) and not cell.strip("-−–—=_:+ ")


def folded(name: str) -> str:
    """`name` without its letter case, and with one form of each look-alike letter."""
    return unicodedata.normalize("NFKC", name).casefold()


def loose_spellings(heading: str) -> set[str]:
    """The folded names that `heading` may stand for."""
    name = name_and_unit(heading)[0]
    return {folded(word) for word in (name, name_and_suffix(name)[0], *other_readings(name))}
