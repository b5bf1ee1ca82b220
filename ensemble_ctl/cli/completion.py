"""Tab completion, installed as Hydra's is: `eval "$(ensemble-ctl -sc install=bash)"`.

The shell's function hands the line so far to `-sc query=SHELL`, which prints what may come next.
Where it prints nothing, the shell completes a file's name.
"""

import os
import shlex

from ensemble_ctl.cli import commands, flags
from ensemble_ctl.cli.own_configs import OwnConfigs
from ensemble_ctl.errors import InputError, shown
from ensemble_ctl.files import presets
from ensemble_ctl.model.schema import FIELDS
from ensemble_ctl.runner import keys

_SCRIPTS = {
    "install=bash": """\
_ensemble_ctl_complete() {
    local IFS=$'\\n'
    COMPREPLY=($(COMP_LINE="${COMP_LINE:0:$COMP_POINT}" "$1" -sc query=bash 2>/dev/null))
    if [[ ${#COMPREPLY[@]} == 1 && ${COMPREPLY[0]} == *[=.] ]]; then
        compopt -o nospace 2>/dev/null
    fi
    return 0
}
complete -o default -F _ensemble_ctl_complete ensemble-ctl""",
    "install=zsh": """\
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }
_ensemble_ctl_complete() {
    local -a found
    found=(${(f)"$(COMP_LINE="$LBUFFER" ${words[1]} -sc query=zsh 2>/dev/null)"})
    compset -P 1 '*='
    if (( $#found )); then
        compadd -Q -S '' -- ${(M)found:#*[=.]}
        compadd -Q -- ${found:#*[=.]}
    else
        _files
    fi
}
compdef _ensemble_ctl_complete ensemble-ctl""",
    "uninstall=bash": "complete -r ensemble-ctl; unset -f _ensemble_ctl_complete",
    "uninstall=zsh": "compdef -d ensemble-ctl; unfunction _ensemble_ctl_complete",
}
_KEYS_OF_COMMANDS = {
    "evaluate": keys.EVALUATE,
    "export": (*keys.EXPORT, *keys.READING, "system", "system_file"),
    "resume": keys.RESUME,
    "compare": ("output", "plots"),
    "report": ("output",),
    "new": ("like",),
}
_FLAG_KEYS = ("plots", "gradient", "negate_phase", "overwrite", "force")


def answer(words: list[str]) -> str:
    request = " ".join(words)
    if request in ("query=bash", "query=zsh"):
        return "\n".join(completions(os.environ.get("COMP_LINE", "")))
    if request not in _SCRIPTS:
        raise InputError(
            f"--shell-completion: found {shown(request)}, and expected install=bash or zsh. "
            'Write: eval "$(ensemble-ctl -sc install=bash)"'
        )
    return _SCRIPTS[request]


def completions(line: str) -> list[str]:
    """For the line's last word; for the part after its "=", if it has one."""
    try:
        _, *words = shlex.split(line) + [""] * line.endswith(" ")
        *before, word = words
        own = OwnConfigs.among(flags.plain_words(before))[0]
    except ValueError:  # an open quote, or a flag that still lacks its value
        return []
    command = before[0] if before else ""
    key, equals, value = word.partition("=")
    if equals:
        earlier, comma, last = value.rpartition(",")
        return [earlier + comma + name for name in _values(key, own) if name.startswith(last)]
    if word.startswith("-"):
        return [flag for flag in flags.FLAGS if flag.startswith(word)]
    if command in _KEYS_OF_COMMANDS and len(before) == 1:
        return []  # a file or a folder comes first
    names = list(_KEYS_OF_COMMANDS.get(command) or [*keys.run_keys(), "hydra/launcher"])
    if "system" in names and word.startswith("system."):
        names += [f"system.{field}" for field in FIELDS]
    found = [f"{name}=" for name in names] + ["system."] * ("system" in names and word != "system.")
    found += [] if before else [name for name in commands.names() if name not in ("run", "sweep")]
    return sorted({name for name in found if name.startswith(word)})


def _values(key: str, own: OwnConfigs) -> list[str]:
    group = "system" if key == "like" else key.lstrip("+")
    if group in presets.GROUPS:
        return sorted({*presets.choices(group), *own.choices(group)})
    if key in ("format", "input_format"):
        from ensemble_ctl.files.pulses.formats import NAMES

        return list(NAMES)
    fixed = {"engine": ["auto", "numpy", "simd"], "hydra/launcher": ["joblib", "slurm"]}
    return ["true", "false"] if key in _FLAG_KEYS else fixed.get(key, [])
