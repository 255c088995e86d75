"""Features around a grid, as short segments in its rows and columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Geod

from rastersar.core.arrays import Floats, Ints
from rastersar.core.grid import WGS84, Bounds, Grid
from rastersar.core.transforms import transformer
from rastersar.readers.alignment import boxes

GEOD = Geod(ellps="WGS84")
POINTS, LINES, POLYGONS = range(3)


def single_parts(shapes: Any) -> tuple[Any, Ints]:
    """The points, lines and polygons in them, and the index of the shape that each came from."""
    owners = np.arange(len(shapes))
    while np.any(shapely.get_type_id(shapes) > 3):
        shapes, within = shapely.get_parts(shapes, return_index=True)
        owners = owners[within]
    kept = ~shapely.is_empty(shapes)
    return shapes[kept], owners[kept]


def mended(shapes: Any) -> Any:
    """A copy in two dimensions, whose polygons are valid."""
    shapes = shapes.copy()
    flat = shapely.get_coordinate_dimension(shapes) == 2
    shapes[~flat] = shapely.force_2d(shapes[~flat])
    areas = np.flatnonzero(shapely.get_dimensions(shapes) == POLYGONS)
    broken = areas[~shapely.is_valid(shapes[areas])]
    shapes[broken] = shapely.make_valid(shapes[broken])
    return shapes


def in_units(crs: CRS, metres: float) -> float:
    return metres / (111_000 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor)


def cell_metres(grid: Grid) -> float:
    return 1000 * grid.reach(0, -1)[1]


def _box_around(grid: Grid, crs: CRS, margin: int = 2) -> Bounds | None:
    """In the `crs`. None if no part of the world can be ruled out."""
    wider = grid.window(range(-margin, grid.rows + margin), range(-margin, grid.columns + margin))
    box = boxes.footprint(wider.bounds, grid.crs, crs)
    if box is None or (grid.is_global and crs.is_projected):
        return None
    if crs.is_geographic and box[2] - box[0] > 360:
        west = grid.west if grid.crs.is_geographic else -180
        box = west, box[1], west + 360, box[3]
    elif crs != grid.crs:  # The footprint comes from samples of the outline.
        pad = (
            0.02
            * min(box[2] - box[0], box[3] - box[1])
            * (box[2] - box[0] < 300 or crs.is_projected)
        )
        box = box[0] - pad, box[1] - pad, box[2] + pad, box[3] + pad
    return box


def clipped_points(places: Floats, crs: CRS, grid: Grid) -> tuple[Floats, Ints]:
    """As `clipped`, for (points, 2) of coordinates."""
    if not (box := _box_around(grid, crs)):
        return places, np.arange(len(places))
    x, y = places.T
    turns = (-360, 0, 360) if crs.is_geographic else (0,)
    within = (y >= box[1]) & (y <= box[3])
    near = [np.flatnonzero(within & (x >= box[0] - t) & (x < box[2] - t)) for t in turns]
    moved = [places[rows] + [turn, 0] for rows, turn in zip(near, turns, strict=True)]
    return np.concatenate(moved), np.concatenate(near)


def clipped(shapes: Any, crs: CRS, grid: Grid, margin: int = 2) -> tuple[Any, Ints]:
    """The parts near the grid, which its CRS can hold, and their owners. Longitudes follow it."""
    if not (box := _box_around(grid, crs, margin)):
        return single_parts(shapes)
    pieces, owners, (west, south, east, north) = [], [], shapely.bounds(shapes).T
    for turn in (-360, 0, 360) if crs.is_geographic else (0,):
        left, right = box[0] - turn, box[2] - turn
        near = np.flatnonzero(
            (east >= left) & (west < right) & (north >= box[1]) & (south <= box[3])
        )
        some = shapes[near]
        inside = (west >= left) & (east <= right) & (south >= box[1]) & (north <= box[3])
        cut = ~inside[near]
        some[cut] = shapely.intersection(some[cut], shapely.box(left, box[1], right, box[3]))
        pieces.append(
            shapely.transform(some, lambda xy, turn=turn: xy + np.array([turn, 0]))
            if turn
            else some
        )
        owners.append(near)
    parts, within = single_parts(np.concatenate(pieces))
    owner = np.concatenate(owners)[within]
    same = shapely.get_dimensions(parts) == shapely.get_dimensions(shapes)[owner]
    return parts[same], owner[same]


def densified(shapes: Any, longest: float) -> Any:
    """With no segment longer than that. GEOS refuses a line of no length."""
    dense, long = shapes.copy(), shapely.length(shapes) > 0
    dense[long] = shapely.segmentize(shapes[long], longest)
    return dense


def clear_of_poles(polygons: Any, crs: CRS, grid: Grid) -> tuple[Any, Ints]:
    """Polygons and their owners. One round a pole has no outline in degrees, so it is quartered."""
    owners = np.arange(len(polygons))
    for pole in (90, -90) if grid.crs.is_geographic and crs.is_projected else ():
        x, y = transformer(WGS84, crs).transform(0.0, pole)
        west, south, east, north = shapely.bounds(polygons).T
        near = (west <= x) & (x <= east) & (south <= y) & (y <= north)
        if not near.any():
            continue
        far = 2 * np.abs(shapely.total_bounds(polygons[near]) - [x, y, x, y]).max()
        outline = np.array([(1e-9, 0), (1, 0), (1, 1), (0, 1), (0, 1e-9)]) * far
        quarters = [shapely.Polygon(outline * (i, j) + (x, y)) for i in (1, -1) for j in (1, -1)]
        parts, within = single_parts(shapely.intersection(polygons[near, None], quarters).ravel())
        areas = shapely.get_dimensions(parts) == POLYGONS
        owners = np.r_[owners[~near], owners[near][within // 4][areas]]
        polygons = np.concatenate([polygons[~near], parts[areas]])
    return polygons, owners


def on_grid(points: Floats, parts: Ints, crs: CRS, grid: Grid) -> Floats:
    """Columns and rows from the grid's corner. No part jumps at the seam of the longitudes."""
    x, y = transformer(crs, grid.crs).transform(*points.T.copy())
    if grid.crs.is_geographic and len(x):
        starts = np.flatnonzero(np.r_[True, np.diff(parts) != 0])
        counts = np.diff(np.r_[starts, len(x)])
        x = np.nan_to_num(x, posinf=0)
        turns = np.round((np.unwrap(x, period=360) - x) / 360)  # Whole, so that rings stay closed.
        middle = points[starts, 0] if crs.is_geographic else grid.west + grid.columns * grid.dx / 2
        x += 360 * (turns + np.repeat(np.round((middle - x[starts]) / 360) - turns[starts], counts))
    return np.column_stack([(x - grid.west) / grid.dx, (grid.north - y) / grid.dy])


@dataclass(frozen=True, eq=False)
class Segments:
    """`ends` has a row of x0, y0, x1, y1 for each. `parts` says which line it is of."""

    ends: Floats
    km: Floats
    parts: Ints


def longest_segment(crs: CRS, grid: Grid) -> float:
    """Short enough that a line which is straight in its own CRS bends by under 1% of a cell."""
    return in_units(crs, min((1e5 * cell_metres(grid)) ** 0.5, 30_000))


def segments(lines: Any, crs: CRS, grid: Grid, with_lengths: bool) -> Segments:
    points, parts = shapely.get_coordinates(
        densified(lines, longest_segment(crs, grid)), return_index=True
    )
    cells = on_grid(points, parts, crs, grid)
    ends = np.hstack([cells[:-1], cells[1:]])
    first = np.flatnonzero((np.diff(parts) == 0) & np.isfinite(ends).all(axis=1))
    km = np.zeros(len(first))
    if with_lengths and len(first):
        lon, lat = transformer(crs, WGS84).transform(*points.T.copy())
        km = GEOD.inv(lon[first], lat[first], lon[first + 1], lat[first + 1])[2] / 1000
    return Segments(ends[first], km, parts[first])
