"""A study area from a vector file."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS
from rasterio.features import geometry_mask

from rastersar.core.arrays import Mask
from rastersar.core.grid import Bounds, Grid
from rastersar.errors import RasterSARError, warn
from rastersar.readers.alignment.boxes import wrapped
from rastersar.readers.files import LocalFile, plain_text
from rastersar.readers.spec import files_of, parse_crs, parse_layer


@dataclass(frozen=True)
class Region:
    """Polygons in the CRS of the grid."""

    polygons: list[Any]
    bounds: Bounds

    def mask(self, grid: Grid) -> Mask:
        """The cells whose centres lie inside."""
        inside = np.zeros(grid.shape, dtype=bool)
        for turn in (-360, 0, 360) if grid.crs.is_geographic else (0,):
            moved = replace(grid, west=grid.west + turn).transform
            inside |= geometry_mask(self.polygons, grid.shape, moved, invert=True)
        return inside


def read_region(region: str | os.PathLike[str], crs: CRS) -> Region:
    """`region` is a path, with the optional keys `layer` and `crs`."""
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import GEOSException

    spec = parse_layer(region, "The region")
    paths = files_of(spec.path)
    if len(paths) != 1:
        raise RasterSARError(f"{spec.label}: no such file. Check the path.")
    if unknown := set(spec.keys) - {"layer", "crs"}:
        raise RasterSARError(f"{spec.label} takes the keys layer and crs, not {unknown.pop()}.")
    file = LocalFile(paths[0]) if paths[0].is_dir() else plain_text(LocalFile(paths[0]))
    try:
        layers = geopandas.list_layers(file.path).dropna()["name"].tolist()
        layer = spec.keys.get("layer", layers[0] if len(layers) == 1 else None)
        if layers and layer not in layers:
            raise RasterSARError(
                f"{spec.label} has the layers {', '.join(layers)}.\n"
                f"Pick one: {spec.having(layer=layers[0]).text}"
            )
        shapes = geopandas.read_file(file.path, layer=layer, columns=[]).geometry
    except (DataSourceError, DataLayerError, GEOSException, AttributeError, ValueError):
        raise RasterSARError(
            f"{spec.label} cannot be read: it is damaged, or not a vector file. Save it as "
            "GeoPackage, or as GeoJSON in UTF-8."
        ) from None
    if unread := int(shapes.isna().sum()):
        problem = f"{spec.label} has {unread} features whose geometry is missing or damaged"
        if unread == len(shapes):
            raise RasterSARError(f"{problem}, and no others. Export it again.")
        warn(f"{problem}, so they are left out.")
    if "crs" in spec.keys:
        shapes = shapes.set_crs(parse_crs(spec.keys["crs"], spec.label), allow_override=True)
    return _in_crs(shapes, crs, spec.label, spec.having(crs="EPSG:CODE").text)


def _in_crs(shapes: Any, crs: CRS, label: str, with_crs: str) -> Region:
    shapes = shapes.explode().explode()  # Twice: a collection may hold multi-part shapes.
    shapes = shapes[(shapes.geom_type == "Polygon") & ~shapes.is_empty]
    if shapes.empty:
        raise RasterSARError(f"{label} holds no polygon. Buffer its points or lines into an area.")
    west, south, east, north = shapes.total_bounds
    if shapes.crs is None or (shapes.crs.is_geographic and max(-south, north) > 91):
        raise RasterSARError(f"{label} has no CRS that fits its coordinates. Give it: {with_crs}")
    # A straight edge is a curve in another CRS.
    projected = shapes.segmentize(max(east - west, north - south, 1e-9) / 500).to_crs(crs)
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
    moved = shapes.apply(shapely.transform, transformation=lambda p: p + (p[:, :1] < 0) * [360, 0])
    return (
        moved if np.ptp(moved.total_bounds[::2]) < np.ptp(shapes.total_bounds[::2]) - 1 else shapes
    )
