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
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import kve

from rastersar.core.arrays import Floats, Ints
from rastersar.runtime.jit import kernel
from rastersar.terms.ground import Ground, Window, window_of

MAX_REACH = 256  # Cells.
BELL = 30.0  # The power at which a plume is all but Gaussian.
_CORE = 0.35  # The distance that stands for the source's own cell, where a plume may be infinite.
_RADII = 56  # At which the Bessel function is evaluated. It is interpolated between them.
_FAINT = -32.0  # In the logarithm, below a plume's peak.
_TAIL = 7.0  # Decay lengths, beyond which a plume is cut off.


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
    radii, geometry = _geometry(window)
    length, power, drift = shapes[:, :1], shapes[:, 1:2], shapes[:, 2:4]
    kappa = np.sqrt(np.sum(drift**2, axis=1, keepdims=True) + 4 * power * length**2)
    kappa /= 2 * length**2
    # kve is K without its factor exp(-kappa r), so this is smooth in the logarithm of r.
    order, flat = np.minimum(power, BELL) - 1, power > BELL
    profiles = order * np.log(radii) + np.log(kve(order, kappa * radii))
    plateaus = -((radii / (2 * length)).clip(0, 8) ** (2 * power / BELL)).clip(0, 100)
    profiles, kappa = np.where(flat, plateaus, profiles), np.where(flat, 0, kappa)
    profiles -= profiles[:, :1]
    slopes = np.hstack([-kappa, drift / (2 * length**2), shapes[:, 4:]])
    limits = supports(shapes, window.ground, reach).astype(np.float32)
    profiles, slopes = profiles.astype(np.float32), slopes.astype(np.float32)
    kernels = _log_plumes(profiles, slopes, limits, geometry)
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


@lru_cache(maxsize=24)
def _geometry(window: Window) -> tuple[Floats, Any]:
    """The radii at which the Bessel function is evaluated, and (7, cells) in float32.

    Those are each cell's distance, place, heading, position among the radii, and distance in cells.
    """
    radii = np.geomspace(_CORE, 1.01 * window.distance.max(), _RADII)
    distance = np.maximum(window.distance, _CORE)
    position = np.interp(np.log(distance), np.log(radii), np.arange(_RADII))
    parts = [distance, *window.places, *window.headings, position, window.cells]
    return radii, np.array(parts, np.float32).reshape(len(parts), -1)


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
