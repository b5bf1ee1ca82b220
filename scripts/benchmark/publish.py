"""Copy a benchmark's tables and plots into the manual."""

from pathlib import Path

from figures.docs import save_small

from benchmark.tables import filled


def publish(folder: Path, docs: Path) -> None:
    page = docs / "performance.md"
    page.write_text(filled(page.read_text(encoding="utf-8"), folder), encoding="utf-8")
    for path in folder.glob("*.png"):
        save_small(path, docs / "figures" / f"benchmark_{path.name}")
