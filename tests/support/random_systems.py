"""Seeded systems of every kind, as the fields of a system file."""

import itertools

import numpy as np
from scipy.stats import unitary_group

FIDELITIES = ("probability", "overlap", "projection")
# The goal, whether there are jumps, and the fidelity.
KINDS = [
    (goal, jumps, fidelity)
    for goal, jumps, fidelity in itertools.product(
        ("ket", "generator", "operator", "coherence", "mixed", "projector", "gate", "subspace"),
        (False, True),
        FIDELITIES,
    )
    if not (jumps and goal == "generator")
    and not (jumps and fidelity == "projection" and goal in ("ket", "gate", "subspace"))
]
MEAN_FIELD_KINDS = [kind for kind in KINDS if kind[0] in ("ket", "generator", "operator", "mixed")]

# a and b are parameters, from 0.5 to 1.5; u and v are controls, from -1 to 1.
DRIFTS = ("1", "a", "a*b", "a - b", "cos(2*t)", "a*t", "sin(a*t + b)", "1/(a + b)", "sqrt(a)")
DRIVES = (
    *("u", "v", "a*u", "b*v", "u*v", "u**2", "b*u**3", "cos(v)", "u*cos(3*t)", "(a + u)*(b - v)"),
    *("sin(a*u)", "u*cos(a*t + v)", "(a*u)**2", "(a + u)**2", "u/(b + v**2)", "a*u/(2 + v)"),
    *("exp(-(u - a)**2)", "tanh(b*u)*t*a", "a**u", "(2 + u)**b", "hypot(u, a)", "-a*(u - v)/3"),
)
PHASES = ("exp(1j*v)", "u*exp(1j*a*t)", "(u + 1j*v)*b", "(a + 1j*b)*u", "exp(1j*a)*exp(1j*u)")
RATES = (
    *("0.4", "sqrt(a)", "sqrt(0.1*a*b)", "0.5*u", "sqrt(1.5 + v)", "a*cos(t)", "sqrt(a + u**2)"),
    *("(0.3 + 0.2j)*b", "0.5*exp(1j*u)", "sin(a*v + t)", "(u + 1j*a)/2"),
)
FILTERS = ({"time_constant": 0.3}, {"gaussian": 0.1}, {"gaussian": 1.5}, {"impulse": [0.7, -0.4]})


class Draw:
    def __init__(self, seed, kind, mean_field=False):
        self.random = random = np.random.default_rng(seed)
        goal, jumps, fidelity = kind
        quick = mean_field or (jumps and goal in ("gate", "subspace"))
        self.levels = self.pick((2, 2, 3, 4) if quick else (2, 2, 2, 3, 4, 5, 8))
        self.levels += goal in ("subspace", "projector") and self.levels == 2
        self.sparse, self.real = random.random(2) < (0.5, 0.25)
        self.definitions = {}
        steps = int(random.integers(1, 3 if mean_field else 5))
        members = int(random.integers(1, 3 if mean_field else 4))
        self.fields = {
            "parameters": {name: {"uniform": [0.5, 1.5]} for name in "ab"},
            "definitions": self.definitions,
            "controls": {name: self.control() for name in "uv"},
            "duration": steps * self.pick((0.05, 0.3) if mean_field else (0.01, 0.3, 0.3, 2.5)),
            "steps": steps,
            "fidelity": fidelity,
            **self.equation(goal == "generator", mean_field),
            **({"jumps": self.jumps(mean_field)} if jumps else {}),
            **self.goal(goal),
        }
        self.pulse = random.uniform(-1, 1, (steps, 2))
        self.members = {name: random.uniform(0.5, 1.5, members) for name in ("a", "b", "weight")}
        self.weights = self.members["weight"] / self.members["weight"].sum()

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def control(self):
        return {"filter": self.pick(FILTERS)} if self.random.random() < 0.2 else {}

    def named(self, array):
        name = f"m{len(self.definitions)}"
        self.definitions[name] = array
        return name

    def numbers(self, *shape):
        values = self.random.normal(size=shape) + 1j * self.random.normal(size=shape)
        values = values.real if self.real else values
        if self.sparse:
            kept = self.random.random(shape) < 0.3
            kept.flat[self.random.integers(kept.size)] = True
            values = values * kept
        return values / np.linalg.norm(values)

    def matrix(self):
        n = self.levels
        if self.sparse and self.random.random() < 0.4:
            return self.pick(
                (f"destroy({n})", f"basis({n}, {n - 1})*dag(basis({n}, 0))", f"dag(destroy({n}))")
            )
        return self.named(self.numbers(n, n))

    def hermitian(self, traceless=False):
        n = self.levels
        if n in (2, 4, 8) and self.random.random() < 0.5:
            factors = [self.pick(("X", "Y", "Z", "Ix", "Iy", "Iz"))]
            factors += [self.pick(("X", "Y", "Z", "eye(2)")) for _ in range(n.bit_length() - 2)]
            return f"kron({', '.join(factors)})"
        matrix = self.numbers(n, n)
        matrix = matrix + matrix.conj().T
        return self.named(matrix - traceless * np.trace(matrix) / n * np.eye(n))

    def equation(self, generator, mean_field):
        operator = self.matrix if generator else self.hermitian
        sizes = [self.pick(DRIFTS) for _ in range(self.random.integers(3))]
        sizes += [self.pick(DRIVES) for _ in range(self.random.integers(1, 4))]
        terms = [f"({size})*{operator()}" for size in sizes]
        if self.random.random() < 0.3:
            part = f"{self.pick(PHASES)}*{self.matrix()}"
            terms.append(part if generator else f"{part} + dag({part})")
        if self.random.random() < 0.15:
            terms.append(f"({self.pick(DRIVES)})*eye({self.levels})")
        if mean_field:
            a, mean = self.matrix(), f"expect({self.hermitian()})"
            choices = (
                f"a*{mean}*{self.hermitian()}",
                f"sin(u + b*{mean})*{self.hermitian()}",
                f"v*{mean}**2*{self.hermitian()}",
                f"expect(u*{self.hermitian()} + a*{self.hermitian()})*{self.hermitian()}",
                f"expect({a})*dag({a}) + expect(dag({a}))*{a}",
            )
            # In a generator they only turn the state, which could otherwise grow without bound.
            terms += [f"{'1j*' * generator}({self.pick(choices)})" for _ in range(2)]
        return {"generator" if generator else "hamiltonian": " + ".join(terms)}

    def jumps(self, mean_field):
        jumps = [
            " + ".join(f"{self.pick(RATES)}*{self.matrix()}" for _ in range(self.pick((1, 1, 2))))
            for _ in range(self.pick((1, 2)))
        ]
        if self.random.random() < 0.25:  # stiff
            jumps.append(f"sqrt({2 if mean_field else 300}*b)*{self.matrix()}")
        if mean_field and self.random.random() < 0.5:
            jumps.append(f"0.5*expect({self.hermitian()})*{self.matrix()}")
        return jumps

    def varied(self, make):
        """Something that `make` gives, which may differ from member to member."""
        return f"{make()} + a*b/7*{make()}" if self.random.random() < 0.4 else make()

    def ket(self):
        ket = self.varied(lambda: self.named(3 * self.numbers(self.levels, 1)))
        return f"exp(1j*b)*({ket})" if self.random.random() < 0.2 else ket

    def unitary(self, size):
        if size == 1:
            return self.named(np.array([[np.exp(1j * self.random.normal())]]))
        return self.named(unitary_group.rvs(size, random_state=self.random))

    def goal(self, kind):
        n, random = self.levels, self.random
        if kind in ("ket", "generator"):
            return {"initial": self.ket(), "target": self.ket()}
        if kind in ("operator", "coherence"):
            ends = [self.varied(lambda: self.hermitian(traceless=True)) for _ in range(2)]
            if kind == "coherence":
                ends = [f"{end} + 0.7j*{self.hermitian(traceless=True)}" for end in ends]
            return dict(zip(("initial", "target"), ends, strict=True))
        if kind in ("mixed", "projector"):
            initial = self.varied(lambda: "{0}*dag({0})".format(self.matrix()))
            if kind == "mixed":
                return {"initial": initial, "target": self.ket()}
            kets = unitary_group.rvs(n, random_state=random)[:, : random.integers(1, n)]
            return {"initial": initial, "target": self.named(kets @ kets.conj().T)}
        kept = random.permutation(n)[: random.integers(1, n)].tolist() if kind != "gate" else None
        size = len(kept) if kept else n
        gate = self.unitary(size)
        if size > 1 and random.random() < 0.4:
            first = f"basis({size}, 0)*dag(basis({size}, 0))"
            gate += f"*(eye({size}) + (exp(1j*a) - 1)*{first})"
        return {"gate": gate, **({"subspace": kept} if kept else {})}
