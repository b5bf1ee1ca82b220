"""Reading the law of a parameter."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, shown, suggestion
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scope import Scope
from ensemble_ctl.model.ensemble.laws import (
    Continuous,
    Counted,
    Discrete,
    Law,
    Normal,
    Uniform,
    inside,
)

_EXAMPLE = "{uniform: [0.8, 1.2]}"
_CLOSED_QUANTILES = ("binom", "boltzmann", "geom", "nbinom", "planck", "poisson", "randint")


def read_law(field: Field, scope: Scope) -> Law:
    if isinstance(field.value, list) or not field:
        raise field.unexpected(f"a number or a law, such as {_EXAMPLE} or {{values: [1, 2]}}")
    if not isinstance(field.value, dict):
        return _constant(scope.number(field))
    if field["law"]:
        return _from_scipy(field, scope)
    field.entries(_EXAMPLE, ("uniform", "normal", "values", "weights", "law"))
    if field["values"]:
        field.entries(_EXAMPLE, ("values", "weights"))
        return _listed(field, scope)
    kind, arguments = field.only(_EXAMPLE, ("uniform", "normal", "values", "law"))
    nested = isinstance(arguments.value, list) and list in map(type, arguments.value)
    if kind == "uniform" and nested:
        return _several_intervals(arguments, scope)
    return (_normal if kind == "normal" else _uniform)(arguments, *_pair(arguments, scope, kind))


def _pair(arguments: Field, scope: Scope, kind: str) -> tuple[float, float]:
    example = "[mean, sd]" if kind == "normal" else "[low, high]"
    numbers = [scope.number(item) for item in arguments.items(example)]
    if len(numbers) != 2:
        hint = ", written with a point and not a decimal comma" if len(numbers) > 2 else ""
        raise arguments.unexpected(f"two numbers, {example}{hint}")
    return numbers[0], numbers[1]


def _constant(value: float) -> Discrete:
    return Discrete.of(np.array([[value]]))


def _require_range(field: Field, low: float, high: float) -> None:
    if low > high:
        raise field.error(
            f"the range [{low:g}, {high:g}] is upside down. Write [{high:g}, {low:g}]."
        )
    if not math.isfinite(high - low):
        raise field.unexpected("a range of finite width")


def _uniform(field: Field, low: float, high: float) -> Law:
    _require_range(field, low, high)
    return _constant(low) if low == high else Uniform.over([(low, high)])


def _several_intervals(field: Field, scope: Scope) -> Law:
    items = field.items("[[-2, -1], [1, 2]]")
    intervals = [_pair(item, scope, "uniform") for item in items]
    if len(intervals) == 1:
        return _uniform(items[0], *intervals[0])
    for item, (low, high) in zip(items, intervals, strict=True):
        _require_range(item, low, high)
        if low == high:
            raise item.error(
                f"the interval [{low:g}, {high:g}] has no width, so it would hold no members. "
                "Widen it, or list single numbers under values."
            )
    ascending = sorted(intervals)
    for (low, high), (next_low, next_high) in itertools.pairwise(ascending):
        if next_low < high:
            raise field.error(
                f"the intervals [{low:g}, {high:g}] and [{next_low:g}, {next_high:g}] overlap. "
                "Join them into one."
            )
    _require_range(field, ascending[0][0], ascending[-1][1])
    return Uniform.over(intervals)


def _normal(field: Field, mean: float, deviation: float) -> Law:
    from scipy.special import ndtri

    if not 0 <= deviation < 1e300:
        raise field.unexpected("[mean, sd] with a standard deviation that is not negative")
    if deviation == 0:
        return _constant(mean)
    return Normal(lambda units: mean + deviation * ndtri(inside(units)), bounded=(False, False))


def _listed(field: Field, scope: Scope) -> Law:
    values = np.array([scope.number(item) for item in field["values"].items("[1, 2]")])
    if not len(values):
        raise field["values"].unexpected("at least one value")
    if not field["weights"]:
        return Discrete.of(values[:, None])
    weights = np.array([scope.number(item) for item in field["weights"].items("[1, 3]")])
    if len(weights) != len(values) or weights.min() < 0 or not weights.any():
        raise field["weights"].unexpected(
            f"{len(values)} weights, one for each value, none negative and not all zero"
        )
    return Discrete.of(values[:, None], weights)


def _from_scipy(field: Field, scope: Scope) -> Law:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    known = {name: law for name, law in vars(stats).items() if isinstance(law, kinds)}
    name = str(field["law"].value)
    family = known.get("norm" if name == "normal" else name)
    if family is None:
        raise field["law"].error(f"SciPy has no law {shown(name)}. {suggestion(name, known)}")
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    continuous = isinstance(family, stats.rv_continuous)
    entries = field.entries("", ["law", *shapes, "loc", *(["scale"] if continuous else [])])
    given = {key: scope.number(entry) for key, entry in entries.items() if key != "law"}
    if missing := [shape for shape in shapes if shape not in given]:
        raise field.error(f"the law {name} needs {', '.join(missing)}. See scipy.stats.{name}.")
    if given.get("scale") == 0:
        return _constant(given.get("loc", 0.0))
    with _scipy_blamed(field, name):
        law = family(**given)
        low, high = (float(end) for end in law.support())
        if not low <= high:
            raise field.error(
                f"found {shown(given)}, which the law {name} does not allow. "
                f"See scipy.stats.{name}."
            )
        if not continuous and high - low < 1000:
            values = low + np.arange(round(high - low) + 1)
            return Discrete.of(values[:, None], _tabulated(law, low, len(values), field))
        direct = continuous or math.isinf(low) or name in _CLOSED_QUANTILES
        inverse = law.ppf if direct else _counted(law, low, field)

    def quantile(units: np.ndarray) -> np.ndarray:
        with _scipy_blamed(field, name):
            values = inverse(inside(units))
            if np.isnan(values).any():
                raise ValueError("a quantile is not a number")
        return values

    def chance(values: np.ndarray) -> np.ndarray:
        with _scipy_blamed(field, name):
            return law.pmf(values)

    quantile(np.array([0.5]))  # a law that SciPy cannot compute is refused now, not in a run
    bounded = math.isfinite(low), math.isfinite(high)
    if not continuous:
        return Counted(quantile, chance, bounded=bounded)
    return (Normal if family is stats.norm else Continuous)(quantile, bounded=bounded)


@contextlib.contextmanager
def _scipy_blamed(field: Field, name: str) -> Iterator[None]:
    """SciPy's laws warn, and their solvers give up, at extreme arguments and far in the tails."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except (ArithmeticError, ValueError, TypeError, RuntimeError, IndexError, MemoryError):
        raise field.error(
            f"SciPy cannot compute the law {name} with these numbers. Check them against "
            f"scipy.stats.{name}, or give samples of the law in a parameters_file."
        ) from None


def _tabulated(law: Any, low: float, most: int, field: Field) -> np.ndarray:
    """The weights of low, low + 1, …, until next to nothing is left."""
    weights = np.empty(0)
    while len(weights) < most and weights.sum() < 1 - 1e-12:
        more = np.arange(len(weights), min(2 * len(weights) + 1000, most))
        weights = np.append(weights, np.exp(law.logpmf(low + more)))
    if not abs(weights.sum() - 1) < 1e-5:
        raise field.error(
            f"the first {most:,} values of this law, the most that are used, do not hold its "
            "weight. Use a continuous law, or give samples in a parameters_file."
        )
    return weights


def _counted(law: Any, low: float, field: Field) -> Callable[[np.ndarray], np.ndarray]:
    """The quantiles of a law on whole numbers. SciPy's own search can sum a tail for hours."""
    edges = np.cumsum(_tabulated(law, low, limits.MEMBERS, field))
    return lambda units: low + np.searchsorted(edges, units * edges[-1])
