"""From the fields that say what differs between members, to an Ensemble.

It takes two steps. Noise needs the duration, and the duration may use parameters.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import notice
from ensemble_ctl.expressions import scalars, syntax
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.expressions.scalars import NOISE, PARAMETER
from ensemble_ctl.expressions.scope import BUILT_IN, Scope
from ensemble_ctl.model.ensemble.ensemble import Ensemble
from ensemble_ctl.model.ensemble.law_fields import read_law
from ensemble_ctl.model.ensemble.laws import Discrete
from ensemble_ctl.model.ensemble.noise import Process
from ensemble_ctl.model.ensemble.spectrum import EXAMPLE, read_spectrum
from ensemble_ctl.model.names import PARTS, names_used
from ensemble_ctl.model.schema import SCORE_COLUMNS

Columns = dict[str, np.ndarray]

_TABLES = ("parameters_file", "maps")
_NAMING = ("parameters", "definitions", "controls", "unknowns", "noise")
_POSITIONS = ("x", "y", "z", "voxel_i", "voxel_j", "voxel_k")  # the reader of maps adds these
_MOST_PROCESSES = 32  # each takes up to 540 axes, and SciPy's Sobol sequence has 21,201


def read_ensemble(root: Field, scope: Scope) -> Ensemble:
    """The laws of the parameters, whose names are declared in `scope`."""
    entries = root["parameters"].entries("omega: {uniform: [0.8, 1.2]}")
    tables = {key: _spelt_as_used(root, key) for key in _TABLES if root[key].value}
    weights = {key: columns.pop("weight", None) for key, columns in tables.items()}
    count = len(entries) + sum(len(real_columns(columns)) for columns in tables.values())
    limits.require(count, limits.PARAMETERS, "parameters", "Use fewer.")
    names: list[str] = []
    for name, field in entries.items():
        _declare(scope, name, field, len(names))
        names.append(name)
    for key, columns in tables.items():
        for name, column in columns.items():
            if syntax.is_name(name):
                _declare(scope, name, root[key], len(names), np.iscomplexobj(column))
            names.extend(real_columns({name: column}))
    laws = [read_law(field, scope) for field in entries.values()]
    for key, columns in tables.items():
        if real := real_columns(columns):
            used = names_used(root)
            read = [index for index, name in enumerate(real) if syntax.plain(name) in used]
            laws.append(Discrete.of(np.column_stack(list(real.values())), weights[key], read))
    return Ensemble(tuple(names), tuple(laws))


def add_noise(ensemble: Ensemble, root: Field, scope: Scope, duration: float) -> Ensemble:
    """`ensemble` with the processes of `noise`. Process k is declared as the NOISE variable k."""
    entries = root["noise"].entries(f"beta: {EXAMPLE}")
    if not entries:
        return ensemble
    with root["noise"].blamed():
        limits.require(len(entries), _MOST_PROCESSES, "processes", "Use fewer.")
    for index, (name, entry) in enumerate(entries.items()):
        scope.declare(name, entry, scalars.variable(NOISE, index))
    processes = []
    for name, entry in entries.items():
        with np.errstate(all="ignore"):
            processes.append(Process.of(name, read_spectrum(entry, scope), duration))
        if not processes[-1].variance:
            notice(f"{entry.place}: its spectrum is 0 over the whole band, so there is no noise.")
    return dataclasses.replace(ensemble, noise=tuple(processes))


def real_columns(columns: Mapping[str, np.ndarray]) -> Columns:
    """The columns as parameters: a complex one, NAME, becomes NAME.real and NAME.imag."""
    real: dict[str, np.ndarray] = {}
    for name, column in columns.items():
        if np.iscomplexobj(column):
            real |= {f"{name}.{part}": getattr(column, part) for part in PARTS}
        else:
            real[name] = column
    return real


def _declare(scope: Scope, name: str, field: Field, index: int, is_complex: bool = False) -> None:
    if name in (*SCORE_COLUMNS, "weight"):
        raise field.error(f"{name} names a column of members.csv. Rename this parameter.")
    value = scalars.variable(PARAMETER, index)
    if is_complex:
        value += scalars.constant(1j) * scalars.variable(PARAMETER, index + 1)
    scope.declare(name, field, value)


def _spelt_as_used(root: Field, key: str) -> Columns:
    """The columns of a table, in the letter case in which the expressions spell them."""
    columns = root[key].value
    taken = {*BUILT_IN, *(name for table in _TABLES for name in root[table].value or ())}
    for group in _NAMING:
        taken.update(root[group].entries("a: 1"))
    used = names_used(root)
    spelt = {}
    for name, values in columns.items():
        alike = [word for word in used - taken if word.casefold() == syntax.plain(name).casefold()]
        twins = [other for other in columns if other.casefold() == name.casefold()]
        added = key == "maps" and name in _POSITIONS
        rename = len(alike) == len(twins) == 1 and name not in used and not added
        spelt[alike[0] if rename else name] = values
    return spelt
