"""Features that would be mixed or counted twice: a place's rows, and polygons within others."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from rastersar.core.arrays import Floats, Ints
from rastersar.core.grid import Grid
from rastersar.errors import warn
from rastersar.readers.formats.features import attributes_of
from rastersar.readers.spec import LayerSpec
from rastersar.readers.tables.repeats import doubts_of_rows
from rastersar.readers.tables.where import EVERY, coded
from rastersar.readers.vectors.placing import POINTS, POLYGONS, clipped

AVERAGES = "mean", "point_mean", "mode"
_POLYGONS_COMPARED = 2000  # With their neighbours, outline by outline.
_SLIVER = 0.05  # Of the smaller polygon. Borders that were drawn twice overlap a little.


def warn_of_repeats(table: Any, places: Ints, spec: LayerSpec, label: str, way: str) -> None:
    """`places` has one number for the rows of one geometry. `way` is how they will be measured."""
    for doubt in doubts_of_rows(places, _beside_the_field(table, spec), spec, way in AVERAGES):
        warn(f"{label}: {doubt}")


def warn_of_doubles(
    table: Any, shapes: Any, spec: LayerSpec, label: str, way: str, grid: Grid
) -> None:
    """Of repeats, and of polygons within others. `shapes` are the table's, made valid."""
    field = spec.keys.get("field")
    if not field and way != "count":
        return
    warn_of_repeats(table, places := _places(shapes), spec, label, way)
    areas = np.flatnonzero(shapely.get_dimensions(shapes) == POLYGONS)
    if not (field and len(areas)) or any(text.endswith(f":{EVERY}") for text in spec.where):
        return
    areas = areas[np.unique(places[areas], return_index=True)[1]]  # The others were just named.
    parts, owners = clipped(shapes[areas], table.crs, grid)
    outer, inner = _overlapping(parts, areas[owners])
    if len(inner):
        done = "mixed with" if way in AVERAGES else "added to"
        level = _level(_beside_the_field(table, spec), outer, inner) or "COLUMN:VALUE"
        warn(
            f"{label}: {len(np.unique(inner)):,} polygons lie within others or overlap them, so "
            f"their {field} was {done} that of the others. "
            f"Keep one set of them, as in {spec.narrowed(level).text}; or add "
            f"where={field}:{EVERY} if all are meant."
        )


def numbered(points: Floats) -> Ints:
    """The same number for the same of (points, 2)."""
    return np.asarray(pd.factorize(points[:, 0] + 1j * points[:, 1])[0])


def _beside_the_field(table: Any, spec: LayerSpec) -> dict[str, Any]:
    names = attributes_of(table)
    return {str(name): table[name].to_numpy() for name in names if name != spec.keys.get("field")}


def _places(shapes: Any) -> Ints:
    """The same number for the same geometry."""
    if np.all(shapely.get_type_id(shapes) == POINTS):
        return numbered(shapely.get_coordinates(shapes))
    return np.asarray(pd.factorize(shapely.to_wkb(shapes))[0])


def _overlapping(parts: Any, owners: Ints) -> tuple[Ints, Ints]:
    """Pairs of features, the larger first: all that are nested, and a sample of other overlaps."""
    areas = shapely.area(parts)
    within = shapely.STRtree(shapely.point_on_surface(parts)).query(parts, "contains_properly")
    sample = np.arange(0, len(parts), len(parts) // _POLYGONS_COMPARED + 1)
    one, other = shapely.STRtree(parts).query(parts[sample], "overlaps")
    one = sample[one]
    shared = shapely.area(shapely.intersection(parts[one], parts[other]))
    real = shared > _SLIVER * np.minimum(areas[one], areas[other])
    pairs = np.hstack([within, [one[real], other[real]]])
    pairs = pairs[:, owners[pairs[0]] != owners[pairs[1]]]
    larger, smaller = np.where(areas[pairs[0]] < areas[pairs[1]], pairs[::-1], pairs)
    return owners[larger], owners[smaller]


def _level(columns: dict[str, Any], outer: Ints, inner: Ints) -> str:
    """COLUMN:VALUE for the inner ones, by the simplest column that tells each pair apart."""
    found = []
    for name, column in columns.items():
        codes, texts = coded(column)
        if np.all(codes[outer] != codes[inner]) and len(texts) < len(codes):
            found.append((len(texts), f"{name}:{texts[np.bincount(codes[inner]).argmax()]}"))
    return min(found)[1] if found else ""
