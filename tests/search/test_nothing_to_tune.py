"""With no alpha, every optimizer gets on, in any units."""

import numpy as np
import pytest

import ensemble_ctl as ec
from ensemble_ctl.files import presets

OPTIMIZERS = presets.choices("optimizer")
SLOW = {"condensate": 8, "toffoli": 400}
SYSTEMS = [
    "two_level",
    "lambda3",
    "spin3d",
    "spin6d",
    "spin6d_printed",
    "condensate",
    "lossy_hadamard",
    "nmr_excitation",
    "noisy_drive",
    "open_qubit",
    "polarizability",
    "toffoli",
    "transmon_gate",
    "water",
    "rydberg_cz",
    "saturation",
]
SECOND_ORDER = {"lbfgs", "gauss_newton", "auto"}


@pytest.mark.filterwarnings("ignore:the gradient vanishes")
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("name", SYSTEMS)
def test_every_optimizer_gets_on_with_every_system(name, optimizer):
    system = ec.load_system(
        name, tuned_alpha=None, **({"steps": 12} if name == "condensate" else {})
    )
    iterations = 12 if optimizer in SECOND_ORDER else SLOW.get(name, 300)
    result = ec.optimize(system, optimizer=optimizer, iterations=iterations, M=4, M_test=32)
    assert result.mean_error < 0.75 * result.history.mean_error[0]


def test_many_controls_on_one_operator_share_the_rate():
    tones = " + ".join(f"u{k}*cos({k}*t)" for k in range(12))
    controls = {f"u{k}": {"guess": 0.1} for k in range(12)}
    system = ec.load_system(
        "two_level",
        controls=controls,
        hamiltonian=f"omega*Z/9 + epsilon*({tones})*X",
        tuned_alpha=None,
    )
    assert ec.optimize(system, iterations=200).mean_error < 0.03


def qubit(frequency, field):
    """The same physics, with the Hamiltonian and one control each in a unit of its own."""
    return {
        "parameters": {"w": {"uniform": [-0.3 * frequency, 0.3 * frequency]}},
        "controls": {"ux": {"guess": 0.1 * frequency}, "field": {"guess": 0.2 * field}},
        "duration": 2 / frequency,
        "steps": 20,
        "hamiltonian": f"2*pi*(w*Iz + ux*Ix + {frequency}*(field/{field})**2*Iy)",
        "initial": "Iz",
        "target": "Ix",
    }


@pytest.mark.parametrize("restarts", [1, 3])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_units_do_not_change_the_errors(optimizer, restarts):
    plain, hertz, tiny = (
        ec.optimize(qubit(*units), optimizer=optimizer, iterations=12, restarts=restarts)
        for units in ((1, 1), (1e9, 3e-4), (7e-6, 2e5))
    )
    assert plain.mean_error < plain.history.mean_error[0] * 0.7
    for other in (hertz, tiny):
        assert other.members.error.to_numpy() == pytest.approx(
            plain.members.error, rel=1e-4, abs=1e-8
        )


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("name", ["two_level", "polarizability"])
def test_a_guess_without_gradient_is_perturbed(name, optimizer):
    controls = {control: {"guess": 0} for control in ec.load_system(name).control_names}
    system = ec.load_system(name, controls=controls)
    with pytest.warns(ec.Notice, match="perturbed"):
        assert ec.optimize(system, optimizer=optimizer, iterations=300).mean_error < 0.05


def test_a_guess_with_a_gradient_is_left_alone():
    assert np.array_equal(
        ec.optimize("lambda3", iterations=0).pulse, ec.load_system("lambda3").guess
    )
