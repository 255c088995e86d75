"""Step 3 of `fit` for counts, yes or no, and stations: the mean, and then what it leaves.

What it leaves are Pearson residuals. On a grid they get a stencil, and at stations a covariance.
"""

from dataclasses import dataclass, replace

import numpy as np

from rastersar.analysis.fitting.prepare import Prepared
from rastersar.core.arrays import Floats
from rastersar.core.families import pearson_scale
from rastersar.core.options import FitOptions
from rastersar.core.parameters import Parameters
from rastersar.core.stencil import offsets
from rastersar.core.tiles import Tiles
from rastersar.covariance.stations import Covariance, Network, fit_covariance
from rastersar.fitters.dispatch import estimate_within_reach
from rastersar.fitters.footprints.decomposition import Decomposition
from rastersar.fitters.footprints.mean import Mean, fit_mean
from rastersar.fitters.footprints.reweighting import Link
from rastersar.fitters.glm import overdispersion
from rastersar.fitters.problem import Estimate, Scaling, pose
from rastersar.terms.ground import Ground
from rastersar.terms.sources import Beyond, Source


@dataclass(frozen=True, eq=False)
class ResidualFit:
    """`fit` has the stencil and the level. `expected` is the mean of each cell."""

    parts: Decomposition
    fit: Estimate
    expected: Floats
    covariance: Covariance | None


def fit_about_mean(
    prepared: Prepared, link: Link, beyond: list[Beyond | None], options: FitOptions
) -> ResidualFit:
    problem, family, ground = prepared.problem, link.family, Ground.of(prepared.stack.grid)
    sources = [Source(*pair) for pair in zip(problem.tiles.rasters[1:], beyond, strict=True)]
    mean = Mean([], [], link.intercept(0 * link.offset), np.nan, {})
    if sources:
        mean = fit_mean(problem, sources, ground, link, prepared.stations, options.seed)
    expected = family.mean(mean.predictor(link))
    residuals, figures = link.observed - expected, {}
    if family.ratio:
        observed = link.observed[link.known]
        figures["overdispersion"] = overdispersion(family, observed, expected[link.known])
        residuals /= pearson_scale(family, expected, observed.mean(), figures["overdispersion"])

    scaling, covariance = Scaling(np.zeros(1), problem.scaling.sd[:1]), None
    rest = replace(pose(Tiles([residuals], problem.tiles.jobs), ["The residual"]), scaling=scaling)
    if prepared.stations:
        network, levels = Network(ground.places(link.known)), expected[link.known]
        sizes = (0 * levels, np.ones(len(levels))) if family.ratio else (levels, None)
        covariance = fit_covariance(network, residuals[link.known], *sizes)
        fit = _without_stencil(options, problem.cells)
    else:
        fit = estimate_within_reach(rest, options)
    fit = replace(_at_level(fit, mean, scaling.sd[0], options.seed), log_density=None)
    applied = replace(problem.tiles, rasters=[link.observed, *mean.parts])
    footprints, figures = dict(enumerate(mean.footprints)), mean.diagnostics | figures
    parts = Decomposition(problem, sources, footprints, applied, rest)
    fit = replace(fit, diagnostics=fit.diagnostics | figures)
    return ResidualFit(parts, fit, expected, covariance)


def _without_stencil(options: FitOptions, stations: int) -> Estimate:
    nothing = np.zeros(len(offsets(options.radius))), np.array(0.0), np.empty(0), np.empty(0)
    parameters = Parameters(*nothing, np.zeros(2))
    return Estimate(parameters, parameters.replicates(*[parameters] * options.bootstrap), stations)


def _at_level(fit: Estimate, mean: Mean, sd: float, seed: int) -> Estimate:
    """Without covariates, the level keeps the spread that the stencil's replicates give it."""
    point, replicates = fit.parameters, fit.replicates
    errors = mean.level_se / sd * np.random.default_rng(seed).standard_normal(len(replicates))
    if not mean.footprints:
        errors = replicates.intercept / (1 - replicates.c) - point.intercept / (1 - point.c)
    return replace(
        fit,
        parameters=replace(point, intercept=np.asarray((1 - point.c) * mean.level / sd)),
        replicates=replace(replicates, intercept=(1 - replicates.c) * (mean.level / sd + errors)),
        covariance=None,
    )
