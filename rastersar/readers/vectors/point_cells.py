"""Points in the cells of a grid: their sum, or their mean."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rastersar.core.arrays import Floats, Mask, Vectors
from rastersar.core.grid import Grid
from rastersar.core.points import Points
from rastersar.readers.vectors.placing import clipped_points, on_grid


@dataclass(frozen=True, eq=False)
class PointCells:
    """The `points` near a grid. `places` is (points, 2) of columns and rows from its corner."""

    points: Points
    places: Floats
    grid: Grid

    @classmethod
    def of(cls, points: Points, grid: Grid) -> "PointCells":
        near, kept = clipped_points(points.places, points.crs, grid)
        places = on_grid(near, np.arange(len(near)), points.crs, grid)
        return cls(replace(points.only(kept), places=near), places, grid)

    @cached_property
    def cells(self) -> Floats:
        """The column and the row of each."""
        return np.floor(self.places + 1e-9)

    @property
    def vectors(self) -> Vectors:
        """The `places` as column + i row."""
        return np.asarray(self.places @ [1, 1j], complex)

    @property
    def inside(self) -> Mask:
        return self._within(range(self.grid.rows), range(self.grid.columns))[2]

    def count(self, rows: range, columns: range) -> Floats:
        return self._summed(self.points.values, rows, columns)

    def point_mean(self, rows: range, columns: range) -> Floats:
        counts = self._summed(np.ones(len(self.places)), rows, columns)
        return self.count(rows, columns) / np.where(counts > 0, counts, np.nan)

    def _within(self, rows: range, columns: range) -> tuple[Floats, Floats, Mask]:
        j, i = (self.cells - [columns.start, rows.start]).T
        return i, j, (i >= 0) & (i < len(rows)) & (j >= 0) & (j < len(columns))

    def _summed(self, values: Floats, rows: range, columns: range) -> Floats:
        i, j, inside = self._within(rows, columns)
        cells = (i[inside] * len(columns) + j[inside]).astype(np.int64)
        sums = np.bincount(cells, values[inside], len(rows) * len(columns))
        return np.asarray(sums, float).reshape(len(rows), -1)
