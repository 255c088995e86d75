"""Errors at cells that a fit has not seen, by spatial block cross-validation (Roberts et al. 2017).

The parameters are fitted without a cell's fold. The cell is then predicted from all others, which
has a closed form in the precision matrix (Dubrule 1983).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.lag import Lag, correlate
from rastersar.algebra.mean import predicted
from rastersar.core.arrays import Floats, Ints, Mask, Raster, complete_windows, present, trim
from rastersar.core.series import Series
from rastersar.core.tiles import Tiles
from rastersar.fitters.gapfill.kriging import extrapolated, leave_one_out_errors
from rastersar.fitters.problem import Problem

FOLDS = 5
_KRIGING_HALO = 12


@dataclass(frozen=True)
class Folds:
    """Square blocks, dealt out by knight's moves: no two of a fold touch, even at a corner."""

    side: int

    @classmethod
    def for_problem(cls, problem: Problem) -> "Folds":
        """About 25 blocks, which are then large enough to leave most windows whole."""
        return cls(int(np.ceil(problem.area**0.5 / FOLDS)))

    def of(self, rows: range, columns: range) -> Ints:
        down, across = (np.array(span) // self.side for span in (rows, columns))
        return np.asarray((down[:, None] + 2 * across) % FOLDS)

    def without(self, problem: Problem, fold: int) -> Problem:
        """The problem with the response hidden in one fold."""
        response, *covariates = problem.tiles.rasters
        hidden: Raster
        if problem.tiles.dates:
            inside = self.of(*map(range, problem.tiles.shape)) == fold
            hidden = Series(lambda date: np.where(inside, np.nan, response[date]), response.shape)
        elif isinstance(response, np.ndarray):
            hidden = np.where(self.of(*map(range, response.shape)) == fold, np.nan, response)
        else:
            hidden = response.map_blocks(_hide, self, fold, dtype=float)
        return replace(problem, tiles=replace(problem.tiles, rasters=[hidden, *covariates]))


def _hide(block: Floats, folds: Folds, fold: int, block_info: Any = None) -> Floats:
    rows, columns = (range(*ends) for ends in block_info[0]["array-location"])
    return np.where(folds.of(rows, columns) == fold, np.nan, block)


def holdout_rmse(
    equations: Sequence[Equation], folds: Folds, tiles: Tiles | Sequence[Tiles], radius: int
) -> list[float]:
    """Over all cells, and over those whose window of `radius` is complete.

    Each cell is predicted from all others, by the equation that was fitted without its fold.
    Each equation may have `tiles` of its own.
    """
    parts: list[Floats] = []
    for fold, equation in enumerate(equations):
        halo = max(2 * radius, 0 if equation.bounded else max(2 * equation.reach, _KRIGING_HALO))
        work = partial(_tile_errors, equation, folds, fold, radius, halo)
        of_fold = tiles if isinstance(tiles, Tiles) else tiles[fold]
        parts += of_fold.map(work, halo, "Held-out errors")
    return pooled(parts)


def scores(errors: Floats, tile: Floats, radius: int, among: Mask | bool = True) -> Floats:
    """Sums of squares and counts, over all cells and the interior. `tile` has a halo."""
    halo = (tile.shape[1] - len(errors)) // 2
    everywhere = trim(present(tile), halo) & among
    interior = everywhere & trim(complete_windows(~np.isnan(tile[0]), radius), halo - radius)
    return np.array([(np.square(errors[c]).sum(), c.sum()) for c in (everywhere, interior)]).T


def pooled(parts: Iterable[Floats]) -> list[float]:
    squares, counts = np.sum(list(parts), axis=0)
    return [(s / n) ** 0.5 if n else np.nan for s, n in zip(squares, counts, strict=True)]


def _tile_errors(
    equation: Equation, folds: Folds, fold: int, radius: int, halo: int, tile: Floats, rows: range
) -> Floats:
    own = folds.of(rows, range(tile.shape[2] - 2 * halo)) == fold
    errors, cells = np.zeros(own.shape), np.pad(own, halo) & present(tile)
    left_out = _bounded_errors if equation.bounded else _field_errors
    errors[trim(cells, halo)] = left_out(equation, tile, cells)
    return scores(errors, tile, radius, own)


def _bounded_errors(equation: Equation, tile: Floats, cells: Mask) -> Floats:
    """With A = I - W and e the residuals, the error is (A'e)_i / (A'A)_ii."""
    valid, lag = present(tile), Lag(equation.kernel, ~np.isnan(tile[0]))
    residuals = np.where(valid, tile[0] - equation.fitted(tile), 0)
    own = (residuals - lag.transposed(residuals)) / (1 + lag.column_squares(valid))
    return np.asarray(own[cells])


def _field_errors(equation: Equation, tile: Floats, cells: Mask) -> Floats:
    """The same formula where no cell that it needs is missing, and kriging elsewhere."""
    mean, whitening = predicted(equation, tile[1:], 1e-6), equation.whitening()
    residuals = correlate(tile[0] - mean, whitening)
    errors = correlate(residuals, whitening[::-1, ::-1]) / np.sum(whitening**2)
    if (near_edge := cells & np.isnan(errors)).any():
        mean, noise = extrapolated(mean)
        noise /= equation.variance
        places = np.argwhere(near_edge)
        errors[near_edge] = leave_one_out_errors(tile[0] - mean, noise, places, whitening)
    return np.asarray(errors[cells])
