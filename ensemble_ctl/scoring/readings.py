"""What is read from the states of one goal: its observables, the populations, and the leakage.

States come in the engines' coordinates, as `x[time, member, column, n]`, and are followed a
stretch at a time, so that a long pulse or a large system needs no more memory than a short one.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.one_goal import OneGoal

LEAKAGE, FIDELITY = "leakage", "fidelity"

# Numbers of states that are held at once: 8 MB as a rule, and 64 MB where that saves many passes.
_USUAL_NUMBERS, _MOST_NUMBERS = 1_000_000, 8_000_000
_MOST_PASSES = 16  # over the pulse, since an engine always starts from its beginning
_READ_NUMBERS = 200_000  # that are read at once, which takes several copies of them
_ALL_LEVELS_UP_TO, _MOST_LEVELS = 16, 64
_LEVEL_MATTERS_FROM = 1e-3  # its largest population, or a tenth of the fullest level's if less
_INDEPENDENT = 1e-9  # a vector that is nearer to the span of the others adds nothing to it


def is_level(goal: System, name: str) -> bool:
    """Whether a reading is a level's population, such as P2, or its real amplitude, C2."""
    return bool(re.fullmatch(r"[PC]\d+", name)) and not _is_users(goal, name)


def most_times(goal: System) -> int:
    """At how many times one member can be followed."""
    return max(_MOST_PASSES * _MOST_NUMBERS // _state_numbers(goal), 2)


def followed(
    scorer: OneGoal, pulse: np.ndarray, members: np.ndarray, edges: np.ndarray
) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """Stretches of the edges and of the members, each with the states there."""
    numbers = _state_numbers(scorer.system)
    held = np.clip(numbers * len(edges) // _MOST_PASSES, _USUAL_NUMBERS, _MOST_NUMBERS)
    times = int(np.clip(held // numbers, 1, len(edges)))
    together = int(max(held // (numbers * times), 1))
    for first in range(0, len(members), together):
        rows = slice(first, first + together)
        sample = scorer.load(members[rows])
        starts = scorer.starts(pulse, sample)
        for start in range(0, len(edges), times):
            stretch = slice(start, start + times)
            x = scorer.engine.trajectory(
                pulse, sample.batch, edges[stretch], starts and starts.value
            )
            yield stretch, rows, x


def levels_that_matter(peaks: np.ndarray) -> list[int]:
    """From the largest population that each level has."""
    if len(peaks) <= _ALL_LEVELS_UP_TO:
        return list(range(len(peaks)))
    fullest = np.argsort(-peaks, kind="stable")[:_MOST_LEVELS]
    return sorted(fullest[peaks[fullest] >= min(_LEVEL_MATTERS_FROM, peaks.max() / 10)].tolist())


class Reader:
    """Reads states of one goal. A user's own names win over those of levels and of the leakage."""

    def __init__(self, goal: System, unknowns: np.ndarray) -> None:
        self.goal, self.unknowns, self._start = goal, unknowns, goal.goal.start
        self.level_count = goal.equation.generator.shape[0]
        self.has_levels = self.level_count > 2 or "Mz" not in goal.observables
        self.has_many_levels = self.level_count > _ALL_LEVELS_UP_TO
        size = self._start.gate_size
        self._has_leakage = 0 < size < self.level_count and not _is_users(goal, LEAKAGE)

    @cached_property
    def is_real(self) -> bool:
        """Whether a generator keeps a vector real, so that its entries say more than squares."""
        if not self.goal.fields.get("generator") or self._start.gate_size:
            return False
        every_coordinate = np.ones(self.goal.form.size)
        return not self.goal.form.space.states(every_coordinate).imag.any()

    @property
    def level_quantity(self) -> str:
        if self.is_real:
            return "entry of the state"
        return "diagonal of the state" if self._start.traceless else "population"

    @property
    def start_names(self) -> list[str]:
        """Of a gate's starting vectors."""
        kets = self._subspaces(self.goal.ensemble.central())[0][0]
        if (np.count_nonzero(kets, axis=1) == 1).all():
            return [f"|{level}⟩" for level in np.abs(kets).argmax(axis=1)]
        return [f"vector {number}" for number in range(1, len(kets) + 1)]

    def level_name(self, level: int) -> str:
        return f"{'C' if self.is_real else 'P'}{level}"

    def read(
        self, x: np.ndarray, members: np.ndarray, levels: Sequence[int], with_fidelity: bool = False
    ) -> dict[str, np.ndarray]:
        """Each reading, as [time, member]. A gate's are means over its starting vectors."""
        conditions = self.goal.conditions(members, self.unknowns)
        readings = {n: o.readout(conditions).values(x) for n, o in self.goal.observables.items()}
        if levels:
            means = np.concatenate(
                [self._levels(part)[..., levels].mean(axis=2) for part in _parts(x)]
            )
            named = zip(map(self.level_name, levels), np.moveaxis(means, -1, 0), strict=True)
            readings |= {n: values for n, values in named if not _is_users(self.goal, n)}
        if self._has_leakage:
            kets = _spanning(np.concatenate(self._subspaces(members), axis=1))
            readings[LEAKAGE] = np.concatenate([self._outside(part, kets) for part in _parts(x)])
        if with_fidelity and self._has_fidelity:
            assert self.goal.goal.judge and self.goal.goal.fidelity
            losses = self.goal.goal.judge(conditions).losses(x)
            readings[FIDELITY] = self.goal.goal.fidelity.of_loss(losses).reshape(x.shape[:2])
        return readings

    def levels(self, x: np.ndarray, levels: Sequence[int], starts: Sequence[int]) -> np.ndarray:
        """Some of them, from some of a gate's starting vectors: [time, member, start, level]."""
        return np.concatenate([self._levels(p)[:, :, starts][..., levels] for p in _parts(x)])

    def level_peaks(self, x: np.ndarray) -> np.ndarray:
        return np.max([np.abs(self._levels(p)).max(axis=(0, 1, 2)) for p in _parts(x)], axis=0)

    def states(self, x: np.ndarray) -> np.ndarray:
        """The ket or the density matrix of each starting vector, in the user's own basis."""
        states, size = self.goal.form.space.states(x), self._start.gate_size
        # With jumps, column a·size + a of a gate starts as the projector on its vector a.
        return states[:, :, :: size + 1] if self._start.density and size else states

    @property
    def _has_fidelity(self) -> bool:
        """Two levels have their Bloch vector to show the way, and a gate has its populations."""
        is_transfer = self.goal.goal.fidelity is not None and not self._start.gate_size
        return is_transfer and self.has_levels and not _is_users(self.goal, FIDELITY)

    def _levels(self, x: np.ndarray) -> np.ndarray:
        states = self.states(x)
        if self._start.density:
            return np.einsum("...ii->...i", states).real
        return states.real if self.is_real else np.abs(states) ** 2

    def _subspaces(self, members: np.ndarray) -> list[np.ndarray]:
        """A gate's kets before and after, each as [member or 1, vector, level]."""
        assert self.goal.goal.subspaces is not None
        kets = [each.at(members, self.unknowns).value for each in self.goal.goal.subspaces]
        return list(np.broadcast_arrays(*kets))

    def _outside(self, x: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """The population outside the span of `kets`, as a mean over the starting vectors."""
        states = self.states(x)
        if self._start.density:
            inside = np.sum((kets.conj()[:, None] @ states) * kets[:, None], axis=(-2, -1))
            return (np.einsum("...ii->...", states) - inside).real.mean(axis=-1)
        rest = states - (states @ kets.conj().swapaxes(1, 2)) @ kets
        return np.sum(np.abs(rest) ** 2, axis=-1).mean(axis=-1)


def with_populations(goal: System, readings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Readings as a table has them: where real amplitudes are read, their squares too."""
    amplitudes = [name for name in readings if name[0] == "C" and is_level(goal, name)]
    squares = {f"P{name[1:]}": readings[name] ** 2 for name in amplitudes}
    return readings | {name: values for name, values in squares.items() if is_level(goal, name)}


def _is_users(goal: System, name: str) -> bool:
    return name in goal.observables or name in goal.parameter_names


def _state_numbers(goal: System) -> int:
    return goal.form.columns * goal.form.size


def _parts(x: np.ndarray) -> list[np.ndarray]:
    return np.array_split(x, min(len(x), 1 + x.size // _READ_NUMBERS))


def _spanning(kets: np.ndarray) -> np.ndarray:
    """Orthonormal rows with the span of these, and zero rows for the rest."""
    _, lengths, rows = np.linalg.svd(kets, full_matrices=False)
    return rows * (lengths > _INDEPENDENT)[..., None]
