"""A measured table: its targets, its CSV and Markdown files, and its place in the manual."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

Cell = str | int | float | None


class Target(NamedTuple):
    least: float = -math.inf
    most: float = math.inf

    def __str__(self) -> str:
        return f"≥ {self.least:,g}" if self.most == math.inf else f"≤ {self.most:,g}"


class Judged(NamedTuple):
    """A figure beside its target."""

    value: float
    target: Target

    @property
    def met(self) -> bool:
        return self.target.least <= self.value <= self.target.most


def at_least(value: float, least: float) -> Judged:
    return Judged(value, Target(least=least))


def at_most(value: float, most: float) -> Judged:
    return Judged(value, Target(most=most))


def shown(cell: Cell | Judged) -> str:
    """Three significant digits."""
    if isinstance(cell, Judged):
        value = shown(cell.value)
        return f"{value} ({cell.target})" if cell.met else f"**{value} (misses {cell.target})**"
    if isinstance(cell, float):
        rounded = float(f"{cell:.3g}")
        if 0 < abs(cell) < 1e-3:
            return f"{cell:.1e}"
        return f"{rounded:,.0f}" if abs(rounded) >= 100 or not cell else f"{cell:#.3g}"
    return f"{cell:,}" if isinstance(cell, int) else cell or ""


@dataclass
class Table:
    name: str
    columns: Sequence[str]
    rows: list[Sequence[Cell | Judged]] = field(default_factory=list)

    def add(self, *cells: Cell | Judged) -> None:
        self.rows.append(cells)

    def misses(self) -> int:
        return sum(isinstance(cell, Judged) and not cell.met for row in self.rows for cell in row)

    def markdown(self, aligned: bool = False) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *(map(shown, row) for row in self.rows)]
        columns = list(zip(*lines, strict=True))
        if aligned:
            columns = [tuple(c.ljust(max(map(len, column))) for c in column) for column in columns]
        return "".join(f"| {' | '.join(line)} |\n" for line in zip(*columns, strict=True))

    def save(self, folder: Path) -> None:
        """In the CSV file, a column that has targets is followed by one that holds them."""
        (folder / f"{self.name}.md").write_text(self.markdown(), encoding="utf-8")
        columns: list[list[Cell]] = []
        for k, name in enumerate(self.columns):
            cells = [row[k] for row in self.rows]
            columns.append([name, *(c.value if isinstance(c, Judged) else c for c in cells)])
            targets = [str(c.target) if isinstance(c, Judged) else None for c in cells]
            if any(targets):
                columns.append([f"target of {name}", *targets])
        with open(folder / f"{self.name}.csv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(zip(*columns, strict=True))


class Defeats(Table):
    """The cases of one section in which a peer is the faster."""

    def __init__(self, section: str) -> None:
        super().__init__(f"defeats_{section}", ("case", "winner", "times as fast"))

    def consider(self, case: str, peer: str, ours: float, theirs: float) -> None:
        if theirs < ours:
            self.add(case, peer, ours / theirs)


def all_defeats(folder: Path) -> str:
    """The table of every section's defeats, from their files."""
    texts = [path.read_text(encoding="utf-8") for path in sorted(folder.glob("defeats_*.md"))]
    rows = [line for text in texts for line in text.splitlines(keepends=True)[2:]]
    return Defeats("all").markdown() + ("".join(rows) or "| none | | |\n")


def filled(page: str, folder: Path) -> str:
    """The page, with the table under each `<!-- table: NAME -->` taken from the folder."""

    def table(match: re.Match[str]) -> str:
        path = folder / f"{match[2]}.md"
        if match[2] != "defeats" and not path.exists():
            raise SystemExit(f"{path} is missing. Run `make benchmark` first.")
        text = all_defeats(folder) if match[2] == "defeats" else path.read_text(encoding="utf-8")
        return f"{match[1]}\n\n{text}"

    return re.sub(r"(<!-- table: (\w+) -->)\n(?:\n(?:\|.*\n)+)?", table, page)
