"""Errors at cells that a fit has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rastersar.algebra.lag import Lag
from rastersar.analysis.equation import Equation
from rastersar.core.arrays import Floats, Ints, Raster, complete_windows, present, trim
from rastersar.core.tiles import Tiles
from rastersar.fitters.problem import Problem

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


def holdout_rmse(
    equations: Sequence[Equation], folds: Folds, tiles: Tiles, radius: int
) -> list[float]:
    """Over all cells, and over those whose window of `radius` is complete.

    Each cell is predicted from all others, by the equation that was fitted without its fold.
    With A = I - W and e the residuals, the error of that prediction is (A'e)_i / (A'A)_ii.
    """
    work = partial(_tile_errors, equations, folds, radius)
    squares, counts = np.sum(list(tiles.map(work, 2 * radius, "Held-out errors")), axis=0)
    return [(s / n) ** 0.5 if n else np.nan for s, n in zip(squares, counts, strict=True)]


def _tile_errors(
    equations: Sequence[Equation], folds: Folds, radius: int, tile: Floats, rows: range
) -> Floats:
    observed, valid = ~np.isnan(tile[0]), present(tile)
    fold = folds.of(rows, range(tile.shape[2] - 4 * radius))
    errors = np.empty(fold.shape)
    for number, equation in enumerate(equations):
        residuals = np.where(valid, tile[0] - equation.fitted(tile), 0)
        lag = Lag(equation.kernel, observed)
        own = (residuals - lag.transposed(residuals)) / (1 + lag.column_squares(valid))
        np.copyto(errors, trim(own, 2 * radius), where=fold == number)
    everywhere = trim(valid, 2 * radius)
    scored = everywhere, everywhere & trim(complete_windows(observed, radius), radius)
    return np.array([(np.square(errors[cells]).sum(), cells.sum()) for cells in scored]).T
