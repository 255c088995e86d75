"""Fit a model to a stack, and judge it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import xarray as xr

from rastersar.analysis.diagnostics.wild_cells import wild_cell_warnings, wild_cells, without
from rastersar.analysis.fitting.check import checked
from rastersar.analysis.fitting.estimate import estimate
from rastersar.analysis.fitting.in_wind import fit_in_wind
from rastersar.analysis.fitting.judge import judge
from rastersar.analysis.fitting.prepare import prepare
from rastersar.core.intervals import FEWEST_DRAWS
from rastersar.core.options import DEFAULT_FORM, FitOptions
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError, warn
from rastersar.model.result import Model
from rastersar.readers.dataset import as_stack
from rastersar.runtime.progress import busy, shown_by


def fit(
    stack: xr.Dataset,
    response: str,
    covariates: Sequence[str] | None = None,
    *,
    form: str = DEFAULT_FORM,
    method: str = "likelihood",
    weights: str = "estimated",
    radius: int = 3,
    bootstrap: int = 100,
    seed: int = 0,
    sample: int | Literal["all"] = 600,
    gamma: float = 1.0,
    criterion: str = "bic",
    gaps: str = "auto",
    fixed: str = "both",
    jobs: int | None = None,
    family: str = "normal",
    exposure: str | None = None,
    curves: str | bool | Sequence[str] = "auto",
    wind: Sequence[Any] | None = None,
    strengths: bool = True,
) -> Model:
    """Explain one layer, the response, by the others, and estimate which neighbours matter.

    On real layers, give `form="auto"`. Each covariate then gets a footprint, which says whether
    its effect spreads, how much, how far and which way. The fit also estimates the stencil: the
    weights with which a cell takes after its neighbours. Each row of the matrix W repeats it.

    The general form is `y = a + X g + (I - W)^-1 (X b + u)`, with errors `u = M u + e`. g acts on
    the cell alone, and b spreads through the stencil.

    Parameters
    ----------
    stack
        From `rastersar.load`, or any Dataset on a regular grid, in memory or backed by dask.
    response, covariates
        Names of layers. By default all other layers are covariates. A response of stations comes
        from points with `field=` and `measure=mean`.
    form
        "lag" is `y = W y + a + X b + e`, in which every covariate spreads. "error" has only g,
        "durbin" has b and g, and "general" adds M. "auto" gives each covariate a footprint of
        its own (see `rastersar.footprint`), and lets it spread through the stencil only where the
        data bear that out: start with it on real layers. All but "lag" also work without a
        covariate. Counts, yes or no, and stations have only "auto", which is then the default.
    method
        "likelihood", or the paper's adaptive lasso "two-step".
    weights
        "estimated", or the assumed neighbours "queen" or "rook".
    radius
        How many cells the stencil reaches. It has m = (2 * radius + 1)**2 - 1 weights.
    bootstrap, seed
        The number of replicates (0 for none), and the seed of all random draws. Footprints
        have intervals in any case.
    sample, gamma
        For "two-step": the cells r in each fit, or "all", and the power of the adaptive penalty.
    criterion
        For "likelihood": select offsets by "bic", or by "aic", which keeps more.
    gaps
        For "likelihood": "fill" gaps in the response while fitting, "skip" the windows that have
        any, or "auto", which fills when more than half of the windows have one.
    fixed
        For a stack with dates, which all share one stencil: an effect for each of its "cells",
        each of its "dates", "both" or "none".
    jobs
        Threads; by default one for each core. The result does not depend on it.
    family
        "normal" for a measurement, "count" for events in a cell, or "binary" for a map of 0 and 1.
        The footprints then add up to the logarithm of the expected count, or to the log-odds.
    exposure
        For counts: the layer that they are in proportion to, such as people or days observed.
    curves
        With `form="auto"`, the effect of each continuous covariate may bend, if the data show that
        it does: see `rastersar.curve`. False keeps all straight, and a list names those that may.
    wind
        With `form="auto"`, the names of two layers, as in ("u", "v"): the wind towards true east
        and north, with units. Sources then blow with each date's wind: see `rastersar.emissions`.
        Each may be one number or one for each date, as a variable of the stack or in m/s.
    strengths
        With `form="auto"`, each point of a layer of points has a factor of its own on its listed
        amount. False takes the list as exact.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5, (1, -1): 0.3}, shape=(200, 200))
    >>> model = rastersar.fit(stack, "response", bootstrap=0)
    >>> {offset: round(weight, 1) for offset, weight in model.stencil.to_dict().items()}
    {(1, 0): 0.5, (1, -1): 0.3}
    """
    options = FitOptions(
        *(method, weights, radius, bootstrap, seed, sample, gamma, criterion, gaps, jobs),
        *(form, fixed, family, exposure, curves, wind, strengths),
    )
    layers = as_stack(stack, uniform=options.wind_layers)
    model = fit_stack(layers, *checked(layers, response, covariates, options))
    for warning in model.warnings:
        warn(warning)
    return model


@busy("Fitting")
def fit_stack(stack: Stack, names: Sequence[str], options: FitOptions) -> Model:
    """As `fit`, for `names` that are checked already. The warnings stay in the model."""
    if options.wind:
        return fit_in_wind(stack, names, options)
    model, terms = _fitted(stack, names, options)
    means = {name: model.layers[name].mean for name in (model.response, *model.covariates)}
    if not (options.form == "auto" and model.covariates and (wild := wild_cells(terms, means))):
        return model
    options = replace(options, bootstrap=min(options.bootstrap, FEWEST_DRAWS))
    with suppress(RasterSARError), shown_by(None):  # The other cells may say nothing at all.
        refit = _fitted(without(terms, wild), list(means), options)[0]
        model = replace(model, warnings=(*wild_cell_warnings(model, refit, wild), *model.warnings))
    return model


def _fitted(stack: Stack, names: Sequence[str], options: FitOptions) -> tuple[Model, Stack]:
    """The model, and the stack with each class layer as its terms."""
    prepared = prepare(stack, names, options)
    return judge(prepared, estimate(prepared, options), options), prepared.stack
