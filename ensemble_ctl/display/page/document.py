"""The HTML of a report, and of a result in a notebook. Nothing in it comes from the network.

Users' text enters only through `escape`, and the script's data as JSON that holds no "<".
"""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from ensemble_ctl import __version__
from ensemble_ctl.display import summary as lines
from ensemble_ctl.display.summary import Facts

MARK = "<!DOCTYPE html>\n<!-- ensemble-ctl report -->"
_NOTHING_FETCHED = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CAPTIONS = {
    "profile": "What the pulse leaves at its end",
    "controls": "The pulse",
    "dynamics": "The state along the pulse",
    "robustness": "The error across the ensemble",
    "convergence": "The search",
    "durations": "The best error at each duration",
}
_VERDICTS = {True: ("met", "Every goal is met."), False: ("unmet", "A goal is NOT met.")}


class Recipe(NamedTuple):
    """How to repeat a run."""

    file_name: str
    system_text: str
    command: str | None
    needed: Sequence[str]  # files of the run's folder that the two refer to


def report_html(
    summary: Facts, images: Mapping[str, bytes], scenes: Sequence[Mapping[str, Any]], recipe: Recipe
) -> str:
    name, script = escape(str(summary["system"])), _asset("slider.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"{_NOTHING_FETCHED}; script-src 'sha256-{digest}'"
    figures = [f"<h2>{_CAPTIONS[key]}</h2>\n{_image(key, png)}" for key, png in images.items()]
    sections = [
        _verdict(summary),
        *figures[:1],
        *([_player(scenes)] if scenes else []),
        *figures[1:],
        _certificate(summary),
        _recipe(recipe),
    ]
    return "\n".join(
        [
            MARK,
            '<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            f"<title>{name}: pulse report</title>\n<style>\n{_asset('page.css')}</style>",
            f"</head>\n<body>\n<main>\n<h1>{name}</h1>",
            *(f"<section>\n{section}\n</section>" for section in sections if section),
            f"<footer>Made by ensemble-ctl {__version__}.</footer>\n</main>",
            f"<script>{script}</script>\n</body>\n</html>\n",
        ]
    )


def notebook_html(summary: Facts, folder: Path | None, images: Mapping[str, bytes]) -> str:
    # MathJax would typeset a name between two dollar signs.
    described = escape(lines.describe(summary, folder))
    text = f'<pre class="tex2jax_ignore mathjax_ignore">{described}</pre>'
    return "\n".join([text, *(_image(key, png, ' width="720"') for key, png in images.items())])


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


def _image(name: str, png: bytes, size: str = "") -> str:
    data = base64.b64encode(png).decode()
    return f'<img alt="{_CAPTIONS[name]}"{size} src="data:image/png;base64,{data}">'


def _items(texts: Sequence[str]) -> str:
    def item(text: str) -> str:
        kind = ' class="unmet"' if text.endswith("NOT met") else ""
        return f"<li{kind}>{escape(text.strip())}</li>"

    return f"<ul>{''.join(map(item, texts))}</ul>" if texts else ""


def _verdict(summary: Facts) -> str:
    kind, words = _VERDICTS.get(summary.get("met"), ("", ""))  # type: ignore[arg-type]
    banner = f'<p class="verdict {kind}">{words}</p>' if words else ""
    facts = [*lines.headline(summary), *lines.findings(summary)]
    facts[0] = facts[0].removeprefix(f"{lines.printable(summary['system'])}: ")
    return banner + _items(lines.goal_lines(summary)) + _items(facts)


def _certificate(summary: Facts) -> str:
    if not summary.get("certificate"):
        return ""
    heading, *rest = lines.certificate_lines(summary["certificate"], summary.get("continuous_time"))
    return f"<h2>{escape(heading.rstrip(':').capitalize())}</h2>\n{_items(rest)}"


def _player(scenes: Sequence[Mapping[str, Any]]) -> str:
    last = len(scenes[0]["times"]) - 1
    data = json.dumps(scenes, separators=(",", ":")).replace("<", "\\u003c")
    return (
        "<h2>Play the pulse</h2>\n"
        '<div id="scenes"></div>\n'
        '<div class="player"><button id="play" type="button">Play</button>'
        f'<input id="time" type="range" min="0" max="{last}" value="0" aria-label="time">'
        '<output id="clock" for="time"></output></div>\n'
        '<p class="note">Orange is the central member, and blue are others of the ensemble.</p>\n'
        "<noscript>The slider needs JavaScript.</noscript>\n"
        f'<script id="frames" type="application/json">{data}</script>'
    )


def _recipe(recipe: Recipe) -> str:
    parts = [
        f"<h2>The system file</h2>\n<p>Save it as <code>{escape(recipe.file_name)}</code>.</p>",
        f'<pre id="system">{escape(recipe.system_text)}</pre>',
    ]
    if recipe.command:
        parts += ["<h2>To repeat this</h2>", f'<pre id="command">{escape(recipe.command)}</pre>']
    if recipe.needed:
        needed = escape(", ".join(recipe.needed))
        parts.append(f'<p class="note">These files of its folder are needed too: {needed}.</p>')
    return "\n".join(parts)
