"""A job: everything that a run needs, checked. It is what config.yaml holds."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl.errors import InputError, Notice, notice
from ensemble_ctl.files import presets
from ensemble_ctl.files.folders import run_folder
from ensemble_ctl.files.folders.config_file import config_text, write_config
from ensemble_ctl.files.npy import npy_bytes
from ensemble_ctl.files.tables.arrays import read_matrix
from ensemble_ctl.model.build import with_fields
from ensemble_ctl.model.system import System
from ensemble_ctl.runner import sources
from ensemble_ctl.runner.checks import feasibility, pulse_warnings
from ensemble_ctl.runner.keys import READING, checked
from ensemble_ctl.runner.run.sizing import sized_to_time, with_chosen_methods
from ensemble_ctl.runner.run.subject import saved_unknowns
from ensemble_ctl.scoring.several_goals import make_scorer
from ensemble_ctl.search.constraints.space import make_space
from ensemble_ctl.search.objectives import make_objective, objective_class
from ensemble_ctl.search.optimizers import Optimizer, optimizer_class
from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.samplers import make_sampler
from ensemble_ctl.search.settings import Choice, Settings, Stops

_RECORDED = ("experiment", "init", *READING)  # they have done their work, and are only noted


@dataclass(frozen=True, eq=False)
class Job:
    system: System
    settings: Settings
    start: np.ndarray | None  # [step, input], in place of the system's guess
    origin: Mapping[str, Any]

    def optimizer(self) -> Optimizer:
        """Set up the engine, the problem and its optimizer."""
        system, settings = self.system, self.settings
        kind = optimizer_class(settings.optimizer.name)
        sampler = make_sampler(settings.sampler, system.ensemble, settings.M, settings.seed)
        start = system.with_unknowns(system.guess) if self.start is None else self.start
        space = make_space(system, settings.limit, start, kind.boxed)
        scorer = make_scorer(system, settings.engine, sampler.size, settings.threads)
        objective = make_objective(settings.objective)
        if kind.measures_its_pace:
            objective = objective.winnable()
        problem = Problem(scorer, settings, sampler, space, objective, start)
        optimizer = kind(problem, **settings.optimizer.options)
        members = max(sampler.size, 8192) + settings.M_test
        starts = (1 if kind.races_in_heats else settings.restarts) * len(problem.first) * 8
        for engine in scorer.engines:
            feasibility.check_memory(engine, sampler.size, members, optimizer.numbers() + starts)
            feasibility.check_strength(engine, space.pulse(problem.first))
        return optimizer

    def config_text(self) -> str:
        settings = {name: getattr(self.settings, name) for name in Settings.__dataclass_fields__}
        for group in presets.METHOD_GROUPS:
            settings[group] = {"name": settings[group].name, **settings[group].options}
        settings["stop"] = dataclasses.asdict(self.settings.stop)
        return config_text(self.system, {**self.origin, **settings})

    def save(self, folder: Path) -> None:
        start = {} if self.start is None else {run_folder.START: npy_bytes(self.start)}
        write_config(folder, self.system, self.config_text(), start)

    def with_duration(self, duration: float, start: np.ndarray | None) -> "Job":
        """The system is read again, since its expressions may hold `duration`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # they were given for the file's own duration
            system = with_fields(self.system, duration=duration)
        if system.steps != self.system.steps:  # the field is an expression in `duration`
            system = with_fields(system, steps=self.system.steps)
        if start is None:
            return dataclasses.replace(self, system=system)
        start = start.copy()
        for index, control in enumerate(system.controls):
            if control.frozen:
                start[:, index] = (system.guess if self.start is None else self.start)[:, index]
        return Job(system, self.settings, start, {**self.origin, "init": "array"})

    def with_keys(self, keys: Mapping[str, Any]) -> "Job":
        """The same job with other stops, iterations or threads."""
        stops = {k.removeprefix("stop."): v for k, v in keys.items() if k.startswith("stop.")}
        plain = {key: value for key, value in keys.items() if "." not in key}
        stop = dataclasses.replace(self.settings.stop, **stops)
        return dataclasses.replace(
            self, settings=dataclasses.replace(self.settings, stop=stop, **plain)
        )


def prepare(given: Mapping[str, Any]) -> Job:
    """Check dotted keys, fill in the defaults, and read the files that they name."""
    keys = checked(presets.completed(checked(given)))
    system = sources.system_of(keys)
    if not system.has_goal:
        raise InputError(
            f"{system.name}: it has no goal to search for. Add a target, a gate, require, maximize "
            "or minimize; or use `evaluate`, which shows what a pulse does without one."
        )
    origin = {key: keys[key] for key in _RECORDED}
    start = None
    if keys["init"] is not None:
        start = sources.pulse_of(keys["init"], system, keys)
        origin["init"] = (
            str(keys["init"]) if isinstance(keys["init"], str | os.PathLike) else "array"
        )
        if len(start) != system.steps:
            notice(f"init: its {len(start)} steps were resampled to the system's {system.steps}.")
            start = sources.resampled(start, system.steps)
        start = system.with_unknowns(start, saved_unknowns(keys["init"], system)[0])
    else:
        for key in READING:
            if keys[key]:
                notice(f"{key} has no effect without init.")

    pulse_warnings.mention_frozen(system, system.guess if start is None else start, keys["limit"])
    settings = _settings(with_chosen_methods(keys, system), "given")
    job = Job(system, settings, start, origin)
    optimizer = job.optimizer()
    if (sized := sized_to_time(optimizer, keys["M"] is not None)) != settings:
        job, settings = Job(system, sized, start, origin), sized
        optimizer = job.optimizer()
    alpha, source = settings.alpha, settings.alpha_source
    tuned = system.tuned_alpha.get(settings.optimizer.name)
    if not optimizer.has_rate:
        if alpha is not None or settings.schedule.name != "constant":
            notice(f"{settings.optimizer.name} sets its own steps: alpha and schedule are unused.")
        alpha, source = None, None
    elif alpha is None and tuned:
        alpha, source = tuned, "tuned"
    elif alpha is None:
        alpha, source = optimizer.derived_alpha(), "derived"
    size = optimizer.problem.sampler.size
    is_grid = settings.sampler.name == "grid"
    if is_grid and keys["M"] not in (None, size) and not keys["experiment"]:  # some sweep M on it
        notice(f"M has no effect on a grid, which has {size} members. sampler.points sets that.")
    settings = dataclasses.replace(settings, M=size, alpha=alpha, alpha_source=source)
    return dataclasses.replace(job, settings=settings)


def load_job(folder: Path) -> Job:
    """The job that a run folder holds."""
    if run_folder.is_evaluation(folder):
        raise InputError(
            f"{folder} is an evaluation, which has no search to go on with. To improve its pulse, "
            "start a run with init= and this folder."
        )
    config = dict(run_folder.read_config(folder).data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # they were given when the run began
        system = sources.stored_source(folder).build()
    origin = {key: config.pop(key, None) for key in _RECORDED}
    source = config.pop("alpha_source", "given")
    del config["system"], config["format_version"]
    try:
        keys = with_chosen_methods(presets.completed(checked(config)), system)
        settings = _settings(keys, source)
    except InputError as error:
        raise InputError(f"{folder / run_folder.CONFIG}: {error}") from None
    if settings.alpha is None and optimizer_class(settings.optimizer.name).has_rate:
        raise InputError(f"{folder / run_folder.CONFIG} is damaged: it has no alpha. Restore it.")
    start = None
    if origin["init"] is not None:
        start = read_matrix(folder / run_folder.START)
        if start.shape != (system.steps, len(system.inputs)) or start.dtype != float:
            raise InputError(f"{folder / run_folder.START} does not fit the system. Restore it.")
    return Job(system, settings, start, origin)


def usual_size(optimizer: str, objective: str) -> int:
    """M, unless that is given."""
    kind = optimizer_class(presets.path_of("optimizer", optimizer).stem)
    own = objective_class(presets.path_of("objective", objective).stem).usual_size
    return kind.usual_size if kind.sizes_its_sample else max(kind.usual_size, own)


def _settings(keys: Mapping[str, Any], alpha_source: str | None) -> Settings:
    choices = {}
    for group in presets.METHOD_GROUPS:
        known = presets.read(group, keys[group])
        options = {k.partition(".")[2]: v for k, v in keys.items() if k.startswith(f"{group}.")}
        for option in options.keys() - known.keys():
            notice(f"{group}.{option} has no effect with {group}={keys[group]}.")
        choices[group] = Choice(keys[group], {k: v for k, v in options.items() if k in known})
    usual = usual_size(keys["optimizer"], keys["objective"])
    stop = Stops(**{name: keys[f"stop.{name}"] for name in Stops.__dataclass_fields__})
    made = {"M": keys["M"] or usual, "stop": stop, **choices}
    values = {**keys, **made, "alpha_source": alpha_source}
    return Settings(**{name: values[name] for name in Settings.__dataclass_fields__})
