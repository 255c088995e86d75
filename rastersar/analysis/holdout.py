"""Errors at cells that a fit has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rastersar.analysis.equation import Equation
from rastersar.arrays import Floats, Ints, Raster, trim
from rastersar.fitters.lag import Lag
from rastersar.fitters.problem import Problem
from rastersar.tiles import Tiles

FOLDS = 5


@dataclass(frozen=True)
class Folds:
    """Square blocks, dealt out by knight's moves: no two of a fold touch, even at a corner."""

    side: int

    @classmethod
    def for_problem(cls, problem: Problem) -> "Folds":
        """About 25 blocks, which are then large enough to leave most windows whole."""
        return cls(int(np.ceil(problem.cells**0.5 / FOLDS)))

    def of(self, rows: range, columns: range) -> Ints:
        down, across = (np.array(span) // self.side for span in (rows, columns))
        return np.asarray((down[:, None] + 2 * across) % FOLDS)

    def without(self, problem: Problem, fold: int) -> Problem:
        """The problem with the response hidden in one fold."""
        response, *covariates = problem.tiles.rasters
        hidden: Raster
        if isinstance(response, np.ndarray):
            hidden = np.where(self.of(*map(range, response.shape)) == fold, np.nan, response)
        else:
            hidden = response.map_blocks(_hide, self, fold, dtype=float)
        return replace(problem, tiles=replace(problem.tiles, rasters=[hidden, *covariates]))


def _hide(block: Floats, folds: Folds, fold: int, block_info: Any = None) -> Floats:
    rows, columns = (range(*ends) for ends in block_info[0]["array-location"])
    return np.where(folds.of(rows, columns) == fold, np.nan, block)


def holdout_rmse(equations: Sequence[Equation], folds: Folds, tiles: Tiles) -> float:
    """Each cell is predicted from all others, by the equation that was fitted without its fold.

    With A = I - W and e the residuals, the error of that prediction is (A'e)_i / (A'A)_ii.
    """
    halo = 2 * equations[0].radius
    work = partial(_tile_errors, equations, folds, halo)
    squares, count = np.sum(list(tiles.map(work, halo, "Held-out errors")), axis=0)
    return float(np.sqrt(squares / count))


def _tile_errors(
    equations: Sequence[Equation], folds: Folds, halo: int, tile: Floats, rows: range
) -> tuple[float, int]:
    fold = folds.of(rows, range(tile.shape[2] - 2 * halo))
    squares, count = 0.0, 0
    for number, equation in enumerate(equations):
        residuals = tile[0] - equation.fitted(tile)
        valid = ~np.isnan(residuals)
        residuals[~valid] = 0
        lag = Lag(equation.kernel, ~np.isnan(tile[0]))
        errors = (residuals - lag.transposed(residuals)) / (1 + lag.column_squares(valid))
        chosen = trim(errors, halo)[trim(valid, halo) & (fold == number)]
        squares, count = squares + np.square(chosen).sum(), count + len(chosen)
    return squares, count
