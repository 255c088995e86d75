"""A user's `xarray.Dataset`, brought to the form of a stack."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from rastersar.core import metadata
from rastersar.core.arrays import Ints, Raster
from rastersar.core.classes import flagged
from rastersar.core.dates import STANDARD, Dates, is_date, some
from rastersar.core.encoding import decoded
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError, warn
from rastersar.readers.choices import require_stamped
from rastersar.readers.dates.axis import MISSING, labels_of
from rastersar.readers.formats.labelled import Group
from rastersar.readers.formats.netcdf_times import valid_times
from rastersar.readers.georeferencing import axes
from rastersar.readers.georeferencing.mappings import declared_crs, mapping_name

_CRS_CURE = 'Set it first: stack = stack.rio.write_crs("EPSG:CODE")'


def as_stack(dataset: xr.Dataset, with_results: bool = False, uniform: Sequence[str] = ()) -> Stack:
    """A model's results, such as those in results.nc, count as layers only `with_results`.

    The variables that may be `uniform` count also if they have one value for all cells.
    """
    if not isinstance(dataset, xr.Dataset):
        raise RasterSARError(
            f"A stack is an xarray.Dataset, not a {type(dataset).__name__}. Make one with "
            "rastersar.load."
        )
    y, x = _axes(dataset)
    layers = {
        str(name): dataset.variables[name]
        for name in dataset.data_vars
        if {y.dimension, x.dimension} <= set(dataset.variables[name].dims)
        and (with_results or metadata.RESULT not in dataset.variables[name].attrs)
    }
    if not layers:
        raise RasterSARError("The stack has no variable on its grid. Make one with rastersar.load.")
    plane = {axis.dimension: len(axis.values) for axis in (y, x)}
    for name in (name for name in uniform if name in dataset.variables and name not in layers):
        layers[name] = dataset.variables[name].set_dims({**dataset[name].sizes, **plane})
    first = next(iter(layers.values()))
    named = first.attrs.get("grid_mapping") or first.encoding.get("grid_mapping")
    named = mapping_name(str(named or ""), (y.name, x.name))
    holders = (dataset.variables.get(name) for name in (named, "spatial_ref", "crs"))
    mapping = next((holder.attrs for holder in holders if holder is not None), {})
    crs = declared_crs(mapping, [first.attrs, dataset.attrs], x, "The stack")
    y, x = axes.centred(y, x, [first.attrs, dataset.attrs], mapping, "The stack")
    layout = axes.locate(y, x, crs, mapping, "The stack", _CRS_CURE)
    if any(layout.cut):
        raise RasterSARError(
            f"The stack has uneven steps. {layout.notes[-1]} Select that part, or regrid it first."
        )
    if axes.GUESSED_DEGREES in layout.notes:
        warn(f"The stack: {axes.GUESSED_DEGREES}")
    rasters, attrs, around = {}, {}, {}
    clock, dates, order = _time_axis(dataset, list(layers.values()))
    for name, variable in layers.items():
        raster = _plane(name, variable, y.dimension, x.dimension, clock)
        raster = _in_order(raster, order, -3) if raster.ndim == 3 else raster
        name = str(variable.attrs.get(metadata.NAME, name)) if name.startswith("layer_") else name
        rasters[name] = _in_order(_in_order(raster, layout.row_order, -2), layout.column_order, -1)
        if callable(reader := variable.encoding.get(metadata.SURROUNDINGS)):
            around[name] = reader
        keys = (*metadata.STORED, metadata.FILES)
        attrs[name] = metadata.kept(variable.attrs, keys) | flagged(
            variable.encoding | variable.attrs
        )
    grid = layout.grid
    own = y.values[layout.row_order], x.values[layout.column_order]
    near = all(np.abs(a - b).max() < grid.dx for a, b in zip(own, (grid.y, grid.x), strict=True))
    return Stack(grid, rasters, attrs, own if near else None, dates, surroundings=around)


def _axes(dataset: xr.Dataset) -> tuple[axes.Coordinate, axes.Coordinate]:
    pair = axes.find_axes(
        [
            axes.Coordinate(
                str(name),
                str(variable.dims[0]),
                variable.attrs,
                variable.values,
                _bounds(dataset, variable),
            )
            for name, variable in dataset.variables.items()
            if variable.ndim == 1 and variable.dtype.kind in "iuf"
        ]
    )
    if pair is None or pair[0].dimension == pair[1].dimension:
        raise RasterSARError(
            "The stack has no x and y (or longitude and latitude) coordinates, so north is "
            "unknown. Add them with stack.assign_coords, or use rastersar.load."
        )
    return pair


def _bounds(dataset: xr.Dataset, axis: xr.Variable) -> Any:
    name = axis.attrs.get("bounds", axis.encoding.get("bounds"))
    return dataset.variables[name].values if name in dataset.variables else None


def _time_axis(dataset: xr.Dataset, layers: list[xr.Variable]) -> tuple[str, Dates | None, Ints]:
    """The dimension of several dates if there is one, the dates, and their rising order."""
    for name in dict.fromkeys(str(dimension) for layer in layers for dimension in layer.dims):
        if name not in dataset.variables or dataset.sizes[name] < 2:
            continue
        values, attrs = dataset[name].values, dataset[name].attrs
        calendar = str(getattr(values[0], "calendar", attrs.get("calendar", STANDARD)))
        labels = labels_of(values, attrs, _bounds(dataset, dataset.variables[name]), name)
        if MISSING in labels:
            require_stamped(labels, "The stack", name)
        labels = _valid_times(dataset, layers, name) or labels
        if not (all(map(is_date, labels)) or (name == "time" and values.dtype.kind in "iuf")):
            continue
        order = np.argsort(labels if is_date(labels[0]) else values, kind="stable")
        dates = Dates.of([labels[i] for i in order], calendar)
        if twice := [a for a, b in pairwise(dates.labels) if a == b]:
            raise RasterSARError(
                f"The stack has {some(twice)} more than once along '{name}'. Keep one of each: "
                f"stack.drop_duplicates('{name}')"
            )
        return name, dates, order
    return "", None, np.empty(0, np.int64)


def _valid_times(dataset: xr.Dataset, layers: list[xr.Variable], clock: str) -> list[str] | None:
    """Of a forecast, whose axis may hold the times at which it started."""
    layer = next(layer for layer in layers if clock in layer.dims)
    picks = {str(name): [0] for name in layer.dims if dataset.sizes[name] == 1}
    return valid_times(Group({"/": dataset}).variables, clock, picks)


def _plane(name: str, variable: xr.Variable, y: str, x: str, clock: str) -> Raster:
    kept = tuple(dimension for dimension in (clock, y, x) if dimension in variable.dims)
    extra = [dimension for dimension in variable.dims if dimension not in kept]
    for dimension in extra:
        if variable.sizes[dimension] != 1:
            raise RasterSARError(
                f"{name} has {variable.sizes[dimension]} steps along '{dimension}'. Pick one or "
                f"average them: stack.isel({dimension}=0)  or  stack.mean('{dimension}')"
            )
    if variable.dtype.kind not in "biuf":
        raise RasterSARError(f"{name} is not numeric. Leave it out: stack.drop_vars('{name}')")
    if variable.dims != kept:
        variable = variable.squeeze(extra).transpose(*kept)
    return decoded(name, variable)


def _in_order(raster: Raster, order: Ints, axis: int) -> Raster:
    """Reordered along an axis, as a view where that is possible."""
    steps = set(np.diff(order).tolist())
    if steps <= {1}:
        return raster
    index = slice(None, None, -1) if steps == {-1} else order
    return raster[(..., index, *[slice(None)] * (-1 - axis))]
