"""The ways to write the algorithm in JAX, and those that are worth compiling for a problem."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmark.model import Model

# Nonzero entries past which a product that is written out takes too long to compile.
_MOST_UNROLLED, _MOST_SCANNED = 32, 128


class Variant(NamedTuple):
    layout: str  # see jax_layouts.py
    numbers: str
    orders: str  # the loop over the orders: unrolled, scanned, or folded into a rotation
    reverse: str

    def __str__(self) -> str:
        return ", ".join(self)

    @property
    def folded(self) -> bool:
        return self.orders == "folded"


PLAIN = Variant("last", "real", "unrolled", "grad")  # ordinary array code


def folds(model: Model) -> bool:
    """Whether A² is a multiple of the identity, as for two levels without decay."""
    a = np.tensordot(np.sqrt(np.arange(2, len(model.matrices) + 2)), model.matrices, 1)
    return model.is_unitary and np.allclose(a @ a, (a @ a)[0, 0] * np.eye(len(a)), atol=1e-13)


def _entries(model: Model) -> int:
    return int(np.count_nonzero(model.matrices.any(axis=0)))


def every_variant(model: Model) -> Iterator[Variant]:
    choices = (
        ("first", "last", "columns", "entries", "diagonals", "terms"),
        ("real", "complex") if model.in_complex_numbers() else ("real",),
        ("unrolled", "scanned", "folded") if folds(model) else ("unrolled", "scanned"),
        ("grad", "checkpoint", "adjoint"),
    )
    for variant in itertools.starmap(Variant, itertools.product(*choices)):
        most = _MOST_UNROLLED if variant.orders == "unrolled" else _MOST_SCANNED
        too_long = variant.layout in ("entries", "columns") and _entries(model) > most
        if not too_long and not (variant.folded and variant.reverse == "adjoint"):
            yield variant


def shortlist(model: Model) -> list[Variant]:
    """Those that can win on a problem of this shape, the likeliest first."""
    entries, ket = _entries(model), model.in_complex_numbers()
    natural, numbers = (ket, "complex") if ket else (model, "real")
    _, left, right = np.nonzero(natural.matrices)
    banded = len(np.unique(left - right)) < len(natural.start)
    texts = ["entries real folded checkpoint"] if folds(model) else []
    if entries <= _MOST_UNROLLED and model.start.shape[1] == 1:
        texts += [
            "entries real unrolled checkpoint",
            "entries real scanned adjoint",
            "entries real unrolled adjoint",
            " ".join(PLAIN),
            f"first {numbers} scanned adjoint",
        ]
    elif entries <= _MOST_SCANNED:
        texts += [
            "entries real scanned adjoint",
            f"{'diagonals' if banded else 'last'} {numbers} scanned adjoint",
        ]
    elif banded:
        texts += [f"diagonals {numbers} scanned {way}" for way in ("adjoint", "checkpoint")]
    else:
        other = f"last {numbers}" if len(model.start) <= 32 else "first real"
        texts += [f"{other} scanned adjoint", "terms real scanned adjoint"]
    return [Variant(*text.split()) for text in texts]
