"""Draw the manual's pictures of examples: python -m figures.pictures [guides] [EXAMPLE ...]

A guide's pictures come from running its own commands. Whole run folders stay in outputs/pictures.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from figures.docs import DOCS, ROOT, save_small

FOLDER = ROOT / "outputs" / "pictures"
GUIDES = [ROOT / "README.md", *sorted(DOCS.glob("guide-*.md"))]
_BLOCK = re.compile(r"^```(sh|yaml)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_PICTURE = re.compile(r"figures/(\w+)-(\w+)\.png")  # a run, and one of its plots
_SECONDS = 20  # for an example; most end sooner by themselves
_WIDEST = 900  # pixels


def _run(script: str, folder: Path) -> None:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, check=True)


def _copy(run: Path, plot: str) -> None:
    save_small(run / f"{plot}.png", DOCS / "figures" / f"{run.name}-{plot}.png", _WIDEST)


def draw_guide(page: Path) -> None:
    folder, text = FOLDER / page.stem, page.read_text(encoding="utf-8")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for language, block in _BLOCK.findall(text):
        if language == "sh":
            _run(block, folder)
        elif named := re.match(r"# (\S+\.yaml)\n", block):
            (folder / named[1]).write_text(block, encoding="utf-8")
    for run, plot in _PICTURE.findall(text):
        _copy(folder / run, plot)


def draw_example(name: str, plot: str) -> None:
    shutil.rmtree(FOLDER / name, ignore_errors=True)
    FOLDER.mkdir(parents=True, exist_ok=True)
    _run(
        f"ensemble-ctl system={name} experiment=best stop.seconds={_SECONDS} output={name}", FOLDER
    )
    _copy(FOLDER / name, plot)


def main(words: list[str]) -> None:
    if not words or "guides" in words:
        for page in GUIDES:
            draw_guide(page)
    for name, plot in _PICTURE.findall((DOCS / "gallery.md").read_text(encoding="utf-8")):
        if not words or name in words:
            draw_example(name, plot)


if __name__ == "__main__":
    main(sys.argv[1:])
