"""The problem's own scales, from which rates and starting pulses are derived in any units."""

import numpy as np

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.model import scalars
from ensemble_ctl.model.scalars import CONTROL, FIELD, PARAMETER, TIME, Program

_PROBED_STEPS, _PROBED_MEMBERS = 16, 4


def control_scales(engine: Engine, pulse: np.ndarray) -> np.ndarray:
    """For each control, the shift over the whole pulse that turns the state by one radian."""
    system, form = engine.system, engine.form
    steps = np.linspace(0, system.steps - 1, min(system.steps, _PROBED_STEPS)).round().astype(int)
    members = system.ensemble.typical().values[:_PROBED_MEMBERS]
    variables = {
        PARAMETER: members.T[:, :, None],
        TIME: [system.midpoints[steps]],
        FIELD: np.full(len(form.observables), 0.5),
    }
    shape = (len(members), len(steps))
    wholes = [term.coefficient.whole() for term in form.terms]
    nodes = [set(scalars.in_order([whole])) for whole in wholes]
    strengths = _strengths(engine) * system.duration
    scales = np.full(len(system.controls), np.nan)
    for index in range(len(scales)):
        terms = [k for k, known in enumerate(nodes) if scalars.variable(CONTROL, index) in known]
        program = Program([wholes[k] for k in terms])
        exponents = np.linspace(-120, 120, 481)
        for stage in range(3):
            controls: list[np.ndarray] = list(pulse[steps].T)
            controls[index] = controls[index] + np.r_[0, 10**exponents][:, None, None]
            values = program({**variables, CONTROL: controls}, (len(exponents) + 1, *shape))
            with np.errstate(all="ignore"):
                change = (values[:, 1:] - values[:, :1]) * strengths[terms, None, None, None]
                turn = np.nan_to_num(np.sqrt(np.sum(change**2, axis=0).mean(axis=(1, 2))))
            if not stage:  # a phase may never reach a whole radian
                wanted = min(1.0, float(turn.max()) / 2)
            if not wanted:
                break
            above = max(int(np.argmax(turn >= wanted)), 1)
            around = slice(above - 1, above + 1)
            logs = np.log(np.maximum(turn[around], 1e-300))
            scales[index] = 10 ** np.interp(np.log(wanted), logs, exponents[around])
            exponents = np.linspace(exponents[above - 1], exponents[above], 33)
    # A control without effect borrows the scale of the others.
    known = scales[np.isfinite(scales)]
    return np.where(np.isfinite(scales), scales, known[0] if len(known) else 1 / system.duration)


def curvature(engine: Engine) -> float:
    """The loss's second derivative by a turn of the state away from its target."""
    start, readout = engine.form.typical_ends
    size = np.linalg.norm(start) * np.linalg.norm(readout, axis=(2, 3)).max()
    size = min(size, 1.0) if engine.form.fidelity.population else size
    linear, quadratic = engine.form.fidelity.gain
    return float(abs(linear) * size + 2 * quadratic * size**2) or 1.0


def _strengths(engine: Engine) -> np.ndarray:
    """How fast each term moves the start or the target. High levels, seldom reached, count less."""
    start, readout = engine.form.typical_ends
    ends = [v for v in (start[0], readout[0].reshape(-1, engine.form.size)) if v.any()]
    return np.array(
        [
            max(
                norm * np.abs(term.matrix.values).max() / 4,
                *(np.linalg.norm(term.matrix.apply(v)) / np.linalg.norm(v) for v in ends),
            )
            for term, norm in zip(engine.form.terms, engine.bound.norms, strict=True)
        ]
    )
