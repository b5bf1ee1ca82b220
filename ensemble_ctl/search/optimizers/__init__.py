"""Optimizers. Each is a module here, named like its YAML file, with a class called `make`."""

import abc
import contextlib
import functools
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from ensemble_ctl.search.problem import Problem
from ensemble_ctl.search.state import Track

Visit = Callable[[Track], None]


class Optimizer(abc.ABC):
    boxed: ClassVar[bool] = False  # it keeps to a box by itself, and never projects
    has_rate: ClassVar[bool] = False  # it uses alpha and the schedule
    usual_size: ClassVar[int] = 4  # M, unless that is given
    sizes_its_sample: ClassVar[bool] = False  # it enlarges a sample as the objective needs
    # It judges gains as shares of the objective, which must then fall to 0 as the errors do.
    measures_its_pace: ClassVar[bool] = False
    races_in_heats: ClassVar[bool] = False  # see race/heats.py
    stage_length: ClassVar[int] = 200  # iterations before restarts are first compared

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abc.abstractmethod
    def begin(self, x: np.ndarray, number: int) -> Track:
        """The track of a start. Number 0 is the user's own, and the others are random."""

    @abc.abstractmethod
    def advance(self, track: Track, until: int, visit: Visit) -> None:
        """Call `visit` after each iteration, up to number `until`. It may raise, to stop.

        Going on from any visited track gives the same tracks as never having stopped.
        """

    @abc.abstractmethod
    def accepts(self, track: Track) -> bool:
        """Whether the memory of a track from a file has the form that this optimizer gives it."""

    def numbers(self) -> int:
        """Roughly how many floats it works with."""
        return 10 * len(self.problem.first)

    def alpha(self, iteration: int) -> float:
        """The rate of the step that leads to this iteration, if there is one."""
        return float("nan")

    def derived_alpha(self) -> float | None:
        return None

    @contextlib.contextmanager
    def one_blas_thread(self) -> Iterator[None]:
        """More would only compete with the kernel's, and could change the last bits."""
        with _blas().limit(limits=1, user_api="blas"):
            yield


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own, which must be found too
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def optimizer_class(name: str) -> type[Optimizer]:
    return import_module(f"{__name__}.{name}").make
