"""The shipped systems against numbers that SciPy and QuTiP gave."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from records.replays import REPLAYS
from support.oracle import difference, frechet
from support.scoring import ENGINES, loaded, score, scores

from ensemble_ctl import evaluate, load_system
from ensemble_ctl.engine.choice import make_engine
from ensemble_ctl.files import presets

CASES = Path(__file__).parents[1] / "cases"
PAPER = ("two_level", "lambda3", "spin3d", "spin6d", "spin6d_printed")
LARGE = ("sqrt_iswap", "cavity_cat", "ion_gate")  # see test_large.py
EXAMPLES = sorted(path.parent.name for path in CASES.glob("*/system.yaml"))


def table(case, name):
    return pd.read_csv(CASES / case / f"{name}.csv")


def evaluated(case, engine, **keys):
    folder = CASES / case
    members = folder / "members.csv"
    result = evaluate(folder / "pulse.csv", case, members=members, engine=engine, **keys)
    assert result.summary["engine"] == engine
    return result


def distance(found, wanted):
    return np.abs(np.asarray(found) - np.asarray(wanted)).max()


def test_every_shipped_system_has_a_case():
    assert sorted([*PAPER, *EXAMPLES, *REPLAYS, *LARGE, "eight_channels"]) == presets.choices(
        "system"
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", PAPER)
def test_the_papers_systems(case, engine):
    result, wanted = evaluated(case, engine, gradient=True), table(case, "members")
    assert list(result.members) == list(wanted)
    assert distance(result.members, wanted) < 1e-10
    assert result.mean_error == pytest.approx(wanted["error"].mean(), abs=1e-10)
    gradient = table(case, "gradient")
    assert distance(result.gradient, gradient) < 1e-9 * distance(gradient[["u1", "u2"]], 0)


@pytest.mark.parametrize("case", EXAMPLES)
def test_the_examples(case):
    members, pulse = table(case, "members"), table(case, "pulse").drop(columns="t").to_numpy()
    system, mean_field = load_system(case), case == "condensate"
    engines = [make_engine(system, name, 4, 1) for name in (["numpy"] if mean_field else ENGINES)]
    batch = loaded(engines[-1], members)
    direction = np.random.default_rng(0).normal(size=pulse.shape) * np.abs(pulse).max()
    slope = difference(lambda u: engines[-1].fidelities(u, batch).mean(), pulse, direction, 1e-4)
    for engine in engines:
        fidelities, _, gradient = scores(engine, pulse, members)
        assert distance(fidelities, members["fidelity"]) < (1e-7 if mean_field else 1e-9)
        assert np.vdot(gradient, direction) == pytest.approx(-slope, rel=1e-6)


@pytest.mark.parametrize("case", EXAMPLES)
def test_an_example_is_the_system_file_of_its_case(case):
    shipped = yaml.safe_load(presets.path_of("system", case).read_text(encoding="utf-8"))
    shipped.pop("tuned_alpha", None)
    assert shipped == yaml.safe_load((CASES / case / "system.yaml").read_text(encoding="utf-8"))


def two_level(u1, u2, omega, epsilon):
    return (
        np.array([[1j * omega, epsilon * (u2 - 1j * u1)], [-epsilon * (u2 + 1j * u1), -1j * omega]])
        / 2
    )


def lambda3(u1, u2, omega, epsilon):
    a, b = epsilon * u1, epsilon * u2
    return -1j * np.array([[1.5 * omega, 0, b], [0, omega, a], [b, a, 0]])


def spin3d(u1, u2, epsilon, J, xi):
    a, b = epsilon * u1, epsilon * u2
    return np.array([[0, -a, 0, 0], [a, -xi, -J, 0], [0, J, -xi, -b], [0, 0, b, 0]])


def spin6d(u1, u2, epsilon1, epsilon2, omega1, omega2, xi_a, ratio):
    a, b, xi_c = epsilon1 * u1, epsilon2 * u2, ratio * xi_a
    return np.array(
        [
            [0, -a, b, 0, 0, 0],
            [a, -xi_a, omega1, -1, -xi_c, 0],
            [-b, -omega1, -xi_a, -xi_c, 1, 0],
            [0, 1, -xi_c, -xi_a, -omega2, -b],
            [0, -xi_c, -1, omega2, -xi_a, a],
            [0, 0, 0, b, -a, 0],
        ]
    )


def spin6d_printed(u1, u2, omega2, **others):
    return spin6d(u1, u2, omega2=-omega2, **others)


@pytest.mark.parametrize(
    ("generator", "duration", "start"),
    [
        (two_level, 2, np.eye(2)[0]),
        (lambda3, 2, np.ones(3) / 3**0.5),
        (spin3d, 7 * np.pi / 6, np.eye(4)[0]),
        (spin6d, 5, np.eye(6)[0]),
        (spin6d_printed, 5, np.eye(6)[0]),
    ],
    ids=PAPER,
)
def test_a_pulse_100_times_as_strong(generator, duration, start):
    case = generator.__name__
    pulse = 100 * table(case, "pulse")[["u1", "u2"]].to_numpy()
    members = table(case, "members").drop(columns=["fidelity", "error", "loss"])[:2]
    fidelities, gradient = [], np.zeros(pulse.shape)
    for member in members.to_dict("records"):
        slopes = [generator(*unit, **member) - generator(0, 0, **member) for unit in np.eye(2)]
        generators = [generator(*u, **member) for u in pulse]
        z, by_pulse = frechet(generators, slopes, start, np.eye(len(start))[-1], duration / 200)
        overlap = len(start) < 4
        fidelities.append(abs(z) if overlap else z.real)
        gradient -= ((z.conjugate() if overlap else 1) * by_pulse).real / len(members)
    for engine in ENGINES:
        found, _, slopes = score(case, engine, pulse, members)
        assert distance(found, fidelities) < 1e-10
        assert distance(slopes, gradient) < 1e-9 * distance(gradient, 0)
