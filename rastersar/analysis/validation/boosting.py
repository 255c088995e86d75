"""A rival without a spatial model: gradient boosting on covariates and neighbours' values."""

from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rastersar.analysis.validation.cross_validation import FOLDS, Folds, pooled, scores
from rastersar.core.arrays import Floats, Mask, present, trim
from rastersar.fitters.problem import Problem

_TRAINING_CELLS = 100_000  # Of a larger grid, a regular sample.


def boosting_errors(problem: Problem, radius: int, seed: int) -> list[float]:
    """As `holdout_rmse`, with scikit-learn's defaults. A fold is hidden as a neighbour too."""
    folds, models = Folds.for_problem(problem), []
    work = partial(_training_rows, radius, -(-problem.cells // _TRAINING_CELLS))
    for fold in range(FOLDS):
        tiles = folds.without(problem, fold).tiles
        models.append(_trained(np.concatenate(list(tiles.map(work, radius, "Sampling"))), seed))
    score = partial(_tile_errors, models, folds, radius)
    return pooled(problem.tiles.map(score, radius, "Held-out errors"))


def _trained(table: Floats, seed: int) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    # A column without any value, as on a strip of cells, cannot be binned.
    table[:, np.isnan(table).all(axis=0)] = 0
    return HistGradientBoostingRegressor(random_state=seed % 2**32).fit(table[:, 1:], table[:, 0])


def _table(tile: Floats, radius: int, cells: Mask) -> Floats:
    """The response, the covariates, and the response at each offset."""
    side = 2 * radius + 1
    windows = sliding_window_view(tile[0], (side, side))[cells].reshape(-1, side**2)
    return np.hstack([trim(tile, radius)[:, cells].T, np.delete(windows, side**2 // 2, axis=1)])


def _training_rows(radius: int, every: int, tile: Floats, rows: range) -> Floats:
    cells = trim(present(tile), radius)
    cells &= np.add.outer(np.array(rows), np.arange(cells.shape[1])) % every == 0
    return _table(tile, radius, cells)


def _tile_errors(models: list[Any], folds: Folds, radius: int, tile: Floats, rows: range) -> Floats:
    valid = trim(present(tile), radius)
    fold, errors = folds.of(rows, range(valid.shape[1])), np.zeros(valid.shape)
    for number, model in enumerate(models):
        if (cells := valid & (fold == number)).any():
            table = _table(tile, radius, cells)
            errors[cells] = table[:, 0] - model.predict(table[:, 1:])
    return scores(errors, tile, radius)
