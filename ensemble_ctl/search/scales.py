"""The problem's own scales, from which rates and starting pulses are derived in any units."""

import math

import numpy as np

from ensemble_ctl.engine.base import Engine
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.scalars import CONTROL, FIELD, NOISE, PARAMETER, TIME, Program
from ensemble_ctl.model.system import System
from ensemble_ctl.scoring.scorer import Scorer
from ensemble_ctl.scoring.unknowns import goal_scales

_PROBED_STEPS, _PROBED_MEMBERS = 16, 4


class _Probe:
    """The coefficients c_k on a few members and steps, as one control shifts."""

    def __init__(self, system: System, pulse: np.ndarray, index: int) -> None:
        wholes = [term.coefficient.whole() for term in system.form.terms]
        control = scalars.variable(CONTROL, index)
        self.terms = [k for k, whole in enumerate(wholes) if control in scalars.in_order([whole])]
        self._program, self._index = Program([wholes[k] for k in self.terms]), index
        count = min(system.steps, _PROBED_STEPS)
        steps = np.linspace(0, system.steps - 1, count).round().astype(int)
        members = system.ensemble.typical().values[:_PROBED_MEMBERS]
        self._pulse, self._shape = pulse[steps], (len(members), count)
        self._variables = {
            PARAMETER: members.T[:, :, None],
            TIME: [system.midpoints[steps]],
            NOISE: np.zeros(len(system.ensemble.noise)),
            FIELD: np.full(len(system.form.observables), 0.5),
        }

    def changes(self, shifts: np.ndarray) -> np.ndarray:
        """[term, shift, place]"""
        controls = list(self._pulse.T)
        controls[self._index] = controls[self._index] + np.r_[0, shifts][:, None, None]
        shape = (len(shifts) + 1, *self._shape)
        values = self._program({**self._variables, CONTROL: controls}, shape)
        with np.errstate(all="ignore"):
            changes = values[:, 1:] - values[:, :1]
        return changes.reshape(len(values), len(shifts), math.prod(self._shape))


def input_scales(scorer: Scorer, pulse: np.ndarray) -> np.ndarray:
    """For each input, the shift over the whole pulse that turns some state or goal by a radian."""
    system, controls = scorer.system, len(scorer.system.controls)
    scales = np.fmin.reduce([_equation_scales(engine, pulse) for engine in scorer.engines])
    if system.unknowns:
        unknowns = np.fmin(scales[controls:], goal_scales(system))
        scales[controls:] = np.where(np.isfinite(unknowns), unknowns, 1.0)
    # A control without effect borrows the scale of the others.
    known = scales[:controls][np.isfinite(scales[:controls])]
    return np.where(np.isfinite(scales), scales, known[0] if len(known) else 1 / system.duration)


def _equation_scales(engine: Engine, pulse: np.ndarray) -> np.ndarray:
    """NaN for an input that this goal's equation does not feel."""
    system = engine.system
    strengths = _strengths(engine) * system.duration
    scales = np.full(len(system.inputs), np.nan)
    for index in range(len(scales)):
        probe, exponents = _Probe(system, pulse, index), np.linspace(-120, 120, 481)
        for stage in range(4):
            with np.errstate(all="ignore"):
                change = probe.changes(10**exponents) * strengths[probe.terms, None, None]
                turn = np.nan_to_num(np.sqrt(np.sum(change**2, axis=0).mean(axis=1)))
            if not stage:  # a phase may never reach a whole radian
                wanted = min(1.0, float(turn.max()) / 2)
            if not wanted:
                break
            above = max(int(np.argmax(turn >= wanted)), 1)
            around = slice(above - 1, above + 1)
            logs = np.log(np.maximum(turn[around], 1e-300))
            scales[index] = 10 ** np.interp(np.log(wanted), logs, exponents[around])
            exponents = np.linspace(exponents[above - 1], exponents[above], 33)
    return scales


def crowding(engine: Engine, pulse: np.ndarray, scales: np.ndarray) -> float:
    """How many controls push the same way at once: 1 if each has an operator of its own."""
    if engine.form.size > 16:
        vectors = np.random.default_rng(0).normal(size=(2, engine.form.size))
    else:
        vectors = np.eye(engine.form.size)
    images = np.array([term.matrix.apply(vectors).ravel() for term in engine.form.terms])
    pushes = []
    for index, scale in enumerate(scales):
        probe = _Probe(engine.system, pulse, index)
        push = np.nan_to_num(probe.changes(np.array([scale]))[:, 0]).T @ images[probe.terms]
        if push.any():
            pushes.append(push / np.sqrt(np.mean(np.sum(push**2, axis=1))))
    if len(pushes) < 2:
        return 1.0
    return max(float(np.mean(np.linalg.norm(np.stack(pushes, axis=1), 2, axis=(1, 2)) ** 2)), 1.0)


def curvature(engine: Engine) -> float:
    """The loss's second derivative by a turn of the state away from its target."""
    if engine.form.fidelity is None:
        return engine.system.goal.curvature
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
