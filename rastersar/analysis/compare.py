"""Both methods with each kind of weights, and least squares, on the same cells."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rastersar.analysis.diagnostics import examine
from rastersar.analysis.equation import Equation
from rastersar.analysis.fit import fit_stack, layer_names, posed
from rastersar.analysis.holdout import FOLDS, Folds, holdout_rmse
from rastersar.core.options import METHODS, WEIGHTS, FitOptions
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError, warn
from rastersar.fitters.estimate import estimate
from rastersar.fitters.moments import Partialled, block_moments, block_side
from rastersar.fitters.problem import Estimate, Problem
from rastersar.model.result import Model
from rastersar.readers.dataset import as_stack
from rastersar.runtime.progress import shown_by, track

_FOLD_REPLICATES = 20  # Of `two-step`, whose estimate is a mean over replicates.
ERRORS = ("rmse", "holdout_rmse", "holdout_rmse_interior")
_OWN_COLUMNS = ("model", "c", "intercept", *ERRORS)


def compare(
    stack: xr.Dataset, response: str, covariates: Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Fit both methods with estimated, queen and rook weights, and least squares.

    The arguments are those of `rastersar.fit`.

    Returns
    -------
    pandas.DataFrame
        Indexed by `model` ("METHOD/WEIGHTS" or "ols"), with `c`, the `intercept`, the coefficient
        of each covariate, `rmse` and `holdout_rmse`. For the last, each cell is predicted from
        all others by a fit that has not seen its fold, one of five made of spatial blocks. Both
        errors are over all cells with data, in standard deviations of the response.
        `holdout_rmse_interior` leaves out the cells along edges, coasts and holes, where part of
        the window is missing.
    """
    settings = FitOptions(**options)
    layers = as_stack(stack)
    return compare_stack(layers, layer_names(layers, response, covariates), settings)[0]


def compare_stack(
    stack: Stack, names: Sequence[str], options: FitOptions
) -> tuple[pd.DataFrame, dict[str, Model]]:
    """The table and the models. Only the one that `options` names must succeed."""
    problem = posed(stack, names, options)
    models, rows = {}, {}
    pairs = [(method, weights) for method in METHODS for weights in WEIGHTS]
    for method, weights in track(pairs, "Comparing models", len(pairs)):
        label = f"{method}/{weights}"
        gaps = options.gaps if label == "likelihood/estimated" else "auto"
        settings = replace(options, method=method, weights=weights, gaps=gaps)
        with shown_by(None):
            try:
                model = models[label] = fit_stack(stack, names, settings)
            except RasterSARError as error:
                if (method, weights) == (options.method, options.weights):
                    raise
                warn(f"{label} is left empty. {error}")
                rows[label] = [np.nan] * (len(names) + 1 + len(ERRORS))
                continue
            fitter = partial(estimate, options=_for_folds(model, options))
            held_out = _held_out(problem, fitter, label, options.radius)
        slopes = [value.estimate for value in model.estimates.slopes.values()]
        rows[label] = [model.c, model.intercept, *slopes, model.rmse, *held_out]
    rows["ols"] = _least_squares_row(problem, options.radius)
    slopes_named = [
        f"coefficient of {name}" if name in _OWN_COLUMNS else name for name in names[1:]
    ]
    columns = ["c", "intercept", *slopes_named, *ERRORS]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("model"), models


def _for_folds(model: Model, options: FitOptions) -> FitOptions:
    replicates = min(options.bootstrap, _FOLD_REPLICATES) if model.method == "two-step" else 0
    gaps = "fill" if "gaps_filled" in model.diagnostics else "skip"
    return replace(model.settings, bootstrap=replicates, gaps=gaps, jobs=options.jobs)


def _held_out(
    problem: Problem, fitter: Callable[[Problem], Estimate], label: str, radius: int
) -> list[float]:
    folds = Folds.for_problem(problem)
    try:
        fits = [fitter(folds.without(problem, fold)) for fold in range(FOLDS)]
    except RasterSARError:
        warn(
            f"{label} has no holdout_rmse: too few cells are left without a fold. Use a larger "
            "area or a smaller --radius."
        )
        return [np.nan, np.nan]
    equations = [Equation.fitted_by(found, problem.scaling) for found in fits]
    errors = holdout_rmse(equations, folds, problem.tiles, radius)
    return [error / problem.scaling.sd[0] for error in errors]


def _least_squares(problem: Problem) -> Estimate:
    moments = block_moments(problem, 0, block_side(problem, 0))
    if moments.cells <= problem.covariates:
        raise RasterSARError("There are too few cells for least squares. Use a larger area.")
    beta = Partialled.of(moments.blocks.sum(axis=0), problem.covariates).slopes[:, 0]
    return Estimate(np.zeros(8), beta, moments.cells, np.empty((0, 0)))


def _least_squares_row(problem: Problem, radius: int) -> list[float]:
    found, scaling = _least_squares(problem), problem.scaling
    rmse = examine(Equation.fitted_by(found, scaling), problem.tiles).rmse / scaling.sd[0]
    held_out = _held_out(problem, _least_squares, "ols", radius)
    return [0.0, *scaling.restore(0.0, found.beta), rmse, *held_out]
