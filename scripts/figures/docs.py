"""Copy what `make figures` made into the manual: small pictures, and the table of claims."""

import re
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[2]
FIGURES, DOCS = ROOT / "outputs" / "figures", ROOT / "docs"


def save_small(source: Path, target: Path, widest: int | None = None) -> None:
    """With few colours, since every version of a picture stays in the repository."""
    with Image.open(source) as image:
        small = image.convert("RGB")
    small.thumbnail((widest or small.width, small.height), Image.Resampling.LANCZOS)
    small.quantize(128, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def main() -> None:
    for path in FIGURES.glob("figure*.png"):
        save_small(path, DOCS / "figures" / path.name)
    page = DOCS / "paper.md"
    claims = (FIGURES / "claims.md").read_text(encoding="utf-8")
    text = page.read_text(encoding="utf-8")
    page.write_text(re.sub(r"(?m)^\| claim .*\n(\|.*\n)*", lambda _: claims, text), "utf-8")


if __name__ == "__main__":
    main()
