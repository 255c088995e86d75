"""Grids with a known stencil."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from scipy import fft, ndimage

from rastersar import limits
from rastersar.algebra.solvers import LagSolver
from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.core.options import one_of, whole_number
from rastersar.core.stack import Stack
from rastersar.core.stencil import Stencil, kernel_of
from rastersar.errors import RasterSARError
from rastersar.runtime.parallel import serial_blas

_CELL_METRES = 1000.0
_SMOOTHING = 2.0  # The standard deviation of the Gaussian filter, in cells.
_MAX_VALUES = 10 * limits.MAX_CELLS_IN_MEMORY
_CRS = CRS.from_epsg(3857)


def simulate(
    stencil: Stencil | Mapping[tuple[int, int], float],
    *,
    shape: tuple[int, int] = (100, 100),
    coefficients: Sequence[float] = (1.0,),
    intercept: float = 0.0,
    sigma: float = 1.0,
    covariates: str = "white",
    seed: int = 0,
    local: Sequence[float] | None = None,
    error_weights: tuple[float, float] = (0.0, 0.0),
) -> xr.Dataset:
    """Make a grid whose truth is known, to try a fit on.

    It follows `y = W y + a + X b + e`, with the weights rescaled to sum to c at the edges.

    With `local` or `error_weights` it is the general form: X g is added to y, and e gives way to
    u = M u + e. Where a cell has no neighbour at all, the expected response, a / (1 - c), stands
    in.

    Parameters
    ----------
    stencil
        A `Stencil`, or `{(east, north): weight}`.
    shape
        Rows and columns. The cells are 1 km wide, around the origin of EPSG:3857.
    coefficients, intercept, sigma
        The slopes b, with one covariate for each; the intercept a; and the standard deviation of
        the normal noise e.
    covariates
        Standard normal noise: "white", or "smooth" over about two cells.
    seed
        Of the covariates and the errors.
    local
        g, with a number for each covariate. For the error form, make `coefficients` zero.
    error_weights
        M: the total weight of the east-west neighbours, and of the north-south ones.

    Returns
    -------
    xarray.Dataset
        A stack with the layers `response`, `x1`, `x2` and so on.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate(rastersar.Stencil.rook(0.8), shape=(20, 30), coefficients=[1, 2])
    >>> list(stack), stack["response"].shape
    (['response', 'x1', 'x2'], (20, 30))
    """
    stencil = stencil if isinstance(stencil, Stencil) else Stencil(stencil)
    one_of("covariates", covariates, ("white", "smooth"))
    rows, columns = _checked(shape, coefficients, intercept, sigma)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    own = _checked_extras(local, len(coefficients), error_weights)
    source = intercept + _errors(sigma * rng.standard_normal((rows, columns)), error_weights)
    rasters = {}
    for number, coefficient in enumerate(coefficients, start=1):
        layer = rasters[f"x{number}"] = _field(rng, source.shape, covariates == "smooth")
        source += coefficient * layer
    solver = LagSolver(kernel_of(stencil), np.ones(source.shape, bool))
    source[solver.lag.alone] += stencil.c * intercept / (1 - stencil.c)
    with serial_blas():
        response = solver.solve(source)
    for slope, layer in zip(own, rasters.values(), strict=True):
        response += slope * layer
    rasters = {"response": response} | rasters
    west, north = -(columns // 2) * _CELL_METRES, rows // 2 * _CELL_METRES
    grid = Grid(rows, columns, west, north, _CELL_METRES, _CELL_METRES, _CRS)
    attrs = {name: {"long_name": f"{name} (simulated)"} for name in rasters}
    return Stack(grid, rasters, attrs).dataset()


def _checked(shape: Any, coefficients: Any, intercept: Any, sigma: Any) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise RasterSARError(f"shape is (rows, columns), such as (100, 100), not {shape!r}.")
    rows, columns = (whole_number("Each side", side, 2, 10_000) for side in shape)
    if np.ndim(coefficients) != 1 or not len(coefficients):
        raise RasterSARError("coefficients is a list with a number for each covariate, like [1.0].")
    numbers = [*coefficients, intercept, sigma]
    if not all(map(_finite, numbers)) or sigma < 0:
        raise RasterSARError(
            "The coefficients, the intercept and sigma must be finite numbers, and sigma 0 or more."
        )
    cells = rows * columns
    if cells > limits.MAX_CELLS_IN_MEMORY or cells * len(coefficients) > _MAX_VALUES:
        raise RasterSARError(
            f"{rows:,} x {columns:,} cells with {len(coefficients)} covariates is over the limit "
            f"of {limits.MAX_CELLS_IN_MEMORY:,} cells or {_MAX_VALUES:,} values. Simulate less."
        )
    return rows, columns


def _checked_extras(local: Any, count: int, error_weights: Any) -> list[float]:
    local = [0.0] * count if local is None else local
    if np.shape(local) != (count,) or not all(map(_finite, local)):
        raise RasterSARError(
            f"local needs a finite number for each of the {count} coefficients, not {local!r}."
        )
    if (
        np.shape(error_weights) != (2,)
        or not all(map(_finite, error_weights))
        or np.abs(error_weights).sum() > limits.MAX_M
    ):
        raise RasterSARError(
            "error_weights are two numbers, east-west and north-south, whose absolute values sum "
            f"to at most {limits.MAX_M}, not {error_weights!r}."
        )
    return list(local)


def _finite(number: Any) -> bool:
    return isinstance(number, Real) and math.isfinite(number)


def _errors(noise: Floats, error_weights: tuple[float, float]) -> Floats:
    """u = M u + noise. At an edge, the inner neighbour takes the weight of the pair."""
    if not any(error_weights):
        return noise
    down, across = (np.cos(np.linspace(0, np.pi, side)) for side in noise.shape)
    gain = 1 / (1 - error_weights[0] * across - error_weights[1] * down[:, None])
    return np.asarray(fft.idctn(fft.dctn(noise, 1) * gain, 1))


def _field(rng: np.random.Generator, shape: tuple[int, ...], smooth: bool) -> Floats:
    noise = rng.standard_normal(shape)
    if smooth:
        noise = ndimage.gaussian_filter(noise, _SMOOTHING, mode="wrap")
        noise /= noise.std()
    return noise
