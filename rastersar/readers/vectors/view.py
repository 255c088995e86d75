"""A vector layer on a grid, measured as its keys ask."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS

from rastersar import limits
from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.classes import Legend
from rastersar.core.grid import Grid
from rastersar.core.points import Points
from rastersar.errors import ChoiceNeededError, RasterSARError, warn
from rastersar.readers.alignment import boxes
from rastersar.readers.alignment.region import Region
from rastersar.readers.alignment.view import View, transformed_attrs
from rastersar.readers.files.kinds import kind_of
from rastersar.readers.formats.features import fitting_crs
from rastersar.readers.tables.points import table_points
from rastersar.readers.tables.where import as_text
from rastersar.readers.vectors.attributes import attribute_values
from rastersar.readers.vectors.layer import KINDS, MEANINGS, NATURAL, VectorLayer, dimension_of

_OF_A_FIELD = {
    "length": "km of line times {}",
    "weighted_share": "share covered times {}",
    "count": "sum of {} in each cell",
    "mean": "area mean of {}",
    "point_mean": "mean of {} at the points in each cell",
    "mode": "the {} that covers most of each cell",
}


@dataclass(frozen=True, eq=False)
class VectorView(View):
    layer: VectorLayer
    target: Grid
    region: Region | None
    measured: Any
    described: dict[str, str]

    def _fill(self, values: Floats, rows: range, columns: range) -> None:
        values[:] = self.measured(rows, columns)

    def attrs(self) -> dict[str, str]:
        attrs, name = self.described | self._origin(), self.spec.keys.get("transform")
        return transformed_attrs(attrs, name, self.label) if name else attrs


def measured(layer: VectorLayer, grid: Grid, region: Region | None) -> VectorView:
    keys = layer.spec.keys
    summed = keys.get("measure", "count" * ("field" in keys)) in ("count", "mean")
    if summed and len(layer.files) == 1 and kind_of(layer.files[0]) == "table":
        return VectorView(layer, grid, region, *_of_rows(layer, grid))
    return VectorView(layer, grid, region, *_of_shapes(layer, grid))


def _of_rows(layer: VectorLayer, grid: Grid) -> tuple[Any, dict[str, str]]:
    """A table's points need not be made into geometries, which takes longer than reading them."""
    from rastersar.readers.vectors.doubles import numbered, warn_of_repeats

    spec, measure = layer.spec, layer.spec.keys.get("measure")
    table, places, crs = table_points(layer.files[0].path, spec)
    crs = fitting_crs(crs, places[1], spec)
    values, legend = _values(layer, table, may_be_classes=False)
    way = _way(layer, measure, 0, bool(legend))
    warn_of_repeats(table, numbered(places.T), spec, layer.label, way)
    if way == "count":
        _warn_of_cover(
            layer, np.r_[places.min(axis=1), places.max(axis=1)], len(table), crs, grid, way
        )
    points = Points(places.T, values, crs, _names(table)).only(~np.isnan(values))
    return _of_points(layer, points, grid, measure, way)


def _of_shapes(layer: VectorLayer, grid: Grid) -> tuple[Any, dict[str, str]]:
    import shapely

    from rastersar.readers.vectors.doubles import AVERAGES, warn_of_doubles
    from rastersar.readers.vectors.measures import Features
    from rastersar.readers.vectors.placing import mended

    table, keys = layer.table(), layer.spec.keys
    field, measure, dimension = keys.get("field"), keys.get("measure"), dimension_of(table)
    if not (field or measure):
        problem = f"{layer.label} is a vector layer of {KINDS[dimension]}."
        if layer.spec.data is None:
            raise ChoiceNeededError(f"{problem} {layer.choices(layer.table(every_column=True))}")
        measure = NATURAL[dimension]
        warn(f"{problem} It was given measure={measure}. {layer.choices(table)}")
    values, legend = _values(layer, table, may_be_classes=dimension == 2 and not measure)
    way = _way(layer, measure, dimension, bool(legend))
    shapes = mended(table.geometry.to_numpy())
    warn_of_doubles(table, shapes, layer.spec, layer.label, way, grid)
    shapes, owners = _parts(layer, shapes, way, dimension)
    if field and way == "count":  # The points of a MultiPoint share its value.
        values = values / np.bincount(owners, minlength=len(values)).clip(1)
    known = ~np.isnan(values[owners])
    shapes, values = shapes[known], values[owners][known]
    if way not in AVERAGES:
        _warn_of_cover(layer, table.total_bounds, len(table), table.crs, grid, way)
    if way in ("count", "point_mean"):
        names = _names(table.iloc[owners[known]])
        points = Points(shapely.get_coordinates(shapes), values, table.crs, names)
        return _of_points(layer, points, grid, measure, way)
    features = Features(shapes, values, table.crs, grid, layer.spec.number("fill"))
    return getattr(features, way)(), _attrs(layer, measure, way) | (
        legend.attrs() if legend else {}
    )


def _names(table: Any) -> Any:
    """From a column called name, in any case. None without one, or with more than a stack keeps."""
    columns = sorted((c for c in table.columns if str(c).lower() == "name"), key="name".__ne__)
    if not columns or len(table) > limits.MAX_POINTS_REMEMBERED:
        return None
    return np.array(list(map(as_text, table[columns[0]])), object)


def _of_points(
    layer: VectorLayer, points: Points, grid: Grid, measure: str | None, way: str
) -> tuple[Any, dict[str, str]]:
    from rastersar.readers.vectors.point_cells import PointCells

    cells = PointCells.of(points, grid)
    attrs = _attrs(layer, measure, way) | cells.points.attrs()
    if way == "count":
        return cells.count, attrs
    _require_stations(layer, grid, int(cells.inside.sum()), len(points.values))
    return cells.point_mean, attrs | {metadata.POINTS: str(len(points.values))}


def _values(layer: VectorLayer, table: Any, may_be_classes: bool) -> tuple[Floats, Legend | None]:
    if not (field := layer.spec.keys.get("field")):
        return np.ones(len(table)), None
    values, legend = attribute_values(table[field], layer.spec, layer.label, may_be_classes)
    fill = layer.spec.number("fill")
    return values if fill is None else np.where(np.isnan(values), fill, values), legend


def _attrs(layer: VectorLayer, measure: str | None, way: str) -> dict[str, str]:
    keys, field = layer.spec.keys, layer.spec.keys.get("field")
    text, units = (
        MEANINGS[measure or "count"] if not field else (_OF_A_FIELD[way].format(field), "")
    )
    given = {metadata.MEASURE: measure, metadata.FIELD: field, "units": keys.get("units", units)}
    attrs = {metadata.RESAMPLING: text, "long_name": f"{layer.name}, {text}"}
    attrs |= {key: value for key, value in given.items() if value}
    if way in ("length", "count"):  # As a stack's layer, it keeps its total on a coarser grid.
        attrs[metadata.METHOD] = "sum"
    return attrs


def _way(layer: VectorLayer, measure: str | None, dimension: int, classes: bool) -> str:
    """The method of `Features` or `PointCells` that the keys ask for."""
    field = layer.spec.keys.get("field")
    if classes and (measure or dimension != 2):
        raise RasterSARError(
            f"{layer.label}: {field} holds text or classes, which only polygons can put on a grid, "
            "and without measure=. Use a field of numbers, or save each class as a layer."
        )
    if field and measure == "distance":
        raise RasterSARError(f"{layer.label}: a distance takes no field. Leave one of them out.")
    if measure == "mean" and not (field and dimension != 1):
        raise RasterSARError(
            f"{layer.label}: measure=mean takes the mean of a field over points or polygons. "
            + ("Lines have only measure=length." if field else "Name one, as in field=no2.")
        )
    if measure == "mean":
        return "mean" if dimension else "point_mean"
    if measure is None:
        return "mode" if classes else ("count", "length", "mean")[dimension]
    return ("weighted_share" if field else "share") if measure == "area" else measure


def _parts(layer: VectorLayer, shapes: Any, way: str, dimension: int) -> tuple[Any, Any]:
    """The single parts that this way can use, and the feature that each is of."""
    import shapely

    from rastersar.readers.vectors.placing import single_parts

    sizes = shapely.get_dimensions(shapes)
    if way in ("count", "point_mean"):
        shapes[sizes > 0] = shapely.point_on_surface(shapes[sizes > 0])
    parts, owners = single_parts(shapes)
    if way in ("count", "point_mean", "distance"):
        return parts, owners
    own = shapely.get_dimensions(parts)
    wanted = 1 if way == "length" and np.any(sizes == 1) else 2
    if not np.any(own == wanted):
        raise RasterSARError(
            f"{layer.label} holds {KINDS[dimension]}, which have no "
            f"{'length' if way == 'length' else 'area'}. Use measure={NATURAL[dimension]} or "
            "measure=distance."
        )
    if lost := len(shapes) - len(np.unique(owners[own == wanted])):
        warn(f"{layer.label}: {lost:,} features are no {KINDS[wanted]}, and are left out.")
    return parts[own == wanted], owners[own == wanted]


def _require_stations(layer: VectorLayer, grid: Grid, inside: int, total: int) -> None:
    """A wrong CRS, or coordinates in the wrong order, put them off the grid."""
    cure = "Check their CRS and the order of their coordinates, or give covariates that cover them."
    if not total:
        raise RasterSARError(f"No station of {layer.label} has a value. Choose another field.")
    if not inside:
        raise RasterSARError(
            f"All {total:,} stations of {layer.label} lie outside the grid ({grid}). {cure}"
        )
    if inside < total:
        warn(
            f"{total - inside:,} of the {total:,} stations of {layer.label} lie outside the grid, "
            f"and are left out. If that is not meant: {cure[0].lower()}{cure[1:]}"
        )


def _warn_of_cover(
    layer: VectorLayer, bounds: Floats, count: int, crs: CRS, grid: Grid, way: str
) -> None:
    """A file that ends at a border leaves zeros beyond it, which look like empty land."""
    if not (box := boxes.footprint(grid.bounds, grid.crs, crs)):
        return
    own = tuple(bounds + 1e-9 * np.array([-1, -1, 1, 1]))
    common = boxes.intersection(box, own, crs.is_geographic)
    share = (
        np.prod(np.subtract(common[2:], common[:2]) / np.subtract(box[2:], box[:2]))
        if common
        else 0
    )
    if not common and way != "distance":
        warn(f"{layer.label} has no feature in the study area. Check its CRS, and the area.")
    elif share < 0.5 and count >= 100 and common:
        warn(
            f"The features of {layer.label} span only {share:.0%} of the study area, and the rest "
            "counts as having none. If the file just ends there, keep to it with --region."
        )
