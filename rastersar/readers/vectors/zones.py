"""The features of a vector file as named zones on a grid.

A polygon has the cells whose centres lie in it, as a region does. A point has its cell, a line the
cells that it crosses, and a polygon without any centre the cell of a point in it.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from affine import Affine
from pyproj import CRS
from rasterio.features import geometry_mask

from rastersar.core.arrays import Ints
from rastersar.core.dates import some
from rastersar.core.grid import Grid
from rastersar.core.patches import Box
from rastersar.core.tables import printable
from rastersar.core.tiles import lazy_tile_rows
from rastersar.core.zones import Zones, unused
from rastersar.errors import RasterSARError, warn
from rastersar.readers.formats.features import read_features
from rastersar.readers.spec import LayerSpec, parse_layer
from rastersar.readers.vectors import placing
from rastersar.readers.vectors.placing import LINES, POINTS, POLYGONS

_KEYS = ("field", "layer", "crs", "member")
# In cells. A centre on the border between two polygons so falls into one of them alone.
_NUDGE = 1e-7


def read_zones(given: Any, grid: Grid, role: str) -> Zones:
    """A path with keys, or a GeoDataFrame. `role` is "source" or "receptor".

    A zone beyond the grid has no cells.
    """
    if isinstance(given, shapely.Geometry | xr.DataArray):
        raise RasterSARError(
            f"The {role}s must be a vector file or a GeoDataFrame, with a feature for each. "
            'Make one as in geopandas.GeoDataFrame({"name": names}, geometry=shapes, crs=4326).'
        )
    spec = parse_layer(given, f"The file of {role}s")
    if unknown := [key for key in spec.keys if key not in _KEYS]:
        raise RasterSARError(f"{spec.label} has no key {unknown[0]}. Use {', '.join(_KEYS)}.")
    table = read_features(spec, columns=None, as_text=True)
    zones, names = pd.factorize(np.array(_names(table, spec, role), object))
    parts, features, cut = _in_cells(table.geometry.to_numpy(), table.crs, grid)
    owners, runs, outlines = zones[features], [np.empty((0, 4), np.int64)], [""] * len(names)
    for zone, own in pd.Series(parts, dtype=object).groupby(owners):
        cells = _runs(own.to_numpy(), Box.of(grid.shape))
        runs.append(np.column_stack([np.full(len(cells), zone), cells]))
        outlines[zone] = _outline(own.to_numpy(), grid)
    result = Zones.of(names, outlines, np.vstack(runs))
    if partly := [names[zone] for zone in np.unique(zones[cut]) if zone in result.boxes]:
        warn(
            f"Of the {role}s that reach beyond the area ({some(partly)}), only the part inside "
            "counts. To have them whole, load a larger area."
        )
    return result


def _names(table: Any, spec: LayerSpec, role: str) -> list[str]:
    columns = [name for name in table.columns if name != table.geometry.name]
    wanted = spec.keys.get("field", "name")
    matches = [name for name in columns if str(name) == wanted]
    matches = matches or [name for name in columns if str(name).lower() == wanted.lower()]
    choices = some(list(map(str, columns)), 30) or "none"
    if not matches and "field" in spec.keys:
        raise RasterSARError(f"{spec.label} has no attribute {wanted}. It has: {choices}.")
    names = list(map(_as_text, table[matches[0]])) if matches else [""] * len(table)
    if not matches:
        warn(
            f"{spec.label} has no attribute called name, so the {role}s are numbered in their "
            f"order. To name them, add field= with one of its attributes ({choices})."
        )
    elif blank := names.count(""):
        warn(f"{spec.label}: {blank:,} features have no {wanted}, so they are numbered.")
    if shared := [name for name, count in Counter(names).items() if name and count > 1]:
        warn(
            f"{spec.label}: features with the same {wanted} ({some(shared)}) count as one {role}. "
            "To keep them apart, choose another attribute with field=."
        )
    taken = set(names)
    return [name or unused(f"{role} {number}", taken) for number, name in enumerate(names, 1)]


def _as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():  # As are whole numbers beside a blank.
        return str(int(value))
    return "" if pd.isna(value) is True else printable(str(value), lines=False).strip()


def _in_cells(shapes: Any, crs: CRS, grid: Grid) -> tuple[Any, Ints, Ints]:
    """Single parts in columns and rows, their features, and the features that the grid cuts."""
    whole, features = placing.single_parts(placing.mended(shapes))
    parts, owners = placing.clipped(whole, crs, grid)
    if (areas := shapely.get_dimensions(parts) == POLYGONS).any():
        polygons, of_area = placing.clear_of_poles(parts[areas], crs, grid)
        parts = np.concatenate([parts[~areas], polygons])
        owners = np.r_[owners[~areas], owners[areas][of_area]]
    parts = placing.densified(parts, placing.longest_segment(crs, grid))
    points, indices = shapely.get_coordinates(parts, return_index=True)
    places = placing.on_grid(points, indices, crs, grid)
    placed = np.bincount(indices, ~np.isfinite(places).all(axis=1), len(parts)) == 0
    parts = shapely.set_coordinates(parts, np.nan_to_num(places, posinf=0, neginf=0))[placed]
    owners = owners[placed]
    limits = np.array([-1, -1, grid.columns + 1, grid.rows + 1])
    inside = shapely.covered_by(parts, shapely.box(*limits)) | grid.is_global
    cut = np.setdiff1d(np.arange(len(whole)), np.setdiff1d(owners, owners[~inside]))
    if grid.is_global and crs.is_projected:  # A part may cross the seam of the longitudes.
        turns = ([turn * 360 / grid.dx, 0] for turn in (-1, 0, 1))
        parts = np.concatenate([shapely.transform(parts, np.array(t).__add__) for t in turns])
        owners = np.tile(owners, 3)
    return parts, features[owners], features[cut]


def _runs(parts: Any, area: Box) -> Ints:
    """(runs, 3) of one zone's cells, each once."""
    runs = np.vstack([np.empty((0, 3), np.int64), *_bands(parts, area)])
    if len(runs) or np.all(shapely.get_dimensions(parts) == POINTS):
        return runs
    inside = shapely.clip_by_rect(parts, 0, 0, *area.shape[::-1])
    inside = inside[~shapely.is_empty(inside)]
    largest = inside[np.argsort(shapely.area(inside))[-1:]]
    return _runs(shapely.point_on_surface(largest), area) if len(largest) else runs


def _bands(parts: Any, area: Box) -> Iterator[Ints]:
    left, top, right, bottom = np.floor(shapely.total_bounds(parts)).astype(int).tolist()
    box = Box(range(top, bottom + 1), range(left, right + 1)).grown(1) & area
    kinds, height = shapely.get_dimensions(parts), lazy_tile_rows(len(box.columns) or 1)
    for start in box.rows[::height] if box.size else ():
        band = Box(range(start, min(start + height, box.rows.stop)), box.columns)
        place = Affine.translation(band.columns.start - _NUDGE, start - _NUDGE)
        mask = np.zeros(band.shape, bool)
        for kind in np.unique(kinds):
            mask |= geometry_mask(parts[kinds == kind], band.shape, place, kind == LINES, True)
        rows, columns = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
        yield np.column_stack([rows[::2] + start, columns.reshape(-1, 2) + band.columns.start])


def _outline(parts: Any, grid: Grid) -> str:
    """In the grid's CRS, to a twentieth of a cell."""
    shape = shapely.geometrycollections(shapely.simplify(parts, 0.05))
    corner, steps = np.array([grid.west, grid.north]), np.array([grid.dx, -grid.dy])
    return str(shapely.to_wkt(shapely.transform(shape, lambda xy: corner + xy * steps), 8))
