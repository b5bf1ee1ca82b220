"""Each page's `sh` blocks run in order in zsh, in an empty folder with its named YAML."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from ensemble_ctl.files import presets
from ensemble_ctl.runner import keys

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|yaml|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_the_commands_of_a_page_work(page, tmp_path, program):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env={**os.environ, "PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"

    shell = shutil.which("zsh") or program("bash")
    blocks = BLOCK.findall(page.read_text())
    for language, text in blocks:
        if language == "sh":
            assert " # " not in text, "pasted into zsh, a comment becomes arguments"
            run(shell, "-e", "-c", text)
        elif named := re.match(r"# (\S+\.yaml)\n", text):
            (tmp_path / named[1]).write_text(text)
    if script := "".join(text for language, text in blocks if language == "python"):
        run(sys.executable, "-c", script)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    broken = [
        (target, anchor)
        for target, anchor in links
        if not (path := page.parent / target if target else page).exists()
        or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/notebooks/*.ipynb")), ids=lambda p: p.name)
def test_a_notebook_runs_and_shows_its_plots(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert any("<img" in data.get("text/html", "") for data in shown)


def test_the_gallery_shows_every_example():
    text = (ROOT / "docs" / "gallery.md").read_text()
    assert [name for name in presets.choices("system") if f"| `{name}`:" not in text] == []


def test_the_reference_lists_every_key():
    text = (ROOT / "docs" / "commands.md").read_text()
    assert [key for key in (*keys.run_keys(), *keys.EVALUATE) if f"`{key}`" not in text] == []
