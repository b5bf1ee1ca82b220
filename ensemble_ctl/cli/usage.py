"""The text of --help."""

import textwrap

from ensemble_ctl import __version__
from ensemble_ctl.cli.own_configs import OwnConfigs
from ensemble_ctl.files import presets

_TEXT = """\
ensemble-ctl designs one control pulse that works on every member of a quantum ensemble.

usage:
  ensemble-ctl [key=value ...]                         one run
  ensemble-ctl -m key=a,b,c 'seed=range(8)' ...        a sweep; hydra/launcher=joblib for all cores
  ensemble-ctl new FILE [like=SYSTEM]                  a commented system file to edit
  ensemble-ctl shortest [key=value ...]                the shortest pulse that is good enough
  ensemble-ctl evaluate PULSE_OR_RUN [key=value ...]   score a pulse, and show what it does
  ensemble-ctl report RUN [output=FILE]                one HTML file to send on
  ensemble-ctl export RUN format=FORMAT output=FILE    bruker, varian, simpson, pulseq, siemens,
                                                       xepr, iq, mat, csv, npy
  ensemble-ctl resume RUN_OR_SWEEP [iterations=N]      finish or extend
  ensemble-ctl compare RUN_OR_SWEEP ... [output=DIR]   one table and plot of several
  ensemble-ctl RUN/config.yaml [key=value ...]         a run again, with changes
  ensemble-ctl --config-dir DIR experiment=mine        with your own groups and experiments
  ensemble-ctl --cfg job [key=value ...]               show a run's settings, and stop
  ensemble-ctl --help | --version | --info
  eval "$(ensemble-ctl -sc install=bash)"              tab completion; install=zsh for zsh

examples:
  ensemble-ctl system=water experiment=best
  ensemble-ctl system_file=my_qubit.yaml experiment=best

groups (default first):
{groups}

keys:
  system_file=PATH      your own system, in place of system
  system.FIELD=VALUE    change a field of the system, as in system.duration=4
  M=4                   members per iteration; more for lbfgs and for objectives of the worst
  alpha=                the rate; by default tuned for the system, or derived from its scales
  iterations={iterations:<10} the most iterations
  restarts=1            the number of starting pulses
  stop.error=  stop.evals=  stop.seconds=  stop.patience=    further reasons to stop
  seed=0  test_seed=0   the random streams of training and of testing
  M_test=300            test members
  eval_every=           iterations between tests; by default chosen to stay cheap
  init=PULSE_OR_RUN     the pulse to start from
  peak=                 what full scale means, in a pulse file of relative amplitudes
  input_format=  columns=  event=  array=  negate_phase=true    how to read a pulse file
  limit=                keeps every control within +-limit
  engine=auto           or simd, numpy
  threads=              all usable cores by default
  output=DIR            new under outputs/ by default; it may hold ${{now:%H-%M}} or ${{seed}}
  plots=true
  members=CSV  gradient=true    for evaluate: your own test members; also write gradient.csv
  title=  negate_phase=true  overwrite=true  force=true    for export

exit status: 0 done, 1 a run failed, 2 bad input, 130 interrupted"""


def usage() -> str:
    defaults, groups = presets.completed({}), []
    for group in presets.GROUPS:
        names = sorted(presets.choices(group), key=lambda name: name != defaults[group])
        listed = ", ".join(names if defaults[group] else ["none", *names])
        groups.append(textwrap.fill(f"  {group + '=':<13}{listed}", 96, subsequent_indent=" " * 15))
    return _TEXT.format(groups="\n".join(groups), iterations=defaults["iterations"])


def info(own: OwnConfigs) -> str:
    """What --info prints: where the choices come from."""
    lines = [f"ensemble-ctl {__version__}", f"built-in configs: {presets.folder()}"]
    lines += [f"your configs: {folder}" for folder in own.folders]
    for group in presets.GROUPS:
        yours = [f"{name} ({path})" for name, path in own.choices(group).items()]
        listed = ", ".join([*presets.choices(group), *yours])
        lines.append(textwrap.fill(f"{group}: {listed}", 96, subsequent_indent="  "))
    return "\n".join([*lines, "--cfg job shows the settings that a command comes to."])
