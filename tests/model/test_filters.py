"""The felt pulse is the continuous filter's output, and `backward` is the exact transpose."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, special

from ensemble_ctl.model.controls.filters import Filter, Response

STEPS, DT = 12, 0.25
LOW_PASS, GAUSSIAN = Filter("time_constant", (0.2,)), Filter("gaussian", (0.15,))
IMPULSE, COMPLEX = Filter("impulse", (0.6, 0.3, 0.1)), Filter("impulse", (0.7 + 0.1j, -0.2j, 0.1))
PULSE = np.random.default_rng(0).normal(size=(STEPS, 3))  # the last column is an unknown


def response(x=None, y=None, channel=None, substeps=1):
    controls = [SimpleNamespace(filter=x), SimpleNamespace(filter=y)]
    return Response(controls, [SimpleNamespace(x=0, y=1, filter=channel)], STEPS, DT, substeps)


def continuous(step_response, values, substeps):
    """The output at the middle of each part, as a sum over the pulse's jumps."""
    times = (np.arange(STEPS * substeps) + 0.5) * DT / substeps
    jumps = np.diff(np.r_[0, values, 0])
    return step_response(times[:, None] - DT * np.arange(STEPS + 1)) @ jumps


def low_pass_after_gaussian(t, width=0.15, constant=0.2):
    tail = np.exp(width**2 / (2 * constant**2) - t / constant)
    return special.ndtr(t / width) - tail * special.ndtr(t / width - width / constant)


@pytest.mark.parametrize(
    ("filters", "step_response"),
    [
        ({"x": LOW_PASS}, lambda t: -np.expm1(-np.maximum(t, 0) / 0.2)),
        ({"x": GAUSSIAN}, lambda t: special.ndtr(t / 0.15)),
        ({"channel": GAUSSIAN}, lambda t: special.ndtr(t / 0.15)),
        ({"x": GAUSSIAN, "channel": LOW_PASS}, low_pass_after_gaussian),
    ],
)
def test_finer_parts_converge_to_the_continuous_filter(filters, step_response):
    for substeps in (4, 16, 64):
        felt = response(**filters, substeps=substeps).forward(PULSE)
        wanted = continuous(step_response, PULSE[:, 0], substeps)
        assert np.abs(felt[:, 0] - wanted).max() < 0.4 / substeps**2
        assert np.array_equal(felt[:, 2], np.repeat(PULSE[:, 2], substeps))


@pytest.mark.parametrize("substeps", [1, 3])
def test_an_impulse_stays_defined_by_the_step_and_may_be_complex(substeps):
    felt = response(x=IMPULSE, channel=COMPLEX, substeps=substeps).forward(PULSE)
    sent = signal.lfilter(IMPULSE.numbers, 1, PULSE[:, 0]) + 1j * PULSE[:, 1]
    wanted = np.repeat(signal.lfilter(COMPLEX.numbers, 1, sent), substeps)
    assert felt[:, 0] + 1j * felt[:, 1] == pytest.approx(wanted, abs=1e-14)


@pytest.mark.parametrize("substeps", [1, 3])
@pytest.mark.parametrize(
    "filters",
    [(), (LOW_PASS, GAUSSIAN), (None, None, COMPLEX), (GAUSSIAN, IMPULSE, COMPLEX)],
)
def test_backward_is_the_transpose_for_any_leading_axes(filters, substeps):
    both = response(*filters, substeps=substeps)
    rows = np.random.default_rng(1).normal(size=(2, 4, STEPS * substeps, 3))
    pulled = both.backward(rows)
    wanted = np.tensordot(rows, both.forward(PULSE))
    assert np.tensordot(pulled, PULSE) == pytest.approx(wanted, abs=1e-12)
    assert both.backward(rows[1, 2]) == pytest.approx(pulled[1, 2], abs=1e-13)
    assert both.is_identity == (substeps == 1 and not filters)
