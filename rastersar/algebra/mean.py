"""The predicted map: the mean of the response given the covariates, a + X g + (I - W)^-1 X b."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.solvers import LagSolver
from rastersar.algebra.tiled import spread_by_blocks
from rastersar.core.arrays import Floats, Ints, Raster, present
from rastersar.core.blocks import DiskPlane
from rastersar.core.tiles import Tiles, as_raster
from rastersar.errors import RasterSARError

EXACT_CELLS = 100_000  # Cells. Beyond them, the map is solved only as far as a score needs.


def tolerance_for(cells: int) -> float:
    """Of the solve for a map."""
    return 1e-11 if cells <= EXACT_CELLS else 1e-8


def predicted_map(equation: Equation, tiles: Tiles, count: int, sd: float) -> Raster:
    """On a grid of any size, from the last `count` layers. `sd` is the response's."""
    # Without covariates, the response only lends its shape.
    given = Tiles(tiles.rasters[-count:] if count else tiles.rasters[:1])
    if tiles.fits_in_memory:
        covariates = given.whole("The predicted map")[:count]
        _require_cells(bool(present(covariates).any()))
        return predicted(equation, covariates, tolerance_for(math.prod(tiles.shape)))
    plane, any_cell = DiskPlane(tiles.shape), False
    for rows, source in given.map(partial(_source, equation, count), 0, "Reading the covariates"):
        plane[rows.start : rows.stop] = source
        any_cell = any_cell or not np.isnan(source).all()
    _require_cells(any_cell)
    if equation.level or equation.spreading.any():
        plane = spread_by_blocks(equation.kernel, plane, 2e-5 * sd)
    local = np.flatnonzero(equation.local)
    own = Tiles([as_raster(plane), *(given.rasters[int(index)] for index in local)])
    for rows, values in own.map(partial(_with_own, equation, local), 0, "The predicted map"):
        plane[rows.start : rows.stop] = values
    return as_raster(plane)


def _require_cells(any_cell: bool) -> None:
    if not any_cell:
        raise RasterSARError(
            "No cell has a value in every covariate. Choose an area that they all cover."
        )


def _source(equation: Equation, count: int, tile: Floats, rows: range) -> tuple[range, Floats]:
    return rows, equation.source(tile[:count])


def _with_own(equation: Equation, local: Ints, tile: Floats, rows: range) -> tuple[range, Floats]:
    some = replace(equation, local=equation.local[local], mean=equation.mean[local])
    return rows, tile[0] + some.own(tile[1:])


def predicted(equation: Equation, covariates: Floats, tolerance: float = 1e-11) -> Floats:
    """a + X g + A^-1 X b."""
    source = equation.source(covariates)
    if equation.level or equation.spreading.any():
        source = LagSolver(equation.kernel, ~np.isnan(source)).solve(source, tolerance=tolerance)
    return equation.own(covariates) + source
