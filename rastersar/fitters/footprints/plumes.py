"""The plume of a source that drifts, diffuses and decays, on the cells around it.

A shape is six numbers: the diffusion length L, the power p, the drift d to the east and north, and
likewise a wind rose v. Without v, its transfer function is (1 + (L^2 |w|^2 + i d . w) / p)^-p: a
Gaussian puff (Stockie 2011), averaged over ages that have a gamma distribution of shape p. On the
ground that is

    exp(d . r / (2 L^2)) r^(p - 1) K_(p - 1)(kappa r),    kappa = sqrt(|d|^2 + 4 p L^2) / (2 L^2)

up to a constant, with K the modified Bessel function. A rose multiplies it by exp(v . r / |r|), as
a wind does that blows from all sides in turn, but from one more often. Lengths are on the ground,
in units of a cell's mean side.

Beyond a bell, a round plume flattens into a buffer: exp(-(r / 2 L)^(2 p / BELL)).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import kve

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.core.grid import Grid
from rastersar.runtime.jit import kernel

MAX_REACH = 256  # Cells.
NEAR_RADIUS = 2.3  # Cells. The near field has the 21 within it.
_SQUARE = np.mgrid[-2:3, -2:3].reshape(2, -1).T
# Rows and columns from the source to the cell that it reaches, the source's own first.
NEAR: Ints = _SQUARE[np.argsort(np.square(_SQUARE).sum(axis=1), kind="stable")[:21]]
BELL = 30.0  # The power at which a plume is all but Gaussian.
_CORE = 0.35  # The distance that stands for the source's own cell, where a plume may be infinite.
_RADII = 56  # At which the Bessel function is evaluated. It is interpolated between them.
_FAINT = -32.0  # In the logarithm, below a plume's peak.
_TAIL = 7.0  # Decay lengths, beyond which a plume is cut off.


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
        steps = (
            metres / 1000 * np.array([np.sin(np.radians(bearings)), np.cos(np.radians(bearings))])
        )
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
    def radii(self) -> Floats:
        """Those at which a plume's Bessel function is evaluated."""
        return np.geomspace(_CORE, 1.01 * self.distance.max(), _RADII)

    @cached_property
    def geometry(self) -> Any:
        """(7, cells) in float32: distance, place, heading, position among `radii`, and `cells`."""
        distance = np.maximum(self.distance, _CORE)
        position = np.interp(np.log(distance), np.log(self.radii), np.arange(_RADII))
        parts = [distance, *self.places, *self.headings, position, self.cells]
        return np.array(parts, np.float32).reshape(len(parts), -1)

    def with_near(self, near: Floats) -> Floats:
        """Kernels that hold these (..., 21) near fields."""
        kernels = np.zeros((*near.shape[:-1], *self.cells.shape))
        kernels[(..., *(NEAR + self.radius).T)] = near
        return kernels


@lru_cache(maxsize=24)
def window_of(ground: Ground, radius: int) -> Window:
    return Window(ground, radius)


def extents(shapes: Floats) -> Floats:
    """About the root mean square distance that each plume travels."""
    return np.asarray(np.sqrt(4 * shapes[:, 0] ** 2 + shapes[:, 2] ** 2 + shapes[:, 3] ** 2))


def supports(shapes: Floats, ground: Ground, reach: int) -> Ints:
    """The radius in cells of the disc that holds each plume, which is at most `reach`."""
    length, power, drift = shapes[:, 0], shapes[:, 1], np.hypot(shapes[:, 2], shapes[:, 3])
    age = 1 + (_TAIL + 2 * np.sqrt(power)) / power  # Hardly any puff is older.
    spread = length * np.minimum(6 * np.sqrt(age), (_TAIL + 2 * power) / np.sqrt(power))
    shortest = np.linalg.svd([ground.column, ground.row], compute_uv=False)[-1] / ground.unit
    cells = np.ceil(np.hypot(drift * age, spread) / shortest)
    return np.asarray(cells.clip(3, reach).astype(np.int64))


def plume_kernels(shapes: Floats, window: Window, reach: int) -> Any:
    """(shapes, side, side) in float32, each summing to 1. The window must hold their supports."""
    length, power, drift = shapes[:, :1], shapes[:, 1:2], shapes[:, 2:4]
    kappa = np.sqrt(np.sum(drift**2, axis=1, keepdims=True) + 4 * power * length**2)
    kappa /= 2 * length**2
    # kve is K without its factor exp(-kappa r), so this is smooth in the logarithm of r.
    order, flat = np.minimum(power, BELL) - 1, power > BELL
    profiles = order * np.log(window.radii) + np.log(kve(order, kappa * window.radii))
    plateaus = -((window.radii / (2 * length)).clip(0, 8) ** (2 * power / BELL)).clip(0, 100)
    profiles, kappa = np.where(flat, plateaus, profiles), np.where(flat, 0, kappa)
    profiles -= profiles[:, :1]
    slopes = np.hstack([-kappa, drift / (2 * length**2), shapes[:, 4:]])
    limits = supports(shapes, window.ground, reach).astype(np.float32)
    profiles, slopes = profiles.astype(np.float32), slopes.astype(np.float32)
    kernels = _log_plumes(profiles, slopes, limits, window.geometry)
    kernels -= kernels.max(axis=1, keepdims=True)
    # Numbers that all but vanish in float32 are slow to compute with, so they are made 0.
    np.exp(np.maximum(kernels, _FAINT, out=kernels), out=kernels)
    kernels -= np.exp(np.full(1, _FAINT, np.float32))
    kernels *= 1 / kernels.sum(axis=1, keepdims=True)
    return kernels.reshape(len(shapes), *window.cells.shape)


def by_radius(shapes: Floats, ground: Ground, reach: int) -> Iterator[tuple[Window, Ints]]:
    """Windows of a few sizes, each with the shapes that need it. Short plumes so cost less."""
    radii = np.unique([max(reach // part, 3) for part in (16, 8, 4, 2, 1)])
    needed = radii[np.searchsorted(radii, supports(shapes, ground, reach))]
    for radius in np.unique(needed).tolist():
        yield window_of(ground, radius), np.flatnonzero(needed == radius)


@kernel
def _log_plumes(profiles: Any, slopes: Any, limits: Any, geometry: Any) -> Any:
    """The first five rows of `geometry` go with the `slopes`."""
    position, cells = geometry[5], geometry[6]
    logs = np.empty((len(profiles), len(cells)), np.float32)
    for shape in range(len(profiles)):
        profile, own, limit = profiles[shape], logs[shape], limits[shape]
        for cell in range(len(cells)):
            below = np.uint32(position[cell])
            rise = profile[below + np.uint32(1)] - profile[below]
            value = profile[below] + (position[cell] - np.float32(below)) * rise
            own[cell] = value if cells[cell] <= limit else np.float32(-1e9)
        for term in range(5):
            slope, along = slopes[shape, term], geometry[term]
            for cell in range(len(cells) if slope else 0):
                own[cell] += slope * along[cell]
    return logs
