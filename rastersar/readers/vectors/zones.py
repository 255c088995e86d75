"""The features of a vector file as named zones on a grid.

A polygon has the cells whose centres lie in it, as a region does. A point has its cell, a line the
cells that it crosses, and a polygon without any centre the cell of a point in it.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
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
from rastersar.core.points import Points
from rastersar.core.tiles import lazy_tile_rows
from rastersar.core.zones import Zones, unused
from rastersar.errors import RasterSARError, warn
from rastersar.readers.formats.features import FEATURE_KEYS, attributes_of, read_features
from rastersar.readers.spec import LayerSpec, parse_layer
from rastersar.readers.tables.where import as_text
from rastersar.readers.vectors import placing
from rastersar.readers.vectors.placing import LINES, POINTS, POLYGONS
from rastersar.readers.vectors.point_cells import PointCells

_KEYS = ("field", *FEATURE_KEYS)
# In cells. A centre on the border between two polygons so falls into one of them alone.
_NUDGE = 1e-7
_SAME_PLACE = 1e-3  # In cells.


@dataclass(frozen=True, eq=False)
class Outlines:
    """Single `parts` in the grid's columns and rows, and the zone that each is of."""

    names: list[str]
    parts: Any
    owners: Ints
    cut: Ints  # The zones that reach beyond the grid.
    grid: Grid
    role: str

    def zones(self) -> Zones:
        """A zone beyond the grid has no cells."""
        runs, outlines = [np.empty((0, 4), np.int64)], [""] * len(self.names)
        for zone, own in pd.Series(self.parts, dtype=object).groupby(self.owners):
            cells = _runs(own.to_numpy(), Box.of(self.grid.shape))
            runs.append(np.column_stack([np.full(len(cells), zone), cells]))
            outlines[zone] = _outline(own.to_numpy(), self.grid)
        result = Zones.of(self.names, outlines, np.vstack(runs))
        if partly := [self.names[zone] for zone in self.cut if zone in result.boxes]:
            warn(
                f"Of the {self.role}s that reach beyond the area ({some(partly)}), only the part "
                "inside counts. To have them whole, load a larger area."
            )
        return result

    def anchors(self) -> Zones:
        """With only one cell for each part, which is quick."""
        places, parts = shapely.get_coordinates(
            shapely.point_on_surface(self.parts), return_index=True
        )
        cells = np.floor(places + _NUDGE)
        inside = ((cells >= 0) & (cells < self.grid.shape[::-1])).all(axis=1)
        runs = _single(self.owners[parts][inside], cells[inside, ::-1].astype(np.int64))
        return Zones.of(self.names, self.names, runs)

    def sharing(self, zones: Zones, points: Points) -> Zones:
        """These `zones`, with each cell of the `points` shared out as their values are.

        A point belongs to the polygons that hold it, and to a source that is that very point.
        A line, or a point that is none of them, keeps its whole cell.
        """
        placed = PointCells.of(points, self.grid)
        inside = placed.inside
        places, values = placed.places[inside], placed.points.values[inside]
        cells, cell_of = np.unique(
            placed.cells[inside, ::-1].astype(int), axis=0, return_inverse=True
        )
        cell_of, count = cell_of.ravel(), len(cells)
        sums = np.bincount(cell_of, values, count)[cell_of]
        shares = np.divide(values, sums, out=1 / np.bincount(cell_of)[cell_of], where=sums != 0)

        kinds, tree = (
            shapely.get_dimensions(self.parts),
            shapely.STRtree(shapely.points(places + _NUDGE)),
        )
        found = [np.empty((2, 0), np.int64)]
        for kind, test, reach in ((POLYGONS, "contains", None), (POINTS, "dwithin", _SAME_PLACE)):
            part, point = tree.query(self.parts[kinds == kind], test, reach)
            found.append(np.array([self.owners[kinds == kind][part], point]))
        holders, held = np.unique(np.hstack(found), axis=1)
        earlier, cell = zones.holding(cells)
        is_area = np.bincount(self.owners, kinds != POLYGONS, len(zones)) == 0
        decided = is_area[earlier] | np.isin(
            earlier * count + cell, holders * count + cell_of[held]
        )
        runs = _single(np.r_[earlier[decided], holders], cells[np.r_[cell[decided], cell_of[held]]])
        return zones.with_runs(runs, np.r_[-np.ones(decided.sum()), shares[held]])


def _single(zones: Ints, cells: Ints) -> Ints:
    """Runs of one cell each, from (cells, 2) of rows and columns."""
    return np.column_stack([zones, cells, cells[:, 1] + 1])


def read_zones(given: Any, grid: Grid, role: str) -> Zones:
    return read_outlines(given, grid, role).zones()


def read_outlines(given: Any, grid: Grid, role: str) -> Outlines:
    """From a path with keys, or a GeoDataFrame. `role` is "source" or "receptor"."""
    if isinstance(given, shapely.Geometry | xr.DataArray):
        raise RasterSARError(
            f"The {role}s must be a vector file or a GeoDataFrame, with a feature for each. "
            'Make one as in geopandas.GeoDataFrame({"name": names}, geometry=shapes, crs=4326).'
        )
    spec = parse_layer(given, f"The file of {role}s")
    if unknown := [key for key in spec.keys if key not in _KEYS]:
        raise RasterSARError(f"{spec.label} has no key {unknown[0]}. Use {', '.join(_KEYS)}.")
    table = read_features(spec, as_text=True)
    zones, names = pd.factorize(np.array(_names(table, spec, role), object))
    parts, features, cut = _in_cells(table.geometry.to_numpy(), table.crs, grid)
    return Outlines(list(names), parts, zones[features], np.unique(zones[cut]), grid, role)


def _names(table: Any, spec: LayerSpec, role: str) -> list[str]:
    columns, wanted = attributes_of(table), spec.keys.get("field", "name")
    matches = [name for name in columns if name == wanted]
    matches = matches or [name for name in columns if str(name).lower() == wanted.lower()]
    choices = some(list(map(str, columns)), 30) or "none"
    names = list(map(as_text, table[matches[0]])) if matches else [""] * len(table)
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
