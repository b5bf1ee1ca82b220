"""What users hold in Python: arrays, sparse matrices, and QuTiP's objects and lists.

They are recognised by what they can do, so neither QuTiP nor `scipy.sparse` is imported. Each
becomes plain data that a run folder can store.
"""

import itertools
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from ensemble_ctl.expressions import syntax
from ensemble_ctl.expressions.algebra import require_levels
from ensemble_ctl.expressions.fields import Field

_DENSE = ("full", "toarray")  # the methods of a Qobj and of a sparse matrix


def dense(value: Any) -> Any:
    """A Qobj, a sparse matrix or another library's array as a NumPy array; else `value` itself."""
    for method in _DENSE:
        if callable(getattr(value, method, None)):
            require_levels(max(getattr(value, "shape", ()), default=0))
            return np.asarray(getattr(value, method)())
    if not hasattr(value, "__array__") or callable(value) or np.ma.isMaskedArray(value):
        return value
    return np.asarray(value)


def numeric_array(value: Any) -> np.ndarray | None:
    """`value` as an array of numbers, with NaN for what a masked array hides, if it is one."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind not in "biufc" or not array.ndim:
        return None
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def is_qutip_list(value: Any) -> bool:
    """Whether `value` is a sum such as `[H0, [H1, "u1"]]`, and not a matrix written as rows."""
    if not isinstance(value, list):
        return False
    return any(_is_matrix(term) or _is_pair(term) for term in value)


def qutip_sum(field: Field, definitions: dict[str, Any], taken: Collection[str]) -> str:
    """The expression of such a list. Its matrices are added to `definitions`, under free names."""
    is_one_pair = _is_pair(field.value) and not _is_pair(field.value[1])
    is_one_pair = is_one_pair and not _is_matrix(field.value[1])
    terms, shape = [], None
    for position, term in enumerate([field] if is_one_pair else field.items("")):
        matrix, coefficient = term.value if _is_pair(term.value) else (term.value, 1)
        if not _is_matrix(matrix):
            raise term.unexpected(f'a square matrix or [matrix, "expression"] as item {position}')
        shape = shape or matrix.shape
        if matrix.shape != shape:
            raise term.error(
                f"item {position} has {len(matrix)} levels, and item 0 has {shape[0]}. "
                "Give all the terms one size."
            )
        if not isinstance(coefficient, str | numbers.Number) or isinstance(coefficient, bool):
            raise term.error(
                f"the coefficient of item {position} is no text or number. Write it as an "
                'expression in the controls, the parameters and t, such as "u1*cos(w*t)".'
            )
        with term.blamed():
            syntax.parse(str(coefficient))
        names = (f"{field.path[0]}_{number}" for number in itertools.count())
        name = next(name for name in names if name not in taken and name not in definitions)
        definitions[name] = matrix
        terms.append(name if coefficient == 1 else f"({coefficient})*{name}")
    return " + ".join(terms)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == value.shape[1] > 1


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and _is_matrix(value[0])
