"""Step 4 of `fit` for counts, yes or no, and stations: their diagnostics and warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rastersar.analysis.diagnostics.input_warnings import (
    family_hints,
    few_places_warnings,
    lost_cell_warnings,
)
from rastersar.analysis.diagnostics.model_warnings import fit_warnings
from rastersar.analysis.diagnostics.scores import deviance_explained, scores
from rastersar.analysis.fitting.observations import event_warnings
from rastersar.analysis.fitting.prepare import Prepared
from rastersar.analysis.fitting.residual_fit import Estimated
from rastersar.analysis.prediction.about_mean import maps_about
from rastersar.core.arrays import Floats
from rastersar.fitters.footprints.reweighting import Link
from rastersar.fitters.glm import fit_glm
from rastersar.model.result import Model


def judged_about_mean(model: Model, prepared: Prepared, link: Link, fit: Estimated) -> Model:
    """`model` has its estimates, and nothing else yet."""
    stack, names, raw = prepared.stack, prepared.names, prepared.raw
    expected = np.asarray(fit.expected)
    diagnostics = {**_skill(prepared, link, expected), "share_of_cells": 1, **fit.fit.diagnostics}
    model = replace(model, diagnostics=diagnostics, covariance=fit.covariance)
    # The gaps are put outside the area, since only the observed cells are scored.
    errors = maps_about(model, stack, np.where(link.known, expected, np.nan), ["residuals"])
    rmse = float(np.sqrt(np.mean(errors["residuals"][link.known] ** 2)))
    sigma = fit.covariance.sill**0.5 if fit.covariance else model.sigma or 1.0
    model = replace(model, rmse=rmse / float(raw.scaling.sd[0]), sigma=sigma, n_cells=raw.cells)

    given = ~np.isnan(np.asarray(stack.rasters[names[0]]))
    missing = [int(np.isnan(layer[given]).sum()) for layer in raw.tiles.rasters]
    of_inputs = (
        *([] if link.family.ratio else family_hints(stack, names[0], raw)),
        *event_warnings(link, names, raw.tiles.rasters[1:]),
        *lost_cell_warnings(stack, names, missing, raw.cells),
        *few_places_warnings(model.footprints, names, raw),
    )
    warnings = *fit_warnings(model, raw.correlation, False, of_inputs), *fit.fit.warnings
    notes = *model.notes, *_left_out(model, prepared, int(given.sum()) - raw.cells)
    return replace(model, warnings=warnings, notes=notes)


def _skill(prepared: Prepared, link: Link, expected: Floats) -> dict[str, float]:
    """Beside that of the plain regression on each cell's own covariates."""
    family, known, problem = link.family, link.known, prepared.problem
    observed, offset = link.observed[known], link.offset[known]
    columns = np.reshape([layer[known] for layer in problem.tiles.rasters[1:]], (-1, len(offset)))
    columns = (columns - problem.scaling.mean[1:, None]) / problem.scaling.sd[1:, None]
    scale = problem.scaling.sd[0]
    coefficients = scale * fit_glm(family, observed / scale, columns, offset)
    plain = family.mean(offset + coefficients[0] + coefficients[1:] @ columns)
    return {
        "predicted_r2": deviance_explained(family, observed, expected[known], np.exp(offset)),
        "ols_r2": deviance_explained(family, observed, plain, np.exp(offset)),
        **(scores(family, observed, expected[known]) if family.ratio else {}),
    }


def _left_out(model: Model, prepared: Prepared, lost: int) -> Iterator[str]:
    exposure = model.settings.exposure
    if prepared.stations and lost:
        yield f"{lost:,} stations lie in cells where another layer has no value, and are left out."
    elif exposure and (zeros := np.sum(np.asarray(prepared.stack.rasters[exposure]) == 0)):
        yield (
            f"The exposure {exposure} is 0 in {zeros:,} cells. They say nothing of the rate, and "
            "are left out of the fit. Their expected count is 0."
        )
