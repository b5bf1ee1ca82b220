"""Cutting one block out of a sequence, and finding the damage that pypulseq would not.

pypulseq unpacks every block of a file, which takes a minute for a long train. It also makes room
for any declared length, and fills a short shape with zeros. So it is given one checked block only.
"""

import contextlib
import hashlib
import math
import re
from typing import NamedTuple

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files.text import mistake

_HEADING = re.compile(r"^[ \t]*(\[\w+\]|extension[ \t].*?)[ \t]*$", re.MULTILINE)
_SHAPE = re.compile(r"^[ \t]*shape_id[ \t]+(\S+)[ \t]*$", re.MULTILINE)
_MOST_SAMPLES = 20 * limits.STEPS  # in the shapes of one block, unpacked
# pypulseq never returns from a file that ends inside a shape, so one more section always follows.
_LAST_SECTION = "[SIGNATURE]\nType none\n"
_SEEN_BY_SPINS = ("ROTATIONS", "RF_SHIMS")  # extensions that change the fields of a block


class Line(NamedTuple):
    number: int
    words: list[str]


class Block(NamedTuple):
    """The ids of its events, where "0" is none."""

    line: Line
    rf: str
    gradients: tuple[str, ...]
    extension: str


class Sections:
    """A sequence as words. Shapes stay text until they are needed."""

    def __init__(self, text: str, source: str) -> None:
        self.text, self.source = text, source
        self.spans: dict[str, tuple[int, int]] = {}
        headings = list(_HEADING.finditer(text))
        for heading, end in zip(headings, [*(h.start() for h in headings[1:]), None], strict=False):
            name = " ".join(heading[1].split())
            if name in self.spans:
                line = self._line_at(heading.start())
                raise mistake(source, line, f"{shown(name)} comes twice. Keep one sequence a file.")
            self.spans[name] = heading.end(), len(text) if end is None else end
        found = list(_SHAPE.finditer(text, *self.spans.get("[SHAPES]", (0, 0))))
        ends = [*(each.start() for each in found[1:]), self.spans.get("[SHAPES]", (0, 0))[1]]
        self.shapes = {each[1]: (each.end(), end) for each, end in zip(found, ends, strict=False)}
        self.events = {name: self.by_id(name) for name in ("[RF]", "[GRADIENTS]", "[TRAP]")}
        version = self.by_id("[VERSION]")
        minor = version["minor"].words[-1] if "minor" in version else ""
        self.minor = int(minor) if re.fullmatch("[0-9]", minor) else 0
        self.blocks = [self._block(line) for line in self.lines(self.spans.get("[BLOCKS]"))]

    def lines(self, span: tuple[int, int] | None) -> list[Line]:
        if span is None:
            return []
        numbered = enumerate(self.text[slice(*span)].split("\n"), self._line_at(span[0]))
        return [Line(n, words) for n, line in numbered if (words := line.partition("#")[0].split())]

    def by_id(self, section: str) -> dict[str, Line]:
        return {line.words[0]: line for line in self.lines(self.spans.get(section))}

    def _line_at(self, place: int) -> int:
        return self.text.count("\n", 0, place) + 1

    def _block(self, line: Line) -> Block:
        words = line.words
        if len(words) not in (7, 8) or not all(word.isdecimal() for word in words):
            found = shown(" ".join(words))
            raise mistake(
                self.source,
                line.number,
                f"expected a block of 8 whole numbers, and found {found}. Copy the file again.",
            )
        return Block(line, words[2], tuple(words[3:6]), words[7] if len(words) > 7 else "0")

    def _shape_ids(self, section: str, event: Line) -> list[str]:
        """The format gained time shapes in 1.4, and a gradient's first and last value in 1.5."""
        first = 4 if section == "[GRADIENTS]" and self.minor >= 5 else 2
        count = {"[RF]": 2, "[GRADIENTS]": 1}[section] + (self.minor >= 4)
        return [each for each in event.words[first : first + count] if each not in ("0", "-1")]

    def only(self, block: Block) -> str:
        """A sequence of this block alone, without its delay, readout and extensions."""
        words = block.line.words
        length = words[1] if self.minor >= 4 else "0"  # before 1.4, the id of a delay
        row = ["1", length, block.rf, *block.gradients, *["0"] * (len(words) - 6)]
        parts = {
            name: [line.words for line in self.lines(self.spans.get(name))]
            for name in ("[VERSION]", "[DEFINITIONS]")
        }
        parts["[BLOCKS]"], shape_ids = [row], []
        for name, events in self.events.items():
            ids = dict.fromkeys([block.rf] if name == "[RF]" else block.gradients)
            used = [events[each] for each in ids if each in events]
            parts[name] = [event.words for event in used]
            for event in used if name != "[TRAP]" else ():
                shape_ids += self._shape_ids(name, event)
        texts = ["\n".join([name, *map(" ".join, rows)]) for name, rows in parts.items() if rows]
        shapes = {each: self._shape(each) for each in shape_ids if each in self.shapes}
        total = sum(declared for declared, _ in shapes.values())
        limits.require(total, _MOST_SAMPLES, f"samples in {self.source}", "Use a shorter pulse.")
        texts += ["[SHAPES]"] * bool(shapes)
        for each, (declared, values) in shapes.items():
            texts.append("\n".join([f"shape_id {each}", f"num_samples {declared}", *values]))
        return "\n\n".join([*texts, _LAST_SECTION, ""])

    def _shape(self, shape_id: str) -> tuple[int, list[str]]:
        """Its number of samples, and its values, which may be packed."""
        span = self.shapes[shape_id]
        count, *rest = self.lines(span) or [Line(self._line_at(span[0]), [""])]
        if count.words[0] != "num_samples":
            raise mistake(self.source, count.number, "num_samples is missing. Copy the file again.")
        declared = self._number(Line(count.number, count.words[1:]))
        limits.require(declared, _MOST_SAMPLES, f"samples in {self.source}", "Shorten the pulse.")
        values = [self._number(line) for line in rest]
        unpacked = _unpacked_length(values)
        if not values or declared not in (len(values), unpacked) or declared % 1 or declared < 1:
            raise mistake(
                self.source,
                count.number,
                f"the shape declares {declared:.6g} samples, but holds {unpacked:.6g}. "
                "Copy the whole file again.",
            )
        return int(declared), list(map(repr, values))

    def _number(self, line: Line) -> float:
        text = " ".join(line.words)
        with contextlib.suppress(ValueError):
            if math.isfinite(number := float(text)):
                return number
        message = f"expected a finite number, and found {shown(text)}. Correct it."
        raise mistake(self.source, line.number, message)

    def require_whole(self) -> None:
        """Refuse a file that lacks something that it refers to, or that ends inside a shape."""
        gradients = {"0", *self.events["[GRADIENTS]"], *self.events["[TRAP]"]}
        for block in self.blocks:
            if block.rf != "0" and block.rf not in self.events["[RF]"]:
                raise self._lacking("RF event", block.rf, block.line)
            for missing in set(block.gradients) - gradients:
                raise self._lacking("gradient", missing, block.line)
        for name in ("[RF]", "[GRADIENTS]"):
            for event in self.events[name].values():
                for missing in set(self._shape_ids(name, event)) - self.shapes.keys():
                    raise self._lacking("shape", missing, event)
        for last in list(self.shapes)[-1:]:
            self._shape(last)

    def _lacking(self, kind: str, missing: str, line: Line) -> InputError:
        message = f"the file lacks this line's {kind} {shown(missing)}. Copy the whole file again."
        return mistake(self.source, line.number, message)

    def is_altered(self) -> bool:
        """Whether the file has a signature that is not that of its text."""
        signature = {key: line.words[-1] for key, line in self.by_id("[SIGNATURE]").items()}
        if signature.get("Type") not in ("md5", "sha1", "sha256") or "Hash" not in signature:
            return False
        signed = self.text.rpartition("\n[SIGNATURE]")[0].encode("utf-8", "replace")
        digest = hashlib.new(signature["Type"], signed, usedforsecurity=False)
        return digest.hexdigest() != signature["Hash"].lower()

    def extensions_of(self, block: Block) -> list[str]:
        """The names of the block's extensions that change its fields."""
        names = {w[2]: w[1] for w in map(str.split, self.spans) if len(w) == 3}  # by their ids
        links, found, link = self.by_id("[EXTENSIONS]"), [], block.extension
        while link in links:
            words = links.pop(link).words
            found += [names.get(each, "") for each in words[1:2]]
            link = words[-1]
        return [name for name in found if name in _SEEN_BY_SPINS]


def _unpacked_length(values: list[float]) -> float:
    """In a packed shape, two equal values are followed by the number of further repeats."""
    length, index = 0.0, 0
    while index < len(values):
        is_run = index + 2 < len(values) and values[index] == values[index + 1]
        if is_run and values[index + 2] < 0:
            return math.nan
        length += 2 + values[index + 2] if is_run else 1
        index += 3 if is_run else 1
    return length
