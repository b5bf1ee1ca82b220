"""Hydra composes the groups of conf/. Users' values are laid on top, and never interpolated."""

import functools
from collections.abc import Mapping
from typing import Any

from ensemble_ctl.cli.own_configs import OwnConfigs
from ensemble_ctl.files import presets
from ensemble_ctl.runner.keys import checked


def compose_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every key of a run, dotted."""
    keys = checked(given)
    chosen = [
        f"{group}={keys[group]}" for group in presets.GROUPS if isinstance(keys.get(group), str)
    ]
    return {**_composed(tuple(chosen)), **keys}


def swept_by_experiment(own: OwnConfigs, name: str | None) -> dict[str, str]:
    """The keys that an experiment or a config file sweeps, as they would be typed."""
    given = {} if name in (None, "null") else {"experiment": name}
    built_in = own.resolved(given).get("experiment")
    hydra = presets.read("experiment", built_in).get("hydra", {}) if built_in else {}
    swept = {key: str(text) for key, text in hydra.get("sweeper", {}).get("params", {}).items()}
    return swept | own.hydra_settings(given).get("hydra.sweeper.params", {})


@functools.cache
def _composed(chosen: tuple[str, ...]) -> dict[str, Any]:
    from hydra import version
    from hydra._internal.config_loader_impl import ConfigLoaderImpl
    from hydra._internal.utils import create_config_search_path
    from hydra.types import RunMode
    from omegaconf import OmegaConf

    # Unlike `hydra.initialize`, a loader of our own leaves alone the Hydra state of a caller.
    version.setbase("1.3")
    loader = ConfigLoaderImpl(create_config_search_path("pkg://ensemble_ctl.conf"))
    quiet = ["hydra/hydra_logging=none", "hydra/job_logging=none"]
    config = loader.load_configuration("config", [*chosen, *quiet], RunMode.RUN)
    data: Any = OmegaConf.to_container(config)
    choices = data.pop("hydra")["runtime"]["choices"]
    del data["system"]  # Hydra only chooses it: every system file goes through the same reader
    return {**presets.flattened(data), **{group: choices[group] for group in presets.GROUPS}}
