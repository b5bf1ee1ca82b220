"""The text of --help."""

import textwrap

from ensemble_ctl.files import presets

_TEXT = """\
ensemble-ctl designs one control pulse that works on every member of a quantum ensemble.

usage:
  ensemble-ctl [key=value ...]                         one run
  ensemble-ctl -m key=a,b,c 'seed=range(8)' ...        a sweep; hydra/launcher=joblib for all cores
  ensemble-ctl new FILE [like=SYSTEM]                  a commented system file to edit
  ensemble-ctl evaluate PULSE_OR_RUN [key=value ...]   score a pulse
  ensemble-ctl resume RUN_OR_SWEEP [iterations=N]      finish or extend
  ensemble-ctl compare RUN_OR_SWEEP ... [output=DIR]   one table and plot of several
  ensemble-ctl export RUN format=FORMAT output=FILE    bruker, varian, simpson, pulseq, csv, npy
  ensemble-ctl --cfg job [key=value ...]               show a run's settings, and stop
  ensemble-ctl --help | --version

examples:
  ensemble-ctl system=lambda3 optimizer=adam
  ensemble-ctl system_file=my_qubit.yaml experiment=best

groups (default first):
{groups}

keys:
  system_file=PATH      your own system, in place of system
  system.FIELD=VALUE    change a field of the system, as in system.duration=4
  M=4                   members per iteration (64 for lbfgs, cvar, worst and balanced)
  alpha=                the rate; by default tuned for the system, or derived from its scales
  iterations={iterations:<10} the most iterations
  restarts=1            the number of starting pulses
  stop.error=  stop.evals=  stop.seconds=  stop.patience=    further reasons to stop
  seed=0  test_seed=0   the random streams of training and of testing
  M_test=300            test members
  eval_every=           iterations between tests; by default chosen to stay cheap
  init=PULSE_OR_RUN     the pulse to start from
  peak=                 what full scale means, in a pulse file of relative amplitudes
  limit=                keeps every control within +-limit
  engine=auto           or simd, numpy
  threads=              all usable cores by default
  output=DIR            a new folder under outputs/ by default
  plots=true
  members=CSV  gradient=true    for evaluate: your own test members; also write gradient.csv
  title=  negate_phase=true  overwrite=true    for export

exit status: 0 done, 1 a run failed, 2 bad input, 130 interrupted"""


def usage() -> str:
    defaults, groups = presets.completed({}), []
    for group in presets.GROUPS:
        names = sorted(presets.choices(group), key=lambda name: name != defaults[group])
        listed = ", ".join(names if defaults[group] else ["none", *names])
        groups.append(textwrap.fill(f"  {group + '=':<13}{listed}", 96, subsequent_indent=" " * 15))
    return _TEXT.format(groups="\n".join(groups), iterations=defaults["iterations"])
