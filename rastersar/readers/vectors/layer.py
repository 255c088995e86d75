"""A vector file as a layer: what it holds, and the choices that it leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rastersar.core.dates import some
from rastersar.core.grid import Grid, bounds_text, crs_name
from rastersar.errors import RasterSARError
from rastersar.readers.files.kinds import kind_of, raster_tables
from rastersar.readers.files.local import LocalFile
from rastersar.readers.formats.features import FEATURE_KEYS, attributes_of, read_features
from rastersar.readers.spec import LayerSpec

_KEYS = ("measure", "field", *FEATURE_KEYS, "units", "transform", "kind", "nodata", "fill")
KINDS = "points", "lines", "polygons"
NATURAL = "count", "length", "area"  # For each of those.
MEANINGS = {
    "length": ("km of line in each cell", "km"),
    "area": ("share of each cell that is covered", "1"),
    "count": ("number of features in each cell", "1"),
    "distance": ("km to the nearest feature", "km"),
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

    def facts(self, table: Any) -> list[tuple[str, str]]:
        """For `rastersar inspect`."""
        chosen = {"measure", "field"} & set(self.spec.keys)
        listed = kind_of(self.files[0]) == "table"  # Its columns have been shown.
        return [
            ("Holds", f"{len(table):,} {KINDS[dimension_of(table)]}"),
            *([] if listed else [("Attributes", ", ".join(_columns(table)) or "none")]),
            ("CRS", crs_name(table.crs)),
            ("Extent", f"{bounds_text(table.total_bounds)} (west, south, east, north)"),
            *([] if chosen else [("To choose", self.choices(table))]),
        ]

    def choices(self, table: Any) -> str:
        natural = NATURAL[dimension_of(table)]
        lines = [f"  measure={name}: {text}" for name, (text, _) in MEANINGS.items()]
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


def dimension_of(table: Any) -> int:
    import shapely

    return int(np.bincount(shapely.get_dimensions(table.geometry.to_numpy()).clip(0)).argmax())


def _columns(table: Any) -> list[str]:
    return list(map(str, attributes_of(table)))
