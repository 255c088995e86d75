"""The stack: layers on one north-up grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import rioxarray  # noqa: F401  (gives every stack its .rio accessor)
import xarray as xr
from pyproj import CRS

from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster
from rastersar.core.classes import ClassTerm
from rastersar.core.dates import Dates
from rastersar.core.grid import Grid
from rastersar.core.series import as_array
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError

RESERVED = ("x", "y", "spatial_ref")
# pyproj gives it no CF name. It is Mercator's projection of a sphere.
_WEB_MERCATOR = {"grid_mapping_name": "mercator", "earth_radius": 6378137.0} | dict.fromkeys(
    ("standard_parallel", "longitude_of_projection_origin", "false_easting", "false_northing"), 0.0
)


@dataclass(frozen=True)
class Stack:
    grid: Grid
    rasters: dict[str, Raster]
    attrs: dict[str, dict[str, str]]
    # The user's own coordinates, so that results align with their Dataset to the last digit.
    centres: tuple[Floats, Floats] | None = None
    dates: Dates | None = None  # Of the rasters that have three axes.
    # The class layers behind those of `rasters` that are terms, with their attributes.
    classes: Mapping[str, tuple[Raster, dict[str, str]]] = field(default_factory=dict)
    # For layers from files: their values on any rows and columns of a grid's lattice.
    surroundings: Mapping[str, Callable[[Grid, range, range], Floats]] = field(default_factory=dict)
    # Those of a model's wind, which are no covariates.
    wind: Mapping[str, tuple[Raster, dict[str, str]]] = field(default_factory=dict)

    def given(self) -> "Stack":
        """With each class layer in place of its terms, and with the wind among the layers."""
        if not (self.classes or self.wind):
            return self
        pairs: dict[str, tuple[Raster, dict[str, str]]] = {}
        for name, raster in self.rasters.items():
            term = ClassTerm.of(self.attrs[name])
            pairs |= (
                {term.layer: self.classes[term.layer]}
                if term
                else {name: (raster, self.attrs[name])}
            )
        return self.holding({**pairs, **self.wind})

    def holding(self, pairs: Mapping[str, tuple[Raster, dict[str, str]]]) -> "Stack":
        """Other rasters and their attributes, on this grid."""
        rasters, attrs = ({name: pair[i] for name, pair in pairs.items()} for i in (0, 1))
        return replace(self, rasters=rasters, attrs=attrs, classes={}, wind={})

    def tiles(self, names: Sequence[str], jobs: int | None = None) -> Tiles:
        self.require(names)
        tiles = Tiles([self.rasters[name] for name in names], jobs)
        if tiles.dates:
            tiles.require_memory("Several dates")
        return tiles

    def __str__(self) -> str:
        return f"{self.grid}{f', on {self.dates}' if self.dates else ''}"

    def require(self, names: Sequence[str]) -> None:
        if missing := [name for name in names if name not in self.rasters]:
            raise RasterSARError(
                f"There is no layer named {', '.join(map(str, missing))}; the layers are "
                f"{', '.join(self.rasters)}. Name a layer as in {missing[0]}=FILE."
            )

    def dataset(self) -> xr.Dataset:
        y, x = self.centres or (self.grid.y, self.grid.x)
        coords: dict[str, Any] = {
            "y": ("y", y, axis_attrs(self.grid.crs, "Y")),
            "x": ("x", x, axis_attrs(self.grid.crs, "X")),
            "spatial_ref": ((), 0, mapping_attrs(self.grid)),
        }
        dims, encoding = ("time", "y", "x"), {"grid_mapping": "spatial_ref"}
        variables = {
            name: xr.Variable(dims[-raster.ndim :], as_array(raster), self.attrs[name], encoding)
            for name, raster in self.rasters.items()
        }
        for name in variables.keys() & self.surroundings.keys():
            variables[name].encoding = encoding | {metadata.SURROUNDINGS: self.surroundings[name]}
        if self.dates and any(variable.ndim == 3 for variable in variables.values()):
            coords["time"] = "time", self.dates.values(), {}
        return xr.Dataset(variables, coords)

    def labelled(self, results: Mapping[str, tuple[Raster, dict[str, str]]]) -> xr.Dataset:
        return self.holding(results).dataset()


@lru_cache(maxsize=16)
def _cf(crs: CRS) -> tuple[dict[str, Any], list[dict[str, str]]]:
    attrs, method = crs.to_cf(), crs.coordinate_operation
    if method and method.method_name == "Popular Visualisation Pseudo Mercator":
        attrs = {"crs_wkt": attrs["crs_wkt"]} | _WEB_MERCATOR
    return attrs, crs.cs_to_cf()


def axis_attrs(crs: CRS, axis: str) -> dict[str, str]:
    known = {attrs["axis"]: attrs for attrs in _cf(crs)[1]}
    return dict(known.get(axis, {"axis": axis}))


def mapping_attrs(grid: Grid) -> dict[str, Any]:
    """A CF grid mapping that GDAL reads too."""
    attrs = _cf(grid.crs)[0]
    transform = " ".join(repr(float(number)) for number in grid.transform.to_gdal())
    described = {"long_name": "Coordinate reference system", "GeoTransform": transform}
    return attrs | {"spatial_ref": attrs["crs_wkt"], **described}
