"""Samplers choose the members to train on. Each is a module here, named like its YAML file."""

import abc
from importlib import import_module
from typing import ClassVar

from ensemble_ctl.model.ensemble.ensemble import Ensemble, Members
from ensemble_ctl.search.settings import Choice


class Sampler(abc.ABC):
    """It gives new members for each iteration, or a sample to keep that can be made finer."""

    size: int  # of a batch, or of the first sample that is kept
    axes = 1  # the ways in which a kept sample can be made finer
    is_rule: ClassVar[bool] = False  # its members are nodes, and a finer rule tells their error

    def batches(self, first: int, count: int) -> Members | None:
        """The members of `count` iterations, from `first` on; None if a kept sample serves all."""
        return None

    @abc.abstractmethod
    def fixed(self, *levels: int) -> Members:
        """A sample to keep, with a level of refinement for each axis. The coarsest has level 0."""

    @abc.abstractmethod
    def count(self, *levels: int) -> int:
        """About how many members `fixed` gives, without making them."""


def sampler_class(name: str) -> type[Sampler]:
    return import_module(f"{__name__}.{name}").make


def make_sampler(choice: Choice, ensemble: Ensemble, size: int, seed: int) -> Sampler:
    return sampler_class(choice.name)(ensemble, size, seed, **choice.options)  # type: ignore[call-arg]
