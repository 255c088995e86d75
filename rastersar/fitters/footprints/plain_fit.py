"""A plain regression has a say in each estimate. It has none in the draws.

The footprints rest on contrasts between nearby cells. A plain regression, which takes the cells as
independent, rests on the broad pattern that a predicted map must match. The two are pooled, as in
the mixed estimation of Theil and Goldberger (1961).
"""

import numpy as np
from scipy.special import ndtri

from rastersar.core.arrays import Floats, Mask
from rastersar.core.families import LEAST_VARIANCE
from rastersar.fitters.footprints.columns import INTERCEPT
from rastersar.fitters.footprints.estimator import KernelFit
from rastersar.fitters.footprints.reweighting import Link
from rastersar.fitters.glm import fit_glm, is_clustered, separates
from rastersar.fitters.likelihood.shrinkage import INDEPENDENT_CELLS
from rastersar.terms.footprint import Footprint
from rastersar.terms.kernels import Kernels

_BLOCKS = 4  # Along each side, for the jackknife.


def shrinkage(fit: KernelFit, estimates: list[Kernels]) -> Floats:
    """What to add to the centre cell of each covariate's estimate, for a normal response.

    Errors with a broad pattern of their own hide a covariate that changes evenly, such as latitude.
    A slope that the differences between cells do determine hardly moves.
    """
    residuals = fit.sample.response.copy()
    for design, estimate in zip((c.design for c in fit.covariates), estimates, strict=True):
        residuals -= design.of_kernels(estimate.values(estimate.window(design.ground)))[:, 0]
    own = np.column_stack([covariate.design.own for covariate in fit.covariates])
    columns = [INTERCEPT, *(kernel.centre for kernel in fit.posterior.kernels)]
    gram = fit.posterior.regression.gram[np.ix_(columns, columns)]
    information = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / gram[0, 0]
    # The patches of a large grid are no sample of it, and its coarse piece is.
    steps = fit.sample.steps
    own, residuals = (a[steps == steps.max()] for a in (own, residuals))
    own -= own.mean(axis=0)
    weight = INDEPENDENT_CELLS / len(own) / max(residuals.var(), 1e-12)
    precision = information + weight * own.T @ own
    return np.asarray(np.linalg.lstsq(precision, weight * own.T @ residuals)[0])


def pooling_factors(link: Link, footprints: list[Footprint], parts: list[Floats]) -> Floats:
    """What to multiply each estimate by behind a link, given its (rows, columns) contribution.

    Real effects are seldom straight on the scale of the link, and then the two differ. If the cells
    are independent, the plain regression is exact for an effect that stays in its cell.
    """
    known, family = link.known, link.family
    observed, values = link.observed[known], np.array([part[known] for part in parts])
    free = np.array([np.ptp(own) > 0 and not separates(family, observed, own) for own in values])
    columns, steps, mean = _plain(link, values, free)
    residuals = np.zeros(known.shape)
    # Plain Pearson residuals would let one event that was all but ruled out hide any cluster.
    variances = family.variance(mean)
    residuals[known] = (observed - mean) / np.sqrt(variances + variances.mean())

    factors, sizes = np.ones(len(parts)), values.std(axis=1)
    if is_clustered(residuals):
        ours = np.diag((np.array(list(map(_relative_error, footprints))) * sizes)[free] ** 2)
        plain = _jackknife(known, columns, observed - mean, variances)
        steps = ours @ np.linalg.solve(ours + plain, steps)
    else:
        free &= [not footprint.reaches_other_cells for footprint in footprints]
        steps = _plain(link, values, free)[1]
    factors[free] += steps / sizes[free]
    return factors


def _plain(link: Link, values: Floats, free: Mask) -> tuple[Floats, Floats, Floats]:
    """On the `free` ones of these (parts, cells), standardised, with the others as they are.

    Returns those columns, what the fit adds to the coefficient of each, and its means.
    """
    sizes, offset = values[free].std(axis=1), link.offset[link.known] + values[~free].sum(axis=0)
    columns = (values[free] - values[free].mean(axis=1, keepdims=True)) / sizes[:, None]
    fit = fit_glm(link.family, link.observed[link.known], columns, offset)
    return columns, fit[1:] - sizes, link.family.mean(offset + fit[0] + fit[1:] @ columns)


def _relative_error(footprint: Footprint) -> float:
    """Of its total, by the middle 80% of the draws: a few have a broad plume that goes unseen."""
    low, high = np.quantile(footprint.kernels.totals[1:], [0.1, 0.9])
    return float((high - low) / (2 * ndtri(0.9)) / (abs(footprint.total) or 1e-100))


def _jackknife(known: Mask, columns: Floats, residuals: Floats, variances: Floats) -> Floats:
    """The covariance of the slopes, from one Newton step without each block in turn.

    One step understates what a single huge count does, so the quasi-likelihood's own is added.
    """
    rows, across = ((np.cumsum(known.sum(axis)) - 1) * _BLOCKS // len(residuals) for axis in (1, 0))
    blocks = np.add.outer(rows * _BLOCKS, across)[known]
    design, informations, scores = np.vstack([np.ones(len(residuals)), columns]), [], []
    for block in np.unique(blocks):
        own = blocks == block
        informations.append(design[:, own] * variances[own] @ design[:, own].T)
        scores.append(design[:, own] @ residuals[own])
    whole = np.sum(informations, axis=0) + 1e-9 * np.eye(len(design))
    steps = np.linalg.solve(whole - informations, np.array(scores)[..., None])[:, 1:, 0]
    dispersion = np.mean(residuals**2 / (variances + LEAST_VARIANCE * variances.mean()))
    return np.asarray(steps.T @ steps + dispersion * np.linalg.inv(whole)[1:, 1:])
