"""From YAML text to a tree of nodes, forgiving what people type and naming what can't be."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import yaml

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files.text import mistake, plain_spaces

_FAST_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TAB_INDENT = re.compile(r" *\t\s*[^\s#]")
_TOKEN = re.compile(
    r"""(?<!\S)\#.*                                         # a comment
      | (?<![^\s\[{,:])(?:"(?:[^"\\]|\\[\s\S])*"|'[^']*')   # quoted text
      | :(?!\S) | [][(){}]""",
    re.VERBOSE,
)
_WHOLE = re.compile(r"[-+−]?[0-9]+(?:[eE][-+]?[0-9]+)?")
_DECIMAL_COMMA = "has a decimal comma, or so it seems. Write decimals with a point"


@dataclass
class Node:
    kind: Literal["plain", "quoted", "list", "mapping"]
    line: int
    text: str = ""
    items: list["Node"] = field(default_factory=list)  # of a mapping: key, value, key, value…
    start: int = 0
    end: int = 0


def compose(text: str, source: str) -> Node:
    """The tree of `text`. An alias shares the nodes of its anchor, so nothing is expanded yet."""
    lines = re.sub("\r\n?", "\n", plain_spaces(text)).split("\n")
    text = "\n".join(line if _TAB_INDENT.match(line) else line.replace("\t", " ") for line in lines)
    text, unmask = _mask_arguments(text)
    try:
        try:
            return _Composer(yaml.parse(text, _FAST_PARSER), source, unmask).document()
        except (yaml.YAMLError, UnicodeError):
            # The parser written in Python is slower, and says better what is wrong.
            return _Composer(yaml.parse(text, yaml.BaseLoader), source, unmask).document()
    except yaml.MarkedYAMLError as error:
        raise _explained(error, lines, source) from None
    except yaml.reader.ReaderError as error:
        raise mistake(
            source,
            text.count("\n", 0, error.position) + 1,
            f"found the control character {text[error.position]!r}. Delete it.",
        ) from None
    except InputError:
        raise
    except (ValueError, OverflowError):
        line = next((n for n, row in enumerate(lines, 1) if "\\U" in row or row[:1] == "%"), 1)
        raise mistake(
            source, line, "found an escape or a directive that means nothing. Remove it."
        ) from None


def _mask_arguments(text: str) -> tuple[str, dict[int, int]]:
    """Hide the commas and brackets inside parentheses, at which YAML would cut `[kron(X, Z)]`."""
    spans: list[tuple[int, int]] = []
    opened: list[tuple[str, int]] = []
    for token in _TOKEN.finditer(text):
        sign = token.group()
        if sign in ("(", "["):
            opened.append((sign, token.start()))
        elif opened and opened[-1][0] + sign in ("()", "[]"):
            start = opened.pop()[1]
            if sign == ")":
                while spans and spans[-1][0] > start:
                    spans.pop()
                spans.append((start, token.end()))
        elif len(sign) == 1 and sign != "#":
            opened.clear()
    taken = set(map(ord, text)) | {int(code, 16) for code in re.findall(r"\\U([0-9a-fA-F]+)", text)}
    spare = (code for code in range(0x10FFFD, 0xFFFF, -1) if code not in taken)
    mask = dict(zip(b",[]", spare, strict=False))
    pieces, done = [], 0
    for start, end in spans:
        pieces += [text[done:start], text[start:end].translate(mask)]
        done = end
    return "".join(pieces) + text[done:], {hidden: sign for sign, hidden in mask.items()}


class _Composer:
    def __init__(self, events: Iterator[Any], source: str, unmask: dict[int, int]) -> None:
        self.events, self.source, self.unmask = events, source, unmask
        self.anchors: dict[str, Node] = {}
        self.count = 0

    def document(self) -> Node:
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                node = self.node(event, 0)
                if node.kind == "plain" and not node.text:
                    continue
                if found is not None:
                    raise mistake(
                        self.source, node.line, "a second document begins. Remove the `---` above."
                    )
                found = node
        return found or Node("plain", 1)

    def node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        self.count += 1
        check_size(self.source, line, self.count, depth)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise mistake(
                    self.source,
                    line,
                    f"the alias {shown(f'*{event.anchor}')} refers to no finished anchor above. "
                    "Define it first, or put the text in quotes.",
                )
            return self.anchors[str(event.anchor)]
        if event.tag is not None:
            raise mistake(
                self.source,
                line,
                f"found the tag {shown(event.tag)}. Tags are not read: remove it.",
            )
        if isinstance(event, yaml.ScalarEvent):
            node = Node("quoted" if event.style else "plain", line)
            node.text = event.value.translate(self.unmask)
        else:
            node = Node("list" if isinstance(event, yaml.SequenceStartEvent) else "mapping", line)
            while not isinstance(inner := next(self.events), yaml.CollectionEndEvent):
                node.items.append(self.node(inner, depth + 1))
            if event.flow_style:
                (self.check_list if node.kind == "list" else self.check_mapping)(node.items)
        marked: Any = event
        node.start, node.end = marked.start_mark.index, marked.end_mark.index
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def check_list(self, items: list[Node]) -> None:
        """`[0,1]` and `[0, 1]` are two numbers; `[0,5, 1,5]` may be two or four."""
        if not all(item.kind == "plain" and _WHOLE.fullmatch(item.text) for item in items):
            return
        tight = [_comma_in_number(*pair) for pair in itertools.pairwise(items)]
        spaced = [b.start > a.end + 1 and a.line == b.line for a, b in itertools.pairwise(items)]
        if any(tight) and any(spaced) and (True, True) not in itertools.pairwise(tight):
            whole, fraction = items[tight.index(True) :][:2]
            raise mistake(
                self.source,
                whole.line,
                f"{shown(f'{whole.text},{fraction.text}')} {_DECIMAL_COMMA}, "
                "and a space after each comma of a list.",
            )

    def check_mapping(self, items: list[Node]) -> None:
        for index in range(0, len(items), 2):
            key, value = items[index : index + 2]
            if key.kind != "plain" or value.kind != "plain" or value.text:
                continue
            if index and _comma_in_number(items[index - 1], key):
                found = shown(f"{items[index - 1].text},{key.text}")
                raise mistake(self.source, key.line, f"{found} {_DECIMAL_COMMA}.")
            if ":" in key.text:
                raise mistake(
                    self.source, key.line, f"found {shown(key.text)}. Put a space after the colon."
                )


def check_size(source: str, line: int, nodes: int, depth: int) -> None:
    if nodes <= limits.YAML_NODES and depth <= limits.NESTING:
        return
    try:
        limits.require(depth, limits.NESTING, "levels of nesting", "Use fewer brackets.")
        remedy = "Use fewer aliases, and keep a large matrix in a file: {file: h0.npy}."
        limits.require(nodes, limits.YAML_NODES, "or more values, aliases expanded", remedy)
    except InputError as error:
        raise mistake(source, line, str(error)) from None


def _comma_in_number(left: Node, right: Node) -> bool:
    return right.start == left.end + 1 and left.text[-1:].isdigit() and right.text[:1].isdigit()


def _explained(error: yaml.MarkedYAMLError, lines: list[str], source: str) -> InputError:
    context, problem = error.context or "", error.problem or ""
    last = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    first = min(error.context_mark.line if error.context_mark else last, last)
    line = last
    if _TAB_INDENT.match(lines[last]):
        advice = "is indented with a tab, which YAML forbids. Indent with spaces."
    elif "flow" in context and "expected ','" in problem:
        line = first
        advice = "opens a bracket that is not closed, or lacks a comma. Check its [ ] and { }."
    elif "quoted" in context:
        line = first
        advice = "has an unclosed quote or a stray backslash. Use 'single quotes', in pairs."
    elif "simple key" in context:
        line = first
        advice = "is not `name: value`. Put a space after the colon, or indent a continued line."
    elif "mapping values" in problem:
        advice = (
            "has a `name:` where none can stand. Check its indentation, and that here and on the "
            "line above each name has a colon and a space after it."
        )
    else:
        advice = (
            f"is not valid YAML ({problem[:100]}). Check its indentation and brackets, and put "
            "quotes around a value that begins with a sign such as [ * & % or @."
        )
    return mistake(source, line + 1, f"{shown(lines[line].strip())} {advice}")
