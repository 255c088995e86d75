"""One pass over a fitted grid: the size and pattern of the residuals, and signs of upsampling."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from rastersar.algebra.equation import Equation
from rastersar.algebra.lag import Lag
from rastersar.core.arrays import Floats, trim
from rastersar.core.stencil import contiguity, to_kernel
from rastersar.core.tiles import Tiles

_ORDERS = 4  # Of differences: an interpolated line is a polynomial of a lower degree in places.
_LINES = 100  # Rows, and columns, that are searched for signs of upsampling.


@dataclass(frozen=True)
class Residuals:
    rmse: float  # In the units of the response.
    morans_i: float  # That of Moran (1950), with row-normalised queen weights.
    upsampled: bool


def residual_diagnostics(equation: Equation, tiles: Tiles) -> Residuals:
    halo = equation.reach + 1
    work = partial(_of_tile, equation, halo, tiles.shape[0])
    sums, across, down = zip(*tiles.map(work, halo, "Checking the residuals"), strict=True)
    count, total, squares, linked, own, lagged, products = np.sum(sums, axis=0)
    mean = total / count
    covariance = (products - mean * (own + lagged)) / max(linked, 1) + mean**2 * (linked > 0)
    variance = squares / count - mean**2
    morans_i = float(covariance / variance) if variance > 0 else 0.0
    profiles = np.sum(across, axis=0), np.concatenate(down, axis=-1)
    smooth = morans_i > 0.25 and all(map(_smooth, profiles))
    upsampled = smooth or any(map(_ruled, profiles))
    return Residuals(float(np.sqrt(squares / count)), morans_i, upsampled)


def _of_tile(
    equation: Equation, halo: int, height: int, tile: Floats, rows: range
) -> tuple[Floats, Floats, Floats]:
    around = trim(tile[0] - equation.fitted(tile), halo - 1)
    queen = Lag(to_kernel(contiguity("queen", 1)), ~np.isnan(around))
    valid = trim(queen.known, 1)
    errors, lags = trim(around, 1)[valid], trim(queen.of(around), 1)[valid]
    linked = ~trim(queen.alone, 1)[valid]
    sums = [len(errors), errors.sum(), np.square(errors).sum(), linked.sum()]
    sums += [errors[linked].sum(), lags.sum(), (errors * lags).sum()]

    response = trim(tile[0], halo - 2)
    down, across = (max(size // _LINES, 1) for size in (height, response.shape[1]))
    some_rows = response[2:-2][-rows.start % down :: down]
    return np.array(sums), _roughness(some_rows), _roughness(response[:, 2:-2:across].T)


def _roughness(lines: Floats) -> Floats:
    """For each order and each place along the lines: the sum of absolute differences, and count."""
    places = lines.shape[1] - _ORDERS
    profile = np.empty((2, _ORDERS, places))
    for order in range(_ORDERS):
        lines = np.diff(lines)
        sizes = np.abs(lines[:, :places])
        profile[:, order] = np.nansum(sizes, axis=0), (~np.isnan(sizes)).sum(axis=0)
    return profile


def _ruled(profile: Floats) -> bool:
    """Do differences vanish along whole rows or columns, between others where they do not?"""
    for total, count in zip(*profile, strict=True):
        rough = (total / np.maximum(count, 1))[count >= 8]
        before, after = (ndimage.maximum_filter1d(rough, 15, origin=side) for side in (7, -7))
        flat = rough < 0.05 * np.minimum(before, after)
        if np.count_nonzero(np.diff(flat.astype(int)) > 0) >= 3 and flat.mean() >= 0.15:
            return True
    return False


def _smooth(profile: Floats) -> bool:
    """Fourth differences are six times the first ones in noise, and far less after a spline."""
    first, *_, fourth = profile[0].sum(axis=1) / np.maximum(profile[1].sum(axis=1), 1)
    return bool(fourth < 2 * first)
