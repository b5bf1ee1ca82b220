"""Reading the law of a parameter."""

import math
import warnings

import numpy as np

from ensemble_ctl.errors import shown, suggestion
from ensemble_ctl.model.ensemble import Continuous, Discrete, Law, inside
from ensemble_ctl.model.fields import Field
from ensemble_ctl.model.scope import Scope

_EXAMPLE = "{uniform: [0.8, 1.2]}"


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
    example = "[mean, sd]" if kind == "normal" else "[low, high]"
    numbers = [scope.number(item) for item in arguments.items(example)]
    if len(numbers) != 2:
        hint = ", written with a point and not a decimal comma" if len(numbers) > 2 else ""
        raise arguments.unexpected(f"two numbers, {example}{hint}")
    return (_normal if kind == "normal" else _uniform)(arguments, numbers[0], numbers[1])


def _constant(value: float) -> Discrete:
    return Discrete.of(np.array([[value]]))


def _uniform(field: Field, low: float, high: float) -> Law:
    if low > high:
        raise field.error(
            f"the range [{low:g}, {high:g}] is upside down. Write [{high:g}, {low:g}]."
        )
    if not math.isfinite(high - low):
        raise field.unexpected("a range of finite width")
    if low == high:
        return _constant(low)
    return Continuous(lambda units: low + (high - low) * units, (True, True))


def _normal(field: Field, mean: float, deviation: float) -> Law:
    from scipy.special import ndtri

    if not 0 <= deviation < 1e300:
        raise field.unexpected("[mean, sd] with a standard deviation that is not negative")
    if deviation == 0:
        return _constant(mean)
    return Continuous(lambda units: mean + deviation * ndtri(inside(units)), (False, False))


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
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            law = family(**given)
            low, high = (float(end) for end in law.support())
            valid = low <= high and np.isfinite(law.ppf(0.5))
    except (ArithmeticError, ValueError, TypeError, RuntimeError, IndexError):
        valid = False
    if not valid:
        raise field.error(
            f"found {shown(given)}, which the law {name} does not allow. See scipy.stats.{name}."
        )
    if not continuous and high - low < 1000:
        values = low + np.arange(round(high - low) + 1)
        return Discrete.of(values[:, None], law.pmf(values))
    return Continuous(
        lambda units: law.ppf(inside(units)), (math.isfinite(low), math.isfinite(high))
    )
