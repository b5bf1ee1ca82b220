"""Our own algorithm in JAX: jit, scan and grad, in any of the variants."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from benchmark.jax_layouts import LAYOUTS, Last, Tree
from benchmark.jax_variants import Variant
from benchmark.model import Gradient, Model

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_cpu_enable_async_dispatch", False)

Step = Callable[[Tree, list[Tree]], Tree]
"""From the state and the coefficients to the next state."""


def _plus(x: Tree, factor: Tree, y: Tree) -> Tree:
    return jax.tree.map(lambda left, right: left + factor * right, x, y)


def _times(factor: Tree, x: Tree) -> Tree:
    return jax.tree.map(lambda part: factor * part, x)


def _series(layout: Last, variant: Variant, order: int) -> Step:
    weights = np.array([1 / math.factorial(k) for k in range(order + 1)])

    def over_orders(body: Callable[..., Tree], carry: Tree, weights: Tree, *tapes: Tree) -> Tree:
        """A scan over the orders, or the same loop written out; its tape is then a list."""
        if variant.orders == "scanned":
            rows = weights, *tapes
            return jax.lax.scan(lambda c, row: body(c, *row), carry, rows, reverse=not tapes)
        tape, ranks = [None] * order, range(order)
        for k in ranks if tapes else reversed(ranks):
            carry, tape[k] = body(carry, weights[k], *(each[k] for each in tapes))
        return carry, tape

    def horner(x: Tree, a: Tree) -> tuple[Tree, Tree]:
        def lower(w: Tree, weight: Tree) -> tuple[Tree, Tree]:
            return _plus(layout.apply(a, w), weight, x), w

        return over_orders(lower, _times(weights[-1], x), weights[:-1])

    def forward(x: Tree, a: Tree) -> Tree:
        return horner(x, a)[0]

    def adjoint(saved: tuple[Tree, Tree], y: Tree) -> tuple[Tree, Tree]:
        """The kernel's own reverse pass, in place of the one that JAX would derive."""
        x, a = saved

        def higher(carry: Tree, weight: Tree, w: Tree) -> tuple[Tree, None]:
            y, total, slopes = carry
            by_a, y = jax.vjp(layout.apply, a, w)[1](y)
            return (y, _plus(total, weight, y), _plus(slopes, 1, by_a)), None

        first = y, y, jax.tree.map(jnp.zeros_like, a)
        return over_orders(higher, first, weights[1:], horner(x, a)[1])[0][1:]

    by_hand = jax.custom_vjp(forward)
    by_hand.defvjp(lambda x, a: (forward(x, a), (x, a)), adjoint)
    chosen = by_hand if variant.reverse == "adjoint" else forward
    return lambda x, c: chosen(x, layout.build(c))


def _folded(layout: Last, order: int) -> Step:
    """Where A² is a number, the even and the odd terms are each a series in that number."""
    matrices = layout.matrices
    gram = np.einsum("kij,lji->kl", matrices, matrices).real / matrices.shape[1]

    def step(x: Tree, c: list[Tree]) -> Tree:
        square = sum(gram[k, j] * c[k] * c[j] for k, j in zip(*np.nonzero(gram), strict=True))
        sums: dict[int, Tree] = {}
        for k in reversed(range(order + 1)):
            weight = 1 / math.factorial(k)
            sums[k % 2] = (
                sums[k % 2] * layout.by_member(square) + weight if k < order - 1 else weight
            )
        return _plus(_times(sums[0], x), sums[1], layout.apply(layout.build(c), x))

    return step


def compiled(model: Model, pulse: np.ndarray, variant: Variant, order: int) -> Gradient:
    if variant.numbers == "complex":
        model = model.in_complex_numbers() or model
    layout = LAYOUTS[variant.layout](model)
    step = _folded(layout, order) if variant.folded else _series(layout, variant, order)
    start = layout.packed(np.repeat(model.start[..., None], len(model.weights), axis=2))

    def loss(pulse: Tree, amplitudes: list[Tree]) -> Tree:
        def advance(x: Tree, u: Tree) -> tuple[Tree, None]:
            terms = zip(amplitudes, model.controls, strict=True)
            return step(x, [a if control is None else a * u[control] for a, control in terms]), None

        if variant.reverse == "checkpoint":
            advance = jax.checkpoint(advance, prevent_cse=False)
        end = layout.unpacked(jax.lax.scan(advance, start, list(pulse.T))[0])
        return model.weights @ model.loss(jnp.einsum("nc,ncm->m", model.readout, end))

    amplitudes = [jnp.asarray(row) for row in model.amplitudes]
    function = jax.jit(jax.value_and_grad(loss)).lower(pulse, amplitudes).compile()

    def gradient(pulse: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = function(pulse, amplitudes)
        return float(value), np.asarray(slopes)

    return gradient
