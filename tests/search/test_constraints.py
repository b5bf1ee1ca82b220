"""Limits hold exactly under every optimizer, and the gradient passes through each combination."""

import numpy as np
import pytest

import ensemble_ctl as ec
from ensemble_ctl.runner.run.job import prepare

STEPS = 24
SPLINES, BAND = {"basis": {"splines": 6}}, {"basis": {"bandwidth": 1.5}}
ENDS, BOX, POSITIVE = {"zero_ends": True}, {"min": -1, "max": 1.5}, {"min": 0, "max": 1.5}
CONSTANT, FROZEN = {"constant": True}, {"frozen": True}
FILTER = {"filter": {"time_constant": 0.2}}
HELD = {"zero_ends": 3}
DISC, CIRCLE = {"max": 1.6}, {"max": 1.6, "phase_only": True}

# The fields of ux, of uy, and of their channel.
COMBINATIONS = {
    "box": (BOX, POSITIVE, None),
    "ends": (ENDS | BOX, ENDS, None),
    "frozen and constant": (FROZEN | BOX, CONSTANT | BOX, None),
    "splines": (SPLINES | BOX | ENDS, SPLINES | FILTER, None),
    "band": (BAND, BAND | ENDS | {"filter": {"gaussian": 0.1}}, None),
    "band in a box": (BAND | BOX | ENDS, BAND | POSITIVE, None),
    "positive band with ends": (BAND | POSITIVE | ENDS, {"filter": {"impulse": [0.7, 0.3]}}, None),
    "disc": ({}, FILTER, DISC),
    "disc with ends": (ENDS, ENDS, DISC),
    "disc of splines": (SPLINES | ENDS, SPLINES | ENDS, DISC),
    "disc of a band": (BAND | ENDS, BAND | ENDS, DISC),
    "disc cut by a box": (BOX, POSITIVE, DISC),
    "disc cut off its centre": ({"min": 0.5, "max": 3}, {}, DISC),
    "disc of unlike controls": (CONSTANT, ENDS | BOX, DISC),
    "disc of splines and a band": (SPLINES | POSITIVE, BAND, DISC),
    "disc with one frozen": (FROZEN | BOX, SPLINES, DISC),
    "disc with one frozen, and a band": (FROZEN | BOX, BAND, DISC),
    "held ends": (HELD | BOX, HELD | FILTER, None),
    "held ends of a basis": (
        HELD | {"basis": {"splines": 5}},
        HELD | {"basis": {"bandwidth": 2}},
        DISC,
    ),
    "circle": ({}, FILTER, CIRCLE),
    "constant circle": (CONSTANT, CONSTANT, CIRCLE),
}


def system(ux, uy, channel, **more):
    return {
        "parameters": {"w": {"uniform": [0.5, 1.5]}},
        "controls": {"ux": {"guess": "2*sin(t)", **ux}, "uy": {"guess": "3*cos(2*t)", **uy}},
        "channels": channel and {"rf": {"x": "ux", "y": "uy", **channel}},
        "duration": 2,
        "steps": STEPS,
        "hamiltonian": "(w*Z + ux*X + uy*Y)/2",
        "initial": [1, 0],
        "target": [1, 3j],
        **more,
    }


def distance_from(columns, values):
    return np.abs(columns @ np.linalg.lstsq(columns, values, rcond=None)[0] - values).max()


def assert_kept(pulse, ux, uy, channel):
    grid = np.linspace(0, 1, STEPS)[:, None]
    for values, fields in zip(pulse.T, (ux, uy), strict=True):
        assert fields.get("min", -np.inf) <= values.min()
        assert values.max() <= fields.get("max", np.inf)
        if held := int(fields.get("zero_ends", 0)):
            assert not values[:held].any()
            assert not values[-held:].any()
        if fields.get("constant"):
            assert np.ptp(values) == 0
        if fields.get("frozen"):
            assert np.array_equal(
                values, np.clip(2 * np.sin(np.arange(STEPS) * (2 / STEPS)), -1, 1.5)
            )
        if fields.get("basis") == SPLINES["basis"]:
            powers = [grid ** np.arange(4), np.maximum(grid - [1 / 3, 2 / 3], 0) ** 3]
            assert distance_from(np.hstack(powers), values) < 1e-10
        if fields.get("basis") == BAND["basis"]:
            spectrum = np.abs(np.fft.rfft(np.r_[values, values[::-1]]))
            assert spectrum[np.fft.rfftfreq(2 * STEPS, 2 / STEPS) > 1.5 + 1e-9].max() < 1e-12
    if channel:
        amplitude = np.hypot(*pulse.T)
        assert amplitude.max() <= channel["max"]
        assert not channel.get("phase_only") or amplitude.min() > channel["max"] * (1 - 1e-14)


@pytest.mark.parametrize("optimizer", ["sgd", "momentum", "adam", "lbfgs"])
@pytest.mark.parametrize("name", COMBINATIONS)
def test_every_pulse_that_an_engine_sees_keeps_the_limits(name, optimizer, monkeypatch):
    from ensemble_ctl.engine.base import Engine

    seen, felt = [], Engine._felt
    monkeypatch.setattr(Engine, "_felt", lambda e, u, b: seen.append(u.copy()) or felt(e, u, b))
    fields = system(*COMBINATIONS[name])
    result = ec.optimize(fields, optimizer=optimizer, iterations=25, restarts=3, M=4, M_test=20)
    assert len(seen) > 20
    for pulse in [*seen, result.pulse]:
        assert_kept(pulse, *COMBINATIONS[name])
    assert result.mean_error < result.history.mean_error[0]


@pytest.mark.parametrize("optimizer", ["sgd", "lbfgs"])
@pytest.mark.parametrize("name", COMBINATIONS)
def test_the_gradient_by_the_variables_matches_finite_differences(name, optimizer):
    fields = system(*COMBINATIONS[name], penalties={"power": 0.02, "slope": 1e-3})
    problem = prepare({"system": fields, "optimizer": optimizer}).optimizer().problem
    sample, random = problem.load(problem.sampler.fixed(0)), np.random.default_rng(1)
    space = problem.space
    for size in (0.3, 1.5):
        x = np.clip(
            size * random.normal(size=len(problem.first)), space.low + 0.01, space.high - 0.01
        )
        step = 1e-6 * random.normal(size=len(x))
        rise = problem.value(x + step, sample) - problem.value(x - step, sample)
        assert problem.gradient(x, sample)[1] @ step == pytest.approx(rise / 2, rel=1e-6)


@pytest.mark.parametrize("name", COMBINATIONS)
def test_an_allowed_pulse_is_its_own_start(name):
    fields = system(*COMBINATIONS[name])
    pulse = ec.optimize(fields, iterations=3, M_test=4).pulse
    assert ec.optimize(fields, init=pulse, iterations=0).pulse == pytest.approx(pulse, abs=1e-9)


@pytest.mark.parametrize("optimizer", ["adam", "lbfgs"])
def test_limit_joins_the_other_bounds(optimizer):
    pulse = ec.optimize(
        system(POSITIVE, {}, DISC), optimizer=optimizer, limit=1.2, iterations=40
    ).pulse
    assert_kept(pulse, POSITIVE, {}, DISC)
    assert np.abs(pulse).max() == 1.2


def test_a_zero_guess_on_a_circle_has_phase_zero():
    fields = system({"guess": 0}, {"guess": 0}, CIRCLE)
    assert ec.optimize(fields, iterations=0).pulse == pytest.approx(np.tile([1.6, 0], (STEPS, 1)))


@pytest.mark.parametrize(
    ("ux", "uy", "channel", "keys", "cause"),
    [
        (ENDS | {"min": 1}, {}, None, {}, "zero_ends cannot hold"),
        ({"min": 2}, {}, None, {"limit": 1}, "limit=1"),
        (CONSTANT | ENDS, {}, None, {}, "cannot both hold"),
        (FROZEN | SPLINES, {}, None, {}, "cannot both hold"),
        (FROZEN, FROZEN, None, {}, "every control is frozen"),
        (ENDS, ENDS, CIRCLE, {}, "phase_only"),
        (SPLINES, SPLINES, CIRCLE, {}, "phase_only"),
        (FROZEN, {}, CIRCLE, {}, "phase_only"),
        ({}, {}, CIRCLE, {"limit": 1}, "phase_only"),
        (FROZEN, {}, DISC, {}, "exceeds its max"),
        ({"min": 1.5}, {"min": 1.5}, DISC, {}, "no room"),
        (ENDS | {"basis": {"bandwidth": 0.1}}, {}, None, {}, "nothing of it is left"),
    ],
)
def test_what_cannot_hold_is_refused(ux, uy, channel, keys, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.optimize(system(ux, uy, channel), **keys)


@pytest.mark.parametrize("optimizer", ["sgd", "lbfgs"])
@pytest.mark.parametrize(("penalty", "order"), [("power", 0), ("slope", 1)])
def test_a_penalty_lowers_its_measure_and_stays_out_of_the_error(penalty, order, optimizer):
    free = system({}, {}, None)
    plain, penalised = (
        ec.optimize(fields, optimizer=optimizer, iterations=400)
        for fields in (free, free | {"penalties": {penalty: 0.01}})
    )
    measures = [np.sum(np.diff(r.pulse, order, axis=0) ** 2) for r in (plain, penalised)]
    assert measures[1] < 0.9 * measures[0]
    assert ec.evaluate(penalised.pulse, free).mean_error == pytest.approx(
        penalised.mean_error, abs=1e-13
    )


def test_penalties_are_the_stated_integrals():
    values = []
    for penalties in ({}, {"power": 0.3, "slope": 0.7}):
        fields = system({"guess": "3*t"}, {"guess": 0}, None, penalties=penalties, steps=4000)
        values.append(ec.optimize(fields, iterations=0, M_test=1).history.batch_loss[0])
    assert values[1] - values[0] == pytest.approx(0.3 * 24 + 0.7 * 18, rel=1e-3)
