"""Hydra's flags and habits, turned into the few words that the commands know.

Hydra's own parser is not used: it would let a user's file run code, and `${…}` read the
environment. What it offers works here too, or is refused with a way that does.
"""

import os
import re

from ensemble_ctl.errors import InputError, shown, suggestion

SWEEP, SHOW, INFO, COMPLETION = "-m", "--cfg", "--info", "--shell-completion"
CONFIG_DIR, CONFIG_FILE = "--config-dir=", "--config-file="  # each with its value, as one word

_LONG_FORMS = {
    "-m": "--multirun",
    "-r": "--run",
    "-c": "--cfg",
    "-i": "--info",
    "-p": "--package",
    "-cd": "--config-dir",
    "-cp": "--config-path",
    "-cn": "--config-name",
    "-sc": "--shell-completion",
    "-h": "--help",
    "--hydra-help": "--help",
}
_WITH_VALUE = ("--cfg", "--package", "--config-dir", "--config-path", "--config-name")
FLAGS = sorted({*_LONG_FORMS.values(), "--resolve", "--version"})
_INFO_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")
_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")


def plain_words(words: list[str]) -> list[str]:
    """The words with each flag in its one form. They keep their order."""
    plain: list[str] = []
    config: dict[str, str] = {}
    pending = words[::-1]
    while pending:
        word = pending.pop()
        flag, equals, value = word.partition("=")
        flag = _LONG_FORMS.get(flag, flag)
        if flag in _WITH_VALUE and not equals:
            has_value = (
                pending and (flag != "--cfg" or "=" not in pending[-1]) and pending[-1][:1] != "-"
            )
            if not has_value and flag != "--cfg":
                raise InputError(f"{word} needs a value. Write {flag} VALUE.")
            value = pending.pop() if has_value else "job"
        elif flag == INFO and pending and pending[-1] in _INFO_TOPICS:
            pending.pop()
        if flag in ("--config-path", "--config-name"):
            config[flag] = value
        else:
            plain += _translated(word, flag, value)
    if "--resolve" in words and SHOW not in plain:
        raise InputError("--resolve goes with --cfg job, which shows a run's settings in full.")
    if config:
        name = config.get("--config-name", "config")
        name = name if name.endswith((".yaml", ".yml")) else f"{name}.yaml"
        folders = [word.removeprefix(CONFIG_DIR) for word in plain if word.startswith(CONFIG_DIR)]
        if "--config-path" in config:
            folders = [config["--config-path"]]
            plain.append(CONFIG_DIR + folders[0])
        paths = [os.path.join(os.path.expanduser(folder), name) for folder in folders or ["."]]
        plain.append(CONFIG_FILE + next(filter(os.path.isfile, paths), paths[0]))
    return plain


def _translated(word: str, flag: str, value: str) -> list[str]:
    if flag == "--cfg" and value != "job":
        raise InputError(
            f"--cfg {value} is not offered: Hydra has no settings here. Use --cfg job."
        )
    if flag == "--package":
        raise InputError("--package is not offered. Use --cfg job, which shows all the settings.")
    if flag == "--config-dir":
        return [CONFIG_DIR + value]
    if flag in ("--run", "--resolve"):
        return []
    if flag in FLAGS:
        return [SWEEP if flag == "--multirun" else flag]
    if flag.lstrip("+") in _FOLDER_KEYS:
        return [f"output={value}"]
    if re.fullmatch(r"~[A-Za-z][\w.]*", flag) and not os.path.lexists(os.path.expanduser(word)):
        return [f"{flag[1:]}=null"]  # Hydra's way to remove a key
    if flag.startswith("--") and suggestion(flag, FLAGS).startswith("Did") and "config" in flag:
        raise InputError(f"unknown flag {shown(flag)}. {suggestion(flag, FLAGS)}")
    return [word]
