"""The intercept that gives the predicted map the response's mean, and that map's R2."""

from dataclasses import replace

import numpy as np

from rastersar import limits
from rastersar.algebra.mean import EXACT_CELLS, predicted
from rastersar.analysis.diagnostics.skill import r_squared
from rastersar.core.arrays import present
from rastersar.fitters.problem import Estimate, Problem


def calibrated(problem: Problem, fit: Estimate, reduced: bool = False) -> Estimate:
    """With the skill among its diagnostics, and with a set so that the map has the right mean.

    The likelihood knows a only through (1 - c) a, which says little when c is near 1. The lag form
    keeps its intercept, and so does an exact fit, which has used the edges. A `reduced` response
    has had footprints taken from it.
    """
    equation, parts = problem.scaling.equation(fit.parameters), [np.empty((2, 0))]
    tolerance = 1e-11 if problem.cells <= EXACT_CELLS else 1e-3
    for layers in problem.samples():
        pair = layers[0], layers[0] - predicted(equation, layers[1:], tolerance)
        parts.append(np.array([part[present(layers)] for part in pair]))
    observed, errors = np.hstack(parts)
    notes, whole = fit.notes, problem.tiles.fits_in_memory
    if not equation.bounded and fit.covariance is None:
        # The covariates are centred, so without the whole map the response's mean serves.
        shift = errors.mean() if whole else problem.scaling.mean[0] - equation.centre
        errors -= shift
        fit = _shifted(fit, shift / problem.scaling.sd[0])
    if not whole:
        notes += (
            f"The grid has over {limits.MAX_CELLS_IN_MEMORY:,} cells, so the predicted map was "
            f"scored on a band of {len(layers[0]):,} rows through the middle of the data.",
        )
    # Fixed effects are part of the map, so it is set against the response with them.
    spread = problem.scaling.sd[0] ** 2 if problem.tiles.dates or reduced else observed.var()
    skill = {"predicted_r2": r_squared(np.mean(errors**2), spread)}
    return replace(fit, diagnostics=skill | fit.diagnostics, notes=notes)


def _shifted(fit: Estimate, shift: float) -> Estimate:
    """Replicates keep their distance from the centre, up to a standard deviation of y."""
    point, replicates = fit.parameters, fit.replicates
    rest, rests = 1 - point.c, 1 - replicates.c
    centre = point.intercept / rest
    drawn = rests * (centre + shift + np.clip(replicates.intercept / rests - centre, -1, 1))
    return replace(
        fit,
        parameters=replace(point, intercept=(centre + shift) * rest),
        replicates=replace(replicates, intercept=drawn),
    )
