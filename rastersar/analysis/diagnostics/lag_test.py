"""Do the covariates spread as the errors do, which the lag form assumes?

A local effect g adds -W X g to the equation. So the test offers W X as further covariates, lets
the selected weights adapt, and takes the likelihood ratio: the lag form against the spatial Durbin
model (LeSage and Pace 2009). One pass over the data with a few columns gives it.
"""

from functools import partial

import numpy as np
from scipy.special import chdtrc

from rastersar.algebra.lag import correlate
from rastersar.algebra.spectral import adequate_frequencies
from rastersar.core.arrays import Floats, Ints, Mask, present, trim
from rastersar.core.options import MIN_SAMPLE
from rastersar.core.stencil import contiguity, radius_of, to_kernel
from rastersar.fitters.cross_products import Parts, block_products
from rastersar.fitters.likelihood.moments import Layout, PartialCovariance, summed
from rastersar.fitters.likelihood.multistart import ENOUGH
from rastersar.fitters.likelihood.profile import (
    ProfileLikelihood,
    SpatialParameters,
    Terms,
    window_positions,
)
from rastersar.fitters.panels.within import Rows, sweep_out_effects
from rastersar.fitters.problem import Problem, Scaling

_LEVEL = 1e-4  # A sound fit should hardly ever be doubted, and real misfits are far beyond it.
_SIDE = 256


def lag_test(problem: Problem, weights: Floats, kind: str) -> dict[str, float]:
    """The p-value and the verdict, unless nothing spreads or there are too few windows."""
    radius, count = radius_of(weights), problem.covariates
    if not weights.any():
        return {}
    layout = Layout(radius, 2 * count)
    positions = np.sort(np.append(window_positions(layout)[weights > 0], layout.side**2 // 2))
    used = np.r_[: layout.lead, layout.lead + positions]
    rows_of = partial(_rows, problem.scaling, weights / weights.sum())
    places = layout.places()[used[1:] - 1]
    tiles = problem.tiles.map(partial(_tile, rows_of, places), radius, "Testing the lag form")
    parts = summed((own, 0) for own in tiles)[0]
    share = sweep_out_effects(parts, problem, rows_of, places, radius, _SIDE)
    total = np.zeros((layout.columns, layout.columns))
    total[np.ix_(used, used)] += sum(parts.values())
    if total[0, 0] * share < max(2 * len(used), MIN_SAMPLE):
        return {}

    keep = np.r_[: count + 1, layout.lead : layout.columns]
    null = PartialCovariance.of(total[np.ix_(keep, keep)], Layout(radius, count), share)
    shape = np.empty(0) if kind == "estimated" else contiguity(kind, radius)
    frequency_grid = adequate_frequencies(weights, 1e-3, 128)
    spatial = SpatialParameters.at(Terms(()), weights)
    losses = []
    for data in (null, PartialCovariance.of(total, layout, share)):
        spatial = ProfileLikelihood(data, frequency_grid, ENOUGH / data.cells, shape).maximise(
            spatial, weights > 0
        )
        losses.append(spatial.loss)
    ratio = 2 * null.cells * max(losses[0] - losses[1], 0)
    p_value = float(chdtrc(count, ratio))
    return {"lag_test_p": p_value, "lag_rejected": int(p_value < _LEVEL)}


def _tile(rows_of: Rows, places: Ints, tile: Floats, rows: range) -> Parts:
    return block_products(*rows_of(tile), places, _SIDE, rows)


def _rows(scaling: Scaling, shape: Floats, tile: Floats) -> tuple[Floats, Mask]:
    kernel, radius = to_kernel(shape), radius_of(shape)
    scaling.apply(tile)
    # NaN spreads to each cell that lacks a neighbour with a weight.
    tile = np.concatenate([tile, [correlate(layer, kernel) for layer in tile[1:]]])
    usable = trim(present(tile) & ~np.isnan(correlate(tile[0], kernel)), radius)
    return tile, np.ascontiguousarray(usable)
