"""A pulse's fidelities, loss and gradient on given members, straight from an engine."""

import warnings

import numpy as np

from ensemble_ctl import load_system
from ensemble_ctl.engine.choice import make_engine

ENGINES = ("numpy", "simd")


def quietly_loaded(system):
    """Without the notice of an unused name."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is unused")
        return load_system(system)


def loaded(engine, members=None, weights=None):
    """`members` has a column for each parameter."""
    names = engine.system.parameter_names
    values = np.column_stack([members[name] for name in names]) if names else np.empty((1, 0))
    return engine.load(values, 1 / len(values) if weights is None else weights)


def scores(engine, pulse, members=None, weights=None):
    batch = loaded(engine, members, weights)
    return engine.fidelities(pulse, batch), *engine.gradient(pulse, batch)


def score(system, engine, pulse, members=None, weights=None):
    system, pulse = quietly_loaded(system).with_steps(len(pulse)), np.asarray(pulse, float)
    return scores(make_engine(system, engine, 4, 1), pulse, members, weights)
