"""Step 4 of `fit`: the model in the layers' own units, with its diagnostics and warnings."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from rastersar.analysis.diagnostics.input_warnings import few_places_warnings, input_warnings
from rastersar.analysis.diagnostics.lag_test import lag_test
from rastersar.analysis.diagnostics.model_warnings import (
    against_direction,
    direction_remark,
    fit_warnings,
    only_axes,
    stencil_doubts,
)
from rastersar.analysis.diagnostics.residuals import residual_diagnostics
from rastersar.analysis.diagnostics.skill import least_squares_r2
from rastersar.analysis.fitting.criteria import information_criteria
from rastersar.analysis.fitting.curves import curve_records
from rastersar.analysis.fitting.fixed_effects import effects_through, panel_of
from rastersar.analysis.fitting.intervals import in_own_units, with_footprints
from rastersar.analysis.fitting.judge_mean import judged_about_mean
from rastersar.analysis.fitting.prepare import Prepared
from rastersar.analysis.fitting.residual_fit import Estimated
from rastersar.analysis.layers.class_terms import class_notes
from rastersar.core import metadata
from rastersar.core.options import FitOptions
from rastersar.core.stencil import from_vector
from rastersar.core.tables import listed
from rastersar.model.estimates import LayerRecord, Panel
from rastersar.model.fitted import format_needed
from rastersar.model.result import Model
from rastersar.runtime.parallel import serial_blas
from rastersar.terms.footprint import LOCAL, Footprint
from rastersar.terms.ground import Ground
from rastersar.terms.surroundings import edge_notes, with_surroundings


def judge(
    prepared: Prepared,
    estimated: Estimated,
    options: FitOptions,
    completed: Callable[[Model], Model] = lambda model: model,
) -> Model:
    """If a part of the response was taken out beforehand, the model is first `completed` by it."""
    stack, names, problem = prepared.stack, prepared.names, prepared.problem
    fit = estimated.fit
    if prepared.link:
        model = _as_model(prepared, estimated, options, 0.0, {})
        model = judged_about_mean(model, prepared, prepared.link, estimated)
        has_direction = not prepared.stations and options.weights == "estimated"
        return _with_direction(model) if has_direction else model
    residuals = residual_diagnostics(estimated.equation, estimated.parts.applied)
    diagnostics = {
        "morans_i": residuals.morans_i,
        "share_of_cells": fit.cells / problem.cells,
        "ols_r2": 1 - problem.variance_left * (1 - least_squares_r2(problem.correlation)),
        **({} if problem.fixed == "none" else {"fixed_effects_r2": 1 - problem.variance_left}),
        **information_criteria(prepared, estimated, options),
        **fit.diagnostics,
    }
    with serial_blas():
        if options.form == "lag" and problem.covariates:
            diagnostics |= lag_test(problem, fit.parameters.weights, options)
        model = completed(_as_model(prepared, estimated, options, residuals.rmse, diagnostics))
    if options.weights == "estimated":
        model = _with_direction(model)
    of_inputs = (
        *input_warnings(stack, names, prepared.raw),
        *few_places_warnings(model.footprints, names, prepared.raw),
    )
    warnings = (
        *fit_warnings(model, problem.correlation, residuals.upsampled, of_inputs),
        *fit.warnings,
        *_absorbed(prepared.absorbed, options.fixed),
    )
    return replace(model, warnings=warnings)


def _as_model(
    prepared: Prepared,
    estimated: Estimated,
    options: FitOptions,
    rmse: float,
    diagnostics: dict[str, float],
) -> Model:
    stack, (response, *covariates) = prepared.stack, prepared.names
    fit, parts, ground = estimated.fit, estimated.parts, Ground.of(stack.grid)
    sources = {covariates[k]: parts.sources[k] for k in parts.footprints}
    footprints = {
        covariates[k]: with_surroundings(footprint, parts.sources[k], ground)
        for k, footprint in parts.footprints.items()
    }
    sd = float(prepared.problem.scaling.sd[0])
    return Model(
        response=response,
        stencil=from_vector(fit.parameters.weights),
        n_cells=fit.cells,
        rmse=rmse / sd,
        sigma=rmse if fit.variance is None else sd * fit.variance**0.5,
        diagnostics=diagnostics,
        warnings=(),
        notes=(
            *class_notes(stack),
            *_near_field_notes(footprints),
            *edge_notes(footprints, sources),
            *fit.notes,
        ),
        estimates=with_footprints(in_own_units(fit, parts.scaling, covariates), footprints, ground),
        settings=replace(options, jobs=None, form=str(options.form)),
        grid=stack.grid,
        layers=layer_records(prepared, options.exposure),
        panel=_panel(prepared, estimated, options.fixed),
        footprints=footprints,
        curves=curve_records(prepared, parts, estimated.expected) if options.form == "auto" else {},
        version=format_needed(footprints, bool(prepared.link)),
    )


def layer_records(prepared: Prepared, exposure: str | None) -> dict[str, LayerRecord]:
    scaling = (prepared.raw if prepared.link else prepared.problem).scaling
    ranges = np.c_[prepared.raw.ranges, np.median(prepared.raw.values, axis=1)].tolist()
    records = {}
    for name, mean, sd, ends in zip(prepared.names, scaling.mean, scaling.sd, ranges, strict=True):
        records[name] = LayerRecord(float(mean), float(sd), _stored(prepared, name), *ends)
    if not exposure:
        return records
    values = np.asarray(prepared.stack.rasters[exposure], float)
    mean, sd = float(np.nanmean(values)), float(np.nanstd(values)) or 1.0
    response, *covariates = records.items()  # The covariates come last wherever layers are listed.
    exposed = exposure, LayerRecord(mean, sd, _stored(prepared, exposure))
    return dict([response, exposed, *covariates])


def _stored(prepared: Prepared, name: str) -> dict[str, str]:
    attrs = prepared.stack.attrs[name]
    return {key: attrs[key] for key in metadata.STORED if key in attrs and key != metadata.PLACES}


def _panel(prepared: Prepared, estimated: Estimated, fixed: str) -> Panel | None:
    stack = prepared.stack
    if not (stack.dates and prepared.effects):
        return None
    effects = effects_through(estimated.parts, Ground.of(stack.grid), prepared.effects)
    return panel_of(estimated.equation, effects, stack.dates, fixed)


def _with_direction(model: Model) -> Model:
    """With the verdict on the stencil's direction, and the notes that go with it."""
    cause = against_direction(model)
    notes = [direction_remark(model, cause)] if cause and only_axes(model) else []
    notes += [text for text, is_minor in stencil_doubts(model) if is_minor]
    diagnostics = {**model.diagnostics, "direction_established": int(cause is None)}
    return replace(model, diagnostics=diagnostics, notes=(*model.notes, *notes))


def _absorbed(names: list[str], fixed: str) -> Iterator[str]:
    if names:
        cure = "--fixed " + {"cells": "dates", "dates": "cells"}.get(fixed, "dates or cells")
        yield (
            f"The fixed effects absorb {listed(names)}, which the fit therefore leaves out: a "
            "layer that is the same on all dates, or in all cells, cannot be told from them. To "
            f"estimate its effect, use {cure}."
        )


def _near_field_notes(footprints: Mapping[str, Footprint]) -> Iterator[str]:
    blurred = [n for n, f in footprints.items() if f.verdict == LOCAL and f.reaches_other_cells]
    if blurred:
        yield (
            f"Between neighbours there seems to be a spillover of {listed(blurred)}, but it stays "
            "within two cells, as a blur or a small shift between the layers would. It counts as "
            "direct; --form general keeps it as a spillover."
        )
