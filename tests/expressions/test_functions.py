"""The functions and names of expressions, against QuTiP and SciPy."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import oracle
from support.oracle import qutip
from support.scoring import score

from ensemble_ctl import load_system
from ensemble_ctl.errors import InputError
from ensemble_ctl.expressions import scalars
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scalars import CONTROL, PARAMETER, TIME, UNKNOWN, Program
from ensemble_ctl.expressions.scope import Scope

X, Y, Z = (operator.full() for operator in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()))
W, U, K, T = 0.37, -1.2, 0.8, 0.45  # the parameter w, the control u, the unknown k, and t
ANYTHING = PARAMETER | CONTROL | TIME


def field(value, key="it"):
    return Field(value, (key,), lambda path: "file")


def scope_with(duration=2, **definitions):
    scope = Scope()
    for index, (name, law) in enumerate({"w": {}, "N": 3, "theta": "0.7", "M": "N + 1"}.items()):
        scope.declare(name, field(law), scalars.variable(PARAMETER, index))
    scope.declare("u", field({}), scalars.variable(CONTROL, 0))
    scope.declare_unknown("k", field({}), 1)
    scope.declare_duration(field(duration, "duration"))
    for name, text in definitions.items():
        scope.declare(name, field(text, name))
    return scope


def matrix_of(operator, by=None):
    weights = [key.whole() for key in operator.terms]
    if by:
        weights = [scalars.derivative(weight, by) for weight in weights]
    variables = {PARAMETER: [W, 3, 0.7, 4], CONTROL: [U, K], TIME: [T]}
    return np.tensordot(Program(weights)(variables, (), complex), [*operator.terms.values()], 1)


def spin(j, axis):
    return qutip.jmat(j, axis).full()


VALUES = {
    "diag([1, exp(1j*k), w*u])": np.diag([1, np.exp(1j * K), W * U]),
    "create(4)": qutip.create(4).full(),
    "num(M)": qutip.num(4).full(),
    "destroy(N)^(N - 1)": (qutip.destroy(3) ** 2).full(),
    "basis(M, N)": qutip.basis(4, 3).full(),
    "coherent(6, 1 - 0.5j)": qutip.coherent(6, 1 - 0.5j).full(),
    "coherent(N, theta)": qutip.coherent(3, 0.7).full(),
    "coherent(6, 2j*u)": qutip.coherent(6, 2j * U).full(),
    "coherent(20, u + 1j*w)": qutip.coherent(20, U + 1j * W).full(),
    **{f"J{axis}({j})": spin(j, axis) for axis in "xyz" for j in (0.5, 1, 2.5)},
    "Jx(N/2)": spin(1.5, "x"),
    "expm(-1j*theta*X/2)": expm(-0.35j * X),
    "expm(theta*destroy(N))": expm(0.7 * qutip.destroy(3).full()),
    "expm(-1j*(w*t + u)*Jy(2))": expm(-1j * (W * T + U) * spin(2, "y")),
    "expm(w*(X + Y + 1j*eye(2)))": expm(W * (X + Y + 1j * np.eye(2))),
    "expm(1j*w*(theta*X + N*Z))": expm(1j * W * (0.7 * X + 3 * Z)),
    "expm(1j*(w*kron(X, X) + k*kron(Z, Z) + kron(Y, Y)))": expm(
        1j * (W * np.kron(X, X) + K * np.kron(Z, Z) + np.kron(Y, Y))
    ),
    "expm(0*w*X)": np.eye(2),
    "duration*X": 2 * X,
    "dressed(Z + theta*X, [0, 2j])": 1j
    * np.array([[-np.sin(np.arctan(0.7) / 2)], [np.cos(np.arctan(0.7) / 2)]]),
    "dressed(kron(X, eye(2)), [1, 1j, 0.9, 0.9j])": np.array([[1], [1j], [1], [1j]]) / 2,
}


@pytest.mark.parametrize("text", VALUES)
def test_the_value_of_a_function(text):
    found = matrix_of(scope_with().operator(field(text), ANYTHING))
    assert found == pytest.approx(VALUES[text], abs=1e-13)


def test_the_derivative_of_an_exponential_is_exact():
    operator = scope_with().operator(field("expm(-1j*k^2*Jx(1))"), UNKNOWN)
    wanted = -2j * K * spin(1, "x") @ expm(-1j * K**2 * spin(1, "x"))
    assert matrix_of(operator, scalars.variable(CONTROL, 1)) == pytest.approx(wanted, abs=1e-13)


@pytest.mark.parametrize(
    ("text", "allowed", "fixed"),
    [
        ("theta*destroy(N)", PARAMETER, {"N"}),
        ("expm(theta*X)", PARAMETER, {"theta"}),
        ("expm(w*theta*X)", PARAMETER, set()),
        ("theta*X", 0, {"theta"}),
        ("theta*t", TIME, set()),
        ("duration*X", PARAMETER, set()),
    ],
)
def test_which_parameters_are_built_in(text, allowed, fixed):
    scope = scope_with(duration="2*theta")
    scope.value(field(text), allowed)
    assert scope.fixed_uses == fixed


@pytest.mark.parametrize("name", ["duration", "num", "f", "Jx", "diag"])
def test_a_users_name_wins(name):
    assert scope_with(**{name: 5}).number(field(name)) == 5


MISTAKES = [
    ("destroy(w)", ANYTHING, "depends on a parameter (w)"),
    ("X^u", ANYTHING, "the power of an operator must be fixed, but depends on a control (u)"),
    ("destroy(theta)", ANYTHING, "found 0.7 for the levels of destroy()"),
    ("Jx(0.7)", 0, "expected 1/2, 1, 3/2"),
    ("diag(1, 2)", 0, "Write diag([1, -1])"),
    ("diag(X)", 0, "expected a list"),
    ("coherent(3, X)", 0, "expected a number"),
    ("expm(w*destroy(3))", ANYTHING, "A is normal"),
    ("expm(1j*(w*X + Z))", ANYTHING, "as a product"),
    ("dressed(X, [1, 0])", 0, "the nearest holds 50.0%"),
    ("dressed(w*Z, [1, 0])", ANYTHING, "the matrix of dressed() must be fixed"),
    ("dressed(destroy(2), [1, 0])", 0, "not Hermitian"),
    ("dressed(Z, [1, 0, 0])", 0, "expected a vector of 2 entries"),
    ("dressed(Z, [0, 0])", 0, "zero"),
    ("k*w", PARAMETER, "depends on an unknown (k); this one may depend only on a parameter."),
    ("k*u", UNKNOWN, "depends on a control (u); this one may depend only on an unknown."),
    ("f*X", ANYTHING, "unknown name 'f'"),
]


@pytest.mark.parametrize(("text", "allowed", "message"), MISTAKES)
def test_a_mistake_is_named(text, allowed, message):
    with pytest.raises(InputError) as raised:
        scope_with().value(field(text), allowed)
    assert str(raised.value).startswith("file: it: ")
    assert message in str(raised.value)


def test_the_duration_cannot_use_itself():
    with pytest.raises(InputError, match="duration → half → duration"):
        scope_with(duration="2*half", half="duration/2").number(field("duration"))


def test_the_parts_of_a_sum_of_complex_drives_separate():
    fields = {
        "parameters": {"p": {"uniform": [0, 1]}, "q": {"uniform": [0, 1]}},
        "definitions": {"field": "exp(1j*p)*(u + 1j*v) + (2 - 1j)*q*w*exp(1j*t) + 1j*u"},
        "controls": {"u": {"guess": "sin(t)"}, "v": {"guess": 0.3}, "w": {"guess": "t"}},
        "duration": 1,
        "steps": 4,
        "hamiltonian": "real(field)*Ix + imag(field)*Iy",
        "initial": [1, 0],
        "target": [0, 1],
    }
    system = load_system(fields)
    assert all(term.coefficient.joint is scalars.ONE for term in system.form.terms)
    typed = fields["definitions"]["field"]
    hamiltonian = f"real({typed})*Ix + imag({typed})*Iy"
    plain = fields | {"definitions": {}, "hamiltonian": hamiltonian}
    truth = oracle.Member(plain, {"p": 0.4, "q": 0.7}, 4)
    fidelities, _, slopes = score(fields, "simd", system.guess, {"p": [0.4], "q": [0.7]})
    assert fidelities == pytest.approx([truth.fidelity(system.guess)], abs=1e-12)
    assert slopes == pytest.approx(truth.gradient(system.guess), abs=1e-9)
