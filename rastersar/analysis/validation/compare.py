"""Both methods with each kind of weights, and least squares, on the same cells."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rastersar.algebra.equation import Equation
from rastersar.analysis.diagnostics.residuals import residual_diagnostics
from rastersar.analysis.fitting.check import checked
from rastersar.analysis.fitting.estimate import estimate
from rastersar.analysis.fitting.fit import fit_stack
from rastersar.analysis.fitting.judge import judge
from rastersar.analysis.fitting.prepare import Prepared, prepare
from rastersar.analysis.validation.boosting import boosting_errors
from rastersar.analysis.validation.cross_validation import FOLDS, Folds, holdout_rmse
from rastersar.analysis.validation.held_out import held_out_table
from rastersar.core.arrays import Raster
from rastersar.core.options import METHODS, WEIGHTS, FitOptions
from rastersar.core.parameters import Parameters
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError, TooFewWindowsError, warn
from rastersar.fitters import dispatch
from rastersar.fitters.likelihood.moments import Layout, block_moments
from rastersar.fitters.problem import Estimate, Problem
from rastersar.model.fitted import label
from rastersar.model.result import Model
from rastersar.readers.dataset import as_stack
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.progress import shown_by, track

_FOLD_REPLICATES = 20  # Of `two-step`, whose estimate is a mean over replicates.
ERRORS = ("rmse", "holdout_rmse", "holdout_rmse_interior")
_OWN_COLUMNS = ("model", "c", "intercept", *ERRORS)


def compare(
    stack: xr.Dataset, response: str, covariates: Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Fit both methods with estimated, queen and rook weights, and least squares.

    Those six models have the lag form. Another `form` F adds the rows "likelihood/estimated/F",
    "likelihood/rook/F" and "boosting": scikit-learn's histogram gradient boosting on the covariates
    and the neighbours' values, on the same folds.

    Parameters
    ----------
    stack
        From `rastersar.load`, or any Dataset on a regular grid.
    response, covariates
        Names of layers. By default all other layers are covariates.
    **options
        Any keyword of `rastersar.fit`, such as `form`, `radius` or `bootstrap`.

    Returns
    -------
    pandas.DataFrame
        Indexed by `model` ("METHOD/WEIGHTS" or "ols"), with `c`, the `intercept`, the coefficient
        of each covariate, `rmse` and `holdout_rmse`. For the last, each cell is predicted from
        all others by a fit that has not seen its fold, one of five made of spatial blocks. Both
        errors are over all cells with data, in standard deviations of the response.
        `holdout_rmse_interior` leaves out the cells along edges, coasts and holes, where part of
        the window is missing.

        Counts, yes or no, and stations have other rows. Each predicts whole held-out blocks, or
        held-out stations. "likelihood/estimated/auto" is the model's filled map, and "footprints"
        its predicted one. "glm" or "ols" is the plain regression. Stations add "buffers", the
        same on the mean within each covariate's best radius, and ordinary "kriging". Counts and
        yes or no are scored by `holdout_deviance`, `holdout_calibration` (expected over observed),
        `holdout_calibration_slope` and `holdout_auc`. Measurements at stations have
        `holdout_coverage`: that of the 95% intervals.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> table = rastersar.compare(stack, "response", radius=1, bootstrap=0)
    >>> table["holdout_rmse"].idxmin()
    'likelihood/estimated'
    """
    settings, layers = FitOptions(**options), as_stack(stack)
    return compare_stack(layers, *checked(layers, response, covariates, settings))[0]


def compare_stack(
    stack: Stack, names: Sequence[str], options: FitOptions, also: Sequence[FitOptions] = ()
) -> tuple[pd.DataFrame, dict[str, Model]]:
    """The table and the models. Only the one that `options` names must succeed."""
    if options.wind:
        raise RasterSARError(
            "compare sets stencils against each other, and takes no wind. Use fit, with and "
            "without --wind, and compare the R2 of the predicted maps."
        )
    prepared = prepare(stack, names, options)
    if prepared.link:
        own = judge(prepared, estimate(prepared, options), options)
        return held_out_table(own, prepared, prepared.link), {label(options): own}
    problem, kept = prepared.problem, prepared.names
    models, rows = {}, {}
    contenders = _contenders(options, len(names) > 1 or bool(stack.dates), bool(stack.dates))
    contenders |= {label(settings): settings for settings in also}
    for name, settings in track(contenders.items(), "Comparing models", len(contenders)):
        with shown_by(None), serial_blas():
            try:
                model = models[name] = fit_stack(stack, names, settings)
            except RasterSARError as error:
                if name == label(options):
                    raise
                warn(f"{name} is left empty. {error}")
                rows[name] = [np.nan] * (len(kept) + 1 + len(ERRORS))
                continue
            fitter = partial(_fit_fold, prepared, _for_folds(model, options))
            held_out = _held_out(problem, fitter, name, options.radius)
        slopes = [value.estimate for value in model.estimates.slopes.values()]
        rows[name] = [model.c, model.intercept, *slopes, model.rmse, *held_out]
    rows["ols"] = _least_squares_row(problem, options.radius)
    if options.form != "lag":
        errors = boosting_errors(problem, options.radius, options.seed)
        rows["boosting"] = [np.nan] * (len(kept) + 2) + _scaled(problem, errors)
    slopes_named = [f"coefficient of {name}" if name in _OWN_COLUMNS else name for name in kept[1:]]
    columns = ["c", "intercept", *slopes_named, *ERRORS]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("model"), models


def _contenders(options: FitOptions, with_lag: bool, dated: bool) -> dict[str, FitOptions]:
    methods = METHODS[:1] if dated and options.method != "two-step" else METHODS
    kinds = [(method, weights, "lag") for method in methods for weights in WEIGHTS if with_lag]
    if options.form != "lag":
        kinds += [("likelihood", w, options.form) for w in ("estimated", "rook", options.weights)]
    contenders = {}
    for method, weights, form in kinds:
        gaps = options.gaps if (method, weights) == ("likelihood", "estimated") else "auto"
        settings = replace(options, method=method, weights=weights, form=form, gaps=gaps)
        contenders[label(settings)] = settings
    return contenders


def _fit_fold(
    prepared: Prepared, options: FitOptions, problem: Problem
) -> tuple[Equation, Sequence[Raster]]:
    """The equation, and the covariates as it takes them."""
    if options.form == "lag":
        return _as_it_is(partial(_within_reach, options), problem)
    estimated = estimate(replace(prepared, problem=problem), options)
    return estimated.equation, estimated.parts.applied.rasters[1:]


def _within_reach(options: FitOptions, problem: Problem) -> Estimate:
    """A fold takes whole windows away, of which a small or ragged area has few to spare."""
    try:
        return dispatch.estimate(problem, options)
    except TooFewWindowsError:
        if options.radius == 1:
            raise
        fit = dispatch.estimate_within_reach(problem, replace(options, radius=options.radius - 1))
    warn(
        "Without a fold the area has too few whole windows, so the held-out error of "
        f"{label(options)} is from fits with a smaller radius."
    )
    return fit


def _as_it_is(
    fitter: Callable[[Problem], Estimate], problem: Problem
) -> tuple[Equation, Sequence[Raster]]:
    fit = fitter(problem)
    return problem.scaling.equation(fit.parameters, fit.variance), problem.tiles.rasters[1:]


def _for_folds(model: Model, options: FitOptions) -> FitOptions:
    replicates = min(options.bootstrap, _FOLD_REPLICATES) if model.method == "two-step" else 0
    gaps = "fill" if "gaps_filled" in model.diagnostics else "skip"
    gaps = options.gaps if model.footprints and model.weights == "estimated" else gaps
    return replace(model.settings, bootstrap=replicates, gaps=gaps, jobs=options.jobs)


def _held_out(
    problem: Problem,
    fitter: Callable[[Problem], tuple[Equation, Sequence[Raster]]],
    name: str,
    radius: int,
) -> list[float]:
    folds = Folds.for_problem(problem)
    try:
        fits = [fitter(folds.without(problem, fold)) for fold in range(FOLDS)]
    except RasterSARError:
        warn(
            f"{name} has no holdout_rmse: too few cells are left without a fold. Use a larger "
            "area or a smaller --radius."
        )
        return [np.nan, np.nan]
    tiles = problem.tiles
    seen = [replace(tiles, rasters=[tiles.rasters[0], *own]) for _, own in fits]
    return _scaled(problem, holdout_rmse([fit[0] for fit in fits], folds, seen, radius))


def _scaled(problem: Problem, errors: list[float]) -> list[float]:
    """A cell's effect has seen the held-out value, which shrinks each error by `share`."""
    return [error / problem.scaling.sd[0] / problem.share for error in errors]


def _least_squares(problem: Problem) -> Estimate:
    moments = block_moments(problem, Layout(0, problem.covariates))
    if moments.cells <= problem.covariates:
        raise RasterSARError("There are too few cells for least squares. Use a larger area.")
    beta = moments.partial_covariance().slopes[:, 0]
    parameters = Parameters.of_lag_form(np.zeros(8), beta[0], beta[1:])
    return Estimate(parameters, parameters.replicates(), moments.cells)


def _least_squares_row(problem: Problem, radius: int) -> list[float]:
    parameters, scaling = _least_squares(problem).parameters, problem.scaling
    rmse = residual_diagnostics(scaling.equation(parameters), problem.tiles).rmse / scaling.sd[0]
    held_out = _held_out(problem, partial(_as_it_is, _least_squares), "ols", radius)
    restored = scaling.restore(parameters)
    return [0.0, float(restored.intercept), *restored.slopes, rmse, *held_out]
