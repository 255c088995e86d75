"""Maximum likelihood for any form, with selection of offsets and a spatial block bootstrap.

From the `Moments` of a problem, `search` finds the stencil's m weights and M's two numbers. The
intercept and the k slopes follow by least squares. `bootstrap` repeats the search and the selection
on square blocks drawn with replacement (Lahiri 2003).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rastersar.core.options import MIN_SAMPLE, FitOptions
from rastersar.core.parameters import Parameters
from rastersar.fitters.likelihood.mirror_test import direction_evidence
from rastersar.fitters.likelihood.moments import Layout, Moments, PartialCovariance, block_moments
from rastersar.fitters.likelihood.multistart import ENOUGH, EXACT, distinct, find_local_maxima
from rastersar.fitters.likelihood.parametric_bootstrap import with_model_based_draws
from rastersar.fitters.likelihood.profile import LOCAL, ProfileLikelihood, SpatialParameters, Terms
from rastersar.fitters.likelihood.selection import Selector
from rastersar.fitters.likelihood.shrinkage import shrinkage
from rastersar.fitters.problem import Estimate, Problem, normal_log_density, too_few_windows
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

_BATCH = 10
_RIVALS = 4
_MARGIN = 15.0  # Of log-likelihood. A start that is further behind will hardly catch up.


@dataclass(frozen=True, eq=False)
class Optimum:
    """The selected model, and what it takes to select again on similar moments."""

    likelihood: ProfileLikelihood
    spatial: SpatialParameters
    selector: Selector
    starts: Sequence[SpatialParameters]  # Near the best maxima, and their mirror image.
    nested_optima: Sequence[SpatialParameters]  # Of the simpler models.

    def refit(self, data: PartialCovariance) -> tuple[ProfileLikelihood, SpatialParameters]:
        """On other data, from each start that might lead and any nested model that is ahead."""
        likelihood = replace(self.likelihood, data=data, tolerance=ENOUGH / data.cells)

        def score(spatial: SpatialParameters) -> float:
            choosing = self.selector.choosing
            return self.selector.score(likelihood, spatial) if choosing else spatial.loss

        starts = map(likelihood.evaluated, self.starts) if self.starts[1:] else self.starts
        first, *others = sorted(starts, key=score)
        best, unselected_loss = self.selector.select(likelihood, first)
        margin = max(_MARGIN / data.cells, 2 * (first.loss - unselected_loss))
        starts = [start for start in others if score(start) < score(first) + margin]
        nested = map(likelihood.evaluated, self.nested_optima)
        starts += [start for start in nested if start.loss < unselected_loss]
        selected = [self.selector.select(likelihood, start)[0] for start in starts]
        return likelihood, self.selector.best(likelihood, [best, *selected])


def cells_needed(layout: Layout) -> int:
    """Two for each parameter."""
    parameters = layout.offsets + 1 + layout.covariates * (1 + layout.wide) + 2 * layout.margin
    return max(2 * parameters, MIN_SAMPLE)


def require_windows(problem: Problem, moments: Moments) -> None:
    layout = moments.layout
    if moments.free_cells < cells_needed(layout):
        raise too_few_windows(
            problem,
            layout.radius,
            lambda radius: block_moments(problem, replace(layout, radius=radius)).free_cells,
            lambda radius: cells_needed(replace(layout, radius=radius)),
        )


def fit_moments(problem: Problem, moments: Moments, options: FitOptions) -> Estimate:
    best = search(moments, options)
    rng = np.random.default_rng(options.seed)
    replicates = bootstrap(moments, best, options, rng, options.bootstrap)
    return estimate_at(moments, best, replicates, rng)


def estimate_at(
    moments: Moments, best: Optimum, replicates: Parameters, rng: np.random.Generator
) -> Estimate:
    """The `Estimate` at an optimum, with the evidence for its direction."""
    variance = best.likelihood.solve(best.spatial).variance
    log_determinant = np.log(variance) / 2 - best.likelihood.evaluated(best.spatial).loss
    estimate = Estimate(
        parameters(best.likelihood, best.spatial),
        replicates,
        moments.cells,
        variance=variance,
        log_density=normal_log_density(variance * moments.share, log_determinant),
        diagnostics={}
        if best.likelihood.tied
        else direction_evidence(moments, best.likelihood, best.spatial),
    )
    return with_model_based_draws(estimate, moments, rng)


def parameters(
    likelihood: ProfileLikelihood,
    spatial: SpatialParameters,
    rng: np.random.Generator | None = None,
) -> Parameters:
    """W and M with the intercept, b and g that go with them. A replicate passes its `rng`."""
    wide = likelihood.layout.wide
    solution = likelihood.solve(spatial, shrinkage(likelihood, spatial, rng) if wide else 0)
    slopes = solution.spreading + solution.local
    if not wide:
        return Parameters.of_lag_form(spatial.weights, solution.level, slopes)
    # Without weights nothing spreads, and g and b are one and the same.
    local = solution.local if spatial.weights.any() else slopes
    level, error_weights = np.array(solution.level), np.array(spatial.error_weights)
    return Parameters(spatial.weights, level, slopes, local, error_weights)


def search(moments: Moments, options: FitOptions, terms: Terms | None = None) -> Optimum:
    """The best selection from all local maxima. `terms` replace those of the form, and are kept.

    In the `auto` form, the covariates here are those that spread through the stencil. What is left
    to choose is whether each has a g as well, and whether there is an M.
    """
    choosing = options.form == "auto" and terms is None
    terms = terms or Terms.of(options.form, moments.layout.covariates)
    maxima = find_local_maxima(moments.partial_covariance(), terms, options.weights)
    rough = maxima.likelihood
    own = maxima.of[terms]
    selector = Selector(options.criterion, choosing)
    simpler = [
        s for other, candidates in maxima.of.items() if LOCAL not in other.roles for s in candidates
    ]
    selected = [selector.select(rough, start)[0] for start in (simpler if choosing else own)]
    likelihood = replace(rough, tolerance=EXACT)
    best = selector.best(rough, selected)
    best = likelihood.maximise(best, best.weights > 0)
    if not choosing:
        return Optimum(likelihood, best, selector, _with_mirror(own), maxima.nested)
    if not terms.roles:  # The errors alone cannot tell the maxima apart, so one serves.
        return Optimum(likelihood, best, Selector(options.criterion), [best], ())
    ranked = sorted(distinct(selected), key=lambda spatial: selector.score(rough, spatial))
    return Optimum(likelihood, best, selector, _with_mirror(ranked[:_RIVALS]), ())


def _with_mirror(starts: list[SpatialParameters]) -> list[SpatialParameters]:
    mirror = starts[0].mirrored()
    return starts if any(mirror.near(start, 0.03) for start in starts) else [*starts, mirror]


def bootstrap(
    moments: Moments, best: Optimum, options: FitOptions, rng: np.random.Generator, count: int
) -> Parameters:
    """`count` replicates, each selected anew on blocks drawn with replacement."""

    def replicates(batch: tuple[np.random.Generator, int]) -> list[Parameters]:
        totals = moments.resample(*batch)
        refits = (best.refit(moments.partial_covariance(total)) for total in totals)
        return [parameters(*refit, batch[0]) for refit in refits]

    sizes = [min(_BATCH, count - start) for start in range(0, count, _BATCH)]
    batches = list(zip(rng.spawn(len(sizes)), sizes, strict=True))
    # The smallest models spend their time in Python, where threads only hinder each other.
    jobs = options.jobs if moments.layout.layers > 1 or moments.layout.radius > 3 else 1
    rows = (row for done in ordered_map(replicates, batches, jobs) for row in done)
    return parameters(best.likelihood, best.spatial).replicates(*track(rows, "Bootstrap", count))
