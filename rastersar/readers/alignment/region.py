"""A study area from a vector file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from rasterio.features import geometry_mask

from rastersar.core.arrays import Mask
from rastersar.core.grid import Bounds, Grid, crs_name
from rastersar.errors import RasterSARError
from rastersar.readers.alignment.boxes import wrapped
from rastersar.readers.formats.features import FEATURE_KEYS, moved, read_features
from rastersar.readers.spec import parse_layer


@dataclass(frozen=True)
class Region:
    """Polygons in the CRS of the grid."""

    polygons: list[Any]
    bounds: Bounds

    def mask(self, grid: Grid) -> Mask:
        """The cells whose centres lie inside."""
        inside = np.zeros(grid.shape, dtype=bool)
        for turn in (-360, 0, 360) if grid.crs.is_geographic else (0,):
            turned = replace(grid, west=grid.west + turn).transform
            inside |= geometry_mask(self.polygons, grid.shape, turned, invert=True)
        return inside


def read_region(region: Any, crs: CRS) -> Region:
    """A path with optional keys, a GeoDataFrame, or a geometry in `crs`."""
    import geopandas
    import shapely

    if isinstance(region, shapely.Geometry):
        region = geopandas.GeoSeries([region], crs=crs)
        if crs.is_projected and np.all(np.abs(region.total_bounds) <= [360, 90] * 2):
            raise RasterSARError(
                f"The region looks like degrees, but a bare geometry is taken in {crs_name(crs)}. "
                "Give it as geopandas.GeoSeries([region], crs=4326)."
            )
    spec = parse_layer(region, "The region")
    if unknown := set(spec.keys) - set(FEATURE_KEYS):
        raise RasterSARError(
            f"{spec.label} takes the keys layer, member, crs and where, not {unknown.pop()}."
        )
    if isinstance(spec.data, xr.DataArray):
        raise RasterSARError(
            "A region is made of polygons. To use a raster's grid, give it as like."
        )
    return _in_crs(read_features(spec).geometry, crs, spec.label)


def _in_crs(shapes: Any, crs: CRS, label: str) -> Region:
    shapes = shapes.explode().explode()  # Twice: a collection may hold multi-part shapes.
    shapes = shapes[(shapes.geom_type == "Polygon") & ~shapes.is_empty]
    if shapes.empty:
        raise RasterSARError(f"{label} holds no polygon. Buffer its points or lines into an area.")
    west, south, east, north = shapes.total_bounds
    # A straight edge is a curve in another CRS.
    projected = moved(shapes.segmentize(max(east - west, north - south, 1e-9) / 500), crs)
    if not np.isfinite(projected.total_bounds).all():
        raise RasterSARError(
            f"{label} lies outside the grid's CRS. Check that it is the right file."
        )
    if crs.is_geographic:
        projected = _away_from_the_seam(projected, was_projected=shapes.crs.is_projected)
    bounds: Bounds = tuple(projected.total_bounds.tolist())
    return Region(list(projected), wrapped(bounds) if crs.is_geographic else bounds)


def _away_from_the_seam(shapes: Any, was_projected: bool) -> Any:
    """Shapes on both sides of 180 degrees, in longitudes from 0 to 360, if that is more compact."""
    import shapely

    if not was_projected and ((shapes.bounds.minx < 0) & (shapes.bounds.maxx >= 0)).any():
        return shapes
    turned = shapes.apply(shapely.transform, transformation=lambda p: p + (p[:, :1] < 0) * [360, 0])
    return (
        turned
        if np.ptp(turned.total_bounds[::2]) < np.ptp(shapes.total_bounds[::2]) - 1
        else shapes
    )
