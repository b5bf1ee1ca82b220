"""The field `maps`: arrays of one shape become a table with a member for each voxel in the mask.

Maps that do not lie on one grid are refused, since their voxels would be paired wrongly. What lies
outside the mask is never looked at, so it may be NaN.
"""

import functools
import itertools
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.expressions.fields import Field
from ensemble_ctl.files.matlab import choose_array, is_matlab, matlab_arrays
from ensemble_ctl.files.nifti import Grid, is_nifti, parse_nifti, values_and_grid
from ensemble_ctl.files.npy import in_double_precision, is_npy, npy_array
from ensemble_ctl.files.python_objects import numeric_array
from ensemble_ctl.files.tables.arrays import NAME_THE_ARRAY, NOT_MATLAB
from ensemble_ctl.files.tables.members import Columns, require_weights
from ensemble_ctl.files.text import read_bytes
from ensemble_ctl.model.schema import VOXEL_COLUMNS

_EXAMPLE = "{b1: b1.npy, mask: mask.npy}"
_POSITIONS, _INDICES = VOXEL_COLUMNS[:3], VOXEL_COLUMNS[3:]
_SAME_PLACE = 0.1  # of a voxel; headers round their numbers far more finely
_MOST_NUMBERS = 64_000_000  # voxels times maps: a gigabyte if they are complex

# What a file holds: MATLAB's arrays by name, or one array and perhaps its grid.
Content = dict[str, np.ndarray] | tuple[np.ndarray, Grid | None]


@dataclass(frozen=True)
class Map:
    field: Field
    values: np.ndarray  # without the axes of length 1, which programs add and drop freely
    grid: Grid | None


def read_maps(
    field: Field, path_of: Callable[[Field], Path], taken: Collection[str], used: Collection[str]
) -> Columns:
    """A column for each map, and for the voxels' positions and indices unless a name is `taken`.

    `path_of` finds the file that a field names, and `used` holds the names in the expressions.
    """
    entries = {name: entry for name, entry in field.entries(_EXAMPLE).items() if entry}
    if not entries:
        raise field.unexpected(f"a file for each map, such as {_EXAMPLE}")
    limits.require(len(entries), limits.PARAMETERS, "maps", "Use fewer.")
    load = functools.lru_cache(maxsize=1)(_load)  # one file often holds all the channels

    def read(name: str) -> Map:
        with entries[name].blamed():
            return _read_map(name, entries[name], lambda file: load(path_of(file)))

    first = read("mask" if "mask" in entries else next(iter(entries)))
    inside = _inside(first) if "mask" in entries else np.ones(first.values.shape, bool)
    count, remedy = int(inside.sum()), "Use a smaller mask, or larger voxels."
    limits.require(count, limits.MEMBERS, "voxels", remedy)
    limits.require(count * len(entries), _MOST_NUMBERS, "values in all the maps", remedy)

    columns, placed = {}, first
    for name in [name for name in entries if name != "mask"]:
        each = read(name)
        _require_same_shape(each, first)
        placed = _better_placed(placed, each)
        columns[name] = _column(name, each, inside)
    places = _places(placed, inside, set(used) - {*taken, *entries})
    if "x" in columns and "y" in columns:  # they tell the voxels apart already
        places = {name: values for name, values in places.items() if name in used}
    columns |= {k: v for k, v in places.items() if k not in taken and k not in columns}
    if not columns.keys() - {"weight"}:
        raise field.error(f"no map is a parameter. Add one, as in {_EXAMPLE}.")
    return columns


def _load(path: Path) -> Content:
    data, source = read_bytes(path), str(path)
    if is_npy(data):
        return npy_array(data, source), None
    if is_matlab(data):
        return matlab_arrays(data, source)
    if is_nifti(data):
        return parse_nifti(data, source)
    raise InputError(
        f"{source}: it is no .npy array, MATLAB file (-v6 or -v7) or NIfTI image (.nii, .nii.gz). "
        "Save it as one of them. A table with a row for each member goes under parameters_file."
    )


def _read_map(name: str, entry: Field, load: Callable[[Field], Content]) -> Map:
    """A map from a path, from {file, array, index}, or from Python."""
    given = entry.value
    content: Content
    if isinstance(given, dict):
        entry.entries("{file: b1.mat, array: B1, index: 0}", ("file", "array", "index"))
        content = load(entry["file"])
    elif isinstance(given, str | os.PathLike):
        content = load(entry)
    elif hasattr(given, "dataobj") and "sform_code" in given.header:
        content = values_and_grid(given)
    elif (numbers := numeric_array(given)) is not None and numbers.size:
        content = numbers, None
    else:
        raise entry.unexpected("the path of a .npy, MATLAB or NIfTI file, or an array of numbers")

    source = shown(entry["file"].value or given, 200) if not hasattr(given, "shape") else name
    if isinstance(content, dict):
        chosen = str(entry["array"].value) if entry["array"] else name if name in content else None
        content = choose_array(content, source, chosen, NAME_THE_ARRAY), None
    elif entry["array"]:
        raise InputError(f"{source}: {NOT_MATLAB}")
    values, grid = content
    if entry["index"]:
        index, length = entry["index"].value, values.shape[-1]
        if type(index) is not int or not 0 <= index < length:
            raise entry["index"].unexpected(f"a place on the last axis, from 0 to {length - 1}")
        values = values[..., index]
        if grid and values.ndim < 3:  # a slice of space, not a channel or an echo
            grid = _slice_of(grid, index)
    if grid:
        grid = grid._replace(shape=values.shape)
        if not np.isfinite(grid.affine).all():
            raise InputError(f"{source}: its header gives its voxels no place. Save it again.")
    return Map(entry, np.atleast_1d(values.squeeze()), grid)


def _slice_of(grid: Grid, index: int) -> Grid:
    affine = grid.affine.copy()
    with np.errstate(all="ignore"):
        affine[:, 3] += index * affine[:, len(grid.shape) - 1]
    return grid._replace(affine=affine)


def _inside(mask: Map) -> np.ndarray:
    """Any number but 0 and NaN is inside."""
    with np.errstate(invalid="ignore"):
        inside = (mask.values != 0) & ~np.isnan(mask.values)
    if not inside.any():
        raise mask.field.error("it is 0 everywhere, so there are no members. Check the file.")
    values = mask.values[inside]
    if (values != values[0]).any():
        notice(
            f"{mask.field.place}: it holds several values, and every voxel that is not 0 was taken "
            "as a full member. To weigh the voxels, add a map named weight."
        )
    return inside


def _require_same_shape(each: Map, first: Map) -> None:
    shape, wanted = each.values.shape, first.values.shape
    if shape == wanted:
        return
    remedy = "Resample the maps to one grid."
    if shape[:-1] == wanted:
        remedy = "Choose along its last axis, as in {file: FILE, index: 0}."
    elif sorted(shape) == sorted(wanted):
        remedy = "Put its axes in the same order."
    raise each.field.error(
        f"it has the shape {shape}, but {first.field.path[-1]} has {wanted}. {remedy}"
    )


def _better_placed(placed: Map, each: Map) -> Map:
    """The map that says more of where the voxels lie. Two that both say so must agree."""
    if not each.grid or not placed.grid:
        return each if each.grid else placed
    if not (each.grid.has_origin and placed.grid.has_origin):
        return each if each.grid.has_origin else placed
    distance = np.abs(_corners(each.grid) - _corners(placed.grid)).max()
    if distance > _SAME_PLACE * np.linalg.norm(placed.grid.affine[:, :3], axis=0).min():
        raise each.field.error(
            f"its header puts its voxels up to {1e3 * distance:.3g} mm from those of "
            f"{placed.field.path[-1]}. Resample the maps to one grid, with one orientation."
        )
    return placed if placed.grid.has_unit else each


def _corners(grid: Grid) -> np.ndarray:
    ends = [sorted({0, length - 1}) for length in grid.shape]
    return _positions(grid, np.array(list(itertools.product(*ends))).T)


def _positions(grid: Grid, indices: np.ndarray) -> np.ndarray:
    """[3, voxel] in metres, from [axis, voxel]. Axes after the third are no directions in space."""
    in_space = indices[:3]
    return grid.affine[:, : len(in_space)] @ in_space + grid.affine[:, 3:]


def _column(name: str, each: Map, inside: np.ndarray) -> np.ndarray:
    values = in_double_precision(each.values[inside])
    bad, wanted = ~np.isfinite(values), "a finite number"
    if name == "weight" and not bad.any():
        bad, wanted = (values.real < 0) | (values.imag != 0), "a weight of 0 or more"
    if bad.any():
        first = int(np.argmax(bad))
        raise each.field.error(
            f"found {values[first]} at voxel {np.argwhere(inside)[first].tolist()}, counted from "
            f"0, and expected {wanted}. Correct it, or give a mask that leaves out such voxels "
            f"({bad.sum():,} in all)."
        )
    if name != "weight":
        return values
    with each.field.blamed():
        require_weights(values.real)
    return values.real.copy()


def _places(placed: Map, inside: np.ndarray, used: Collection[str]) -> Columns:
    """The voxels' positions if the maps tell them, and their indices in a plane or a volume."""
    places: Columns = {}
    if grid := placed.grid:
        indices = np.array(np.nonzero(inside.reshape(grid.shape)))
        places |= zip(_POSITIONS, _positions(grid, indices), strict=True)
        lacking = "unit of length" if not grid.has_unit else "" if grid.has_origin else "origin"
        if lacking and any(name in used for name in _POSITIONS):
            taken_as = "was centred on 0" if grid.has_unit else "was taken to be in millimetres"
            notice(f"{placed.field.place}: its header states no {lacking}, so it {taken_as}.")
    if 2 <= inside.ndim <= len(_INDICES):
        places |= zip(_INDICES, np.array(np.nonzero(inside), float), strict=False)
    return places
