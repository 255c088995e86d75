"""A vector file as a layer: its choices, and its view on a grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.dates import some
from rastersar.core.grid import Grid, bounds_text, crs_name
from rastersar.errors import ChoiceNeededError, RasterSARError, warn
from rastersar.readers.alignment import boxes
from rastersar.readers.alignment.region import Region
from rastersar.readers.alignment.view import View, transformed_attrs
from rastersar.readers.files.kinds import kind_of, raster_tables
from rastersar.readers.files.local import LocalFile
from rastersar.readers.formats.features import FEATURE_KEYS, read_features
from rastersar.readers.spec import LayerSpec
from rastersar.readers.vectors.attributes import attribute_values

_KEYS = ("measure", "field", *FEATURE_KEYS, "units", "transform", "kind", "nodata", "fill")
_KINDS = "points", "lines", "polygons"
_NATURAL = "count", "length", "area"  # For each of those.
_MEANINGS = {
    "length": ("km of line in each cell", "km"),
    "area": ("share of each cell that is covered", "1"),
    "count": ("number of features in each cell", "1"),
    "distance": ("km to the nearest feature", "km"),
}
_OF_A_FIELD = {
    "length": "km of line times {}",
    "weighted_share": "share covered times {}",
    "count": "sum of {} in each cell",
    "mean": "area mean of {}",
    "point_mean": "mean of {} at the points in each cell",
    "mode": "the {} that covers most of each cell",
}


def is_vector(spec: LayerSpec, files: list[LocalFile]) -> bool:
    kind = kind_of(files[0])
    if "var" in spec.keys and files[0].dataset is None and raster_tables(files[0]):
        return False
    return kind == "vector" or (kind == "table" and bool({"measure", "field"} & set(spec.keys)))


@dataclass(frozen=True, eq=False)
class VectorLayer:
    name: str
    spec: LayerSpec
    files: list[LocalFile]

    dates = None

    @classmethod
    def of(cls, spec: LayerSpec, files: list[LocalFile]) -> "VectorLayer":
        if unknown := [key for key in spec.keys if key not in _KEYS]:
            raise RasterSARError(
                f"{spec.label} is a vector layer, which has no key {unknown[0]}. Use one of: "
                f"{', '.join(_KEYS)}."
            )
        return cls(spec.name or spec.keys.get("layer") or files[0].path.stem, spec, files)

    @property
    def label(self) -> str:
        return self.spec.label_as(self.name)

    def table(self, every_column: bool = False) -> Any:
        return read_features(self.spec, self.files, as_text=every_column)

    def facts(self) -> list[tuple[str, str]]:
        """For `rastersar inspect`."""
        from rastersar.readers.vectors.doubles import warn_of_doubles
        from rastersar.readers.vectors.placing import mended

        table = self.table(every_column=True)
        chosen = {"measure", "field"} & set(self.spec.keys)
        if chosen:  # For its warnings.
            measured(self, grid_around(table), None)
        else:
            warn_of_doubles(
                table,
                mended(table.geometry.to_numpy()),
                self.spec,
                self.label,
                "count",
                grid_around(table),
            )
        listed = kind_of(self.files[0]) == "table"  # Its columns have been shown.
        return [
            ("Holds", f"{len(table):,} {_KINDS[_dimension(table)]}"),
            *([] if listed else [("Attributes", ", ".join(_columns(table)) or "none")]),
            ("CRS", crs_name(table.crs)),
            ("Extent", f"{bounds_text(table.total_bounds)} (west, south, east, north)"),
            *([] if chosen else [("To choose", self.choices(table))]),
        ]

    def choices(self, table: Any) -> str:
        natural = _NATURAL[_dimension(table)]
        lines = [f"  measure={name}: {text}" for name, (text, _) in _MEANINGS.items()]
        if columns := _columns(table):
            lines.append(f"  field=NAME: one of the attributes {some(columns, 15)}")
            lines += ["  field=NAME,measure=mean: its mean at stations"] * (natural == "count")
        example = self.spec.having(measure=natural).text
        if self.spec.data is not None:
            example = f'({self.name}, "measure={natural}")'
        return "\n".join([f"Say what to measure, as in {example}", *lines])


def grid_around(table: Any, margin: float = 1e-6) -> Grid:
    """One cell that holds the features."""
    west, south, east, north = (table.total_bounds + margin * np.array([-1, -1, 1, 1])).tolist()
    return Grid(1, 1, west, north, max(east - west, 1e-9), max(north - south, 1e-9), table.crs)


def _dimension(table: Any) -> int:
    import shapely

    return int(np.bincount(shapely.get_dimensions(table.geometry.to_numpy()).clip(0)).argmax())


def _columns(table: Any) -> list[str]:
    return [str(name) for name in table.columns if name != table.geometry.name]


@dataclass(frozen=True, eq=False)
class VectorView(View):
    layer: VectorLayer
    target: Grid
    region: Region | None
    measured: Any
    described: dict[str, str]

    @property
    def spec(self) -> LayerSpec:
        return self.layer.spec

    @property
    def label(self) -> str:
        return self.layer.label

    def _fill(self, values: Floats, rows: range, columns: range) -> None:
        values[:] = self.measured(rows, columns)

    def attrs(self) -> dict[str, str]:
        attrs, name = self.described | self._origin(), self.spec.keys.get("transform")
        return transformed_attrs(attrs, name, self.label) if name else attrs


def measured(layer: VectorLayer, grid: Grid, region: Region | None) -> VectorView:
    from rastersar.readers.vectors.doubles import warn_of_doubles
    from rastersar.readers.vectors.measures import Features
    from rastersar.readers.vectors.placing import mended

    table, keys = layer.table(), layer.spec.keys
    field, measure, dimension = keys.get("field"), keys.get("measure"), _dimension(table)
    if not (field or measure):
        problem = f"{layer.label} is a vector layer of {_KINDS[dimension]}."
        if layer.spec.data is None:
            raise ChoiceNeededError(f"{problem} {layer.choices(layer.table(every_column=True))}")
        measure = _NATURAL[dimension]
        warn(f"{problem} It was given measure={measure}. {layer.choices(table)}")
    values, legend = np.ones(len(table)), None
    if field:
        values, legend = attribute_values(
            table[field], layer.spec, layer.label, dimension == 2 and not measure
        )
    if (fill := layer.spec.number("fill")) is not None:
        values = np.where(np.isnan(values), fill, values)
    way = _way(layer, measure, dimension, bool(legend))
    shapes = mended(table.geometry.to_numpy())
    warn_of_doubles(table, shapes, layer.spec, layer.label, way, grid)
    shapes, owners = _parts(layer, shapes, way, dimension)
    if field and way == "count":  # The points of a MultiPoint share its value.
        values = values / np.bincount(owners, minlength=len(values)).clip(1)
    known = ~np.isnan(values[owners])
    features = Features(shapes[known], values[owners][known], table.crs, grid, fill)
    if way == "point_mean":
        _require_stations(layer, features)
    else:
        _warn_of_cover(layer, table, grid, way)
    text, units = (
        _MEANINGS[measure or "count"] if not field else (_OF_A_FIELD[way].format(field), "")
    )
    given = {metadata.MEASURE: measure, metadata.FIELD: field, "units": keys.get("units", units)}
    attrs = {metadata.RESAMPLING: text, "long_name": f"{layer.name}, {text}"}
    attrs |= {key: value for key, value in given.items() if value} | (
        legend.attrs() if legend else {}
    )
    if way in ("length", "count"):  # As a stack's layer, it keeps its total on a coarser grid.
        attrs[metadata.METHOD] = "sum"
    if way == "point_mean":
        attrs[metadata.POINTS] = str(len(features.values))
    if way in ("count", "point_mean"):
        attrs |= features.points.attrs()
    return VectorView(layer, grid, region, getattr(features, way)(), attrs)


def _way(layer: VectorLayer, measure: str | None, dimension: int, classes: bool) -> str:
    """The method of `Features` that the keys ask for."""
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
            f"{layer.label} holds {_KINDS[dimension]}, which have no "
            f"{'length' if way == 'length' else 'area'}. Use measure={_NATURAL[dimension]} or "
            "measure=distance."
        )
    if lost := len(shapes) - len(np.unique(owners[own == wanted])):
        warn(f"{layer.label}: {lost:,} features are no {_KINDS[wanted]}, and are left out.")
    return parts[own == wanted], owners[own == wanted]


def _require_stations(layer: VectorLayer, features: Any) -> None:
    """A wrong CRS, or coordinates in the wrong order, put them off the grid."""
    grid, total = features.grid, len(features.values)
    cells = features.cells[0]
    inside = int(((cells >= 0) & (cells < grid.shape[::-1])).all(axis=1).sum())
    cure = "Check their CRS and the order of their coordinates, or give covariates that cover them."
    if not inside:
        raise RasterSARError(
            f"All {total:,} stations of {layer.label} lie outside the grid ({grid}). {cure}"
        )
    if inside < total:
        warn(
            f"{total - inside:,} of the {total:,} stations of {layer.label} lie outside the grid, "
            f"and are left out. If that is not meant: {cure[0].lower()}{cure[1:]}"
        )


def _warn_of_cover(layer: VectorLayer, table: Any, grid: Grid, way: str) -> None:
    """A file that ends at a border leaves zeros beyond it, which look like empty land."""
    if way in ("mean", "mode") or not (box := boxes.footprint(grid.bounds, grid.crs, table.crs)):
        return
    own = tuple(table.total_bounds + 1e-9 * np.array([-1, -1, 1, 1]))
    common = boxes.intersection(box, own, table.crs.is_geographic)
    share = (
        np.prod(np.subtract(common[2:], common[:2]) / np.subtract(box[2:], box[:2]))
        if common
        else 0
    )
    if not common and way != "distance":
        warn(f"{layer.label} has no feature in the study area. Check its CRS, and the area.")
    elif share < 0.5 and len(table) >= 100 and common:
        warn(
            f"The features of {layer.label} span only {share:.0%} of the study area, and the rest "
            "counts as having none. If the file just ends there, keep to it with --region."
        )
