"""Where the ladders of `destroy(n)` and `create(n)` lie within an operator.

Such a ladder is an endless one that was cut, and a result holds only while its top stays empty.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence

from ensemble_ctl.expressions.algebra import Value
from ensemble_ctl.expressions.operators import Ladder, Operator

_FEWEST_LEVELS = 3  # destroy(2) is a qubit's lowering operator, and no cut of anything


def with_ladders(value: Value, function: str, arguments: Sequence[Value]) -> Value:
    """`value` with those of the `arguments` that a function, or else arithmetic, made it from."""
    if not isinstance(value, Operator) or value.shape[0] != value.shape[1]:
        return value
    operators = [each for each in arguments if isinstance(each, Operator)]
    if function in ("destroy", "create"):
        found = [Ladder(value.shape[0], 1)] * (value.shape[0] >= _FEWEST_LEVELS)
    elif function == "kron":
        found = [
            ladder._replace(
                stride=ladder.stride * math.prod(o.shape[0] for o in operators[k + 1 :])
            )
            for k, factor in enumerate(operators)
            for ladder in factor.ladders
        ]
    else:
        found = [ladder for o in operators if o.shape == value.shape for ladder in o.ladders]
    return dataclasses.replace(value, ladders=distinct(found)) if found else value


def named(value: Value, name: str) -> Value:
    if not isinstance(value, Operator) or not value.ladders:
        return value
    ladders = tuple(each._replace(name=each.name or name) for each in value.ladders)
    return dataclasses.replace(value, ladders=ladders)


def distinct(ladders: Iterable[Ladder]) -> tuple[Ladder, ...]:
    """One for each place, with the first name that it was given."""
    places: dict[tuple[int, int], Ladder] = {}
    for ladder in ladders:
        if not (known := places.get(ladder[:2])) or not known.name:
            places[ladder[:2]] = ladder
    return tuple(places.values())
