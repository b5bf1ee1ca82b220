"""Users' names as the labels of a plot.

A name may be long, hold a line break, or be written in a script that Matplotlib's font lacks.
Whatever it is, its label is one line that can be drawn, and different names get different labels.
"""

import functools
from collections import Counter
from collections.abc import Iterable

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from ensemble_ctl.errors import notice

_OWN_FONT = "DejaVu Sans"  # it comes with Matplotlib, so a plot looks the same everywhere
_PLACEHOLDER_FONT = "lastresort"  # it has every letter, and draws a box for each

# Installed fonts that have letters which the own font lacks, in the order in which they were found.
_borrowed_fonts: list[str] = []


def plain(text: str, most: int = 40) -> str:
    """A user's text on one line of at most so many letters. Draw it with `**style.PLAIN`."""
    return _cut(_drawable(text), most)


def distinct(names: Iterable[str], most: int = 40) -> list[str]:
    """A label for each name, as `plain` gives it, but cut so that no two are alike."""
    names = list(names)
    lines = {name: _drawable(name) for name in names}
    labels = {name: _cut(line, most) for name, line in lines.items()}
    for shared in _repeated(labels.values()):
        alike = [name for name, label in labels.items() if label == shared]
        differ_at = _first_difference([lines[name] for name in alike])
        labels |= {name: _cut_around(lines[name], differ_at, most) for name in alike}
    if _repeated(labels.values()):
        for number, name in enumerate(labels, 1):
            mark = f" #{number}"
            labels[name] = _cut(lines[name], most - len(mark)) + mark
    return [labels[name] for name in names]


def font_families() -> list[str]:
    """The fonts that between them have every letter of the labels made so far."""
    return [_OWN_FONT, *_borrowed_fonts]


def _repeated(labels: Iterable[str]) -> list[str]:
    return [label for label, count in Counter(labels).items() if count > 1]


def _first_difference(lines: list[str]) -> int:
    places = (n for n, letters in enumerate(zip(*lines, strict=False)) if len(set(letters)) > 1)
    return next(places, min(map(len, lines)))


def _cut(line: str, most: int) -> str:
    if len(line) <= most:
        return line
    return f"{line[: most // 2]}…{line[len(line) - (most - 1) // 2 :]}"


def _cut_around(line: str, place: int, most: int) -> str:
    """Keep the beginning, and the letters around `place`."""
    head = most // 4
    start = place - (most - head) // 3
    if len(line) <= most:
        return line
    kept = line if start <= head + 1 else f"{line[:head]}…{line[start:]}"
    return kept if len(kept) <= most else kept[: most - 1] + "…"


def _drawable(text: str) -> str:
    """One line, in which a letter that no installed font has stands as its code point."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    if line.isascii() or all(map(_has_font, line)):
        return line
    notice(
        "no installed font has every letter of the names, so plots show some as code points, such "
        "as U+5931. Install a font for that script, such as one of the Noto fonts."
    )
    spelt = "".join(letter if _has_font(letter) else f"\0U+{ord(letter):04X}\0" for letter in line)
    return " ".join(filter(None, (part.strip() for part in spelt.split("\0"))))


@functools.cache
def _has_font(letter: str) -> bool:
    """Whether the letter can be drawn. A font that is needed for it joins `font_families`."""
    for family in font_families():
        if font_manager.get_font(font_manager.findfont(family)).get_char_index(ord(letter)):
            return True
    for path in _installed_fonts():
        try:
            font = FT2Font(path)
            is_placeholder = _PLACEHOLDER_FONT in font.family_name.lower().replace(" ", "")
            if font.scalable and not is_placeholder and font.get_char_index(ord(letter)):
                font_manager.fontManager.addfont(path)  # Matplotlib's own list may be older
                _borrowed_fonts.append(font.family_name)
                return True
        except (OSError, RuntimeError, ValueError, NotImplementedError):  # a font it can't read
            continue
    return False


@functools.cache
def _installed_fonts() -> list[str]:
    """Their paths, with those without serifs first, which suit the own font best."""
    return sorted(font_manager.findSystemFonts(), key=lambda p: ("sans" not in p.lower(), p))
