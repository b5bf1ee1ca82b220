"""Hydra's launcher plugins, as a function that starts the workers of a sweep.

A Hydra job is here one worker, with its part of the sweep's runs, which are already saved in their
folders. So start-up and compilation are paid once per worker, and a job's config holds only its
number.
"""

import contextlib
import functools
import os
import shutil
import signal
import sys
from collections.abc import Sequence
from typing import Any

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ensemble_ctl.cli.sweeping import submitit_jobs
from ensemble_ctl.errors import InputError, import_extra, shown, suggestion
from ensemble_ctl.runner.sweep.workers import Launch, WorkerTask

_LAUNCHERS = ("basic", "joblib", "slurm", "submitit_local", "submitit_slurm")
_GROUP, _FIELD = "hydra/launcher", "hydra.launcher."
_JOBS_PER_PROCESS = 4  # so that a process that is done early finds more to do
_LONGEST_ARRAY = 1000  # Slurm's default MaxArraySize is 1001
# Hydra is to write no file and no log of its own.
_QUIET = (
    "hydra/hydra_logging=none",
    "hydra/job_logging=none",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
    "hydra.job.name=ensemble-ctl",
    "hydra.sweep.dir=.",
    "hydra.sweep.subdir=.",
)


def launcher(words: Sequence[str]) -> Launch | None:
    """The launcher that these `hydra…` words choose, checked; none for a serial sweep."""
    name, fields = _split(words)
    if name == "basic":
        if fields:
            raise InputError(
                f"found {shown(fields[0])}, but no launcher. Add one, such as {_GROUP}=joblib."
            )
        return None
    if name != "joblib":
        if sys.platform == "win32":
            raise InputError(
                f"{_GROUP}={name} does not work on Windows, which lacks the signals that submitit "
                f"needs. Use {_GROUP}=joblib."
            )
        import_extra("hydra_plugins.hydra_submitit_launcher", "slurm", f"{_GROUP}={name}")
    version.setbase("1.3")
    setup_globals()
    JobRuntime.instance().set("name", "ensemble-ctl")
    loader = ConfigLoaderImpl(create_config_search_path("pkg://ensemble_ctl.conf"))
    config = _compose(loader, name, fields)
    count = _most_jobs(name, config.hydra.launcher)
    if not count:
        return None
    if name == "joblib":
        _start_trackers()
    context = HydraContext(config_loader=loader, callbacks=Callbacks(config))
    return functools.partial(_launch, context, config, count, name != "joblib")


def _start_trackers() -> None:
    """Start joblib's helper processes now, from the main thread.

    Starting one unblocks Ctrl-C in the calling thread. The thread that later starts the workers
    keeps it blocked, so that they inherit that.
    """
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    if os.name == "posix":
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()


def _split(words: Sequence[str]) -> tuple[str, list[str]]:
    name, fields = "basic", []
    for word in words:
        key, equals, value = word.partition("=")
        if key == _GROUP and equals:
            name = value
        elif key.lstrip("+").startswith(_FIELD) and equals:
            fields.append(word)
        else:
            raise InputError(
                f"found {shown(word)}. Of Hydra's own keys a sweep takes {_GROUP}=NAME and "
                f"{_FIELD}FIELD=VALUE; output= names its folder."
            )
    if name not in _LAUNCHERS:
        raise InputError(
            f"{_GROUP}: unknown launcher {shown(name)}. {suggestion(name, _LAUNCHERS)}"
        )
    return name, fields


def _compose(loader: ConfigLoaderImpl, name: str, fields: Sequence[str]) -> DictConfig:
    def load(extra: Sequence[str]) -> DictConfig:
        config = loader.load_configuration(None, [f"{_GROUP}={name}", *_QUIET, *extra], RunMode.RUN)
        OmegaConf.to_container(config.hydra.launcher, resolve=True)
        return config

    config = load([])
    known = [_FIELD + str(field) for field in config.hydra.launcher if field != "_target_"]
    for count, word in enumerate(fields, 1):
        key = ".".join(word.partition("=")[0].lstrip("+").split(".")[:3])
        if key not in known:
            raise InputError(f"the {name} launcher has no {shown(key)}. {suggestion(key, known)}")
        try:
            config = load(fields[:count])
        except (HydraException, OmegaConfBaseException) as error:
            reason = str(error.__cause__ or error).strip().splitlines()[0]
            raise InputError(
                f"Hydra can't use {shown(word)}: {reason} Give one value of the field's type."
            ) from None
    return config


def _most_jobs(name: str, fields: Any) -> int:
    """Into how many jobs to split the runs at most; 0 to run them in this process."""
    from joblib import cpu_count, effective_n_jobs

    if name == "joblib":
        if fields.n_jobs == 0:
            raise InputError(f"{_FIELD}n_jobs: found 0, expected a count, or -1 for all cores.")
        workers = effective_n_jobs(fields.n_jobs)
        return workers * _JOBS_PER_PROCESS if workers > 1 else 0
    if fields.tasks_per_node != 1 or fields.nodes != 1:
        raise InputError(
            f"a run is one process, so {_FIELD}nodes and {_FIELD}tasks_per_node must be 1. "
            "Remove them: the runs spread over the nodes as separate jobs."
        )
    if name == "submitit_local":
        return cpu_count()  # it starts all its jobs at once
    if not (shutil.which("sbatch") and shutil.which("srun")):
        raise InputError(
            f"{_GROUP}={name} needs Slurm's sbatch and srun, which are not on the PATH. "
            f"Start the sweep on a cluster's login node, or use {_GROUP}=joblib."
        )
    return _LONGEST_ARRAY


def _launch(
    context: HydraContext, config: DictConfig, most: int, submitit: bool, task: WorkerTask
) -> None:
    count = min(most, len(task.runs.names))
    job_function = functools.partial(_submitit_job if submitit else _joblib_job, task, count)
    plugin: Any = Plugins.instance().instantiate_launcher(context, job_function, config)
    with submitit_jobs.watched(plugin, task.runs.sweep) if submitit else contextlib.nullcontext():
        jobs = plugin.launch([[f"+worker={worker}"] for worker in range(count)], initial_job_idx=0)
    for job in jobs:
        _ = job.return_value  # raises what the job raised


def _joblib_job(task: WorkerTask, count: int, config: DictConfig) -> None:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # which saves the run
    try:
        task.run(config.worker, count, outlive_parent=False)
    finally:
        signal.signal(signal.SIGTERM, before)
    if os.getppid() != task.parent_pid:
        os._exit(1)  # the sweep was killed, and joblib would wait minutes for more work


def _submitit_job(task: WorkerTask, count: int, config: DictConfig) -> None:
    with submitit_jobs.saving_before_requeue():
        task.run(config.worker, count, outlive_parent=True)
