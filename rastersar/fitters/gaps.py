"""The likelihood for a response with gaps, by stochastic EM."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rastersar.algebra.lag import Lag
from rastersar.algebra.solvers import GapSolver
from rastersar.core.arrays import Floats, Mask, present
from rastersar.core.options import FitOptions
from rastersar.core.stencil import to_kernel
from rastersar.core.tiles import Tiles
from rastersar.fitters.likelihood import (
    Optimum,
    bootstrap,
    direction_evidence,
    require_windows,
    search,
)
from rastersar.fitters.moments import Moments, Partialled, block_moments, block_side
from rastersar.fitters.newton import maximise
from rastersar.fitters.problem import Estimate, Problem, Scaling
from rastersar.runtime.progress import shown_by, track

_BURN_IN = 30
_KEPT = 20


def fit_with_gaps(problem: Problem, options: FitOptions) -> Estimate:
    """Alternate between fitting and redrawing the gaps; estimate from the mean of the moments.

    Bootstrap replicates are shared out among the completed grids, so that their spread includes
    the spread between draws.
    """
    layers = problem.scaling.apply(problem.tiles.whole("Fitting with gaps"))
    missing = np.isnan(layers[0])
    distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    # Gaps deep inside a void tell nothing and slow the chain, so they stay outside the area.
    gaps = missing & present(layers[1:]) & (distance <= options.radius * 2**0.5)
    layers[0][gaps] = layers[0][tuple(nearest)][gaps]
    unit = Scaling(np.zeros(len(layers)), np.ones(len(layers)))
    completed = replace(problem, tiles=Tiles(list(layers), options.jobs), scaling=unit)
    side = block_side(problem, options.radius)

    chain, replicates = np.random.default_rng(options.seed).spawn(2)
    shares = [len(part) for part in np.array_split(np.arange(options.bootstrap), _KEPT)]
    totals, draws = [], []
    for step in track(range(-_BURN_IN, _KEPT), "Filling gaps", _BURN_IN + _KEPT):
        moments = block_moments(completed, options.radius, side)
        require_windows(completed, moments, options.radius)
        total = moments.blocks.sum(axis=0)
        best = search(Partialled.of(total, problem.covariates), options.criterion)
        if step >= 0:
            totals.append(total)
            with shown_by(None):
                draws.append(bootstrap(moments, best, options, replicates, shares[step]))
        _redraw(layers, gaps, moments, best, chain)

    total = np.mean(totals, axis=0)
    data = Partialled.of(total, problem.covariates)
    weights = search(data, options.criterion).weights
    return Estimate(
        weights,
        data.beta(weights),
        moments.cells - _gaps_used(layers, gaps, options.radius),
        np.concatenate(draws),
        variance=data.variance(weights),
        diagnostics=direction_evidence(total, problem.covariates, weights)
        | {"gaps_filled": int(gaps.sum())},
        notes=(
            f"{int(gaps.sum()):,} gaps in the response were filled by stochastic EM during the "
            "fit. Standard errors include the spread between its draws.",
        ),
    )


def _gaps_used(layers: Floats, gaps: Mask, radius: int) -> int:
    complete = ndimage.minimum_filter(~np.isnan(layers[0]), 2 * radius + 1, mode="constant")
    return int((complete & gaps).sum())


def _redraw(
    layers: Floats, gaps: Mask, moments: Moments, best: Optimum, rng: np.random.Generator
) -> None:
    # Parameters from a resample, not the optimum: the draws then carry their uncertainty too.
    data = Partialled.of(moments.resample(rng, 1)[0], len(layers) - 1)
    weights = maximise(data.covariance, best.weights, best.weights > 0, best.waves, 1e-9)[0]
    beta, sigma = data.beta(weights), np.sqrt(data.variance(weights))
    response = layers[0]
    lag = Lag(to_kernel(weights), ~np.isnan(response))
    errors = response - lag.of(response) - beta[0] - np.tensordot(beta[1:], layers[1:], 1)
    errors -= sigma * rng.standard_normal(errors.shape)
    response[gaps] += GapSolver(lag, gaps, present(layers)).solve(errors, 1e-6)
