"""Replicates for a covariate that varies in only a few places, such as one town.

The block bootstrap cannot judge it: a replicate either has the town, and so the same slope, or has
nothing to estimate the slope from. Its replicates come from least squares' normal law instead,
which is a parametric bootstrap.
"""

from dataclasses import replace

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.likelihood.moments import Moments
from rastersar.fitters.problem import Estimate, Scaling

_FEW_BLOCKS = 4  # All of so few are missing from one replicate in 55.


def with_model_based_draws(
    estimate: Estimate, moments: Moments, rng: np.random.Generator
) -> Estimate:
    layout, compact = moments.layout, _compact_covariates(moments)
    point, replicates = estimate.parameters, estimate.replicates
    if not len(compact) or not len(replicates) or estimate.variance is None:
        return estimate
    equation = Scaling.identity(1 + layout.covariates).equation(point)
    covariates = range(layout.covariates)
    terms = [(k, *term) for k in covariates for term in _regressors(moments, equation, k)]
    design = np.array([np.eye(layout.columns)[0], *(column for _, column, _ in terms)])
    covariance = estimate.variance * np.linalg.pinv(design @ moments.blocks.sum(axis=0) @ design.T)
    errors = rng.multivariate_normal(np.zeros(len(design)), covariance, len(replicates))
    slopes, local = replicates.slopes.copy(), replicates.local.copy()
    slopes[:, compact], local[:, compact] = point.slopes[compact], point.local[compact]
    for (k, _, is_local), error in zip(terms, errors.T[1:], strict=True):
        if k in compact:
            slopes[:, k] += error
            local[:, k] += is_local * error
    note = (
        "A covariate varies in too few places for the bootstrap, so its standard error comes from "
        "the model. Whatever else sets those places apart counts as its effect."
    )
    replicates = replace(replicates, slopes=slopes, local=local)
    return replace(estimate, replicates=replicates, notes=(*estimate.notes, note))


def _compact_covariates(moments: Moments) -> Ints:
    """Those that have one and the same value in all blocks but a few."""
    layout, blocks = moments.layout, moments.blocks
    columns = 1 + np.arange(layout.covariates)
    if layout.wide:  # The centres of their windows.
        columns = layout.lead + columns * layout.side**2 + layout.side**2 // 2
    cells, sums, squares = blocks[:, :1, 0], blocks[:, 0, columns], blocks[:, columns, columns]
    usual = np.median(sums / cells, axis=0)
    about_usual = squares - 2 * usual * sums + usual**2 * cells
    varying = np.sum(about_usual > 1e-9 * about_usual.sum(axis=0), axis=0)
    return np.flatnonzero((varying <= _FEW_BLOCKS) & (len(blocks) > 2 * _FEW_BLOCKS))


def _regressors(moments: Moments, equation: Equation, k: int) -> list[tuple[Floats, bool]]:
    """Of covariate k's b and g, where it has them: as sums of the columns, and whether it is g."""
    layout = moments.layout
    if not layout.wide:
        return [(np.eye(layout.columns)[1 + k], False)]
    regressors = []
    for slope, own in (
        (equation.spreading, replace(equation, kernel=0 * equation.kernel)),
        (equation.local, equation),
    ):
        if slope[k]:
            window = np.pad(own.whitening(), layout.reach - own.reach).ravel()
            column = np.zeros(layout.columns)
            column[layout.lead + (1 + k) * len(window) :][: len(window)] = window
            regressors.append((column, own is equation))
    return regressors
