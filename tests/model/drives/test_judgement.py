"""Which equations an instrument can play from x + iy, whatever their controls are called."""

import numpy as np
import pytest

from ensemble_ctl.model.build import build_system
from ensemble_ctl.model.drives.judgement import judge_drives
from ensemble_ctl.model.drives.lone_spin import central_offset, gradient_disagreements
from ensemble_ctl.model.drives.transmitters import transmitters

pytestmark = pytest.mark.filterwarnings("ignore::ensemble_ctl.errors.Notice")

PARAMETERS = {
    "d": {"uniform": [-1, 1]},
    "b1": {"uniform": [0.9, 1.1]},
    "b2": {"uniform": [0.9, 1.1]},
    "flaw": {"uniform": [0, 0.05]},
    "size": {"normal": [0, 0.1]},
    "w": {"uniform": [0, 6]},
    "phi": {"uniform": [0, "2*pi"]},
}
DEFINITIONS = {
    "E": "eye(2)",
    "a": "destroy(3)",
    "rf": "u*Ix + v*Iy",
    "Lx": [[0, 0, 0], [0, 0, -1], [0, 1, 0]],
    "Ly": [[0, 0, 1], [0, 0, 0], [-1, 0, 0]],
    "Lz": [[0, -1, 0], [1, 0, 0], [0, 0, 0]],
    "relaxation": "diag([-0.2, -0.2, -0.1])",
}


def system_of(equation, controls="uv", levels=2, **fields):
    kind = "generator" if "L" in str(equation) else "hamiltonian"
    levels = 3 if "L" in str(equation) or "(a" in str(equation) else levels
    levels = 4 if "kron" in str(equation) else levels
    fields = {
        "parameters": PARAMETERS,
        "definitions": DEFINITIONS | ({} if len(controls) > 1 else {"rf": "0*X"}),
        "controls": {name: {} for name in controls},
        "duration": 2,
        "steps": 8,
        kind: equation,
        "initial": f"basis({levels}, {levels - 1})",
        "target": f"basis({levels}, 0)",
        **fields,
    }
    return build_system("case", fields, lambda path: "case.yaml")


def judged(equation, controls="uv", **fields):
    pulse = np.random.default_rng(0).normal(size=(8, len(controls)))
    return judge_drives(system_of(equation, controls, **fields), pulse)


PAIRED = {"channels": {"rf": {"x": "u", "y": "v"}}}
TWO = {"controls": "uvpq", "channels": {"h": {"x": "u", "y": "v"}, "c": {"x": "p", "y": "q"}}}
GRADIENT = {"controls": "uvg", "gradients": {"z": "g"}, "units": {"of": {"g": "mT/m"}}}
NOISE = {"noise": {"n": {"spectrum": 0.01, "band": [0.1, 3]}}}
WOBBLE = "(1 + size*cos(w*t + phi))"

PLAYABLE = {
    "plain": ("d*Iz + b1*rf", {}),
    "no drift": ("rf", {}),
    "common phase": ("d*Iz + u*Iy - v*Ix", {}),
    "complex map": (
        "d*Iz + (b1 + 1j*d)*(u + 1j*v)*create(2) + (b1 - 1j*d)*(u - 1j*v)*destroy(2)",
        {},
    ),
    "wobbling gain": (f"{WOBBLE}*rf", {}),
    "wobble of one sign": ("(1 + (0.1 + flaw)*cos(w*t + phi))*rf", {}),
    "wobbling phase": ("rf*cos(size*sin(w*t)) + (u*Iy - v*Ix)*sin(size*sin(w*t))", {}),
    "uncertain droop": ("(1 - flaw*t)*rf", {}),
    "noisy gain": ("(1 + n)*rf + n*Iz", NOISE),
    "uncertain imbalance": ("d*Iz + b1*u*Ix + b2*v*Iy", {}),
    "uncertain skew": ("d*Iz + u*Ix + v*(Iy + flaw*Ix)", {}),
    "slight tilt": ("d*Iz + rf + 0.05*u*Iz", {}),
    "lab frame": ("60*Iz + (u*cos(60*t) + v*sin(60*t))*X", {}),
    "fast lab frame": ("0*Iz + (u*cos(2*pi*125.5*t) - v*sin(2*pi*125.5*t))*X", {}),
    "carrier and wobble": (f"60*Iz + {WOBBLE}*(u*cos(60*t) + v*sin(60*t))*X", {}),
    "crossed coils": ("60*Iz + cos(60*t)*rf", {}),
    "shifted carrier": ("d*Iz + cos(9*t)*rf + sin(9*t)*(u*Iy - v*Ix)", {}),
    "parametric": ("60*Ix + (u*cos(60*t) + v*sin(60*t))*Z", {}),
    "transmon": ("-dag(a)^2*a^2 + u*(a + dag(a)) + 1j*v*(dag(a) - a)", {}),
    "coupled": ("kron(X, X) + kron(rf, E) + 0.25*kron(E, rf)", {}),
    "opposite spins": ("kron(rf, E) - kron(E, u*Ix - v*Iy)", {}),
    "crosstalk": ("kron(rf + 0.3*(p*Ix + q*Iy), E) + kron(E, p*Ix + q*Iy + 0.3*rf)", TWO),
    "stark shift": ("(d + u^2 + v^2)*Iz + rf", {}),
    "open": ("d*Iz + rf", {"jumps": ["sqrt(0.1 + u^2)*destroy(2)"]}),
    "mean field": ("expect(Z)*Iz + rf", {}),
    "turned basis": ("d*Ix + u*Iy + v*Iz", {}),
    "leakage": ("d*Iz + rf + size*Ix", {}),
    "unknown detuning": ("(d + k)*Iz + rf", {"unknowns": {"k": {"guess": 1}}}),
    "declared gradient": ("g*d*Iz + rf", GRADIENT),
    "own units": ("d*Iz + 1000*u*Ix + v*Iy", {"units": {"control": "Hz", "of": {"u": "kHz"}}}),
    "bloch": ("d*Lz + relaxation + b1*(u*Lx + v*Ly)", {}),
    "bloch on resonance": ("relaxation + u*Lx + v*Ly", {}),
    "bloch lab frame": ("60*Lz + (u*cos(60*t) + v*sin(60*t))*Lx", {}),
    "one control": ("d*Iz + u*Iy", {"controls": "u"}),
    "one with a bias": ("Z + (u + 0.5)*X", {"controls": "u"}),
    "one with a carrier": ("60*Iz + u*cos(60*t + phi)*X", {"controls": "u"}),
    "polarizable": ("Z - u*X - 0.2*u^2*Z", {"controls": "u"}),
    "one in bloch": ("d*Lz + u*Lx", {"controls": "u"}),
    "one on another spin": ("kron(rf, E) + p*kron(E, Ix)", {"controls": "uvp", **PAIRED}),
}


@pytest.mark.parametrize("case", PLAYABLE)
def test_a_drive_is_accepted(case):
    equation, fields = PLAYABLE[case]
    judgement = judged(equation, **fields)
    assert (judgement.obstacles, judgement.cautions) == ([], [])


SHIFTS, UNLIKE, SHAPED = "v shifts levels", "not the x and y of one field", "shapes u"
UNPLAYABLE = {
    "detuning": ("(d + v)*Iz + u*Ix", {}, SHIFTS),
    "detuning in a channel": ("(d + v)*Iz + u*Ix", PAIRED, SHIFTS),
    "detuning without drift": ("v*Iz + b1*u*Ix", {}, SHIFTS),
    "detuning of a transmon": ("v*dag(a)*a + u*(a + dag(a))", {}, SHIFTS),
    "detuning alone": ("Ix + (d + v)*Iz", {"controls": "v"}, SHIFTS),
    "detuning beside a channel": ("g*Iz + rf", {"controls": "uvg", **PAIRED}, "g shifts levels"),
    "gradient": ("g*d*Iz + rf", {"controls": "uvg", **PAIRED}, "g shifts levels"),
    "amplitude and phase": ("u*(cos(v)*Ix + sin(v)*Iy)", {}, "v is no quadrature"),
    "phase alone": ("cos(v)*Ix + sin(v)*Iy", {"controls": "v"}, "not in proportion to v"),
    "power": ("d*Iz + u^2*Ix", {"controls": "u"}, "u is no quadrature"),
    "squashed": ("d*Iz + tanh(u)*Ix + tanh(v)*Iy", {}, "not in proportion to u and v"),
    "only in a jump": ("u*Ix", {"jumps": ["v*destroy(2)"]}, "v is no quadrature"),
    "third as a gain": ("(1 + g)*rf", {"controls": "uvg", **PAIRED}, "g is no quadrature"),
    "unequal scales": ("d*Iz + u*X + v*Iy", {}, UNLIKE),
    "slightly unequal": ("d*Iz + b1*(u*Ix + 1.05*v*Iy)", {}, UNLIKE),
    "skewed": ("d*Iz + u*Ix + v*(Iy + Ix)/sqrt(2)", {}, UNLIKE),
    "same axis": ("d*Iz + (u + v)*Ix", {}, UNLIKE),
    "two spins": ("d*kron(Z, Z) + u*kron(X, E) + v*kron(E, Y)", {}, UNLIKE),
    "pump and stokes": ([[0, 0, "u"], [0, 0, "v"], ["u", "v", "d"]], {"levels": 3}, UNLIKE),
    "crossed channels": ("kron(u*Ix + p*Iy, E) + kron(E, v*Ix + q*Iy)", TWO, UNLIKE),
    "both on one carrier": ("60*Iz + (u + v)*cos(60*t)*X", {}, UNLIKE),
    "envelope": ("d*Iz + sin(pi*t/2)*rf", {}, SHAPED),
    "gaussian of uncertain width": ("exp(-((t - 1)/(0.4*b1))^2)*rf", {}, SHAPED),
    "fixed ripple": ("(1 + 0.05*cos(7*t))*rf", {}, SHAPED),
    "gate": ("heaviside(t - 0.5)*rf", {}, SHAPED),
    "envelope and wobble": (f"sin(pi*t/2)*{WOBBLE}*rf", {}, SHAPED),
    "envelope and carrier": ("60*Iz + sin(pi*t/2)*(u*cos(60*t) + v*sin(60*t))*X", {}, SHAPED),
    "envelope on one": ("d*Iz + u*sin(pi*t/2)*Ix", {"controls": "u"}, SHAPED),
    "two bands": ("d*Iz + cos(30*t)*rf", {}, SHAPED),
    "chirp": ("cos(t^2)*rf + sin(t^2)*(u*Iy - v*Ix)", {}, SHAPED),
    "phase jump": ("sign(t - 1)*rf", {}, SHAPED),
    "two carriers": ("60*Iz + (u*cos(60*t) + v*sin(50*t))*X", {}, SHAPED),
    "pulse in the equation": ("d*Iz + b1*(sin(pi*t/2)*Ix + rf)", {}, "adds a field of its own"),
    "fixed field": ("d*Iz + Iy + rf", {}, "adds a field of its own"),
    "unknown gain": ("k*rf", {"unknowns": {"k": {"guess": 1}}}, "an unknown scales"),
    "unpaired": (
        "kron(rf, E) + kron(E, p*Ix + q*Iy)",
        {"controls": "uvpq", **PAIRED},
        "p and q are the x and y of one field, but share no channel",
    ),
    "bloch detuning": ("(d + v)*Lz + relaxation + u*Lx", {}, UNLIKE),
    "bloch detuning without drift": ("v*Lz + u*Lx", {}, UNLIKE),
    "bloch unequal": ("d*Lz + u*Lx + 2*v*Ly", {}, UNLIKE),
    "bloch envelope": ("d*Lz + t*(u*Lx + v*Ly)", {}, SHAPED),
    "bloch gradient": ("g*d*Lz + u*Lx + v*Ly", {"controls": "uvg", **PAIRED}, "g shifts levels"),
    "relaxing gradient": (
        "g*d*Lz + relaxation + u*Lx + v*Ly",
        {"controls": "uvg", **PAIRED},
        "g shifts levels",
    ),
}


@pytest.mark.parametrize("case", UNPLAYABLE)
def test_another_use_of_the_controls_is_named(case):
    equation, fields, reason = UNPLAYABLE[case]
    obstacles = judged(equation, **fields).obstacles
    assert obstacles and reason in obstacles[0], obstacles


def test_a_control_that_is_off_is_not_judged():
    system = system_of("(d + v)*Iz + u*Ix")
    assert judge_drives(system, np.array([[1.0, 0], [2, 0]])).obstacles == []
    assert judge_drives(system, np.array([[1.0, 0], [2, 1e-3]])).obstacles


def test_each_goal_is_judged_with_its_own_parameters():
    def goals(**second):
        entries = {"one": {"parameters": {"k": 1}}, "two": {"parameters": second}}
        return judged("d*Iz + b1*(u*Ix + k*v*Iy)", goals=entries).obstacles

    assert goals(k=1, d=5) == goals(k=1, b1=0) == []
    assert UNLIKE in goals(k=2)[0]


@pytest.mark.parametrize(
    ("equation", "caution"),
    [
        ("rf/sqrt(1 + 0.1*(u^2 + v^2))", "compression"),
        ("(d + 3*t)*Iz + rf", "shifts levels in time"),
    ],
)
def test_what_may_be_the_instruments_doing_is_said_aloud(equation, caution):
    judgement = judged(equation)
    assert judgement.obstacles == [] and caution in judgement.cautions[0]


def test_a_carrier_and_a_mirrored_sign_are_found():
    assert judged(PLAYABLE["lab frame"][0]).carriers == {"rf": pytest.approx(60 / (2 * np.pi))}
    assert judged("d*Iz + u*Ix - v*Iy").is_mirrored and not judged("d*Iz + rf").is_mirrored


def test_without_channels_the_equation_says_which_is_x():
    for equation, order in {"rf": [0, 1], "u*Iy + v*Ix": [1, 0], "u*Iy - v*Ix": [0, 1]}.items():
        assert transmitters(system_of(equation))[0].controls == order


def test_a_lone_spins_offset_and_gradient_are_read_from_its_hamiltonian():
    def scanner(**fields):
        units = {"time": "s", "control": "Hz", "of": {"g": "mT/m", "d": "mm"}}
        return system_of("2*pi*((7 + 10.708*g*d)*Iz + rf)", **GRADIENT | fields | {"units": units})

    assert central_offset(scanner()) == pytest.approx(7)
    assert "42577 Hz/m on the scanner, and 10708 Hz/m" in next(gradient_disagreements(scanner()))
    assert list(gradient_disagreements(scanner(gyromagnetic_ratio=10.7084e6))) == []
