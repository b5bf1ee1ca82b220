"""Noise has the spectrum that the file gives it, on any division of the pulse."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from ensemble_ctl.errors import InputError, Notice
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.ensemble.reading import add_noise, read_ensemble

T = 2.0


def ensemble_of(**fields):
    root, scope = Field(fields, (), lambda path: "file"), Scope()
    return add_noise(read_ensemble(root, scope), root, scope, T)


def noisy(spectrum, band=None, **fields):
    return ensemble_of(noise={"n": {"spectrum": spectrum, "band": band}}, **fields)


def covariance(ensemble, parts):
    """Of the means over the parts. They are linear in all columns but one, which is averaged."""
    process = ensemble.noise[0]
    means = ensemble.noise_means(np.eye(ensemble.width)[: process.modes.width], parts)[0]
    found = means @ means.T
    if process.tones:
        placings = stats.norm.ppf((np.arange(48) + 0.5) / 48)
        columns = np.eye(ensemble.width)[process.modes.width + 1 :]
        for placing in placings:
            columns[:, process.modes.width] = placing
            means = ensemble.noise_means(columns, parts)[0]
            found += means @ means.T / len(placings)
    return found


def integral(density, cuts, parts, lag):
    """∫ S(f) sinc²(fΔ) cos(2πf·lag·Δ) df"""
    step = T / parts

    def integrand(f):
        return density(f) * np.sinc(f * step) ** 2 * np.cos(2 * np.pi * f * lag * step)

    pieces = itertools.pairwise(cuts)
    return sum(integrate.quad(integrand, a, b, limit=400, epsabs=1e-11)[0] for a, b in pieces)


def line(f):
    return 1e6 * np.exp(-(((f - 31.7) / 1e-6) ** 2))


def lorentzian(f):
    return 1e-4 / ((f - 700.3) ** 2 + 1e-8)


DECADES = np.geomspace(1e-3, 10, 5)
AROUND = np.geomspace(1e-4, 100, 7)
SPECTRA = {
    "1/f": ("1/f", [1e-9, 50], lambda f: 1 / f, np.geomspace(1e-9, 50, 12), 1e-8),
    "from 0": ("1/sqrt(f)", [0, 3], lambda f: f**-0.5, [0, 3], 1e-7),
    "slow": ("2", [0, 1e-6], lambda f: 2, [0, 1e-6], 1e-8),
    "high band": ("1", [400, 420], lambda f: 1, [400, 420], 1e-7),
    "line": ("1e6*exp(-((f - 31.7)/1e-6)^2)", [0, 1e4], line, [31.69999, 31.70001], 1e-7),
    "edge": ("heaviside(3.21 - f)", [0, 100], lambda f: 1, [0, 3.21], 1e-7),
    "table": (np.c_[DECADES, 1 / DECADES][::-1], None, lambda f: 1 / f, DECADES, 1e-8),
    "triangle": (
        [[0, 0], [1, 4], [3, 0]],
        [0, 2],
        lambda f: min(4 * f, 6 - 2 * f),
        [0, 1, 2],
        1e-8,
    ),
    "high line": (
        "1e-4/((f - 700.3)^2 + 1e-8)",
        [600.3, 800.3],
        lorentzian,
        700.3 + np.r_[-AROUND[::-1], AROUND],
        2e-3,
    ),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_the_covariance_is_the_integral_of_the_spectrum(name):
    spectrum, band, density, cuts, tolerance = SPECTRA[name]
    found = covariance(noisy(spectrum, band), 12)
    wanted = np.array([integral(density, cuts, 12, lag) for lag in range(12)])
    lags = np.abs(np.subtract.outer(range(12), range(12)))
    assert np.abs(found - wanted[lags]).max() < tolerance * wanted[0]


@pytest.mark.parametrize("parts", [1, 20, 500])
def test_white_noise_far_beyond_the_steps_is_independent_from_step_to_step(parts):
    ensemble = noisy("3", [0, 1e7])
    found = covariance(ensemble, parts) / (3 / 2 * parts / T)
    assert np.abs(found - np.eye(parts)).max() < 1e-2  # what 48 placings of the tones leave
    assert ensemble.width < 600


def test_drawn_members_have_gaussian_noise_of_independent_processes():
    noise = {"a": {"spectrum": 3, "band": [0, 1e5]}, "b": {"spectrum": "1/f", "band": [1e-3, 1e-2]}}
    ensemble = ensemble_of(noise=noise, parameters={"w": {"uniform": [0, 1]}})
    members = ensemble.draw(2000, np.random.default_rng(0)).values
    a, b = ensemble.noise_means(members, 200)[:, 77]
    assert stats.kstest(a, stats.norm(0, np.sqrt(150)).cdf).pvalue > 0.01
    assert stats.kstest(b, stats.norm(0, np.sqrt(np.log(10))).cdf).pvalue > 0.01
    assert np.abs(np.corrcoef([a, b, members[:, 0]]) - np.eye(3)).max() < 0.07


def test_a_member_is_one_realisation_on_any_parts_and_in_any_batch():
    ensemble = noisy("1/f + 0.1", [1e-3, 1e4])
    members = ensemble.draw(21, np.random.default_rng(0)).values
    coarse, fine = (ensemble.noise_means(members, parts)[0] for parts in (7, 7 * 30))
    assert fine.reshape(7, 30, -1).mean(axis=1) == pytest.approx(coarse, abs=1e-10)
    assert np.array_equal(ensemble.noise_means(members[18:19], 7)[0], coarse[:, 18:19])


def test_the_leading_columns_turn_the_state_most():
    ensemble = noisy("1", [0, 20])
    phases = np.cumsum(ensemble.noise_means(np.eye(ensemble.width), 1024)[0], axis=0)
    shares = (phases**2).sum(axis=0) / (phases**2).sum()
    brownian = 8 / (np.pi * np.array([1, 3, 5])) ** 2
    assert shares[:3] == pytest.approx(brownian, rel=0.02)


def test_every_kind_of_member_with_noise():
    parameters = {"c": 5, "w": {"uniform": [[4, 6], [0, 1]]}}
    ensemble = noisy("1", [0, 3], parameters=parameters)
    extra = ensemble.width - 2
    assert (ensemble.names, ensemble.constants, ensemble.size) == (("c", "w"), {"c": 5}, np.inf)
    assert (ensemble.parameter_dimensions, ensemble.dimensions) == (1, 1 + extra)
    assert ensemble.central().tolist() == [[5, 5] + [0] * extra]
    corners = ensemble.at(ensemble.corners(0.01))
    assert corners == pytest.approx(ensemble.with_noise(np.c_[[5] * 4, [0, 1, 4, 6]], None))
    assert [len(end) for end in ensemble.span(0.01)] == [ensemble.dimensions] * 2
    assert ensemble.typical().values[:, 2:].any(axis=1).tolist() == [False] + [True] * 7
    assert ensemble.with_noise(corners[:, :2], np.random.default_rng(0))[:, 2:].all()
    wanted = integral(lambda f: 1, [0, 3], 1, 0)
    assert len(ensemble.grid(20)) == ensemble.grid_size(20)
    for members in (ensemble.grid(20), ensemble.gauss(4)):
        variance = members.weights @ ensemble.noise_means(members.values, 1)[0, 0] ** 2
        assert variance == pytest.approx(wanted, rel=0.1)


@pytest.mark.parametrize(
    ("spectrum", "band", "message"),
    [
        ("1/f", [0, 1], "does not settle near f = 0."),
        ("1/f^2", [0, 1], "does not settle near f = 0."),
        ("1/(f - 0.3)^2", [0, 1], "does not settle near f = 0.3."),
        ("1 - f", [0, 2], "not negative"),
        ("sqrt(f - 1)", [0, 2], "it is nan at f ="),
        ("w/f", [1, 2], "depends on a parameter (w); this one may depend only on f"),
        ("1", [2, 1], "0 ≤ low < high"),
        ("1", [-1, 1], "one-sided"),
        ("1", None, "band is missing"),
        (None, [0, 1], "spectrum is missing"),
        ([[1, 1], [2, 1]], [0, 2], "beyond the table, which runs from f = 1 to 2"),
        ([[1, -80], [2, -90]], None, "decibels"),
        ([[-1, 1], [1, 1]], None, "one-sided"),
        ([[1, 1], [1, 2], [2, 1]], None, "f = 1 twice"),
        ([1, 2], None, "two columns"),
    ],
)
def test_a_mistake_is_named(spectrum, band, message):
    with pytest.raises(InputError) as raised:
        noisy(spectrum, band, parameters={"w": {"normal": [0, 1]}})
    assert str(raised.value).startswith("file: noise.n")
    assert message in str(raised.value)


def test_a_users_f_wins_with_a_warning():
    with pytest.warns(Notice, match="not the frequency"):
        ensemble = noisy("1/f", [1, 3], parameters={"f": 4})
    assert ensemble.noise[0].variance == pytest.approx(0.5)


def test_a_spectrum_of_zero_is_no_noise():
    with pytest.warns(Notice, match="no noise"):
        ensemble = noisy("0*f", [1, 3])
    assert ensemble.size == 1
    assert ensemble.noise_means(ensemble.grid(1).values, 2).tolist() == [[[0], [0]]]
