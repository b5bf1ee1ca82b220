"""Copy what `make figures` made into the manual: small pictures, and the table of claims."""

import re
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[2]
FIGURES, DOCS = ROOT / "outputs" / "figures", ROOT / "docs"


def main() -> None:
    for path in FIGURES.glob("figure*.png"):
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
            small.save(DOCS / "figures" / path.name, optimize=True)
    page = DOCS / "paper.md"
    claims = (FIGURES / "claims.md").read_text(encoding="utf-8")
    text = page.read_text(encoding="utf-8")
    page.write_text(re.sub(r"(?m)^\| claim .*\n(\|.*\n)*", lambda _: claims, text), "utf-8")


if __name__ == "__main__":
    main()
