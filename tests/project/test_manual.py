"""Each page's `sh` blocks run in order in an empty folder, where its named YAML is saved."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ensemble_ctl.runner import keys

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|yaml|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_the_commands_of_a_page_work(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env={**os.environ, "PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"

    blocks = BLOCK.findall(page.read_text())
    for language, text in blocks:
        if language == "sh":
            run("bash", "-e", "-c", text)
        elif named := re.match(r"# (\S+\.yaml)\n", text):
            (tmp_path / named[1]).write_text(text)
    if program := "".join(text for language, text in blocks if language == "python"):
        run(sys.executable, "-c", program)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_key():
    text = (ROOT / "docs" / "commands.md").read_text()
    assert [key for key in (*keys.run_keys(), *keys.EVALUATE) if f"`{key}`" not in text] == []
