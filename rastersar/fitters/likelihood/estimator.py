"""Any form by spectral likelihood, with selection and a block bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rastersar.core.options import MIN_SAMPLE, FitOptions
from rastersar.core.parameters import Parameters
from rastersar.fitters.likelihood.mirror_test import direction_evidence
from rastersar.fitters.likelihood.moments import Layout, Moments, Partialled, block_moments
from rastersar.fitters.likelihood.multistart import ENOUGH, EXACT, distinct, find_peaks
from rastersar.fitters.likelihood.parametric_bootstrap import with_model_based_draws
from rastersar.fitters.likelihood.profile import LOCAL, Spot, Surface, Terms
from rastersar.fitters.likelihood.selection import Selector
from rastersar.fitters.likelihood.shrinkage import anchor_shift
from rastersar.fitters.problem import Estimate, Problem, too_few_windows
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

_BATCH = 10
_RIVALS = 4
_MARGIN = 15.0  # Of log-likelihood. A start that is further behind will hardly catch up.


@dataclass(frozen=True, eq=False)
class Optimum:
    """The selected model, and what it takes to select again on similar moments."""

    surface: Surface
    spot: Spot
    selector: Selector
    starts: Sequence[Spot]  # Near the best peaks, and their mirror image.
    floor: Sequence[Spot]  # The optima of the models that it contains.

    def again(self, data: Partialled) -> tuple[Surface, Spot]:
        """It climbs from each start that might lead, and from any contained model that is ahead."""
        surface = replace(self.surface, data=data, tolerance=ENOUGH / data.cells)

        def score(spot: Spot) -> float:
            return self.selector.score(surface, spot) if self.selector.choosing else spot.value

        first, *others = sorted(map(surface.measured, self.starts), key=score)
        best, peak = self.selector.select(surface, first)
        margin = max(_MARGIN / data.cells, 2 * (first.value - peak))
        starts = [start for start in others if score(start) < score(first) + margin]
        starts += [s for s in map(surface.measured, self.floor) if s.value < peak]
        found = [self.selector.select(surface, start)[0] for start in starts]
        return surface, self.selector.best(surface, [best, *found])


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
    return estimate_at(
        moments, best, bootstrap(moments, best, options, rng, options.bootstrap), rng
    )


def estimate_at(
    moments: Moments, best: Optimum, replicates: Parameters, rng: np.random.Generator
) -> Estimate:
    estimate = Estimate(
        parameters(best.surface, best.spot),
        replicates,
        moments.cells,
        variance=best.surface.solve(best.spot).variance,
        diagnostics={}
        if best.surface.tied
        else direction_evidence(moments, best.surface, best.spot),
    )
    return with_model_based_draws(estimate, moments, rng)


def parameters(surface: Surface, spot: Spot, rng: np.random.Generator | None = None) -> Parameters:
    """W and M with the intercept, b and g that go with them. A replicate passes its `rng`."""
    wide = surface.layout.wide
    solution = surface.solve(spot, anchor_shift(surface, spot, rng) if wide else 0)
    slopes = solution.spreading + solution.local
    if not wide:
        return Parameters.of_lag_form(spot.weights, solution.level, slopes)
    # Without weights nothing spreads, and g and b are one and the same.
    local = solution.local if spot.weights.any() else slopes
    return Parameters(spot.weights, np.array(solution.level), slopes, local, np.array(spot.pairs))


def search(moments: Moments, options: FitOptions, terms: Terms | None = None) -> Optimum:
    """The best selection from all peaks. `terms` replace those of the form, and are kept.

    In the `auto` form, the covariates here are those that spread through the stencil. What is left
    to choose is whether each has a g as well, and whether there is an M.
    """
    choosing = options.form == "auto" and terms is None
    terms = terms or Terms.of(options.form, moments.layout.covariates)
    peaks = find_peaks(moments.partialled(), terms, options.weights)
    rough, own, selector = peaks.surface, peaks.of[terms], Selector(options.criterion, choosing)
    simpler = [s for other, spots in peaks.of.items() if LOCAL not in other.roles for s in spots]
    selected = [selector.select(rough, start)[0] for start in (simpler if choosing else own)]
    surface = replace(rough, tolerance=EXACT)
    best = selector.best(rough, selected)
    best = surface.climb(best, best.weights > 0)
    if not choosing:
        return Optimum(surface, best, selector, _with_mirror(own), peaks.contained)
    if not terms.roles:  # The errors alone cannot tell the peaks apart, so one serves.
        return Optimum(surface, best, Selector(options.criterion), [best], ())
    ranked = sorted(distinct(selected), key=lambda spot: selector.score(rough, spot))
    return Optimum(surface, best, selector, _with_mirror(ranked[:_RIVALS]), ())


def _with_mirror(starts: list[Spot]) -> list[Spot]:
    mirror = starts[0].mirrored()
    return starts if any(mirror.near(start, 0.03) for start in starts) else [*starts, mirror]


def bootstrap(
    moments: Moments, best: Optimum, options: FitOptions, rng: np.random.Generator, count: int
) -> Parameters:
    """`count` replicates, each selected anew on blocks drawn with replacement."""

    def replicates(batch: tuple[np.random.Generator, int]) -> list[Parameters]:
        totals = moments.resample(*batch)
        return [parameters(*best.again(moments.partialled(total)), batch[0]) for total in totals]

    sizes = [min(_BATCH, count - start) for start in range(0, count, _BATCH)]
    batches = list(zip(rng.spawn(len(sizes)), sizes, strict=True))
    # The smallest models spend their time in Python, where threads only hinder each other.
    jobs = options.jobs if moments.layout.wide or moments.layout.radius > 3 else 1
    rows = (row for done in ordered_map(replicates, batches, jobs) for row in done)
    return parameters(best.surface, best.spot).replicates(*track(rows, "Bootstrap", count))
