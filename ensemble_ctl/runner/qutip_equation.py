"""One member's equation under a pulse, as QuTiP's solvers take it. QuTiP is optional."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ensemble_ctl.errors import InputError, import_extra, shown
from ensemble_ctl.expressions.operators import Operator
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.one_member import require_linear, terms_over_time


def qutip_equation(
    goal: System, inputs: np.ndarray, member: np.ndarray, dims: Sequence[int] | None
) -> Any:
    """The Hamiltonian, or with jumps the Liouvillian, with coefficients that change in steps."""
    require_linear(goal, "is no QobjEvo")
    qutip: Any = import_extra("qutip", "qutip", "to_qutip")
    sizes = _checked_sizes(dims, goal.equation.generator.shape[0])
    edges = np.linspace(0, goal.duration, goal.steps * goal.substeps + 1)

    def evolving(operator: Operator, factor: complex) -> Any:
        parts: list[Any] = [qutip.qzero(sizes)]
        for matrix, values in terms_over_time(goal, operator, inputs, member):
            fixed = qutip.Qobj(factor * matrix, dims=[sizes, sizes]).to("csr")
            if np.ptp(values):
                steps = qutip.coefficient(np.append(values, values[-1]), tlist=edges, order=0)
                parts.append([fixed, steps])
            else:
                parts[0] += values[0] * fixed
        return qutip.QobjEvo(parts)

    hamiltonian = evolving(goal.equation.generator, 1j)
    jumps = [evolving(jump, 1) for jump in goal.equation.jumps]
    return qutip.liouvillian(hamiltonian, jumps) if jumps else hamiltonian


def _checked_sizes(dims: Any, levels: int) -> list[int]:
    """`dims` may also be an operator's, as in [[3, 3], [3, 3]]."""
    if dims is None:
        return [levels]
    sizes = dims[0] if isinstance(dims, Sequence) and dims and isinstance(dims[0], list) else dims
    are_counts = isinstance(sizes, Sequence) and all(isinstance(n, int | np.integer) for n in sizes)
    if not are_counts or math.prod(sizes) != levels or min(sizes, default=0) < 1:
        raise InputError(
            f"dims: found {shown(dims)}, and expected a list of sizes whose product is {levels}."
        )
    return [int(size) for size in sizes]
