"""Fit a model to a stack, and judge it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import xarray as xr

from rastersar.analysis.diagnostics.input_warnings import doubts_of_few_places, input_doubts
from rastersar.analysis.diagnostics.lag_test import lag_test
from rastersar.analysis.diagnostics.model_warnings import (
    against_direction,
    direction_remark,
    doubts,
    only_axes,
    stencil_doubts,
)
from rastersar.analysis.diagnostics.residuals import examine
from rastersar.analysis.diagnostics.skill import least_squares_r2
from rastersar.analysis.fitting.intercept import scored
from rastersar.analysis.fitting.intervals import in_own_units, with_footprints
from rastersar.analysis.layers.class_terms import class_notes, with_terms
from rastersar.analysis.prediction.fixed_effects import effects_through, panel_of
from rastersar.core import metadata
from rastersar.core.options import FitOptions
from rastersar.core.stack import Stack
from rastersar.core.stencil import from_vector
from rastersar.core.tables import listed
from rastersar.errors import RasterSARError, warn
from rastersar.fitters.footprints.kernel import LOCAL, Footprint
from rastersar.fitters.footprints.plumes import Ground
from rastersar.fitters.footprints.separation import Separation, fit_rest, separate
from rastersar.fitters.footprints.surroundings import beyond_of, edge_notes, with_surroundings
from rastersar.fitters.panels.fixed_effects import Posed, within
from rastersar.fitters.problem import Estimate, Problem, pose
from rastersar.model.direction import describes_only_errors
from rastersar.model.estimates import LayerRecord
from rastersar.model.result import Model
from rastersar.readers.dataset import as_stack
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.progress import busy


def fit(
    stack: xr.Dataset,
    response: str,
    covariates: Sequence[str] | None = None,
    *,
    form: str = "lag",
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
) -> Model:
    """Fit a spatial regression in which every row of W is one stencil.

    The general form is `y = a + X g + (I - W)^-1 (X b + u)`, with errors `u = M u + e`. g acts on
    the cell alone, and b spreads through the stencil.

    Parameters
    ----------
    stack
        From `rastersar.load`, or any Dataset on a regular grid, in memory or backed by dask.
    response, covariates
        Names of layers. By default all other layers are covariates.
    form
        "lag" is `y = W y + a + X b + e`, in which every covariate spreads. "error" has only g,
        "durbin" has b and g, and "general" adds M. "auto" gives each covariate a footprint of
        its own (see `rastersar.footprint`), and lets it spread through the stencil only where the
        data bear that out: start with it on real layers. All but "lag" also work without a
        covariate.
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

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5, (1, -1): 0.3}, shape=(200, 200))
    >>> model = rastersar.fit(stack, "response", bootstrap=0)
    >>> {offset: round(weight, 1) for offset, weight in model.stencil.to_dict().items()}
    {(1, 0): 0.5, (1, -1): 0.3}
    """
    options = FitOptions(
        method, weights, radius, bootstrap, seed, sample, gamma, criterion, gaps, jobs, form, fixed
    )
    layers = as_stack(stack)
    model = fit_stack(layers, layer_names(layers, response, covariates, form), options)
    for warning in model.warnings:
        warn(warning)
    return model


def layer_names(
    stack: Stack, response: str, covariates: Sequence[str] | None, form: str
) -> list[str]:
    """The response, then the covariates."""
    if covariates is None:
        covariates = [name for name in stack.rasters if name != response]
    names = [response, *([covariates] if isinstance(covariates, str) else covariates)]
    stack.require(names)
    if len(names) < 2 and form == "lag" and not stack.dates:
        raise RasterSARError(
            f"There is no covariate for {response}, and the lag form needs one. Add a layer, or "
            "use --form auto, which then gives the stencil's axes and fills the gaps."
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise RasterSARError(f"{twice[0]} is given twice. Name each layer once.")
    return names


def posed(stack: Stack, names: Sequence[str], options: FitOptions) -> Posed:
    tiles = stack.tiles(names, options.jobs)
    with serial_blas():
        if not tiles.dates:
            return Posed(problem := pose(tiles, names), problem, list(names))
        if tiles.rasters[0].ndim == 2:
            raise RasterSARError(
                f"{names[0]} has no dates, though a covariate has. Give {names[0]} time=all too, "
                "or the covariate one date or time=mean."
            )
        return within(tiles, names, options.fixed, options.form == "auto")


def separated(
    stack: Stack, problem: Problem, names: Sequence[str], options: FitOptions
) -> Separation:
    """The footprints of the `auto` form, with the sources known beyond the area."""
    beyond = [beyond_of(stack, name) if options.form == "auto" else None for name in names[1:]]
    with serial_blas():
        return separate(problem, beyond, Ground.of(stack.grid), options)


def estimate_of(parts: Separation, options: FitOptions) -> Estimate:
    """Of the stencil and all coefficients, with the skill of the predicted map."""
    return parts.whole(scored(parts.rest, fit_rest(parts, options), bool(parts.footprints)))


@busy("Fitting")
def fit_stack(stack: Stack, names: Sequence[str], options: FitOptions) -> Model:
    """As `fit`, but the warnings stay in the model."""
    stack, names = with_terms(stack, names)
    posing, ground = posed(stack, names, options), Ground.of(stack.grid)
    absorbed = [name for name in names if name not in posing.names]
    problem, names = posing.problem, posing.names
    parts = separated(stack, problem, names, options)
    with serial_blas():
        found, scaling = estimate_of(parts, options), problem.scaling
        tested = options.form == "lag" and problem.covariates
        checks = lag_test(problem, found.weights, options.weights) if tested else {}
        equation, panel = parts.equation(found), None
        if stack.dates and posing.effects:
            effects = effects_through(parts.footprints, ground, posing.effects)
            panel = panel_of(equation, effects, stack.dates, options.fixed)
        sources = {names[1 + k]: parts.sources[k] for k in parts.footprints}
        footprints = {
            names[1 + k]: with_surroundings(footprint, parts.sources[k], ground)
            for k, footprint in parts.footprints.items()
        }
        estimates = in_own_units(found, parts.scaling, names[1:])
        estimates = with_footprints(estimates, footprints, ground)
    residuals = examine(equation, parts.applied)
    sd = float(scaling.sd[0])
    shared = {"morans_i": residuals.morans_i, "share_of_cells": found.cells / problem.cells}
    shared["ols_r2"] = least_squares_r2(posing.raw.correlation)
    model = Model(
        response=names[0],
        stencil=from_vector(found.weights),
        n_cells=found.cells,
        rmse=residuals.rmse / sd,
        sigma=residuals.rmse if found.variance is None else sd * found.variance**0.5,
        diagnostics=shared | found.diagnostics | checks,
        warnings=found.warnings,
        notes=(
            *class_notes(stack),
            *_near_field_notes(footprints),
            *edge_notes(footprints, sources),
            *found.notes,
        ),
        estimates=estimates,
        settings=replace(options, jobs=None),
        grid=stack.grid,
        panel=panel,
        footprints=footprints,
        layers={
            name: LayerRecord(float(mean), float(spread), _stored(stack.attrs[name]), *ends)
            for name, mean, spread, ends in zip(
                names, scaling.mean, scaling.sd, posing.raw.ranges.tolist(), strict=True
            )
        },
    )
    if options.weights == "estimated":
        cause = against_direction(model)
        notes = [direction_remark(model, cause)] if cause and only_axes(model) else []
        notes += stencil_doubts(model) if describes_only_errors(model) else []
        figures = {**model.diagnostics, "direction_established": int(cause is None)}
        model = replace(model, diagnostics=figures, notes=(*model.notes, *notes))
    warnings = (
        *input_doubts(stack, names, posing.raw),
        *doubts_of_few_places(footprints, names, posing.raw),
        *doubts(model, problem.correlation, residuals.upsampled),
    )
    return replace(
        model, warnings=(*warnings, *model.warnings, *_absorbed(absorbed, options.fixed))
    )


def _absorbed(names: list[str], fixed: str) -> Iterator[str]:
    if names:
        cure = {"cells": "--fixed dates", "dates": "--fixed cells"}.get(
            fixed, "--fixed dates or cells"
        )
        yield (
            f"The fixed effects absorb {listed(names)}, which the fit therefore leaves out: a "
            "layer that is the same on all dates, or in all cells, cannot be told from them. To "
            f"estimate its effect, use {cure}."
        )


def _near_field_notes(footprints: Mapping[str, Footprint]) -> Iterator[str]:
    blurred = [
        n for n, own in footprints.items() if own.verdict == LOCAL and own.reaches_other_cells
    ]
    if blurred:
        yield (
            f"Between neighbours there seems to be a spillover of {listed(blurred)}, but it stays "
            "within two cells, as a blur or a small shift between the layers would. It counts as "
            "direct; --form general keeps it as a spillover."
        )


def _stored(attrs: dict[str, str]) -> dict[str, str]:
    return {key: attrs[key] for key in metadata.STORED if key in attrs}
