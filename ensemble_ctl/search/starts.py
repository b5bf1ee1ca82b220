"""The pulses to start from."""

import math

import numpy as np

from ensemble_ctl.scoring import streams
from ensemble_ctl.search.problem import Problem

_FLAT = 1e-9  # a slope, for a shift of one scale, that is only rounding
_FAR_FROM_RIGHT = 1e-3  # a loss below this may be a true minimum
# The strengths of random starts, in a control's own scale: the least, and the most without bounds
# and with them. Stronger ones only make the landscape rough.
_WEAKEST, _STRONGEST_FREE, _STRONGEST = 2.0, 12.0, 48.0
_GENTLE = 1.5  # the same, of a gentle start
_PRESSED_SHARE = 0.1  # of a pulse's variables, near a bound
_HARD_JUMP = 3.0  # times a control's rms, from one step to the next: no smooth shape comes near it
# A tenth of the steps hold so much of the energy. In a pulse that is merely jagged they hold half.
_SPIKED_ENERGY = 0.8
_LEAST_WARP, _MOST_WARP = 0.02, 0.6  # by which the logarithm of a stretch of time changes
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, however many are taken


def is_stuck(problem: Problem, x: np.ndarray) -> bool:
    """Whether the gradient vanishes here although the pulse is far from right."""
    typical = problem.system.ensemble.typical()
    sample, pulse = problem.scorer.load(typical.values, typical.weights), problem.space.pulse(x)
    loss, gradient = problem.scorer.loss_gradient(pulse, sample)
    slope = np.abs(problem.space.pull(x, gradient)) @ problem.scales[problem.space.owner]
    return loss > _FAR_FROM_RIGHT and slope < _FLAT


def perturbed(problem: Problem, x: np.ndarray) -> np.ndarray:
    """A smooth change, and some noise for transitions too fast to feel that."""
    random, pulse = streams.stream(streams.STARTS, problem.settings.seed, 0), problem.space.pulse(x)
    change = _cosines(random, pulse.shape, 4) + 0.2 * random.normal(size=pulse.shape)
    moved = problem.space.variables(pulse + change * problem.scales)
    if np.array_equal(moved, x):  # it pointed out of the bounds everywhere
        moved = problem.space.variables(pulse - change * problem.scales)
    return moved


def presses_on_bounds(problem: Problem, x: np.ndarray) -> bool:
    """Whether much of a pulse lies in the outer tenth of its range."""
    low, high = problem.space.low, problem.space.high
    boxed = np.isfinite(high - low)
    room = np.minimum(x - low, high - x)[boxed] / (high - low)[boxed]
    return bool(np.count_nonzero(room < 0.05) > _PRESSED_SHARE * len(room))


def random_start(problem: Problem, number: int, gentle: bool = False) -> np.ndarray:
    """By turns a few random cosines and a frequency sweep, spread evenly over the strengths.

    A `gentle` one is a weak sum of cosines. It grows only as far as the goal asks, and so tends to
    end in a smooth valley.
    """
    system, limit = problem.system, problem.settings.limit or math.inf
    random = streams.stream(streams.STARTS, problem.settings.seed, number)
    low, high = np.clip([(c.low, c.high) for c in system.controls], -limit, limit).T
    for channel in system.channels:
        for index in (channel.x, channel.y):
            low[index], high[index] = max(low[index], -channel.max), min(high[index], channel.max)
    scales = problem.scales[: len(system.controls)]
    drift, room = _drift(problem), (high - low) / 2 / scales
    free = max(_STRONGEST_FREE, 3 * math.sqrt(drift))
    strongest = np.where(np.isfinite(room), np.minimum(room, max(_STRONGEST, drift)), free)
    weakest = np.minimum(_WEAKEST, strongest / 4)
    share = number // 2 * _GOLDEN % 1
    if gentle:
        weakest = strongest = np.minimum(_GENTLE, weakest)
    if number % 2 and not gentle:
        share = 1 - share**3
        width = max(drift, float(strongest.mean())) * 2 ** random.uniform(-1.5, 0.5)
        shape = _sweeps(random, problem, width)
    else:
        shape = _cosines(random, (system.steps, len(system.controls)), int(random.integers(3, 13)))
    strength = scales * weakest ** (1 - share) * strongest**share
    centre = np.clip(0, np.minimum(low + strength, high), np.maximum(high - strength, low))
    return problem.space.variables(system.with_unknowns(centre + strength * shape))


def has_hard_pulses(problem: Problem, x: np.ndarray) -> bool:
    """Whether the pulse holds spikes of a few steps."""
    controls = problem.system.split(problem.space.pulse(x))[0]
    jumps = np.abs(np.diff(controls, axis=0))[1:-1]  # a spike at an end has nowhere to go
    powers = np.sort(controls**2, axis=0)
    is_sudden = (jumps > _HARD_JUMP * np.sqrt(powers.mean(axis=0))).any(axis=0)
    in_spikes = powers[-math.ceil(len(powers) / 10) :].sum(axis=0)
    return bool((is_sudden & (in_spikes > _SPIKED_ENERGY * powers.sum(axis=0))).any())


def warped(problem: Problem, x: np.ndarray, number: int) -> np.ndarray:
    """The pulse with its time stretched here and squeezed there. Each part keeps its area.

    No gradient moves a hard pulse: between two steps it is softer, and so worse, than on either.
    """
    system, pulse = problem.system, problem.space.pulse(x).copy()
    random = streams.stream(streams.STARTS, problem.settings.seed, number)
    size = _LEAST_WARP * (_MOST_WARP / _LEAST_WARP) ** (number * _GOLDEN % 1)
    lengths = np.exp(size * _cosines(random, (system.steps, 1), 5)[:, 0])
    edges = np.r_[0, np.cumsum(lengths)] * (system.steps / lengths.sum())
    for control in pulse.T[: len(system.controls)]:
        areas = np.r_[0, np.cumsum(control)]
        control[:] = np.diff(np.interp(np.arange(system.steps + 1), edges, areas))
    return problem.space.variables(pulse)


def _drift(problem: Problem) -> float:
    """The radians that the fastest typical member turns through with no pulse at all."""
    system = problem.system
    nothing = system.with_unknowns(np.zeros((system.steps, len(system.controls))))
    norms = [
        engine.step_norms(nothing, engine.load(engine.system.ensemble.typical().values))
        for engine in problem.scorer.engines
    ]
    return float(np.minimum(np.nan_to_num(norms), 1).sum(axis=1).max())


def _sweeps(random: np.random.Generator, problem: Problem, width: float) -> np.ndarray:
    """Amplitude 1 on each pair of controls, with a frequency that wanders by about `width`/T."""
    system = problem.system
    order = [index for channel in system.channels for index in (channel.x, channel.y)]
    order += [index for index in range(len(system.controls)) if index not in order]
    pairs = (len(order) + 1) // 2
    frequencies = _cosines(random, (system.steps, pairs), int(random.choice([2, 2, 3, 4])))
    if random.random() < 0.75:
        frequencies -= frequencies.mean(axis=0)
    phases = np.cumsum(frequencies, axis=0) * (width / system.steps)
    phases += random.uniform(0, 2 * np.pi, pairs)
    shape = np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(system.steps, -1)
    return shape[:, np.argsort(order)]


def _cosines(random: np.random.Generator, shape: tuple[int, ...], count: int) -> np.ndarray:
    """Of unit variance."""
    angles = np.pi * np.outer((np.arange(shape[0]) + 0.5) / shape[0], np.arange(count))
    return np.cos(angles) @ random.normal(size=(count, shape[1])) * math.sqrt(2 / (count + 1))
