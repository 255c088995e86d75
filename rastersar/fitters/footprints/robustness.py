"""Two ways in which a local effect can pass for a spillover, and how much each accounts for."""

from dataclasses import replace

import numpy as np

from rastersar.core.arrays import trim
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.error_model import ErrorModel, fit_error_model
from rastersar.fitters.footprints.estimator import CovariateState, less_near_fields, residuals_of
from rastersar.fitters.footprints.kernel import Kernels
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.plumes import NEAR, window_of
from rastersar.fitters.footprints.regression import Posterior

_DRAWS = 100
_MEDIAN_SQUARE = 0.455  # Of a standard normal variate.
_SOME_PATTERN = 0.03  # Of the covariate's variance.
_NEGLIGIBLE = 1e-3  # Of the covariate's variance. A smooth field has that much curvature.
_NOISE_MARGIN = 1.5  # Plumes are never negative, and so are wider than the filter that they mimic.


def draws_under_null_errors(
    covariate: CovariateState,
    everyone: list[CovariateState],
    sample: Sample,
    rng: np.random.Generator,
) -> Kernels:
    """With the errors' model of a fit in which this covariate has no plume.

    A plume that takes up a regional pattern leaves errors without any, and so vouches for itself.
    These errors still have the pattern. It is the step from a Wald test to a score test.
    """
    used, lost = covariate.used_shapes, less_near_fields(sample, [covariate], covariate.in_plumes)
    others, own = [other for other in everyone if other is not covariate], covariate.prior
    envelope = np.sum([0 * lost, *(other.envelope for other in others)], axis=0)
    plumes = float(np.sum([0 * lost, *(other.in_plumes for other in others)], axis=0).var())
    errors = fit_error_model(sample, residuals_of(sample, everyone) + lost, envelope, plumes)
    regression = covariate.regression(errors, others, covariate.library.columns[:, used])
    prior = replace(own, shapes=own.shapes[used])
    # These errors hold the plume's misfit already, so the full temperature would count it twice.
    draws = Posterior(regression, prior, covariate.temperature**0.5).draws(_DRAWS, rng)
    shapes = covariate.library.shapes[used]
    return Kernels(draws.near, draws.amplitudes, shapes, covariate.window.radius)[:]


def far_share_by_noise(fields: Design, errors: ErrorModel) -> float:
    """How much of a local effect would seem to lie beyond the near field, for noise in a covariate.

    If white noise was added to what really acts, the best predictor is the covariate's Wiener
    filter: a mean of each cell and of its prediction from the cells around it. The noise is
    measured by the median of second differences (Immerkaer 1996), so that sharp sources among quiet
    cells do not pass for it.
    """
    pieces = zip(fields.sample.pieces, fields.planes, strict=True)
    between = fields.sample.network is not None  # The covariate is known between stations too.
    fine = [
        np.where(p.ordering.known | between, trim(x, p.margin), np.nan)
        for p, x in pieces
        if p.step == 1
    ]
    squares = np.concatenate([np.diff(np.diff(x, 2, 0), 2, 1).ravel() ** 2 for x in fine])
    if np.isnan(squares).all():
        return 0.0
    noise = np.nanmedian(squares) / 36 / _MEDIAN_SQUARE
    window = window_of(fields.ground, fields.sample.reach)
    widths = np.geomspace(1, max(window.radius / 3, 2), 6)[:, None, None]
    bells = np.exp(-((window.cells / widths) ** 2) / 2) * (window.cells > 0)
    bells /= bells.sum(axis=(1, 2), keepdims=True)
    around = np.vstack([window.with_near(np.eye(len(NEAR))[1:]), bells])
    weights = errors.inverse_sd * (fields.sample.steps == 1)
    columns = fields.near()[:, 1:], fields.of_kernels(bells), np.ones(len(weights))
    design, own = np.column_stack(columns) * weights[:, None], fields.own * weights
    gram = design.T @ design + (noise + 1e-6) * np.eye(design.shape[1])
    slopes = np.linalg.solve(gram, design.T @ own)
    unexplained = np.sum((own - design @ slopes) ** 2) / (weights @ weights)
    share = noise / (max(unexplained, noise) + _NEGLIGIBLE)
    kernel = share * np.tensordot(slopes[:-1], around, 1)
    passed = max(1 - share + kernel.sum(), 0.5)
    # Where the cells around predict next to nothing, there is no pattern for the noise to hide.
    variance = np.sum((own - weights * (weights @ own) / (weights @ weights)) ** 2) / (
        weights @ weights
    )
    explained = max(1 - unexplained / (variance or 1) - len(slopes) / np.count_nonzero(weights), 0)
    patterned = explained / (explained + _SOME_PATTERN)
    return float(_NOISE_MARGIN * patterned * np.abs(kernel[window.far]).sum() / passed)
