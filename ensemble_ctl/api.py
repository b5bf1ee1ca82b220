"""The Python interface: a function for each command. Keyword arguments are the command's keys.

A dotted key is a mapping here: `stop={"error": 1e-4}`, `sampler={"name": "grid", "points": 7}`.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ensemble_ctl.display.progress import Shown
from ensemble_ctl.errors import InputError, RunFailed, notice, shown
from ensemble_ctl.files import presets
from ensemble_ctl.files.folders import sweep_folder
from ensemble_ctl.model.system import System
from ensemble_ctl.runner import sources
from ensemble_ctl.runner.keys import RESUME, checked, with_best_unless_chosen
from ensemble_ctl.runner.results import Result
from ensemble_ctl.runner.run import evaluation, run, saved
from ensemble_ctl.runner.run import export as exporting
from ensemble_ctl.runner.run import report as reporting
from ensemble_ctl.runner.run import shortest as shortening
from ensemble_ctl.runner.run.export import Export
from ensemble_ctl.runner.run.job import prepare
from ensemble_ctl.runner.run.run import Callback
from ensemble_ctl.runner.sweep import compare as comparing
from ensemble_ctl.runner.sweep.compare import Comparison
from ensemble_ctl.runner.sweep.sweep import carry_on_sweep, describe_failure

PathLike = str | os.PathLike[str]
SystemLike = System | Mapping[str, Any] | PathLike


def load_system(
    system: SystemLike | None = None, system_file: PathLike | None = None, **fields: Any
) -> System:
    """Read and check a system.

    Args:
        system: A built-in name, the path of a system file, or a mapping with such a file's fields.
            An operator there may also be a NumPy array, a sparse matrix or a `Qobj`; `hamiltonian`
            may be a list such as `[H0, [H1, "u1"]]`; and a `guess` an array or a function of time.
        system_file: A path that is never taken for a built-in name.
        **fields: Fields that replace the system's own. None removes one.

    Returns:
        The system, which any number of runs may share.

    Raises:
        InputError: For a mistake in any field, with its place.

    Example:
        >>> import ensemble_ctl as ec
        >>> ec.load_system("two_level", duration=4).duration
        4.0
    """
    keys = {**_named(system), "system_file": system_file} if system_file else _named(system)
    keys |= {k if k.startswith("system.") else f"system.{k}": v for k, v in fields.items()}
    return sources.system_of(presets.completed(checked(keys)))


def optimize(system: SystemLike | None = None, **keys: Any) -> Result:
    """Search for a pulse. Nothing is written unless `output` names a folder.

    Args:
        system: Anything that `load_system` takes or returns.
        **keys: Those of a run, such as `experiment="best"`, `optimizer`, `iterations`, `stop`,
            `seed`, `init`, `limit` and `output`. `ensemble-ctl --help` lists them all. Two more
            are Python's own: `progress=True` shows a bar, in a notebook too, and a `callback` gets
            each new row of the history as a dict, and stops the search by returning true.

    Returns:
        The pulse with its errors, its certificate and its plots.

    Raises:
        InputError: For a key or a system that can't be used.
        RunFailed: If the search diverges, or its folder can't be written.

    Example:
        >>> import ensemble_ctl as ec
        >>> result = ec.optimize("two_level", experiment="best", stop={"error": 1e-6})
        >>> result.mean_error <= 1e-6, result.summary["stop_reason"]
        (True, 'error')
    """
    watching = _watching(keys.pop("progress", False), keys.pop("callback", None))
    job = prepare({**_named(system), **keys})
    if (name := job.origin["experiment"]) and "hydra" in presets.read("experiment", name):
        notice(f"experiment={name} is a sweep on the command line. Here it is one run.")
    if keys.get("output") is None:
        return run.run(job, *watching)
    return run.run_in_folder(job, keys["output"], *watching)


def shortest(
    system: SystemLike | None = None,
    *,
    callback: Callback | None = None,
    progress: bool = False,
    **keys: Any,
) -> Result:
    """Find the least duration at which `stop.error` is reached, or else the goals are met.

    Args:
        system: Anything that `load_system` takes or returns. The search starts at its duration.
        callback: It gets a row of `durations` for each trial, and may end the search.
        progress: Whether to show a bar.
        **keys: Those of `optimize`. The method is `experiment="best"` unless another is named, and
            `stop.seconds` bounds the whole search.

    Returns:
        A run at the duration found. `result.durations` lists all that were tried. If none was good
        enough, it is the best one, and `summary["shortest"]["reached"]` is false.

    Raises:
        InputError: As `optimize` does, and if nothing says what is good enough.

    Example:
        >>> import ensemble_ctl as ec
        >>> qubit = {"controls": {"u": {"guess": 0.5, "min": -1, "max": 1}}, "hamiltonian": "u*Ix",
        ...          "initial": [1, 0], "target": [0, 1], "duration": 5, "steps": 10}
        >>> round(ec.shortest(qubit, stop={"error": 1e-8}).system.duration, 2)
        3.14
    """
    given = with_best_unless_chosen({**_named(system), **keys})
    return shortening.shortest(
        given, keys.get("output") is not None, *_watching(progress, callback)
    )


def evaluate(pulse: Any, system: SystemLike | None = None, **keys: Any) -> Result:
    """Score a pulse as it is, and find what it does. Nothing is written without `output`.

    Args:
        pulse: A file, the folder of a run, a result, a data frame or an array [step, control].
        system: Anything that `load_system` takes or returns. By default a run's or a result's own.
            It needs no goal.
        **keys: Those of the command, such as `members`, `M_test`, `gradient`, `peak`,
            `input_format`, `negate_phase` and `output`.

    Returns:
        The pulse with its errors, its certificate and its plots.

    Raises:
        InputError: For a pulse that can't be read, or that does not fit the system.

    Example:
        >>> import numpy as np, ensemble_ctl as ec
        >>> hard = np.tile([0, 17.5e3], (10, 1))
        >>> spin = ec.load_system("nmr_excitation", duration=0.25 / 17.5e3)
        >>> result = ec.evaluate(hard, spin, members={"offset": [0], "b1": [1]})
        >>> print(result.profile.Mx.round(9)[0])
        1.0
    """
    return evaluation.evaluate(pulse, {**_named(system), **keys})


def load_run(folder: PathLike) -> Result:
    """Open the folder of a run or an evaluation, made by this release or an earlier one.

    Args:
        folder: Its path. A run that was interrupted gives its last pulse.

    Returns:
        What `optimize` or `evaluate` returned for it.

    Raises:
        InputError: If it is no such folder, or is damaged.

    Example:
        >>> import ensemble_ctl as ec
        >>> made = ec.optimize("two_level", iterations=20, output="saved", plots=False)
        >>> ec.load_run("saved").mean_error == made.mean_error
        True
    """
    return saved.load_result(saved.folder_of(folder))


def resume(
    folder: PathLike | Result,
    *,
    callback: Callback | None = None,
    progress: bool = False,
    **keys: Any,
) -> Result | Comparison:
    """Finish a run or a sweep that was interrupted, or take it further.

    Args:
        folder: Its folder, or a result that has one.
        callback: As for `optimize`. A sweep takes none.
        progress: Whether to show a bar.
        **keys: `iterations`, `stop` and `threads`.

    Returns:
        The result of a run; for a sweep, the comparison of its runs.

    Raises:
        InputError: For a damaged folder, one that is in use, or fewer iterations than it has done.
        RunFailed: If a run diverges.

    Example:
        >>> import ensemble_ctl as ec
        >>> first = ec.optimize("two_level", iterations=20, output="longer", plots=False)
        >>> ec.resume(first, iterations=50).summary["iterations"]
        50
    """
    changes, (shown_bar, callback) = checked(keys, RESUME, "resume"), _watching(progress, callback)
    if isinstance(folder, str | os.PathLike) and sweep_folder.is_sweep(path := _path(folder)):
        if callback is not None:
            raise InputError("callback: a sweep takes none. Resume one of its runs.")
        swept = carry_on_sweep(path, changes, progress=shown_bar)
        if swept.interrupted:
            raise KeyboardInterrupt
        for outcome in swept.outcomes:
            if outcome.status == sweep_folder.FAILED:
                raise RunFailed(describe_failure(outcome))
        return comparing.compare([path], writes=False)
    path = saved.folder_of(folder)
    iterations, threads = changes.pop("iterations", None), changes.pop("threads", None)
    run.carry_on(
        path,
        iterations=iterations,
        threads=threads,
        stops=changes,
        progress=shown_bar,
        callback=callback,
    )
    return saved.load_result(path)


def export(
    pulse: Any, format: str | None = None, output: PathLike | None = None, **keys: Any
) -> Export:
    """Write a pulse for an instrument, read the files back, and score what they hold.

    Args:
        pulse: Anything that `evaluate` takes.
        format: One of bruker, varian, simpson, pulseq, siemens, xepr, iq, mat, csv and npy.
        output: The file. With several channels, each adds its name to that.
        **keys: Those of the command, such as `title`, `negate_phase`, `overwrite`, `force`,
            `sample_rate`, and `system` for a bare pulse.

    Returns:
        The files, the errors as written, and what to set on the instrument.

    Raises:
        InputError: If the format would not play the pulse that was scored, or a file exists.

    Example:
        >>> import ensemble_ctl as ec
        >>> result = ec.optimize("nmr_excitation", iterations=20)
        >>> [file.name for file in ec.export(result, "bruker", "excite.shape").files]
        ['excite.shape']
    """
    named = _named(keys.pop("system", None))
    return exporting.export(pulse, {"format": format, "output": output, **named, **keys})


def report(run: PathLike | Result, output: PathLike | None = None) -> Path:
    """Write one HTML file about a run or an evaluation, which works offline.

    Args:
        run: Its folder, or a result.
        output: The file. By default report.html in the folder.

    Returns:
        The path of the file.

    Raises:
        InputError: For a result with neither a folder nor `output`, or if `output` is another file.

    Example:
        >>> import ensemble_ctl as ec
        >>> ec.report(ec.optimize("two_level", iterations=20), "two_level.html").name
        'two_level.html'
    """
    return reporting.report(run, output)


def compare(*runs: Any, output: PathLike | None = None, plots: bool = True) -> Comparison:
    """Rank several pulses, and lay their profiles over each other.

    Args:
        *runs: Results, and folders of runs, sweeps or evaluations; or one list of those.
        output: A folder for the table and the plots. Without it nothing is written.
        plots: Whether that folder gets plots.

    Returns:
        The comparison, with its `table` and its `plot()`.

    Raises:
        InputError: For a folder that holds no results.

    Example:
        >>> import ensemble_ctl as ec
        >>> few, many = (ec.optimize("two_level", iterations=n) for n in (10, 200))
        >>> errors = ec.compare(few, many).table.mean_error
        >>> bool(errors[1] < errors[0])
        True
    """
    given = runs[0] if len(runs) == 1 and isinstance(runs[0], list | tuple) else runs
    if not given:
        raise InputError("found nothing to compare. Give results, or folders of runs.")
    keys = checked({"output": output, "plots": plots})
    pulses = [each if isinstance(each, Result) else _path(each) for each in given]
    return comparing.compare(pulses, keys["output"], keys["plots"], writes=output is not None)


def _path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"found {shown(given)}, and expected a result or the path of a folder.")
    return Path(os.path.expanduser(given))


def _watching(progress: Any, callback: Any) -> tuple[Shown, Callback | None]:
    if callback is not None and not callable(callback):
        raise InputError(f"callback: found {shown(callback)}, and expected a function of one row.")
    if not isinstance(progress, bool):
        raise InputError(f"progress: found {shown(progress)}, and expected True or False.")
    return "anywhere" if progress else False, callback


def _named(system: SystemLike | None) -> dict[str, Any]:
    if system is None:
        return {}
    if isinstance(system, os.PathLike):
        return {"system_file": system}
    if isinstance(system, str) and system not in presets.choices("system"):
        if os.path.isfile(os.path.expanduser(system)) or not system.isidentifier():
            return {"system_file": system}
    elif not isinstance(system, System | Mapping | str):
        raise InputError(
            f"system: found {shown(system)}, and expected a name, a path or a mapping."
        )
    return {"system": system}
