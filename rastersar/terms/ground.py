"""Where the cells around a source lie on the ground."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask, trim
from rastersar.core.grid import Grid

NEAR_RADIUS = 2.3  # Cells. The near field has the 21 within it.
_SQUARE = np.mgrid[-2:3, -2:3].reshape(2, -1).T
# Rows and columns from the source to the cell that it reaches, the source's own first.
NEAR: Ints = _SQUARE[np.argsort(np.square(_SQUARE).sum(axis=1), kind="stable")[:21]]
_RINGS = 60, 120  # The nearest distances, which are all kept, and then ever wider steps.


@dataclass(frozen=True)
class Ground:
    """Where a step to the next column and one to the next row lead, in km east and north.

    `unit` is the km in which a shape's lengths are given.
    """

    column: tuple[float, float] = (1.0, 0.0)
    row: tuple[float, float] = (0.0, -1.0)
    unit: float = 1.0

    @staticmethod
    @lru_cache(maxsize=16)
    def of(grid: Grid) -> "Ground":
        """At the middle cell. The unit is the side of a square with that cell's area."""
        x, y = map(np.array, grid.centre)
        bearings, metres = grid.moved(x, y, np.array([1.0, 0.0]), np.array([0.0, -1.0]))
        steps = metres / 1000 * np.array([f(np.radians(bearings)) for f in (np.sin, np.cos)])
        if not abs(area := np.linalg.det(steps)) > 0:  # The middle of the grid is off the Earth.
            return Ground()
        (east, north), (down_east, down_north) = steps.T.tolist()
        return Ground((east, north), (down_east, down_north), float(np.sqrt(abs(area))))

    def places(self, cells: Mask) -> Floats:
        """(cells, 2): the km east and north of the grid's first cell."""
        return np.asarray(np.argwhere(cells) @ np.array([self.row, self.column]))


@dataclass(frozen=True)
class Window:
    """The square of cells up to `radius` from a source. Its arrays are (side, side), north up."""

    ground: Ground
    radius: int

    @cached_property
    def offsets(self) -> Ints:
        return np.mgrid[-self.radius : self.radius + 1, -self.radius : self.radius + 1]

    @cached_property
    def cells(self) -> Floats:
        """The distance in cells, whatever their shape."""
        return np.asarray(np.hypot(*self.offsets))

    @cached_property
    def places(self) -> Floats:
        """(2, side, side): east and north on the ground."""
        steps = np.transpose([self.ground.row, self.ground.column]) / self.ground.unit
        return np.tensordot(steps, self.offsets, 1)

    @cached_property
    def distance(self) -> Floats:
        return np.asarray(np.hypot(*self.places))

    @cached_property
    def headings(self) -> Floats:
        """(2, side, side): unit vectors away from the source, east and north."""
        return np.asarray(self.places / np.maximum(self.distance, 1e-9))

    @property
    def far(self) -> Mask:
        return self.cells > NEAR_RADIUS

    @cached_property
    def rings(self) -> tuple[Floats, Ints]:
        """Distances that cells lie at, and for each cell the first of them that reaches it."""
        distance = self.distance.round(6)
        radii = np.unique(distance)
        if len(radii) > sum(_RINGS):
            wider = np.geomspace(radii[_RINGS[0]], radii[-1], _RINGS[1])[:-1]
            radii = np.union1d(radii[: _RINGS[0]], radii[[*np.searchsorted(radii, wider), -1]])
        return radii, np.searchsorted(radii, distance)

    def summed(self, kernels: Floats) -> Floats:
        """(kernels, rings): each one's sum up to each ring. They may be smaller than the window."""
        rings = trim(self.rings[1], self.radius - kernels.shape[-1] // 2).ravel()
        sums = [np.bincount(rings, kernel.ravel(), len(self.rings[0])) for kernel in kernels]
        return np.cumsum(sums, axis=1)

    def with_near(self, near: Floats) -> Floats:
        """Kernels that hold these (..., 21) near fields."""
        kernels = np.zeros((*near.shape[:-1], *self.cells.shape))
        kernels[(..., *(NEAR + self.radius).T)] = near
        return kernels


@lru_cache(maxsize=24)
def window_of(ground: Ground, radius: int) -> Window:
    return Window(ground, radius)
