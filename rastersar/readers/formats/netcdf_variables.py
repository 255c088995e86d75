"""Finding the way round an open NetCDF file: its variables, and their axes and grid mappings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rastersar.core import metadata
from rastersar.core.dates import STANDARD, is_date
from rastersar.core.encoding import number_in
from rastersar.core.grid import WGS84, transformer
from rastersar.errors import ChoiceNeededError, RasterSARError
from rastersar.readers import axes
from rastersar.readers.choices import labels_of
from rastersar.readers.dating import dates_in
from rastersar.readers.formats.labelled import Group, Variable
from rastersar.readers.formats.model_grids import model_dates
from rastersar.readers.mappings import mapping_name
from rastersar.readers.spec import LayerSpec


def attrs_of(holder: Any) -> dict[str, Any]:
    return dict(holder.described if isinstance(holder, Group | Variable) else holder.__dict__)


def fields_of(group: Any) -> dict[str, Any]:
    """The numeric variables of two or more dimensions that are not coordinates, by path."""
    helpers = {
        name
        for variable in group.variables.values()
        for key in ("bounds", "climatology", "coordinates")
        for name in str(attrs_of(variable).get(key, "")).split()
    }
    found = {
        f"{group.path}/{name}".lstrip("/"): variable
        for name, variable in group.variables.items()
        if variable.ndim >= 2
        and getattr(variable.dtype, "kind", "") in ("i", "u", "f")
        and (name not in helpers or metadata.NAME in attrs_of(variable))
        and name != "TFLAG"
        and not name.endswith(("_bnds", "_bounds"))
        and (metadata.NAME in attrs_of(variable) or not _axis_of(variable))
    }
    for child in group.groups.values():
        found |= fields_of(child)
    return found


def _axis_of(variable: Any) -> str | None:
    return axes.axis_by_attributes(attrs_of(variable)) or axes.axis_by_name(variable.name)


def choose_variable(dataset: Any, spec: LayerSpec) -> tuple[str, Any]:
    fields = fields_of(dataset)
    named = dataset.variables.get(spec.keys.get("var"))
    if (
        named is not None
        and named.ndim >= 2
        and getattr(named.dtype, "kind", "") in ("i", "u", "f")
    ):
        return named.name, named
    if not fields:
        raise axes.not_a_grid(spec.label, "holds no variable with two dimensions")
    wanted = spec.keys.get("var", "").lstrip("/")
    if wanted:
        found = [wanted] if wanted in fields else []
        found = found or [
            path for path, v in fields.items() if wanted in (v.name, attrs_of(v).get(metadata.NAME))
        ]
    else:
        found = [p for p, v in fields.items() if axes.find_axes(coordinates_of(v))]
        found = found or [p for p in fields if not p.startswith(("XLAT", "XLONG"))] or list(fields)
    if len(found) == 1:
        return found[0], fields[found[0]]
    problem = f"has no single variable '{wanted}'. It has" if wanted else "has several variables"
    first = next(iter(found or fields))
    message = (
        f"{spec.label} {problem}: {', '.join(fields)}.\nPick one: {spec.having(var=first).text}"
    )
    raise RasterSARError(message) if wanted else ChoiceNeededError(message, "var", first)


def _visible(variable: Any) -> dict[str, Any]:
    """The variables of this one's group and of the groups above it, the nearest winning."""
    found: dict[str, Any] = {}
    group = variable.group()
    while group is not None:
        found = dict(group.variables) | found
        group = group.parent
    return found


def coordinates_of(variable: Any) -> list[axes.Coordinate]:
    found = []
    for other in _visible(variable).values():
        on_axis = other.ndim == 1 and other.dimensions[0] in variable.dimensions
        if on_axis and _axis_of(other):
            found.append(_coordinate(other, other.dimensions[0], other[:], _bounds(other)))
    return found


def _bounds(axis: Any) -> Any:
    bounds = _visible(axis).get(str(attrs_of(axis).get("bounds")))
    return None if bounds is None else np.asarray(bounds[...])


def _coordinate(
    variable: Any, dimension: str, stored: NDArray[Any], bounds: Any = None
) -> axes.Coordinate:
    attrs = attrs_of(variable)
    if {"scale_factor", "add_offset"} & set(attrs):
        stored = stored * number_in(attrs, "scale_factor", 1) + number_in(attrs, "add_offset", 0)
    return axes.Coordinate(variable.name, dimension, attrs, np.asarray(stored), bounds)


def axes_of(variable: Any, label: str) -> tuple[axes.Coordinate, axes.Coordinate]:
    found = axes.find_axes(coordinates_of(variable))
    if found and found[0].dimension == found[1].dimension:
        raise RasterSARError(
            f"{label} is a series of stations or points, not a grid: latitude and longitude both "
            f"run along '{found[0].dimension}'. Interpolate it to a grid first, for example with "
            "gdal_grid."
        )
    meshes = meshes_of(variable)
    # Axes that only count cells leave the location to the two-dimensional coordinates.
    unnamed = found and not found[1].units and not found[1].in_degrees
    counting = found and unnamed and np.all(np.abs(np.diff(found[1].values.astype(float))) <= 1)
    if found and not (meshes and counting and not grid_mapping_of(variable, ())):
        return found
    if meshes:
        found = axes.find_axes([axis for mesh in meshes if (axis := _collapsed(mesh))])
        if found and found[0].dimension != found[1].dimension:
            return found
        raise axes.not_a_grid(
            label, "is on a curvilinear grid: it has only two-dimensional latitudes and longitudes"
        )
    raise RasterSARError(
        f"{label} has no coordinates for its dimensions ({', '.join(variable.dimensions)}), so its "
        "place is unknown. Add latitude and longitude, or x and y, or convert it with "
        "gdal_translate -a_ullr."
    )


def meshes_of(variable: Any) -> list[Any]:
    """Its coordinates with two dimensions, or with time before those."""
    others = (other for other in _visible(variable).values() if other.ndim in (2, 3))
    return [o for o in others if set(o.dimensions) <= set(variable.dimensions) and _axis_of(o)]


def _collapsed(mesh: Any) -> axes.Coordinate | None:
    """The axis of a two-dimensional coordinate that varies along one dimension only."""
    lead = (0,) * (mesh.ndim - 2)
    for along, size in enumerate(reversed(mesh.shape[-2:])):
        keys = ((slice(None), i)[:: -1 if along else 1] for i in (0, size // 2, size - 1))
        lines = [mesh[lead + key] for key in keys]
        if all(np.allclose(line, lines[0], rtol=1e-7, atol=0) for line in lines):
            return _coordinate(mesh, mesh.dimensions[along - 2], lines[0])
    return None


def cells_astray(variable: Any, layout: axes.Layout, plane: tuple[str, str]) -> float:
    """How far the file's latitudes and longitudes lie from a projected grid, at most."""
    named = {_axis_of(m): m for m in meshes_of(variable) if set(m.dimensions[-2:]) == set(plane)}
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
        coordinate = _coordinate(mesh, "", np.array(stored, float))
        degrees.append(np.where(np.abs(coordinate.values) <= 360, coordinate.values, np.nan))
        if not coordinate.in_degrees:
            return 0.0
    x, y = transformer(grid.crs.geodetic_crs or WGS84, grid.crs).transform(degrees[0], degrees[1])
    rows, columns = np.array(places).T
    apart = np.hypot((x - grid.x[columns]) / grid.dx, (y - grid.y[rows]) / grid.dy)
    # Datums differ by up to a few hundred metres.
    slack = 300 / grid.crs.axis_info[0].unit_conversion_factor / grid.dx
    return float(apart[np.isfinite(apart) & (apart > slack)].max(initial=0))


def grid_mapping_of(variable: Any, axis_names: tuple[str, ...]) -> dict[str, Any]:
    visible = _visible(variable)
    named = mapping_name(str(attrs_of(variable).get("grid_mapping", "")), axis_names)
    names = (name for name in (named, "spatial_ref", "crs") if name in visible)
    return next((attrs_of(visible[name]) for name in names), {})


def time_dimension(variable: Any, extra: list[str]) -> str | None:
    """The dimension that the key `time` means, whatever the file calls it."""
    dated = (d for d in extra if any(map(is_date, steps_of(variable, d)[:1])))
    return "time" if "time" in extra else next(dated, None)


def calendar_of(variable: Any, dimension: str) -> str:
    axis = _visible(variable).get(dimension)
    if axis is None:
        return STANDARD
    return str(getattr(np.ravel(axis[:1])[0], "calendar", attrs_of(axis).get("calendar", STANDARD)))


def own_date(variable: Any) -> tuple[str, ...]:
    """Of a variable without a time dimension: that of a scalar coordinate, or of the file."""
    named = str(attrs_of(variable).get("coordinates", "")).split()
    for name, other in _visible(variable).items():
        if (
            name in (*named, "time")
            and other.size == 1
            and (
                "since" in str(attrs_of(other).get("units"))
                or getattr(other.dtype, "kind", "") == "M"
            )
        ):
            return tuple(filter(is_date, labels_of(np.ravel(other[...]), attrs_of(other))))
    return tuple(dates_in([str(attrs_of(variable.group()).get("time_coverage_start", ""))]) or ())


def steps_of(variable: Any, dimension: str) -> list[str]:
    visible = _visible(variable)
    if dates := model_dates(visible, dimension):
        return dates
    beside = (v for v in visible.values() if "since" in str(attrs_of(v).get("units")))
    for axis in (visible.get(dimension), *beside):
        if axis is not None and axis.dimensions == (dimension,):
            return labels_of(np.asarray(axis[:]), attrs_of(axis), _bounds(axis))
    return [f"#{i}" for i in range(variable.shape[variable.dimensions.index(dimension)])]
