"""The axes of a NetCDF variable, also where only its cells' latitudes and longitudes give them."""

import re
from typing import Any

import numpy as np
from pyproj import CRS

from rastersar.core.arrays import Floats
from rastersar.core.grid import WGS84, crs_name
from rastersar.core.transforms import transformer
from rastersar.errors import RasterSARError, warn
from rastersar.readers.formats.netcdf_variables import (
    attrs_of,
    axis_of,
    coordinate_from,
    coordinates_of,
    grid_mapping_of,
    is_mesh,
    visible_from,
)
from rastersar.readers.georeferencing import axes
from rastersar.readers.georeferencing.mappings import declared_crs

_JITTER = 0.1  # Of a cell: how far a mesh may lie from the regular grid through it.
_DATUM_METRES = 300  # Datums differ by up to this.


def axes_of(variable: Any, crs: CRS | None, label: str) -> tuple[axes.Coordinate, axes.Coordinate]:
    pair = axes.find_axes(coordinates_of(variable))
    if pair and pair[0].dimension == pair[1].dimension:
        raise RasterSARError(
            f"{label} is a series of stations or points, not a grid: latitude and longitude both "
            f"run along '{pair[0].dimension}'. Interpolate it to a grid first, for example with "
            "gdal_grid."
        )
    meshes = meshes_of(variable)
    # Axes that only count cells leave the location to the two-dimensional coordinates.
    unnamed = pair and not pair[1].units and not pair[1].in_degrees
    counting = pair and unnamed and np.all(np.abs(np.diff(pair[1].values.astype(float))) <= 1)
    projected = crs is not None and crs.is_projected
    if pair and not (meshes and counting and (projected or not grid_mapping_of(variable, ()))):
        return pair
    if meshes:
        pair = axes.find_axes([axis for mesh in meshes if (axis := _collapsed(mesh))])
        separable = pair is not None and pair[0].dimension != pair[1].dimension
        if crs and projected and not (pair and separable and not pair[1].in_degrees):
            return _projected(variable, crs, label)
        if pair and separable:
            return pair
        mapping = grid_mapping_of(variable, ())
        own = declared_crs(mapping, [], axes.Coordinate("", "", {}, np.empty(0)), label)
        if not crs and own and own.is_projected:
            return _projected(variable, own, label)
        raise axes.not_a_grid(
            label,
            "is on a curvilinear grid: it has only two-dimensional latitudes and longitudes. If "
            "its cells are regular in some projection, give that with crs=",
        )
    if projected and (pair := _in_metres(variable)):
        warn(f"{label}: '{pair[0].name}' was taken as running north, and '{pair[1].name}' east.")
        return pair
    raise RasterSARError(
        f"{label} has no coordinates for its dimensions ({', '.join(variable.dimensions)}), so its "
        "place is unknown. Add latitude and longitude, or x and y, or convert it with "
        "gdal_translate -a_ullr."
    )


def _in_metres(variable: Any) -> tuple[axes.Coordinate, axes.Coordinate] | None:
    """The last two dimensions' axes, if they are lengths: y before x, unless named otherwise."""
    visible = visible_from(variable)
    own = [visible.get(name) for name in variable.dimensions[-2:]]
    lines = [coordinate_from(o, o.name, o[:]) for o in own if o is not None and o.ndim == 1]
    if len(lines) < 2 or not all(axes.metres_in(line.stated_units) for line in lines):
        return None
    y, x = lines[:: -1 if re.search("(?i)east|col|(^|_)x|x$", lines[0].name) else 1]
    return y, x


def meshes_of(variable: Any) -> list[Any]:
    """Its coordinates with two dimensions, or with time before those."""
    others = (other for other in visible_from(variable).values() if other.ndim in (2, 3))
    return [o for o in others if set(o.dimensions) <= set(variable.dimensions) and is_mesh(o)]


def _collapsed(mesh: Any) -> axes.Coordinate | None:
    """The axis of a two-dimensional coordinate that varies along one dimension only."""
    lead = (0,) * (mesh.ndim - 2)
    for along, size in enumerate(reversed(mesh.shape[-2:])):
        keys = ((slice(None), i)[:: -1 if along else 1] for i in (0, size // 2, size - 1))
        lines = [mesh[lead + key] for key in keys]
        if all(np.allclose(line, lines[0], rtol=1e-7, atol=0) for line in lines):
            return coordinate_from(mesh, mesh.dimensions[along - 2], lines[0])
    return None


def cells_astray(variable: Any, layout: axes.Layout, plane: tuple[str, str]) -> float:
    """How far the file's latitudes and longitudes lie from a projected grid, at most."""
    named = {axis_of(m): m for m in meshes_of(variable) if set(m.dimensions[-2:]) == set(plane)}
    grid = layout.grid
    if len(named) < 2 or grid.crs.is_geographic:
        return 0.0
    places = [(i, j) for i in {0, grid.rows // 2, grid.rows - 1} for j in {0, grid.columns - 1}]
    degrees = []
    for mesh in (named["x"], named["y"]):
        cells = (
            {plane[0]: layout.row_order[i], plane[1]: layout.column_order[j]} for i, j in places
        )
        stored = [mesh[tuple(int(cell.get(d, 0)) for d in mesh.dimensions)] for cell in cells]
        coordinate = coordinate_from(mesh, "", np.array(stored, float))
        degrees.append(np.where(np.abs(coordinate.values) <= 360, coordinate.values, np.nan))
        if not coordinate.in_degrees:
            return 0.0
    x, y = transformer(grid.crs.geodetic_crs or WGS84, grid.crs).transform(degrees[0], degrees[1])
    rows, columns = np.array(places).T
    apart = np.hypot((x - grid.x[columns]) / grid.dx, (y - grid.y[rows]) / grid.dy)
    slack = _DATUM_METRES / grid.crs.axis_info[0].unit_conversion_factor / grid.dx
    return float(apart[np.isfinite(apart) & (apart > slack)].max(initial=0))


def _projected(variable: Any, crs: CRS, label: str) -> tuple[axes.Coordinate, axes.Coordinate]:
    """The axes on which the latitudes and longitudes lie in this CRS."""
    named = {axis_of(m): m for m in meshes_of(variable) if _in_degrees(m)}
    if len(named) < 2 or named["x"].dimensions != named["y"].dimensions:
        raise axes.not_a_grid(label, "is on a curvilinear grid without latitudes and longitudes")
    lon, lat = (
        coordinate_from(mesh, "", mesh[(0,) * (mesh.ndim - 2) + (...,)]).values.astype(float)
        for mesh in (named["x"], named["y"])
    )
    lon, lat = (np.where(np.abs(degrees) <= 360, degrees, np.nan) for degrees in (lon, lat))
    fits = []
    # Files seldom say which datum their degrees are of, nor which dimension runs east.
    for datum in (crs.geodetic_crs or WGS84, WGS84):
        x, y = transformer(datum, crs).transform(lon, lat)
        for across in (1, 0):
            lines = _line(y, 1 - across), _line(x, across)
            fits.append((max(off for _, off in lines), across, [line for line, _ in lines]))
    off, across, (down_line, across_line) = min(fits, key=lambda fit: fit[0])
    if not off <= _JITTER:
        raise axes.not_a_grid(
            label,
            f"is on a curvilinear grid, whose cells are not regular in {crs_name(crs)} either. "
            "Check the CRS",
        )
    dimensions = named["x"].dimensions[-2:]
    return (
        _axis(variable, dimensions[1 - across], down_line, crs),
        _axis(variable, dimensions[across], across_line, crs),
    )


def _in_degrees(mesh: Any) -> bool:
    return axes.Coordinate(mesh.name, "", attrs_of(mesh), np.empty(0)).in_degrees


def _line(values: Floats, axis: int) -> tuple[Floats, float]:
    """Even steps along an axis of `values`, and how many steps the furthest lies from them."""
    known = np.isfinite(values)
    index = np.indices(values.shape)[axis][known]
    if not known.any() or np.ptp(index) == 0:
        return np.empty(0), np.inf
    step, first = np.polyfit(index, values[known], 1)
    noise, count = np.abs(values[known] - first - step * index).max(), values.shape[axis]
    if not noise < abs(step):
        return np.empty(0), np.inf
    middle = _roundest(first + step * (count - 1) / 2, noise)
    step = _roundest(step, 2 * noise / count)
    return middle + step * (np.arange(count) - (count - 1) / 2), float(noise / abs(step))


def _roundest(value: float, slack: float) -> float:
    forms = (round(float(value), digits) for digits in range(-4, 12))
    return next((form for form in forms if abs(form - value) <= slack), value)


def _axis(variable: Any, dimension: str, line: Floats, crs: CRS) -> axes.Coordinate:
    """The file's own axis, under any name, is more exact than its degrees if it agrees."""
    unit = crs.axis_info[0].unit_conversion_factor
    for other in visible_from(variable).values():
        if other.dimensions == (dimension,) and getattr(other.dtype, "kind", "") in ("i", "f"):
            own = coordinate_from(other, dimension, other[:])
            values = own.values.astype(float) * (axes.metres_in(own.stated_units) or unit) / unit
            if np.abs(values - line).max() <= _JITTER * abs(line[1] - line[0]):
                return axes.Coordinate(dimension, dimension, {}, values)
    return axes.Coordinate(dimension, dimension, {}, line)
