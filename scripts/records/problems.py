"""The problems of `make records`, each with its equation written out again for SciPy."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import expm

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Problem:
    """`errors` takes the pulse, the duration and the members. Goals are errors to stay below."""

    name: str
    system: Any
    members: Columns
    errors: Callable[[np.ndarray, float, Columns], np.ndarray]
    mean_goal: float | None = None
    worst_goal: float | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)


def propagate(pulse: np.ndarray, duration: float, generator: Callable[..., Any]) -> np.ndarray:
    steps = (expm(duration / len(pulse) * generator(*row)) for row in pulse)
    return reduce(lambda before, step: step @ before, steps)


def matrix(*rows: list[Any]) -> np.ndarray:
    entries = np.broadcast_arrays(*itertools.chain(*rows))
    return np.stack(entries, axis=-1).reshape(-1, len(rows), len(rows))


def uniform(count: int, **ranges: tuple[float, float]) -> Columns:
    random = np.random.default_rng(2019)
    return {name: random.uniform(*ends, count) for name, ends in ranges.items()}


def two_level(pulse: np.ndarray, duration: float, members: Columns) -> np.ndarray:
    w, e = members["omega"], members["epsilon"]
    end = propagate(
        pulse,
        duration,
        lambda a, b: matrix([1j * w, e * (b - 1j * a)], [-e * (b + 1j * a), -1j * w]) / 2,
    )
    return 1 - abs(end[:, 1, 0])


def lambda3(pulse: np.ndarray, duration: float, members: Columns) -> np.ndarray:
    w, e = members["omega"], members["epsilon"]
    end = propagate(
        pulse,
        duration,
        lambda a, b: -1j * matrix([1.5 * w, 0, e * b], [0, w, e * a], [e * b, e * a, 0]),
    )
    return 1 - abs(end[:, 2].sum(axis=1)) / 3**0.5


def spin3d(pulse: np.ndarray, duration: float, members: Columns) -> np.ndarray:
    e, j, xi = members["epsilon"], members["J"], members["xi"]

    def generator(u1: float, u2: float) -> np.ndarray:
        a, b = e * u1, e * u2
        return matrix([0, -a, 0, 0], [a, -xi, -j, 0], [0, j, -xi, -b], [0, 0, b, 0])

    return 1 - propagate(pulse, duration, generator)[:, 3, 0] / (np.hypot(1, xi / j) - xi / j)


def spin6d(pulse: np.ndarray, duration: float, members: Columns) -> np.ndarray:
    w1, w2, xa = members["omega1"], members["omega2"], members["xi_a"]
    xc = members["ratio"] * xa

    def generator(u1: float, u2: float) -> np.ndarray:
        a, b = members["epsilon1"] * u1, members["epsilon2"] * u2
        return matrix(
            [0, -a, b, 0, 0, 0],
            [a, -xa, w1, -1, -xc, 0],
            [-b, -w1, -xa, -xc, 1, 0],
            [0, 1, -xc, -xa, -w2, -b],
            [0, -xc, -1, w2, -xa, a],
            [0, 0, 0, b, -a, 0],
        )

    eta = np.sqrt((xa**2 - xc**2) / (1 + xc**2))
    return 1 - propagate(pulse, duration, generator)[:, 5, 0] / (np.hypot(1, eta) - eta)


def toffoli(pulse: np.ndarray, duration: float, members: Columns) -> np.ndarray:
    def on(*factors: np.ndarray) -> np.ndarray:
        return reduce(np.kron, factors)

    e = np.eye(2)
    drift = np.multiply.outer(members["j12"], on(Z, Z, e))
    drift += np.multiply.outer(members["j23"], on(e, Z, Z))
    drives = [on(*np.roll([axis, e, e], qubit, axis=0)) for qubit in range(3) for axis in (X, Y)]
    end = propagate(pulse, duration, lambda *u: -1j * (drift + np.tensordot(u, drives, 1)))
    return 1 - abs(np.einsum("ij,mij->m", np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]], end) / 8) ** 2


def spin(pulse: np.ndarray, duration: float, members: Columns) -> np.ndarray:
    offset, b1 = members["offset"][:, None, None], members["b1"][:, None, None]
    return propagate(
        pulse, duration, lambda x, y: -1j * np.pi * (offset * Z + b1 * (x * X + y * Y))
    )


def z_to(target: np.ndarray) -> Callable[[np.ndarray, float, Columns], np.ndarray]:
    def errors(pulse: np.ndarray, duration: float, members: Columns) -> np.ndarray:
        end = spin(pulse, duration, members)
        return 1 - np.einsum("ij,mjk,kl,mil->m", target, end, Z, end.conj()).real / 2

    return errors


def refocusing(pulse: np.ndarray, duration: float, members: Columns) -> np.ndarray:
    return 1 - abs(np.einsum("ij,mij->m", X, spin(pulse, duration, members)) / 2) ** 2


def band(offset: float, b1: list[float]) -> Columns:
    """101 even offsets, ends included, at each strength of the field."""
    offsets, strengths = np.meshgrid(np.linspace(-offset, offset, 101), b1)
    return {"offset": offsets.ravel(), "b1": strengths.ravel()}


def budget(
    steps: int, duration: float, peak: float, offset: float, b1: list[float]
) -> dict[str, Any]:
    return {
        "parameters": {
            "offset": {"uniform": [-offset, offset]},
            "b1": {"uniform": [b1[0], b1[-1]]},
        },
        "controls": {"ux": {"guess": 0.5 / duration}, "uy": {"guess": 0}},
        "channels": {"rf": {"x": "ux", "y": "uy", "max": peak}},
        "duration": duration,
        "steps": steps,
        "hamiltonian": "2*pi*(offset*Iz + b1*(ux*Ix + uy*Iy))",
    }


def inversion(name: str, shape: tuple[Any, ...], mean: float, worst: float) -> Problem:
    system = {**budget(*shape), "initial": "Iz", "target": "-Iz"}
    return Problem(f"inversion, {name}", system, band(*shape[3:]), z_to(-Z), 1 - mean, 1 - worst)


_PAIR = uniform(2000, omega=(0.8, 1.2), epsilon=(0.8, 1.2))
_SIX = {"epsilon1": (0.9, 1.1), "epsilon2": (0.9, 1.1), "omega1": (0, 1), "omega2": (0, 1)}
_FIVE = [0.8, 0.9, 1.0, 1.1, 1.2]
_FEW = {"offset": np.array([-3e3, -1e3, 0, 2e3, 4e3]), "b1": np.array([0.9, 1.1, 1, 0.8, 1.05])}

PROBLEMS = [
    Problem("two_level, limit=40", "two_level", _PAIR, two_level, 2e-8, keys={"limit": 40}),
    Problem("lambda3, limit=40", "lambda3", _PAIR, lambda3, 9.5e-4, keys={"limit": 40}),
    Problem(
        "spin3d, limit=40",
        "spin3d",
        uniform(8000, epsilon=(0.9, 1.1), J=(0.5, 1.5), xi=(0, 2)),
        spin3d,
        3.2e-2,
        keys={"limit": 40},
    ),
    Problem(
        "spin6d, limit=40",
        "spin6d",
        uniform(8000, **_SIX, xi_a=(0.75, 1.25), ratio=(0.7, 0.9)),
        spin6d,
        7.5e-2,
        keys={"limit": 40},
    ),
    inversion("budget of bip192us", (384, 192e-6, 20e3, 50e3, [1.0]), 0.997, 0.99),
    inversion("budget of BIP-720-50-20", (360, 100e-6, 20e3, 10e3, _FIVE), 0.99777, 0.98738),
    Problem(
        "nmr_excitation",
        "nmr_excitation",
        band(20e3, [0.95, 0.975, 1, 1.025, 1.05]),
        z_to(X),
        3e-3,
        2e-2,
    ),
    Problem("toffoli", "toffoli", uniform(1000, j12=(0.8, 1.2), j23=(0.8, 1.2)), toffoli, 5e-4),
    inversion("budget of Q3", (1000, 1e-3, 3300.8, 1e3, [1.0]), 0.99756, 0.99519),
    inversion("budget of r-SNOB", (1000, 1e-3, 2332, 500, [1.0]), 0.99119, 0.95801),
    Problem(
        "refocusing, ±20 kHz in 500 µs at 10 kHz",
        {**budget(500, 500e-6, 10e3, 20e3, [0.95, 1.05]), "gate": "X"},
        band(20e3, [0.95, 1, 1.05]),
        refocusing,
    ),
    Problem(
        "excitation of five members",
        {**budget(100, 500e-6, 10e3, 0, [1]), "parameters": None, "parameters_file": _FEW}
        | {"initial": "Iz", "target": "Ix"},
        _FEW,
        z_to(X),
        1e-6,
        keys={"stop": {"seconds": 30}},
    ),
]
