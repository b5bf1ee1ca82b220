"""From an equation and a goal to the smallest real linear form that holds them."""

from collections.abc import Iterable, Sequence

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.operators import Coefficient, Operator
from ensemble_ctl.model.equation import Equation
from ensemble_ctl.model.goals.base import Goal
from ensemble_ctl.model.linear.coordinates import DensityCoordinates, KetCoordinates, Reachable
from ensemble_ctl.model.linear.form import Ends, LinearForm, Sparse, Term

# Centring the energies is not worth it if it adds more than this share to the nonzero entries.
_MOST_FILL = 0.1
_LARGEST_ENTRY = 1e150  # its square must stay finite


def lower(
    equation: Equation,
    goal: Goal,
    mean_fields: Sequence[np.ndarray],
    member: np.ndarray,
    unknowns: np.ndarray,
    keep_phase: bool = False,
) -> LinearForm:
    """`member` is a typical one, and `unknowns` are their guesses.

    A ket's global phase is dropped, unless the goal's fidelity counts it or `keep_phase` is set.
    """
    generator, start = equation.generator, goal.start
    levels = generator.shape[0]
    candidates: Iterable[KetCoordinates | DensityCoordinates]
    if start.density:
        limits.require(
            levels, limits.DENSITY_LEVELS, "levels in a density matrix", "Truncate the space."
        )
        candidates = DensityCoordinates.candidates(levels, start.hermitian)
    else:
        if not (keep_phase or goal.counts_phase):
            generator = _without_global_phase(generator)
        candidates = [KetCoordinates(levels)]

    def written_in(coordinates: KetCoordinates | DensityCoordinates) -> LinearForm:
        terms = _merged(coordinates.terms(generator, equation.jumps), coordinates.size)
        kept = np.ones(coordinates.size, bool)
        if not start.states.depends:
            first = coordinates.vectors(start.states.at(member, unknowns).value)
            kept = _reachable(np.abs(first).max(axis=(0, 1)) > 0, terms)
        terms, space = _within(terms, kept), Reachable(coordinates, kept)
        ends = _Ends(goal, space, unknowns)
        is_nonlinear = any(term.coefficient.joint.depends & scalars.FIELD for term in terms)
        return LinearForm(
            size=int(kept.sum()),
            terms=tuple(terms),
            space=space,
            typical_ends=ends(member),
            varying_ends=ends if ends.vary else None,
            fidelity=goal.fidelity if goal.is_fused else None,
            observables=tuple(map(space.mean_field, mean_fields if is_nonlinear else ())),
        )

    return min(map(written_in, candidates), key=lambda form: form.nonzeros)


class _Ends:
    """The starting vectors of members, and the readout of an overlap that the kernel judges."""

    def __init__(self, goal: Goal, space: Reachable, unknowns: np.ndarray) -> None:
        self._space, self._unknowns = space, unknowns
        self._start, self._target = goal.start.states, goal.target if goal.is_fused else None
        depends = self._start.depends | (self._target.depends if self._target else 0)
        self.vary = bool(depends & scalars.PARAMETER)

    def __call__(self, members: np.ndarray) -> Ends:
        start = self._space.vectors(self._start.at(members, self._unknowns).value)
        if self._target is None:
            return Ends(start, np.zeros((len(start), 2, *start.shape[1:])))
        target = self._target.at(members, self._unknowns).value
        readout = np.stack([self._space.vectors(target), self._space.vectors(1j * target)], axis=1)
        count = max(len(start), len(readout))
        return Ends(*(np.repeat(part, count // len(part), axis=0) for part in (start, readout)))


def _without_global_phase(generator: Operator) -> Operator:
    """Centre the energies, which lowers the order of the series, unless that fills the diagonal."""
    pattern = np.any([matrix != 0 for matrix in generator.terms.values()], axis=0)
    if np.count_nonzero(~pattern.diagonal()) > _MOST_FILL * np.count_nonzero(pattern):
        return generator
    terms = {}
    for key, matrix in generator.terms.items():
        energies = matrix.diagonal().imag
        terms[key] = matrix - 0.5j * (energies.min() + energies.max()) * np.eye(len(matrix))
    return Operator(generator.shape, terms)


def _within(terms: Sequence[Term], kept: np.ndarray) -> list[Term]:
    """The terms that act among the kept coordinates."""
    cut = [Term(term.coefficient, term.matrix.within(kept)) for term in terms]
    acting = [term for term in cut if len(term.matrix.values)]
    limits.require(len(acting), limits.TERMS, "distinct terms", "Combine some of them.")
    if not all(np.abs(term.matrix.values).max() < _LARGEST_ENTRY for term in acting):
        raise OverflowError
    return acting


def _merged(terms: Iterable[Term], size: int) -> list[Term]:
    """One term for each coefficient, and one for matrices that differ by a factor only."""
    by_coefficient: dict[Coefficient, list[Sparse]] = {}
    for key, matrix in terms:
        by_coefficient.setdefault(key, []).append(matrix)
    by_matrix: dict[object, Term] = {}
    for key, matrices in by_coefficient.items():
        matrix = _sum(matrices, size)
        if not len(matrix.values):
            continue
        shape = np.r_[matrix.rows, matrix.columns, matrix.values / matrix.values[0]].tobytes()
        if known := by_matrix.get((key.drive, key.joint, shape)):
            ratio = scalars.constant(matrix.values[0] / known.matrix.values[0])
            key = key._replace(member=known.coefficient.member + ratio * key.member)
            matrix = known.matrix
        by_matrix[key.drive, key.joint, shape] = Term(key, matrix)
    return list(by_matrix.values())


def _sum(matrices: Sequence[Sparse], size: int) -> Sparse:
    flat = np.concatenate([m.rows.astype(np.int64) * size + m.columns for m in matrices])
    places, slots = np.unique(flat, return_inverse=True)
    values = np.bincount(slots, np.concatenate([m.values for m in matrices]), len(places))
    rows, columns = np.divmod(places[values != 0], size)
    return Sparse(rows, columns, values[values != 0])


def _reachable(started: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """The coordinates that the terms can carry anything into, from those that start nonzero."""
    reached, before = started.copy(), 0
    while reached.sum() > before:
        before = reached.sum()
        for _, matrix in terms:
            reached[matrix.rows[reached[matrix.columns]]] = True
    return reached
