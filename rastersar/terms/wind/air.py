"""A wind on a grid. Vectors are complex: east + i north on the ground, column + i row in cells."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from rastersar.algebra.inpainting import inpainted
from rastersar.core.arrays import Floats, Raster, Vectors
from rastersar.core.grid import Grid
from rastersar.core.series import on_date

KM_AN_HOUR = 3.6  # In one m/s.


@dataclass(frozen=True, eq=False)
class Metric:
    """At each cell, z km on the ground are `straight` z + `mirrored` conj(z) cells.

    So a wind towards true north is followed also where the grid's north is another.
    """

    straight: Vectors
    mirrored: Vectors

    @staticmethod
    @lru_cache(maxsize=2)
    def of(grid: Grid) -> "Metric":
        steps = np.reshape([[1.0, 0.0], [0.0, -1.0]], (2, 2, 1, 1))
        bearings, metres = grid.moved(grid.x, grid.y[:, None], *steps)
        column, row = metres / 1000 * 1j * np.exp(-1j * np.radians(bearings))
        straight, mirrored = (column - 1j * row) / 2, (column + 1j * row) / 2  # Of the inverse.
        area = np.abs(straight) ** 2 - np.abs(mirrored) ** 2
        return Metric(np.nan_to_num(straight.conj() / area), np.nan_to_num(-mirrored / area))

    @cached_property
    def per_km2(self) -> Floats:
        """The inverse of each cell's area."""
        return np.asarray(np.abs(np.abs(self.straight) ** 2 - np.abs(self.mirrored) ** 2))

    @cached_property
    def middle(self) -> tuple[complex, complex]:
        at = tuple(side // 2 for side in self.straight.shape)
        return complex(self.straight[at]), complex(self.mirrored[at])

    @cached_property
    def per_km(self) -> Floats:
        """The columns and the rows in a km across them, in the middle of the grid."""
        a, b = self.middle
        return np.abs([a + b.conjugate(), a - b.conjugate()])

    def turned(self, cells: Vectors) -> Vectors:
        """By a right angle on the ground, anticlockwise."""
        a, b = self.middle
        km = (a.conjugate() * cells - b * cells.conj()) / (abs(a) ** 2 - abs(b) ** 2)
        return np.asarray(1j * (a * km - b * km.conj()))


@dataclass(frozen=True, eq=False)
class Air:
    """One date's `velocity` in m/s, without a hole."""

    velocity: Vectors
    metric: Metric

    @property
    def shape(self) -> tuple[int, ...]:
        return self.velocity.shape

    @cached_property
    def parts(self) -> tuple[Any, Any]:
        """With the wind times a complex g, a puff moves by g and conj(g) times these in an hour."""
        km = KM_AN_HOUR * self.velocity
        return self.metric.straight * km, self.metric.mirrored * km.conj()

    @cached_property
    def speed(self) -> float:
        """The root mean square, in m/s."""
        return float(np.sqrt(np.mean(np.abs(self.velocity) ** 2)))

    @property
    def cells_an_hour(self) -> float:
        return KM_AN_HOUR * self.speed * float(self.metric.per_km.max())

    def at(self, places: Vectors) -> Vectors:
        """Beyond the grid, the wind is that of its edge."""
        pairs = zip((places.imag, places.real), self.shape, strict=True)
        rows, columns = (along.clip(0, side - 1).astype(int) for along, side in pairs)
        return np.asarray(self.velocity[rows, columns])

    def flipped(self) -> "Air":
        """With north and south exchanged."""
        return replace(self, velocity=self.velocity.conj())


@dataclass(frozen=True, eq=False)
class Wind:
    """Two layers of a stack, and the m/s in a unit of each. `labels` are those of its dates."""

    east: Raster
    north: Raster
    units: tuple[float, float]
    grid: Grid
    labels: tuple[str, ...] = ()

    def on(self, date: int) -> "Wind":
        east, north = (on_date(raster, date) for raster in (self.east, self.north))
        return replace(self, east=east, north=north, labels=self.labels[date : date + 1])

    @cached_property
    def air(self) -> Air:
        """It takes no dates. Holes take the wind around them."""
        east, north = (inpainted(np.asarray(own, float)) for own in (self.east, self.north))
        return Air(self.units[0] * east + 1j * self.units[1] * north, Metric.of(self.grid))
