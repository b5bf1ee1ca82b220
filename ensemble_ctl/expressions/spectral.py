"""The functions that are found from a matrix's eigenvectors: `expm`, `coherent` and `dressed`.

An operator is a sum of coefficients times fixed matrices, and the exponential of a varying one has
that form only if its eigenvectors stay put: expm(f·A) = Σ exp(f·λ) P, over the eigenvalues λ of A
and the projectors P on their eigenspaces. Its derivatives by f are then exact.
"""

from collections.abc import Iterator

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.algebra import Algebra
from ensemble_ctl.expressions.operators import Operator, separate
from ensemble_ctl.expressions.scalars import Scalar

# These three are shares of the largest entry or eigenvalue.
_ROUNDING = 1e-15  # what rounding leaves of an exact zero; removing it keeps matrices sparse
_DEGENERATE = 1e-12  # eigenvalues that are closer than this are one
_MISFIT = 1e-10  # how far a matrix may be from diagonal, or from Hermitian, and count as such

_LARGEST_EXPONENT = 1e6  # beyond it, a phase has lost six of its digits
_PRODUCTS = 10  # an exponential or an eigenbasis costs about so many matrix products


def fixed_exponential(matrix: np.ndarray, algebra: Algebra) -> Operator:
    from scipy.linalg import expm

    if not np.abs(matrix).max() < _LARGEST_EXPONENT:
        raise InputError("expm() takes a fixed matrix with entries below 1e6.")
    algebra.spend(_PRODUCTS, (len(matrix), len(matrix)), len(matrix))
    return Operator.of(expm(matrix))


def varying_exponential(operator: Operator, algebra: Algebra) -> Operator | None:
    """expm(Σ f·A), or None unless the matrices A are normal and commute."""
    factors = [key.whole() for key in operator.terms]
    algebra.spend(_PRODUCTS + 2 * len(factors), operator.shape, operator.shape[0])
    if (diagonalised := _common_eigenbasis(list(operator.terms.values()))) is None:
        return None
    vectors, eigenvalues = diagonalised

    def terms() -> Iterator:
        for space in _eigenspaces(eigenvalues):
            algebra.spend(1 + len(factors) // _PRODUCTS, operator.shape, len(space))
            rates = map(scalars.constant, eigenvalues[:, space].mean(axis=1))
            weight = scalars.call("exp", scalars.add(*map(scalars.multiply, rates, factors)))
            projector = _cleaned(vectors[:, space] @ vectors[:, space].conj().T)
            yield from ((key, number * projector) for number, key in separate(weight))

    return Operator.collect(operator.shape, terms())


def coherent(levels: int, alpha: Scalar, algebra: Algebra) -> Operator:
    """The ground state, displaced by α within the cut ladder, as QuTiP computes it."""
    raising = np.diag(np.sqrt(np.arange(1, levels)), -1)
    if not alpha.depends:
        generator = alpha.value * raising - np.conj(alpha.value) * raising.T
        return Operator.of(fixed_exponential(generator, algebra).matrix[:, :1])
    # With α = r·exp(iθ), entry k is exp(ikθ) times that of the state displaced by the real r.
    algebra.spend(levels**2, (1, 1))
    number, rest = scalars.split_number(alpha)
    if rest.real:
        radius, angle = scalars.constant(abs(number)) * rest, scalars.constant(np.angle(number))
    else:
        radius = scalars.call("abs", alpha)
        angle = scalars.call("atan2", scalars.call("imag", alpha), scalars.call("real", alpha))
    rates, vectors = np.linalg.eigh(1j * (raising - raising.T))
    waves = [scalars.call("exp", scalars.constant(-1j * rate) * radius) for rate in rates]
    return algebra.matrix(
        [
            scalars.call("exp", scalars.constant(1j * level) * angle)
            * scalars.add(*map(scalars.multiply, map(scalars.constant, shares), waves))
            for level, shares in enumerate(vectors * vectors[0].conj())
        ]
    )


def dressed(hamiltonian: np.ndarray, bare: np.ndarray, algebra: Algebra) -> Operator:
    """The eigenvector nearest to the column `bare`, in the phase that makes their overlap positive.

    Within a degenerate eigenspace, that is the projection of `bare` on it.
    """
    if np.abs(hamiltonian - hamiltonian.conj().T).max() > _MISFIT * np.abs(hamiltonian).max():
        raise InputError("found dressed() of a matrix that is not Hermitian. Give a Hamiltonian.")
    if not bare.any():
        raise InputError("found dressed() of a vector that is zero. Give a state.")
    algebra.spend(_PRODUCTS, (len(bare), len(bare)), len(bare))
    energies, vectors = np.linalg.eigh(hamiltonian)
    bare = bare / np.abs(bare).max()
    overlaps = vectors.conj().T @ bare / np.linalg.norm(bare)
    nearest = max(_eigenspaces(energies[None]), key=lambda space: np.linalg.norm(overlaps[space]))
    share = np.linalg.norm(overlaps[nearest]) ** 2
    if not share > 0.5 + _MISFIT:
        raise InputError(
            f"no eigenvector holds over half of the vector in dressed(): the nearest holds "
            f"{share:.1%}. The levels are mixed too strongly to be named so; give the state itself."
        )
    return Operator.of(_cleaned(vectors[:, nearest] @ overlaps[nearest] / np.sqrt(share)))


def _common_eigenbasis(matrices: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """Orthonormal eigenvectors of all `matrices`, as columns, and eigenvalues [matrix, vector]."""
    from scipy.linalg import schur

    sizes = [np.abs(matrix).max() or 1.0 for matrix in matrices]
    if not np.isfinite(sizes).all():
        return None
    # A mixture with arbitrary weights is degenerate only where all of its parts are.
    weights = np.random.default_rng(0).normal(size=(len(matrices), 2)) @ [1, 1j] / sizes
    mixture = sum(weight * matrix for weight, matrix in zip(weights, matrices, strict=True))
    vectors = schur(mixture, output="complex")[1]
    eigenvalues = []
    for matrix, size in zip(matrices, sizes, strict=True):
        turned = vectors.conj().T @ matrix @ vectors
        if np.abs(turned - np.diag(turned.diagonal())).max() > _MISFIT * size:
            return None
        eigenvalues.append(_cleaned(turned.diagonal()))
    return vectors, np.array(eigenvalues)


def _eigenspaces(eigenvalues: np.ndarray) -> Iterator[np.ndarray]:
    """The groups of vectors that share all their `eigenvalues[matrix, vector]`, by index."""
    tolerance = _DEGENERATE * np.abs(eigenvalues).max(axis=1, keepdims=True)
    left = np.arange(eigenvalues.shape[1])
    while len(left):
        same = (np.abs(eigenvalues[:, left] - eigenvalues[:, left[:1]]) <= tolerance).all(axis=0)
        yield left[same]
        left = left[~same]


def _cleaned(numbers: np.ndarray) -> np.ndarray:
    floor = _ROUNDING * np.abs(numbers).max()
    real, imaginary = (np.where(np.abs(x) > floor, x, 0) for x in (numbers.real, numbers.imag))
    return real + 1j * imaginary
