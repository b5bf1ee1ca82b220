"""From operators and a goal to the smallest real linear form that holds them."""

from collections.abc import Iterable, Sequence

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.operators import Coefficient, Operator
from ensemble_ctl.model.goals.reading import Goal
from ensemble_ctl.model.lowering.coordinates import DensityCoordinates, KetCoordinates
from ensemble_ctl.model.lowering.form import Ends, LinearForm, Sparse, Term


def lower(
    generator: Operator,
    jumps: Sequence[Operator],
    goal: Goal,
    observables: Sequence[np.ndarray],
    member: np.ndarray,
) -> LinearForm:
    """The operators have real coefficients; `generator` is X, that is −iH for a Hamiltonian."""
    levels = generator.shape[0]
    candidates: Iterable[KetCoordinates | DensityCoordinates]
    if goal.density:
        limits.require(
            levels, limits.DENSITY_LEVELS, "levels in a density matrix", "Truncate the space."
        )
        candidates = DensityCoordinates.candidates(levels, goal.hermitian)
    else:
        if goal.fidelity.name != "projection":
            generator = _without_global_phase(generator)
        candidates = [KetCoordinates(levels)]
    forms = (_in(c, generator, jumps, goal, observables, member) for c in candidates)
    return min(forms, key=lambda form: form.nonzeros)


def _without_global_phase(generator: Operator) -> Operator:
    """Centre the energies, which lowers the order of the series, unless that fills the diagonal."""
    pattern = np.any([matrix != 0 for matrix in generator.terms.values()], axis=0)
    if np.count_nonzero(~pattern.diagonal()) > 0.1 * np.count_nonzero(pattern):
        return generator
    terms = {}
    for key, matrix in generator.terms.items():
        energies = matrix.diagonal().imag
        terms[key] = matrix - 0.5j * (energies.min() + energies.max()) * np.eye(len(matrix))
    return Operator(generator.shape, terms)


def _in(
    coordinates: KetCoordinates | DensityCoordinates,
    generator: Operator,
    jumps: Sequence[Operator],
    goal: Goal,
    observables: Sequence[np.ndarray],
    member: np.ndarray,
) -> LinearForm:
    terms = _merged(coordinates.terms(generator, jumps), coordinates.size)
    kept = np.ones(coordinates.size, bool)

    def ends(members: np.ndarray) -> Ends:
        start, readout = coordinates.ends(goal.start(members), goal.target(members))
        return Ends(
            np.ascontiguousarray(start[..., kept]), np.ascontiguousarray(readout[..., kept])
        )

    if not goal.varies:
        kept = _reachable(np.abs(ends(member).start).max(axis=(0, 1)) > 0, terms)
    terms = [Term(term.coefficient, term.matrix.within(kept)) for term in terms]
    terms = [term for term in terms if len(term.matrix.values)]
    limits.require(len(terms), limits.TERMS, "distinct terms", "Combine some of them.")
    if not all(np.abs(term.matrix.values).max() < 1e150 for term in terms):
        raise OverflowError
    if not any(term.coefficient.joint.depends & scalars.FIELD for term in terms):
        observables = ()
    return LinearForm(
        size=int(kept.sum()),
        terms=tuple(terms),
        typical_ends=ends(member),
        varying_ends=ends if goal.varies else None,
        fidelity=goal.fidelity,
        observables=tuple(coordinates.observable(matrix, kept) for matrix in observables),
    )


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


def _reachable(reached: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    count = 0
    while count < (count := int(reached.sum())):
        for _, matrix in terms:
            reached[matrix.rows[reached[matrix.columns]]] = True
    return reached
