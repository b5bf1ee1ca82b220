"""What a system's fields mean, worked out with Python's own parser, QuTiP and SciPy.

Nothing here is imported from the product.
"""

import functools
import warnings

import numpy as np
from scipy import integrate, linalg, ndimage, special

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip

SCALARS = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "sqrt", "hypot", "sign")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "real", "imag", "conj", "pi")},
    **{
        f"a{name}": getattr(np, f"arc{name}")
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
    },
    "sech": lambda x: 1 / np.cosh(x),
    "erf": special.erf,
    "heaviside": lambda x: float(x >= 0),
}


def _kron(*factors):
    return qutip.Qobj(qutip.tensor(*factors).full())


OPERATORS = {
    **{axis.upper(): getattr(qutip, f"sigma{axis}")() for axis in "xyz"},
    **{f"I{axis}": qutip.jmat(0.5, axis) for axis in "xyz"},
    "eye": qutip.qeye,
    "destroy": qutip.destroy,
    "basis": qutip.basis,
    "dag": lambda a: a.dag(),
    "expm": lambda a: a.expm(),
    "kron": _kron,
}


@functools.cache
def _code(text):
    return compile(text, "<field>", "eval")


def _value(data, names):
    if isinstance(data, str):
        return eval(_code(data), names)
    if isinstance(data, list):
        return np.array([_value(item, names) for item in data])
    return data


def _array(data, names):
    value = _value(data, names)
    value = value.full() if isinstance(value, qutip.Qobj) else np.asarray(value, complex)
    return value[:, 0] if value.shape[1:] == (1,) and len(value) > 1 else value


def response(filter_, steps, dt):
    """The matrix that takes the pulse that is sent to the one that is felt."""
    if not filter_:
        return np.eye(steps)
    ((kind, number),) = filter_.items()
    if kind == "impulse":
        return linalg.toeplitz(np.r_[number, np.zeros(steps)][:steps], np.zeros(steps))
    if kind == "gaussian":
        return ndimage.gaussian_filter1d(np.eye(steps), number / dt, mode="constant", truncate=12)
    # The output of a low-pass, the mean of that output over a step, and the input.
    step = linalg.expm(np.array([[-dt / number, 0, dt / number], [1, 0, 0], [0, 0, 0]]))
    output, rows = np.zeros(steps), []
    for sent in np.eye(steps):
        output, mean, _ = step @ [output, 0 * output, sent]
        rows.append(mean)
    return np.array(rows)


class Member:
    """One member of the system that `fields` describe."""

    def __init__(self, fields, values, steps):
        self.fields, self.dt = fields, fields["duration"] / steps
        self.names = names = {**SCALARS, **OPERATORS, **values}
        for name, data in fields.get("definitions", {}).items():
            names[name] = qutip.Qobj(data) if isinstance(data, np.ndarray) else _value(data, names)
        self.equation = fields.get("hamiltonian", fields.get("generator"))
        self.jumps = fields.get("jumps", [])
        self.mean_field = "expect" in f"{self.equation}{self.jumps}"
        self.responses = [response(c.get("filter"), steps, self.dt) for c in self.controls.values()]
        self._propagator = functools.cache(self._propagator)
        self.name = fields.get("fidelity", "probability")
        if "gate" in fields:
            self.gate, self.density = _array(fields["gate"], names), bool(self.jumps)
            return
        start, target = (_array(fields[name], names) for name in ("initial", "target"))
        if "hamiltonian" in fields:
            start, target = start / linalg.norm(start), target / linalg.norm(target)
        self.density = start.ndim == 2 or bool(self.jumps)
        self.traceless = start.ndim == 2 and abs(np.trace(start)) < 1e-9
        if self.traceless:
            self.name = fields.get("fidelity", "projection")
        elif self.density:
            start, target = (np.outer(x, x.conj()) if x.ndim == 1 else x for x in (start, target))
            start, target = start / np.trace(start), target / linalg.norm(target, 2)
        self.start, self.target = start, target

    @property
    def controls(self):
        return self.fields["controls"]

    def _generator(self, step, values):
        """Of a ket, or of a density matrix with its columns stacked, as QuTiP has it."""
        self.names.update(zip(self.controls, values, strict=True), t=(step + 0.5) * self.dt)
        matrix = _array(self.equation, self.names)
        if not self.density:
            return matrix if "generator" in self.fields else -1j * matrix
        jumps = [qutip.Qobj(_array(jump, self.names)) for jump in self.jumps]
        return qutip.liouvillian(qutip.Qobj(matrix), jumps).full()

    def _propagator(self, step, values):
        return linalg.expm(self.dt * self._generator(step, values))

    def _integrated(self, felt):
        def slope(_, x, step):
            state = x.reshape(self.start.shape, order="F")
            rho = state if self.density else np.outer(state, state.conj())
            self.names["expect"] = lambda a: np.real_if_close(np.trace(a.full() @ rho), 1e6).item()
            return self._generator(step, felt[step]) @ x

        x = self.start.ravel(order="F")
        for step in range(len(felt)):
            span, tolerances = (0, self.dt), {"rtol": 1e-12, "atol": 1e-13}
            x = integrate.solve_ivp(slope, span, x, "DOP853", args=(step,), **tolerances).y[:, -1]
        return x

    def _of_gate(self, whole):
        """z, or with jumps the process fidelity, from the Kraus operators."""
        levels = round(len(whole) ** 0.5) if self.density else len(whole)
        kept = np.ix_(*[self.fields.get("subspace", range(levels))] * 2)
        if not self.density:
            return np.trace(self.gate.conj().T @ whole[kept]) / len(self.gate)
        channel = qutip.Qobj(whole, dims=[[[levels], [levels]]] * 2, superrep="super")
        weights, vectors = linalg.eigh(qutip.to_choi(channel).full())
        kraus = [vector.reshape(levels, levels, order="F")[kept] for vector in vectors.T]
        traces = [abs(np.trace(self.gate.conj().T @ k)) ** 2 for k in kraus]
        return weights @ traces / len(self.gate) ** 2

    def _felt(self, pulse):
        return np.column_stack([r @ u for r, u in zip(self.responses, pulse.T, strict=True)])

    def _fidelity(self, felt):
        if self.mean_field:
            z = np.vdot(self.target.ravel(order="F"), self._integrated(felt))
        else:
            steps = [self._propagator(n, tuple(values)) for n, values in enumerate(felt)]
            whole = functools.reduce(np.matmul, steps[::-1])
            if "gate" in self.fields:
                z = self._of_gate(whole)
            else:
                z = np.vdot(self.target.ravel(order="F"), whole @ self.start.ravel(order="F"))
        if self.name == "projection":
            return z.real
        population = self.density and ("gate" in self.fields or not self.traceless)
        probability = z.real if population else abs(z) ** 2
        return probability if self.name == "probability" else np.sqrt(probability)

    def _loss(self, felt):
        fidelity = self._fidelity(felt)
        return (1 - fidelity**2) / 2 if self.name == "overlap" else 1 - fidelity

    def fidelity(self, pulse):
        return self._fidelity(self._felt(pulse))

    def loss(self, pulse):
        return self._loss(self._felt(pulse))

    def gradient(self, pulse, h=1e-4):
        felt, slopes = self._felt(pulse), np.zeros(pulse.shape)
        for place, unit in zip(np.ndindex(pulse.shape), np.eye(pulse.size), strict=True):
            slopes[place] = difference(self._loss, felt, unit.reshape(pulse.shape), h)
        return np.column_stack([g @ r for r, g in zip(self.responses, slopes.T, strict=True)])


def difference(function, x, direction, h):
    """A central difference of fourth order."""
    near, far = (function(x + k * direction) - function(x - k * direction) for k in (h, 2 * h))
    return (8 * near - far) / (12 * h)


def members_of(fields, columns, steps):
    names = [name for name in columns if name != "weight"]
    rows = zip(*(columns[name] for name in names), strict=True)
    return [Member(fields, dict(zip(names, row, strict=True)), steps) for row in rows]


def frechet(generators, slopes, start, target, dt):
    """z and ∂z/∂u[step, control], where X = generators[step] has ∂X/∂u = slopes[control]."""
    steps = [linalg.expm(dt * generator) for generator in generators]
    states = [start]
    for step in steps:
        states.append(step @ states[-1])
    bra, by_pulse = target.conj(), np.zeros((len(steps), len(slopes)), complex)
    for n in reversed(range(len(steps))):
        for k, slope in enumerate(slopes):
            change = linalg.expm_frechet(dt * generators[n], dt * slope, compute_expm=False)
            by_pulse[n, k] = bra @ change @ states[n]
        bra = bra @ steps[n]
    return np.vdot(target, states[-1]), by_pulse
