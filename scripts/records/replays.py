"""The examples that state a specification, each written out again for SciPy.

A replay takes the pulse, its duration and the unknowns, and gives its figures by name. It uses
nothing of the product. Grids are even and hold the ends of each range; means are taken on them by
Simpson's rule. A `margin` is the largest deviation over what is allowed, so 1 or less is met.
"""

import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy import integrate, linalg, stats
from scipy.spatial.transform import Rotation

Figures = dict[str, float]
Unknowns = Mapping[str, float]

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
UP = np.array([0.0, 0, 1])
_POINTS, _FIELDS = 401, 11  # of a grid, along the offset and along the RF field
_B1 = np.linspace(0.95, 1.05, _FIELDS)


def turn(rotation_vectors: Iterable[np.ndarray]) -> Rotation:
    return functools.reduce(
        lambda so_far, v: Rotation.from_rotvec(v) * so_far, rotation_vectors, Rotation.identity()
    )


def spin(pulse: np.ndarray, duration: float, offsets: np.ndarray, fields: np.ndarray) -> Rotation:
    """For each offset in Hz, and within it for each RF field."""
    offset, b1 = (grid.ravel() for grid in np.meshgrid(offsets, fields, indexing="ij"))
    angle = 2 * np.pi * duration / len(pulse)
    return turn(angle * np.column_stack([b1 * x, b1 * y, offset]) for x, y, *_ in pulse)


def propagator(generators: Iterable[np.ndarray], dt: float) -> np.ndarray:
    steps = (linalg.expm(dt * generator) for generator in generators)
    return functools.reduce(lambda so_far, step: step @ so_far, steps)


def mean(errors: np.ndarray, field_weights: list[float] | None = None) -> float:
    """Over a grid that `spin` made."""
    by_field = integrate.simpson(errors.reshape(_POINTS, -1), dx=1 / (_POINTS - 1), axis=0)
    if field_weights:
        return float(np.average(by_field, weights=field_weights))
    return float(integrate.simpson(by_field, dx=1 / (_FIELDS - 1)))


def gate_error(made: Rotation, wanted: list[float]) -> np.ndarray:
    return np.sin((Rotation.from_rotvec(wanted).inv() * made).magnitude() / 2) ** 2


def water(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    amides, solvent = (
        spin(pulse, duration, 600 * (np.linspace(*ppm, _POINTS) - 4.7), _B1).apply(UP).T
        for ppm in ((6.5, 10), (4.6, 4.8))
    )
    shares = (1 + amides[1]) / 0.02, np.hypot(*solvent[:2]) / 0.005, (1 - solvent[2]) / 0.01
    return {"margin": np.max(shares)}


def flat_phase(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    mx, my, _ = spin(pulse, duration, np.linspace(-20e3, 20e3, _POINTS), _B1).apply(UP).T
    return {"margin": np.max([(1 - mx) / 0.02, np.abs(np.degrees(np.arctan2(my, mx))) / 2])}


def slice_(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    inside, side = np.linspace(-1.8, 1.8, _POINTS), np.linspace(3.4, 15, 4 * _POINTS)
    (mx, my, _), outside = (
        spin(pulse, duration, 42.577 * pulse[0, 2] * z, np.ones(1)).apply(UP).T
        for z in (inside, np.r_[-side, side])
    )
    angle = np.pi * 425.77 * inside * duration
    missed = 1 - np.cos(angle) * mx - np.sin(angle) * my
    return {"margin": max(missed.max(), np.hypot(*outside[:2]).max(), 1 - outside[2].min()) / 0.02}


def saturation(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    """Bloch's equations for (My, Mz, 1)."""
    b1, t1, t2 = np.linspace(0.9, 1.1, _POINTS)[:, None, None], 0.74, 0.06
    relaxing = np.array([[-1 / t2, 0, 0], [0, -1 / t1, 1 / t1], [0, 0, 0]])
    turning = 2 * np.pi * b1 * np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]])
    end = propagator((relaxing + u * turning for (u,) in pulse), duration / len(pulse)) @ [0, 1, 1]
    return {"margin": np.abs(end[:, :2]).max() / 0.005}


def carbon_bands(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    carbonyl, alpha = (
        spin(pulse, duration, 150.9 * (np.linspace(*ppm, _POINTS) - 176), np.array([0.95, 1, 1.03]))
        for ppm in ((165, 185), (40, 70))
    )
    errors = gate_error(carbonyl, [np.pi / 2, 0, 0]) + 1 - alpha.apply(UP)[:, 2]
    return {"mean error": mean(errors / 2, [1, 2, 1])}


def linear_phase(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    offsets = np.linspace(-25e3, 25e3, _POINTS)
    mx, my, _ = spin(pulse, duration, offsets, _B1).apply(UP).T
    angle = np.repeat(2 * np.pi * offsets * unknowns["slope"] * duration, _FIELDS)
    return {"mean error": mean(1 - np.cos(angle) * mx - np.sin(angle) * my)}


def refocusing(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    made = spin(pulse, duration, np.linspace(-12.5e3, 12.5e3, _POINTS), _B1)
    return {"mean error": mean(gate_error(made, [np.pi, 0, 0]))}


def rydberg_cz(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    """01 and 10 each drive one atom, and 11 drives a pair, √2 times as fast."""
    single, pair = (
        propagator((-0.5j * rate * (x * X + y * Y) for x, y in pulse), duration / len(pulse))[0, 0]
        for rate in (1, np.sqrt(2))
    )
    phase = np.exp(-1j * unknowns["theta"])
    return {"error": 1 - abs(1 + 2 * phase * single - phase**2 * pair) ** 2 / 16}


def cross_resonance(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    lower = np.diag(np.sqrt([1, 2]), 1)
    a, b = np.kron(lower, np.eye(3)), np.kron(np.eye(3), lower)
    drift = 0.2 * a.T @ a + 0.0038 * (a.T @ b + b.T @ a)
    drift -= 0.165 * sum(mode.T @ mode.T @ mode @ mode for mode in (a, b))
    vectors = linalg.eigh(drift)[1]
    dressed = np.array([max([*vectors.T, *-vectors.T], key=lambda v: v[k]) for k in (0, 1, 3, 4)])
    raising = (((x + 1j * y) * a.T + (p + 1j * q) * b.T) / 2 for x, y, p, q in pulse)
    generators = (-2j * np.pi * (drift + up + up.conj().T) for up in raising)
    made = dressed @ propagator(generators, duration / len(pulse)) @ dressed.T
    frame = np.kron(*(linalg.expm(-0.5j * unknowns[name] * Z) for name in ("z1", "z2")))
    return {"error": 1 - abs(np.vdot(frame @ np.eye(4)[[0, 1, 3, 2]], made)) ** 2 / 16}


def forbidden_level(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    parts, states = 16, [np.array([1, 0, 0j])]
    for px, py, sx, sy in pulse:
        upper = np.diag([px + 1j * py, sx + 1j * sy], 1) / 2
        h = upper + upper.conj().T + np.diag([0, 0.5, 0])
        part = linalg.expm(-1j * h * duration / len(pulse) / parts)
        for _ in range(parts):
            states.append(part @ states[-1])
    populations = np.abs(states) ** 2
    middle = integrate.simpson(populations[:, 1], dx=1 / (len(states) - 1))
    return {"error": 1 - populations[-1, 2], "middle level": middle}


def one_over_f(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    """The noise's means over quarter steps are drawn from their covariance."""
    drive = np.exp(np.repeat(pulse[:, 0], 4))
    dt, log_f = duration / len(drive), np.linspace(np.log(0.01), np.log(30), 20_001)
    f, lags = np.exp(log_f) / (2 * np.pi), dt * np.arange(len(drive))[:, None]
    density = 1e-3 / np.pi * np.sinc(f * dt) ** 2 * np.cos(2 * np.pi * f * lags)
    covariance = linalg.toeplitz(integrate.simpson(density, x=log_f))
    random = np.random.default_rng(2019)
    noise = random.multivariate_normal(0 * drive, covariance, 50_000, method="eigh").T
    axes = (
        np.column_stack([j + 0 * b, 0 * b, 2 + b * j]) for j, b in zip(drive, noise, strict=True)
    )
    return {"mean error": gate_error(turn(dt * axis for axis in axes), [np.pi, 0, 0]).mean()}


def spinning_powder(pulse: np.ndarray, duration: float, unknowns: Unknowns) -> Figures:
    """The rotor is followed on five parts of each step."""
    units = stats.qmc.Sobol(5, seed=2019).random(512)
    ranges = [0, 0, -1500, -700, 0.95], [1, 2 * np.pi, 1500, 700, 1.05]
    c, gamma, on_c, on_n, b1 = stats.qmc.scale(units, *ranges).T[..., None, None]
    nx, ny, nz = (np.kron(pauli / 2, np.eye(2)) for pauli in (X, Y, Z))
    cx, cy, cz = (np.kron(np.eye(2), pauli / 2) for pauli in (X, Y, Z))
    parts = np.repeat(pulse, 5, axis=0)
    dt = duration / len(parts)

    def generator(part: int) -> np.ndarray:
        a = 2 * np.pi * 20e3 * (part + 0.5) * dt + gamma
        d = 1000 * (c * np.sqrt(2 - 2 * c**2) * np.cos(a) - (1 - c**2) / 2 * np.cos(2 * a))
        drive = np.tensordot(parts[part], [nx, ny, cx, cy], 1)
        return -2j * np.pi * (2 * d * nz @ cz + on_n * nz + on_c * cz + b1 * drive)

    u = propagator(map(generator, range(len(parts))), dt)
    return {
        "transfer": np.einsum("mij,jk,mlk,li->m", u, nx, u.conj(), cx, optimize=True).real.mean()
    }


REPLAYS: dict[str, Callable[[np.ndarray, float, Unknowns], Figures]] = {
    replay.__name__.rstrip("_"): replay
    for replay in (
        *(water, flat_phase, slice_, saturation, carbon_bands, linear_phase, rydberg_cz),
        *(cross_resonance, forbidden_level, one_over_f, refocusing, spinning_powder),
    )
}
