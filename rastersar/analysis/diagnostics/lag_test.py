"""Do the covariates spread as the errors do, which the lag form assumes?

It can fail on either side. A local effect g adds -W X g to the equation, as in the spatial Durbin
model (LeSage and Pace 2009). And errors with a smoothing M of their own pull W away from what the
covariates do. So the test offers W X as further covariates, frees M, lets the selected weights
adapt, and takes the likelihood ratio. One pass over the data with a few columns gives it.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.special import chdtrc

from rastersar.algebra.lag import correlate
from rastersar.algebra.spectral import adequate_frequencies
from rastersar.core.arrays import Floats, Ints, Mask, present, trim
from rastersar.core.options import MIN_SAMPLE, FitOptions
from rastersar.core.stencil import contiguity, radius_of, to_kernel
from rastersar.fitters.cross_products import Parts, block_products
from rastersar.fitters.likelihood.moments import Layout, PartialCovariance, summed
from rastersar.fitters.likelihood.multistart import ENOUGH
from rastersar.fitters.likelihood.profile import ProfileLikelihood, SpatialParameters, Terms
from rastersar.fitters.panels.within import Rows, sweep_out_effects
from rastersar.fitters.problem import Problem, Scaling
from rastersar.model.misfit import TEST_LEVEL

_SIDE = 256


def lag_test(problem: Problem, weights: Floats, options: FitOptions) -> dict[str, float]:
    """The p-value and the verdict, unless nothing spreads or there are too few windows."""
    radius, count = radius_of(weights), problem.covariates
    if not weights.any():
        return {}
    with_m = options.method == "likelihood"  # The two-step estimator allows correlated errors.
    layout = Layout(radius, 2 * count, margin=int(with_m))
    needed = np.pad(to_kernel(weights) > 0, layout.margin)
    needed[layout.reach, layout.reach] = True
    needed = ndimage.binary_dilation(needed) if with_m else needed
    used = np.r_[: layout.lead, layout.lead + np.flatnonzero(needed)]
    rows_of = partial(_rows, problem.scaling, weights / weights.sum(), needed)
    places = layout.places()[used[1:] - 1]
    tiles = problem.tiles.map(partial(_tile, rows_of, places), layout.reach, "Testing the lag form")
    parts = summed((own, 0) for own in tiles)[0]
    share = sweep_out_effects(parts, problem, rows_of, places, layout.reach, _SIDE)
    total = np.zeros((layout.columns, layout.columns))
    total[np.ix_(used, used)] += sum(parts.values())
    if total[0, 0] * share < max(2 * len(used), MIN_SAMPLE):
        return {}

    keep = np.r_[: count + 1, layout.lead : layout.columns]
    null = PartialCovariance.of(total[np.ix_(keep, keep)], replace(layout, covariates=count), share)
    wider = PartialCovariance.of(total, layout, share)
    shape = np.empty(0) if options.weights == "estimated" else contiguity(options.weights, radius)
    frequency_grid = adequate_frequencies(weights, 1e-3, 128)
    spatial = SpatialParameters.at(Terms(()), weights)
    losses = []
    for data, terms in ((null, Terms(())), (wider, Terms((), with_m))):
        likelihood = ProfileLikelihood(data, frequency_grid, ENOUGH / data.cells, shape)
        spatial = likelihood.maximise(spatial.with_terms(terms), weights > 0)
        losses.append(spatial.loss)
    ratio = 2 * null.cells * max(losses[0] - losses[1], 0)
    p_value = float(chdtrc(count + 2 * with_m, ratio))
    return {"lag_test_p": p_value, "lag_rejected": int(p_value < TEST_LEVEL)}


def _tile(rows_of: Rows, places: Ints, tile: Floats, rows: range) -> Parts:
    return block_products(*rows_of(tile), places, _SIDE, rows)


def _rows(scaling: Scaling, shape: Floats, needed: Mask, tile: Floats) -> tuple[Floats, Mask]:
    """`needed` marks the cells of a window at which the response must have a value."""
    kernel = to_kernel(shape)
    scaling.apply(tile)
    # NaN spreads to each cell that lacks a neighbour with a weight.
    tile = np.concatenate([tile, [correlate(layer, kernel) for layer in tile[1:]]])
    usable = present(tile) & ~np.isnan(correlate(tile[0], needed.astype(float)))
    return tile, np.ascontiguousarray(trim(usable, len(needed) // 2))
