"""Every method of every engine, against SciPy's exponential and finite differences."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.linalg import expm
from support.scoring import quietly_loaded

from ensemble_ctl.engine.numpy.mean_field import MeanFieldEngine
from ensemble_ctl.engine.numpy.reference import NumpyEngine
from ensemble_ctl.engine.simd.engine import SimdEngine
from ensemble_ctl.engine.simd.levels.engine import LevelsEngine
from ensemble_ctl.expressions.scalars import CONTROL, PARAMETER, TIME, Program
from ensemble_ctl.model.linear.form import RunningCost, Sparse

COMMON = {"parameters": {name: {"uniform": [0.5, 1.5]} for name in "ab"}}
COMMON |= {"controls": {"u": {}, "v": {}}, "duration": 1, "steps": 5, "substeps": 2}
SPIN = "b*cos(3*a*t)*Z + a*u^2*X + sin(a*v)*Y + 30*t^4*u*Z"
DENSE = np.random.default_rng(0).normal(size=(3, 20, 20, 2)) @ [0.3, 0.3j]
SYSTEMS = {
    "gate": {"hamiltonian": SPIN, "gate": "cos(b)*X + sin(b)*Z"},
    "spin": {"hamiltonian": SPIN, "initial": "Iz", "target": "Ix + Iy"},
    "decay": {
        "hamiltonian": SPIN,
        "jumps": ["b*destroy(2)"],
        "initial": [1, "a"],
        "target": [1, 1j],
    },
    "dense": {
        "definitions": {f"h{k}": matrix + matrix.conj().T for k, matrix in enumerate(DENSE)},
        "hamiltonian": "b*t*h0 + a*u*h1 + sin(a*v)*h2",
        "gate": "X",
        "subspace": [3, 1],
    },
    "field": {"hamiltonian": "a*u*X + v*t*Y + b*expect(Z)*Z", "initial": [1, 0], "target": [0, 1]},
}
ENGINES = {
    "numpy": NumpyEngine,
    "simd": lambda system: SimdEngine(system, 4, 2),
    "levels": lambda system: LevelsEngine(system, 16),
}
LINEAR = [(engine, name) for engine in ENGINES for name in SYSTEMS if name != "field"]
linear = pytest.mark.parametrize("case", LINEAR, ids=" ".join)
every = pytest.mark.parametrize("case", [*LINEAR, ("numpy", "field")], ids=" ".join)
MEMBERS = 7


@functools.cache
def engine_of(case):
    """With a random running cost."""
    engine, name = case
    system = quietly_loaded({**COMMON, **SYSTEMS[name]})
    form, random = system.form, np.random.default_rng(1)
    square = random.normal(size=(form.size, form.size))
    if name in ("gate", "dense"):  # an observable of kets
        half = form.size // 2
        square[half:] = np.hstack([-square[:half, half:], square[:half, :half]])
    cost = RunningCost(Sparse.of(square + square.T), random.normal(size=(form.columns, form.size)))
    system = dataclasses.replace(system, form=dataclasses.replace(form, running_cost=cost))
    made = MeanFieldEngine(system) if name == "field" else ENGINES[engine](system)
    made.slab = min(made.slab, 4)
    return made


def inputs(case):
    engine, random = engine_of(case), np.random.default_rng(2)
    batch = engine.load(random.uniform(0.5, 1.5, (MEMBERS, 2)), random.random(MEMBERS))
    return engine, random.normal(size=(5, 2)), batch, random


def exact_states(system, pulse, member, start):
    """[edge, column, n]"""
    form, parts = system.form, system.steps * system.substeps
    program = Program([term.coefficient.whole() for term in form.terms])
    matrices = np.array([term.matrix.dense(form.size) for term in form.terms])
    length, states = system.duration / parts, [start]
    for part in range(parts):
        u, t = pulse[part // system.substeps], (part + 0.5) * length
        c = program({PARAMETER: member, CONTROL: u, TIME: [t]}, ())
        states.append(states[-1] @ expm(length * np.tensordot(c, matrices, 1)).T)
    return np.array(states)


def assert_slope(function, at, gradient, random):
    """Along a random direction, by a central difference of order 4."""
    way, h = random.normal(size=at.shape), 2e-4
    near, far = (function(at + k * h * way) - function(at - k * h * way) for k in (1, 2))
    found = np.tensordot(gradient, way, way.ndim)
    assert np.abs(found - (8 * near - far) / (12 * h)).max() < 2e-7 * np.abs(found).max()


@linear
@pytest.mark.parametrize("rows", [None, 1, MEMBERS])
def test_states_match_the_exponential(case, rows):
    engine, pulse, batch, random = inputs(case)
    starts = rows and random.normal(size=(rows, 3, engine.form.size))
    own = engine.form.ends(batch.members).start if rows is None else starts
    own = np.broadcast_to(own, (MEMBERS, *own.shape[1:]))
    pairs = zip(batch.members, own, strict=True)
    wanted = np.stack([exact_states(engine.system, pulse, *pair) for pair in pairs], axis=1)
    assert np.abs(engine.final_states(pulse, batch, starts) - wanted[-1]).max() < 1e-11
    for edges in ([0], [0, 1, 1, 4, 10], [3, 9], range(11)):
        assert np.abs(engine.trajectory(pulse, batch, edges, starts) - wanted[edges]).max() < 1e-11


@every
def test_the_running_cost_is_the_trapezoid_mean(case):
    engine, pulse, batch, _ = inputs(case)
    quadratic, along = engine.form.running_cost
    x = engine.trajectory(pulse, batch, range(11))
    costs = np.sum(x * (x @ quadratic.dense(engine.form.size) + along), axis=(2, 3))
    wanted = (costs[1:] + costs[:-1]).mean(axis=0) / 2
    assert np.abs(engine.running_costs(pulse, batch) - wanted).max() < 1e-11


@every
@pytest.mark.parametrize("with_cost", [False, True])
def test_pull_back_and_start_adjoints_are_derivatives(case, with_cost):
    engine, pulse, batch, random = inputs(case)
    starts, adjoints = random.normal(size=(2, MEMBERS, engine.form.columns, engine.form.size)) / 2
    occupied = random.random(MEMBERS) if with_cost else None

    def cost(pulse, starts):
        return occupied @ engine.running_costs(pulse, batch, starts) if with_cost else 0.0

    def total(pulse, starts):
        return np.vdot(adjoints, engine.final_states(pulse, batch, starts)) + cost(pulse, starts)

    found, gradient = engine.pull_back(pulse, batch, adjoints, starts, occupied)
    assert found == pytest.approx(cost(pulse, starts), abs=1e-10)
    assert_slope(lambda moved: total(moved, starts), pulse, gradient, random)
    by_start = engine.start_adjoints(pulse, batch, adjoints, starts, occupied)
    assert_slope(lambda moved: total(pulse, moved), starts, by_start, random)


@every
def test_the_gradient_adds_the_running_cost(case):
    engine, pulse, batch, random = inputs(case)
    occupied = random.random(MEMBERS)

    def total(pulse):
        losses = engine.form.fidelity.loss(engine.fidelities(pulse, batch))
        return batch.weights @ losses + occupied @ engine.running_costs(pulse, batch)

    found, gradient = engine.gradient(pulse, batch, occupied=occupied)
    assert found == pytest.approx(total(pulse), abs=1e-10)
    assert_slope(total, pulse, gradient, random)


@every
def test_the_jacobian_has_a_row_for_each_member_and_adjoint(case):
    engine, pulse, batch, random = inputs(case)
    adjoints = random.normal(size=(MEMBERS, 4, engine.form.columns, engine.form.size))
    adjoints[:, 1, 0] = adjoints[:, 2] = adjoints[0, 3] = 0

    def readings(pulse):
        return np.einsum("mrcn,mcn->mr", adjoints, engine.final_states(pulse, batch))

    assert_slope(readings, pulse, engine.jacobian(pulse, batch, adjoints), random)


@every
def test_a_batch_keeps_its_work_when_it_is_cut_or_reweighted(case):
    engine, pulse, batch, _ = inputs(case)
    cut = batch[[5, 1]].with_weights([0.3, 0.7])
    fresh = engine.load(batch.members[[5, 1]], np.array([0.3, 0.7]))
    assert all(map(np.array_equal, engine.gradient(pulse, cut), engine.gradient(pulse, fresh)))


@pytest.mark.parametrize("engine", ENGINES)
def test_wrong_shapes_never_reach_the_kernel(engine):
    engine, pulse, batch, _ = inputs((engine, "gate"))
    states = np.ones((MEMBERS, 2, 4))
    for call in (
        *(lambda e=e: engine.trajectory(pulse, batch, e) for e in ([], [11], [-1], [2, 1], [0.5])),
        *(lambda x=x: engine.final_states(pulse, batch, x) for x in (states[:2], states[0])),
        lambda: engine.final_states(pulse, batch, states[:, :, :3]),
        lambda: engine.final_states(pulse, batch, 1j * states),
        lambda: engine.running_costs(pulse, batch, states[:, :1]),
        lambda: engine.pull_back(pulse, batch, states[:, :1]),
        lambda: engine.pull_back(pulse, batch, states, occupied=np.ones(3)),
        lambda: engine.jacobian(pulse, batch, states),
    ):
        with pytest.raises(ValueError, match="expected"):
            call()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "hamiltonian", [SPIN, "b*cos(3*a*t)*Z + a*u^2*X + v*t*Y", "b*Z + a*u*X + v*Y"]
)
def test_a_stack_of_pulses_gives_the_bits_of_each_alone(engine, hamiltonian):
    system = quietly_loaded({**COMMON, **SYSTEMS["gate"], "hamiltonian": hamiltonian})
    engine, random = ENGINES[engine](system), np.random.default_rng(3)
    batch = engine.load(random.uniform(0.5, 1.5, (MEMBERS, 2)), random.random(MEMBERS))
    pulses, weights = random.normal(size=(3, 5, 2)), random.random((3, MEMBERS))
    adjoints = random.normal(size=(3, MEMBERS, 2, 4))
    stacked = (
        engine.stacked_readouts(pulses, batch),
        *engine.gradients(pulses, batch, weights),
        engine.stacked_final_states(pulses, batch),
        engine.pull_backs(pulses, batch, adjoints),
    )
    for k, pulse in enumerate(pulses):
        alone = (
            engine.readouts(pulse, batch),
            *engine.gradient(pulse, batch.with_weights(weights[k])),
            engine.final_states(pulse, batch),
            engine.pull_back(pulse, batch, adjoints[k])[1],
        )
        assert all(np.array_equal(each[k], own) for each, own in zip(stacked, alone, strict=True))
