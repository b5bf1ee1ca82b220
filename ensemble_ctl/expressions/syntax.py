"""The grammar of expressions. Text becomes a tree of allowed forms and is never executed.

Python's own parser would reject `lambda` and `010`, bind `^` too loosely, and recurse on a long
sum, so the few forms are parsed here.
"""

import itertools
import re
import unicodedata
from typing import NamedTuple

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown


class Tree(NamedTuple):
    """`kind` is number, name, call, list, sum, product, power, negate or invert."""

    kind: str
    text: str = ""
    parts: tuple["Tree", ...] = ()


_PASTED = str.maketrans(
    dict.fromkeys("−–‐‑﹣", "-") | dict.fromkeys("×·⋅∗∙", "*") | dict.fromkeys("÷∕⁄", "/")
)
_RAISED = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[jJ](?!\w))?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),\[\]])|(?P<other>\S)"
)
_INSTEAD = {
    "@": "Between operators * is the matrix product.",
    "⊗": "Write kron(A, B).",
    "†": "Write dag(A).",
    "√": "Write sqrt(x).",
    ".": "Attributes are not available; write dag(A) for the adjoint.",
    ";": "Separate entries by commas, and write a point for any decimal comma.",
    "%": "Write a fraction, such as 0.05.",
    **dict.fromkeys("<>", "For a condition write heaviside(x), which is 1 from x = 0 on, else 0."),
}


def plain(text: str) -> str:
    """`text` with the look-alike characters that come with pasting replaced by plain ones."""
    text = _RAISED.sub(lambda raised: "^" + raised.group(), text)
    text = re.sub("[¼-¾⅐-⅞]", lambda fraction: f"({fraction.group()})", text)
    return re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text)).translate(_PASTED)


def is_name(text: str) -> bool:
    token = _TOKEN.fullmatch(plain(text))
    return token is not None and token.lastgroup == "name"


def names_in(text: str) -> set[str]:
    """The names that stand for values in `text`; those of the functions it calls are left out."""
    tokens = list(_TOKEN.finditer(plain(text)))
    following = [token.group() for token in tokens[1:]]
    return {
        token["name"]
        for token, after in itertools.zip_longest(tokens, following)
        if token["name"] and after != "("
    }


def parse(text: str) -> Tree:
    parser = _Parser(text)
    tree = parser.sum()
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.source = text
        self.tokens = [(t.lastgroup, t.group()) for t in _TOKEN.finditer(plain(text))]
        self.tokens.append(("end", ""))
        self.position = 0
        self.depth = 0

    def take(self, *signs: str) -> str | None:
        text = self.tokens[self.position][1]
        if text not in signs:
            return None
        self.position += 1
        return text

    def expect(self, sign: str) -> None:
        if self.take(sign) is not None:
            return
        kind, text = self.tokens[self.position]
        before = self.tokens[self.position - 1][1]
        if text == "," and before[-1].isdigit() and self.tokens[self.position + 1][0] == "number":
            after = self.tokens[self.position + 1][1]
            raise InputError(
                f"found a decimal comma in {shown(self.source)}. "
                f"Write {before}.{after}, with a point."
            )
        if kind in ("number", "name") or text == "(":
            if kind == "name" and text == "i" and before[-1].isdigit():
                remedy = f"The imaginary unit is j: write {before}j."
            else:
                remedy = (
                    f"For a product write {before[:30]}*{text[:30]}; numbers carry no units, so "
                    "leave out any unit."
                )
            raise InputError(
                f"found {shown(text)} right after {shown(before)} in {shown(self.source)}, "
                f"and expected an operation between them. {remedy}"
            )
        raise self.unexpected(repr(sign) if sign else "an operation or the end")

    def unexpected(self, wanted: str) -> InputError:
        kind, text = self.tokens[self.position]
        remedy = "Check the brackets and signs."
        if kind == "other":
            remedy = _INSTEAD.get(text, "Use numbers, names, + - * / ** and brackets.")
        found = shown(text) if text else "the end"
        return InputError(f"found {found} in {shown(self.source)}, and expected {wanted}. {remedy}")

    def sum(self) -> Tree:
        parts = [self.product()]
        while sign := self.take("+", "-"):
            part = self.product()
            parts.append(part if sign == "+" else Tree("negate", parts=(part,)))
        return parts[0] if len(parts) == 1 else Tree("sum", parts=tuple(parts))

    def product(self) -> Tree:
        parts = [self.signed()]
        while sign := self.take("*", "/"):
            part = self.signed()
            parts.append(part if sign == "*" else Tree("invert", parts=(part,)))
        return parts[0] if len(parts) == 1 else Tree("product", parts=tuple(parts))

    def signed(self) -> Tree:
        self.depth += 1
        limits.require(
            self.depth, limits.NESTING, "levels of nesting", "Name the parts under definitions."
        )
        if sign := self.take("+", "-"):
            tree = self.signed()
            if sign == "-":
                tree = Tree("negate", parts=(tree,))
        else:
            tree = self.atom()
            if self.take("**", "^"):
                tree = Tree("power", parts=(tree, self.signed()))
        self.depth -= 1
        return tree

    def atom(self) -> Tree:
        if self.take("("):
            tree = self.sum()
            self.expect(")")
            return tree
        if self.take("["):
            return Tree("list", parts=self.items("]"))
        kind, text = self.tokens[self.position]
        if kind not in ("number", "name"):
            raise self.unexpected("a number, a name or a bracket")
        self.position += 1
        if kind == "name" and self.take("("):
            return Tree("call", text, self.items(")"))
        return Tree(kind, text)

    def items(self, closing: str) -> tuple[Tree, ...]:
        parts = []
        while not self.take(closing):
            parts.append(self.sum())
            if not self.take(","):
                self.expect(closing)
                break
        return tuple(parts)
