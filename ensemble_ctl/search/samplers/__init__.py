"""Samplers choose the members to train on. Each is a module here, named like its YAML file."""

from importlib import import_module
from typing import Protocol

from ensemble_ctl.model.ensemble.ensemble import Ensemble, Members
from ensemble_ctl.search.settings import Choice


class Sampler(Protocol):
    size: int  # of a batch

    def batches(self, first: int, count: int) -> Members | None:
        """The members of `count` iterations, from `first` on; None if `fixed(0)` serves all."""

    def fixed(self, level: int) -> Members:
        """A sample to keep. Each level is about twice the one before."""


def make_sampler(choice: Choice, ensemble: Ensemble, size: int, seed: int) -> Sampler:
    module = import_module(f"{__name__}.{choice.name}")
    return module.make(ensemble, size, seed, **choice.options)
