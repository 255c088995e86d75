"""Step 3 of `fit` for counts, yes or no, and stations: the mean, and then what it leaves.

What it leaves are Pearson residuals. On a grid they get a stencil, and at stations a covariance.
"""

from dataclasses import dataclass, replace

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.analysis.fitting.curves import bendable
from rastersar.analysis.fitting.lists import lists_of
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
from rastersar.terms.sources import Source
from rastersar.terms.surroundings import beyond_of


@dataclass(frozen=True, eq=False)
class Estimated:
    """The footprints, and the `fit` of the stencil and all coefficients."""

    parts: Decomposition
    fit: Estimate
    expected: Floats | None = None  # Each cell's mean, for counts, yes or no, and stations.
    covariance: Covariance | None = None

    @property
    def equation(self) -> Equation:
        """For the layers of `parts.applied`."""
        return self.parts.equation(self.fit)


def fit_about_mean(prepared: Prepared, link: Link, options: FitOptions) -> Estimated:
    problem, family, ground = prepared.problem, link.family, Ground.of(prepared.stack.grid)
    layers = zip(problem.tiles.rasters[1:], prepared.names[1:], strict=True)
    sources = [Source(raster, beyond_of(prepared.stack, name)) for raster, name in layers]
    mean = Mean([], [], link.intercept(0 * link.offset), np.nan, {}, {})
    if sources:
        may_bend = bendable(prepared, [source.beyond for source in sources], options)
        given = may_bend, lists_of(prepared, options)
        mean = fit_mean(problem, sources, *given, ground, link, prepared.stations, options.seed)
    expected = family.mean(link.offset + mean.level + sum(mean.parts))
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
    parts = Decomposition(problem, sources, dict(enumerate(mean.footprints)), applied, rest)
    parts = replace(parts, curve_probabilities=mean.curve_probabilities)
    fit = replace(fit, diagnostics=fit.diagnostics | mean.diagnostics | figures)
    return Estimated(parts, parts.whole(fit), expected, covariance)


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
