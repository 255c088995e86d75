"""Finding the way round an open NetCDF file: its variables, and their axes and grid mappings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rastersar.core import metadata
from rastersar.core.encoding import number_in
from rastersar.errors import ChoiceNeededError, RasterSARError
from rastersar.readers.formats.labelled import Group, Variable
from rastersar.readers.georeferencing import axes
from rastersar.readers.georeferencing.mappings import mapping_name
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
    by_name = {
        f"{group.path}/{name}".lstrip("/"): variable
        for name, variable in group.variables.items()
        if variable.ndim >= 2
        and getattr(variable.dtype, "kind", "") in ("i", "u", "f")
        and (name not in helpers or metadata.NAME in attrs_of(variable))
        and name != "TFLAG"
        and not name.endswith(("_bnds", "_bounds"))
        and (metadata.NAME in attrs_of(variable) or not is_mesh(variable))
    }
    for child in group.groups.values():
        by_name |= fields_of(child)
    return by_name


def axis_of(variable: Any) -> str | None:
    return axes.axis_by_attributes(attrs_of(variable)) or axes.axis_by_name(variable.name)


def is_mesh(variable: Any) -> bool:
    """Is this variable of several dimensions a coordinate? On lat and lon, y is a response."""
    if variable.name not in ("x", "y", "X", "Y") or axes.axis_by_attributes(attrs_of(variable)):
        return axis_of(variable) is not None
    return axes.find_axes(coordinates_of(variable)) is None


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
        matches = [wanted] if wanted in fields else []
        matches = matches or [
            path for path, v in fields.items() if wanted in (v.name, attrs_of(v).get(metadata.NAME))
        ]
    else:
        matches = [p for p, v in fields.items() if axes.find_axes(coordinates_of(v))]
        matches = (
            matches or [p for p in fields if not p.startswith(("XLAT", "XLONG"))] or list(fields)
        )
    if len(matches) == 1:
        return matches[0], fields[matches[0]]
    problem = f"has no single variable '{wanted}'. It has" if wanted else "has several variables"
    first = next(iter(matches or fields))
    message = (
        f"{spec.label} {problem}: {', '.join(fields)}.\nPick one: {spec.having(var=first).text}"
    )
    raise RasterSARError(message) if wanted else ChoiceNeededError(message, "var", first)


def visible_from(variable: Any) -> dict[str, Any]:
    """The variables of this one's group and of the groups above it, the nearest winning."""
    visible: dict[str, Any] = {}
    group = variable.group()
    while group is not None:
        visible = dict(group.variables) | visible
        group = group.parent
    return visible


def coordinates_of(variable: Any) -> list[axes.Coordinate]:
    coordinates, spare = [], []
    for other in visible_from(variable).values():
        on_axis = other.ndim == 1 and other.dimensions[0] in variable.dimensions
        if on_axis and axis_of(other):
            coordinates.append(
                coordinate_from(other, other.dimensions[0], other[:], bounds_of(other))
            )
        elif other.shape[1:] == (2,) and other.dimensions[0] in variable.dimensions:
            name, _, ending = other.name.rpartition("_")
            if ending in ("bounds", "bnds") and axes.axis_by_name(name):  # As HARP has them.
                edges = np.asarray(other[...])
                centres = edges.mean(axis=1)
                spare.append(
                    axes.Coordinate(name, other.dimensions[0], attrs_of(other), centres, edges)
                )
    return coordinates + [
        c for c in spare if c.dimension not in {own.dimension for own in coordinates}
    ]


def bounds_of(axis: Any) -> Any:
    bounds = visible_from(axis).get(str(attrs_of(axis).get("bounds")))
    return None if bounds is None else np.asarray(bounds[...])


def coordinate_from(
    variable: Any, dimension: str, stored: NDArray[Any], bounds: Any = None
) -> axes.Coordinate:
    attrs = attrs_of(variable)
    if {"scale_factor", "add_offset"} & set(attrs):
        stored = stored * number_in(attrs, "scale_factor", 1) + number_in(attrs, "add_offset", 0)
    return axes.Coordinate(variable.name, dimension, attrs, np.asarray(stored), bounds)


def grid_mapping_of(variable: Any, axis_names: tuple[str, ...]) -> dict[str, Any]:
    visible = visible_from(variable)
    named = mapping_name(str(attrs_of(variable).get("grid_mapping", "")), axis_names)
    names = (name for name in (named, "spatial_ref", "crs") if name in visible)
    return next((attrs_of(visible[name]) for name in names), {})
