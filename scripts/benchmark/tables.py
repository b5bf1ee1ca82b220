"""A measured table: its CSV and Markdown files, and its place in the manual."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

Cell = str | int | float | None


def shown(cell: Cell) -> str:
    """Three significant digits."""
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
    rows: list[Sequence[Cell]] = field(default_factory=list)

    def add(self, *cells: Cell) -> None:
        self.rows.append(cells)

    def markdown(self, aligned: bool = False) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *(map(shown, row) for row in self.rows)]
        columns = list(zip(*lines, strict=True))
        if aligned:
            columns = [tuple(c.ljust(max(map(len, column))) for c in column) for column in columns]
        return "".join(f"| {' | '.join(line)} |\n" for line in zip(*columns, strict=True))

    def save(self, folder: Path) -> None:
        (folder / f"{self.name}.md").write_text(self.markdown(), encoding="utf-8")
        with open(folder / f"{self.name}.csv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([self.columns, *self.rows])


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
