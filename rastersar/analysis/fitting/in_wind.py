"""`fit` with a wind: first the plumes, and then the usual steps on what they leave."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rastersar.analysis.diagnostics.skill import least_squares_r2
from rastersar.analysis.fitting.estimate import estimate
from rastersar.analysis.fitting.intervals import with_footprints
from rastersar.analysis.fitting.judge import judge, layer_records
from rastersar.analysis.fitting.prepare import Prepared, prepare
from rastersar.analysis.fitting.wind_inputs import inputs_of
from rastersar.analysis.layers.class_terms import with_terms
from rastersar.analysis.layers.wind import set_apart, wind_of
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster
from rastersar.core.options import FitOptions
from rastersar.core.series import Spool
from rastersar.core.stack import Stack
from rastersar.core.tables import listed
from rastersar.core.tiles import Tiles
from rastersar.fitters.problem import pose
from rastersar.fitters.wind.estimator import fit_plumes
from rastersar.fitters.wind.footprints import footprints_of
from rastersar.fitters.wind.inputs import Inputs
from rastersar.model.estimates import Estimates
from rastersar.model.fitted import SOURCE_FORMAT
from rastersar.model.result import Model
from rastersar.model.winds import wind_doubts, wind_notes
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, serial_blas, workers
from rastersar.runtime.progress import track
from rastersar.terms.blown import WindTerm
from rastersar.terms.footprint import Footprint
from rastersar.terms.ground import Ground
from rastersar.terms.surroundings import with_surroundings
from rastersar.terms.wind import paths as at

# The figures of the rest that say nothing of the whole.
_OF_THE_REST = "ols_r2", "fixed_effects_r2", "log_likelihood", "aic", "bic"


def fit_in_wind(stack: Stack, names: Sequence[str], options: FitOptions) -> Model:
    stack = set_apart(stack, options.wind_layers)
    wind, of_wind = wind_of(stack, options.wind or ()), [attrs for _, attrs in stack.wind.values()]
    stack, names = with_terms(stack, names)
    ground, tiles = Ground.of(stack.grid), stack.tiles(names, options.jobs)
    with serial_blas():
        raw = pose(tiles, names)
        whole = Prepared(stack, names, [], raw, raw, None)
        inputs = inputs_of(whole, wind, options)
        fit = fit_plumes(inputs, not options.strengths, options.seed, options.jobs)
        found = footprints_of(fit, inputs, options.seed) if fit else {}
        rest = _without(inputs, found, names[1:], options.jobs) if found else None
    if not fit:
        return _without_wind(whole, options)
    footprints = {
        names[1 + k]: with_surroundings(own, inputs.layers[k].source.on(0), ground)
        for k, own in found.items()
    }
    others = [name for name in names if name not in footprints]
    prepared = prepare(replace(stack, rasters=stack.rasters | {names[0]: rest}), others, options)
    figures = {"wind_speed": inputs.speed, "wind_scatter": float(np.degrees(fit.sds[0, at.TURN]))}
    completed = partial(_completed, whole, footprints, figures)
    model = judge(prepared, estimate(prepared, options), options, completed)
    warnings = *wind_doubts(model), *_of_height(of_wind), *model.warnings
    return replace(model, warnings=warnings, notes=(*wind_notes(model), *model.notes))


def _without(
    inputs: Inputs, footprints: Mapping[int, Footprint], names: Sequence[str], jobs: int | None
) -> Raster:
    """The response less the plumes. It is computed once, since each later step reads it."""
    ground = Ground.of(inputs.wind.grid)
    parts = [
        WindTerm((names[k],), own, ground).contribution(
            inputs.layers[k].source.in_wind(inputs.wind), 0
        )
        for k, own in footprints.items()
    ]
    tiles = Tiles([inputs.response, *parts])
    spool = Spool((count := max(tiles.dates, 1), *tiles.shape))

    def work(date: int) -> Floats:
        response, *plumes = tiles.on(date).whole("A wind")
        return np.asarray(response - sum(plumes))

    done = ordered_map(work, range(count), workers(jobs, MOST_AT_ONCE))
    for date, plane in enumerate(track(done, "Taking out the plumes", count)):
        spool.put(date, plane)
    return spool.raster() if tiles.dates else spool.raster()[0]


def _completed(
    whole: Prepared, footprints: Mapping[str, Footprint], figures: Mapping[str, float], rest: Model
) -> Model:
    """The model of the `rest`, with the plumes back in."""
    order = [name for name in whole.names[1:] if name in footprints or name in rest.covariates]
    records = layer_records(whole, None)
    layers = {name: rest.layers.get(name, records[name]) for name in order}
    left = rest.layers[rest.response].sd / records[rest.response].sd
    diagnostics = {key: own for key, own in rest.diagnostics.items() if key not in _OF_THE_REST}
    diagnostics["predicted_r2"] = 1 - left**2 * (1 - diagnostics["predicted_r2"])
    if not rest.panel:
        diagnostics["ols_r2"] = least_squares_r2(whole.raw.correlation)
    every = {**rest.footprints, **footprints}
    return replace(
        rest,
        rmse=left * rest.rmse,
        diagnostics={**diagnostics, **figures},
        estimates=_with_plumes(rest.estimates, footprints, order, Ground.of(rest.grid)),
        layers={rest.response: records[rest.response], **layers},
        footprints={name: every[name] for name in order if name in every},
        version=SOURCE_FORMAT,
    )


def _with_plumes(
    rest: Estimates, footprints: Mapping[str, Footprint], order: Sequence[str], ground: Ground
) -> Estimates:
    """In that `order` of the covariates."""
    joined, rows = with_footprints(rest, footprints, ground), rest.replicates
    totals = [np.resize(own.kernels.totals[1:], len(rows)) for own in footprints.values()]
    columns = list(map(list(joined.slopes).index, order))
    slopes, local = (
        np.column_stack([own, *totals])[:, columns] for own in (rows.slopes, rows.local)
    )
    return replace(
        joined,
        slopes={name: joined.slopes[name] for name in order},
        local={name: joined.local[name] for name in order},
        effects={name: joined.effects[name] for name in order},
        replicates=replace(rows, slopes=slopes, local=local),
    )


def _without_wind(whole: Prepared, options: FitOptions) -> Model:
    """Cell effects would absorb a list that is the same on all dates, so it has none."""
    static = any(raster.ndim == 2 for raster in whole.raw.tiles.rasters[1:])
    fixed = {"both": "dates", "cells": "none"}.get(options.fixed, options.fixed)
    options = replace(options, wind=None, fixed=fixed if static else options.fixed)
    prepared = prepare(whole.stack, whole.names, options)
    model = judge(prepared, estimate(prepared, options), options)
    warning = (
        f"The wind does not explain how {listed(whole.names[1:])} spread"
        f"{'s' * (len(whole.names) == 2)}: a footprint that ignores it fits better. So the fit has "
        "no wind, and gives no rates. Check that the wind is of the images' dates and hours, that "
        "each image is a snapshot and not a mean, and that the sources are amounts, none below 0."
    )
    return replace(model, warnings=(warning, *model.warnings))


def _of_height(layers: Sequence[Mapping[str, str]]) -> list[str]:
    """No image shows a wrong speed, but a wind's own name may."""
    said = " ".join(own.get(key, "") for own in layers for key in ("long_name", metadata.SOURCE))
    if not re.search(r"(?i)\b(10[ -]?m(et(er|re)s?)?|[uv]10m?|10[uv]|near-surface|[uv]as)\b", said):
        return []
    return [
        "The wind seems to be that at 10 m. Plumes travel higher, often half as fast again, and "
        "every rate is then too low by as much. Give the mean wind of the boundary layer, or that "
        "at 100 m or more."
    ]
