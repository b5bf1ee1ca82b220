"""From the fields that say what differs between members, to an Ensemble."""

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.expressions import scalars, syntax
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scalars import PARAMETER
from ensemble_ctl.expressions.scope import BUILT_IN, Scope
from ensemble_ctl.model.ensemble.ensemble import Discrete, Ensemble
from ensemble_ctl.model.ensemble.laws import read_law
from ensemble_ctl.model.names import names_used
from ensemble_ctl.model.schema import SCORE_COLUMNS


def read_ensemble(root: Field, scope: Scope) -> Ensemble:
    entries = root["parameters"].entries("omega: {uniform: [0.8, 1.2]}")
    columns = _measured_columns(root)
    weights = columns.pop("weight", None)
    named = [*entries.items(), *((name, root["parameters_file"]) for name in columns)]
    limits.require(len(named), limits.PARAMETERS, "parameters", "Use fewer.")
    for index, (name, field) in enumerate(named):
        if name in (*SCORE_COLUMNS, "weight"):
            raise field.error(f"{name} names a column of members.csv. Rename this parameter.")
        if index < len(entries) or syntax.is_name(name):
            scope.declare(name, field, scalars.variable(PARAMETER, index))
    laws = [read_law(field, scope) for field in entries.values()]
    if columns:
        laws.append(Discrete.of(np.column_stack(list(columns.values())), weights))
    return Ensemble(tuple(name for name, _ in named), tuple(laws))


def _measured_columns(root: Field) -> dict[str, np.ndarray]:
    """The columns of `parameters_file`, in the letter case in which the expressions spell them."""
    columns = root["parameters_file"].value or {}
    taken = {*BUILT_IN, *columns}
    for group in ("parameters", "definitions", "controls"):
        taken.update(root[group].entries("a: 1"))
    used = names_used(root) if columns else set()
    unknown = used - taken
    spelt = {}
    for name, values in columns.items():
        alike = [word for word in unknown if word.casefold() == syntax.plain(name).casefold()]
        twins = [other for other in columns if other.casefold() == name.casefold()]
        rename = len(alike) == len(twins) == 1 and name not in used
        spelt[alike[0] if rename else name] = values
    return spelt
