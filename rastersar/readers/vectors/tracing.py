"""Exact lengths and areas in each cell, from one walk along each segment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.readers.vectors.placing import clear_of_poles, segments, single_parts
from rastersar.runtime.jit import kernel


@dataclass(frozen=True, eq=False)
class Trace:
    """Segments in the cells of `grid`. They are lines, or the outlines of `areas`."""

    grid: Grid
    ends: Floats
    weights: Floats
    areas: bool

    @classmethod
    def of_lines(cls, lines: Any, weights: Floats, crs: CRS, grid: Grid) -> "Trace":
        pieces = segments(lines, crs, grid, True)
        return cls(grid, pieces.ends, pieces.km * weights[pieces.parts], False)

    @classmethod
    def of_polygons(cls, polygons: Any, weights: Floats, crs: CRS, grid: Grid) -> "Trace":
        polygons, whole = clear_of_poles(polygons, crs, grid)
        weights = weights[whole]
        rings, owners = shapely.get_rings(polygons, return_index=True)
        pieces = segments(rings, crs, grid, False)
        x0, y0, x1, y1 = pieces.ends.T
        # Whichever way a ring runs on this grid, a shell adds and a hole takes away.
        turning = np.sign(np.bincount(pieces.parts, (x0 - x1) * (y0 + y1), len(rings)))
        shell = np.where(np.r_[True, np.diff(owners) != 0][: len(rings)], 1, -1)
        return cls(grid, pieces.ends, (turning * shell * weights[owners])[pieces.parts], True)

    def __call__(self, rows: range, columns: range) -> Floats:
        grid = self.grid
        own, below = np.zeros((2, len(rows) + 1, len(columns)))
        tilt = np.zeros(len(rows))
        if grid.crs.is_geographic:  # A cell is wider on the side of the equator.
            tilt = -np.radians(grid.dy) * np.tan(np.radians(grid.y[rows].clip(-89, 89)))
        for turn in (-360, 0, 360) if grid.is_global else (0,):
            corner = np.array([columns.start + turn / grid.dx, rows.start] * 2)
            _walk(self.ends - corner, self.weights, self.areas, tilt, own, below)
        total = (own + np.cumsum(below, axis=0))[:-1]
        total[np.abs(total) < 1e-10 * self.areas * np.abs(self.weights).max(initial=0)] = 0
        return np.asarray(total)


@kernel
def _walk(
    ends: Floats, weights: Floats, areas: bool, tilt: Floats, own: Floats, below: Floats
) -> None:
    """A line leaves its share of its weight in a cell. An outline leaves the area south of it."""
    rows, columns = len(tilt), own.shape[1]
    for index in range(len(ends)):
        x0, y0, x1, y1 = ends[index, 0], ends[index, 1], ends[index, 2], ends[index, 3]
        if min(y0, y1) >= rows or max(x0, x1) < 0 or min(x0, x1) >= columns:
            continue
        dx, dy, done = x1 - x0, y1 - y0, 0.0
        next_x, next_y = np.floor(x0) + (dx > 0), np.floor(y0) + (dy > 0)
        while done < 1:
            at_x = (next_x - x0) / dx if dx else 2.0
            at_y = (next_y - y0) / dy if dy else 2.0
            until = min(at_x, at_y, 1.0)
            part, middle = until - done, (done + until) / 2
            y = y0 + middle * dy
            i, j = int(np.floor(y)), int(np.floor(x0 + middle * dx))
            if part > 0 and 0 <= j < columns and i < rows:
                if areas:
                    width, south = weights[index] * part * dx, i + 1 - y
                    below[max(i + 1, 0), j] += width
                    if i >= 0:
                        bend = south * (south - 1) + (part * dy) ** 2 / 12
                        own[i, j] += width * (south + tilt[i] * bend / 2)
                elif i >= 0:
                    own[i, j] += weights[index] * part
            next_x += np.sign(dx) * (at_x <= until)
            next_y += np.sign(dy) * (at_y <= until)
            done = max(until, done)


def dissolved(polygons: Any) -> Any:
    """Those that overlap are joined, so that no ground counts twice."""
    tree = shapely.STRtree(polygons)
    one, other = np.hstack([tree.query(polygons, test) for test in ("overlaps", "covers")])
    links = sparse.coo_array((np.ones(len(one)), (one, other)), (len(polygons),) * 2)
    groups = connected_components(links, directed=False)[1]
    alone = np.bincount(groups)[groups] == 1
    order = np.flatnonzero(~alone)[np.argsort(groups[~alone], kind="stable")]
    sets = np.split(polygons[order], np.flatnonzero(np.diff(groups[order])) + 1)
    joined = np.array([shapely.union_all(members) for members in sets], dtype=object)
    return np.concatenate([polygons[alone], single_parts(joined)[0]])
