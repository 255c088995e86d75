"""A regular, north-up grid on the Earth."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from affine import Affine
from pyproj import CRS, Geod

from rastersar.core.arrays import Floats, Vectors
from rastersar.core.transforms import transformer

Bounds: TypeAlias = tuple[float, float, float, float]

# Grids that differ by less than this fraction of a cell are the same grid.
TOLERANCE = 0.01
WGS84 = CRS.from_epsg(4326)
_GEOD = Geod(ellps="WGS84")


@dataclass(frozen=True)
class Grid:
    """Rows run south from `north`, and columns east from `west`. Cell sizes are positive."""

    rows: int
    columns: int
    west: float
    north: float
    dx: float
    dy: float
    crs: CRS

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def bounds(self) -> Bounds:
        south, east = self.north - self.rows * self.dy, self.west + self.columns * self.dx
        return self.west, south, east, self.north

    @property
    def transform(self) -> Affine:
        return Affine(self.dx, 0.0, self.west, 0.0, -self.dy, self.north)

    @property
    def x(self) -> Floats:
        return self.west + (np.arange(self.columns, dtype=float) + 0.5) * self.dx

    @property
    def y(self) -> Floats:
        return self.north - (np.arange(self.rows, dtype=float) + 0.5) * self.dy

    @property
    def period(self) -> int | None:
        """How many columns go once round the Earth, if a whole number of them does."""
        turn = 360 / self.dx
        whole = self.crs.is_geographic and abs(turn - round(turn)) < 10 * TOLERANCE
        return round(turn) if whole else None

    @property
    def is_global(self) -> bool:
        return self.period is not None and self.columns >= self.period

    @property
    def centre(self) -> tuple[float, float]:
        """The centre of the middle cell."""
        return float(self.x[self.columns // 2]), float(self.y[self.rows // 2])

    def window(self, rows: range, columns: range) -> "Grid":
        """The grid of these cells, which may lie beyond this one."""
        return replace(
            self,
            rows=len(rows),
            columns=len(columns),
            west=self.west + columns.start * self.dx,
            north=self.north - rows.start * self.dy,
        )

    def located(self, places: Vectors) -> tuple[Floats, Floats]:
        """The x and y of places that are column + i row, from the corner."""
        return self.west + places.real * self.dx, self.north - places.imag * self.dy

    def places_on(self, other: "Grid", places: Vectors) -> Vectors:
        """The same places on another grid. Those that its CRS cannot hold lie far beyond it."""
        x, y = np.nan_to_num(
            transformer(self.crs, other.crs).transform(*self.located(places)),
            posinf=1e9,
            neginf=1e9,
        )
        if other.crs.is_geographic:
            x = other.centre[0] + (x - other.centre[0] + 180) % 360 - 180
        return np.asarray((x - other.west) / other.dx + 1j * (other.north - y) / other.dy)

    def same_cell_size(self, other: "Grid") -> bool:
        sizes = [self.dx, self.dy], [other.dx, other.dy]
        return unit_of(self.crs) == unit_of(other.crs) and np.allclose(*sizes, rtol=1e-3, atol=0)

    def same_cells(self, other: "Grid") -> bool:
        near = np.allclose(self.bounds, other.bounds, rtol=0, atol=TOLERANCE * self.dx)
        return self.shape == other.shape and near and same_crs(self.crs, other.crs)

    def reach(self, east: float, north: float) -> tuple[float, float]:
        """The true bearing in degrees and distance in km of an offset from the middle cell."""
        x, y = self.centre
        ends = [x, x + east * self.dx], [y, y + north * self.dy]
        lon, lat = transformer(self.crs, WGS84).transform(*ends)
        bearing, _, metres = _GEOD.inv(lon[0], lat[0], lon[1], lat[1])
        return bearing % 360, metres / 1000

    def moved(self, x: Floats, y: Floats, east: Floats, north: Floats) -> tuple[Floats, Floats]:
        """The true bearing and the metres of a movement in cells, at each of some points."""
        x, y, east, north = np.broadcast_arrays(x, y, east, north)
        to_degrees, part = transformer(self.crs, WGS84).transform, 1e-3
        if self.crs.is_geographic:
            y = y.clip(-89.9, 89.9)
        ends = to_degrees(x + part * east * self.dx, y + part * north * self.dy)
        bearing, _, metres = _GEOD.inv(*to_degrees(x.copy(), y.copy()), *ends)
        return bearing % 360, metres / part

    def cell_text(self) -> str:
        size = f"{self.dx:.6g}"
        if f"{self.dy:.6g}" != size:
            size += f" x {self.dy:.6g}"
        return f"{size} {unit_of(self.crs)}"

    def __str__(self) -> str:
        return f"{self.rows:,} x {self.columns:,} cells of {self.cell_text()}, {crs_name(self.crs)}"


def unit_of(crs: CRS) -> str:
    return "degree" if crs.is_geographic else str(crs.axis_info[0].unit_name)


def same_crs(one: CRS, other: CRS) -> bool:
    return one is other or one.equals(other, ignore_axis_order=True)


@lru_cache(maxsize=64)
def crs_name(crs: CRS) -> str:
    if authority := crs.to_authority(min_confidence=90):
        return ":".join(authority)
    if crs.name not in ("undefined", "unknown", "unnamed") or not crs.coordinate_operation:
        return crs.name
    return crs.coordinate_operation.method_name


def bounds_text(bounds: Bounds) -> str:
    return " ".join(f"{edge:.8g}" for edge in bounds)
