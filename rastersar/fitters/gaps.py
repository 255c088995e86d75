"""The likelihood for a response with gaps, by stochastic EM."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from rastersar.algebra.solvers import GapSolver
from rastersar.core.arrays import Floats, Mask, present
from rastersar.core.options import FitOptions
from rastersar.core.tiles import Tiles
from rastersar.fitters.likelihood import (
    Optimum,
    bootstrap,
    checked_search,
    estimate_at,
    parameters,
    require_windows,
)
from rastersar.fitters.moments import Layout, Moments, block_moments, block_side
from rastersar.fitters.problem import Estimate, Problem, Scaling
from rastersar.runtime.progress import shown_by, track

_BURN_IN = 30
_KEPT = 20
_SEARCH_EVERY = 5  # Rounds. Between them, the selection starts from the peaks that are known.


def fit_with_gaps(problem: Problem, layout: Layout, options: FitOptions) -> Estimate:
    """Alternate between fitting and redrawing the gaps; estimate from the mean of the moments.

    Bootstrap replicates are shared out among the completed grids, so that their spread includes
    the spread between draws.
    """
    layers = problem.tiles.whole("Fitting with gaps")
    dates = list(layers.swapaxes(0, 1)) if problem.tiles.dates else [layers]
    gaps = [_started(problem.scaling.apply(planes), options.radius) for planes in dates]
    unit = Scaling(np.zeros(len(layers)), np.ones(len(layers)))
    completed = replace(problem, tiles=Tiles(list(layers), options.jobs), scaling=unit)
    side = block_side(problem, layout)

    chain, replicates = np.random.default_rng(options.seed).spawn(2)
    shares = [len(part) for part in np.array_split(np.arange(options.bootstrap), _KEPT)]
    blocks, draws = np.zeros(()), []
    for step in track(range(-_BURN_IN, _KEPT), "Filling gaps", _BURN_IN + _KEPT):
        moments = block_moments(completed, layout, side)
        require_windows(completed, moments)
        if step % _SEARCH_EVERY == 0:
            best = checked_search(problem, moments, options)
        else:
            surface, spot = best.again(moments.partialled())
            best = replace(best, surface=surface, spot=spot)
        if step >= 0:
            blocks = blocks + moments.blocks / _KEPT
            with shown_by(None):
                draws.append(bootstrap(moments, best, options, replicates, shares[step]))
        _redraw(dates, gaps, moments, best, chain)

    mean, filled = replace(moments, blocks=blocks), int(np.sum(gaps))
    found = estimate_at(mean, checked_search(problem, mean, options), np.concatenate(draws))
    return replace(
        found,
        cells=moments.cells - sum(map(partial(_gaps_used, layout), dates, gaps)),
        diagnostics=found.diagnostics | {"gaps_filled": filled},
        notes=(
            f"{filled:,} gaps in the response were filled by stochastic EM during the "
            "fit. Standard errors include the spread between its draws.",
        ),
    )


def _started(layers: Floats, radius: int) -> Mask:
    """Gives the gaps their nearest value, and returns them."""
    missing = np.isnan(layers[0])
    distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    # Gaps deep inside a void tell nothing and slow the chain, so they stay outside the area.
    gaps = missing & present(layers[1:]) & (distance <= radius * 2**0.5) & ~missing.all()
    layers[0][gaps] = layers[0][tuple(nearest)][gaps]
    return np.asarray(gaps)


def _gaps_used(layout: Layout, layers: Floats, gaps: Mask) -> int:
    complete = ndimage.minimum_filter(
        present(layers[: layout.layers]), layout.side, mode="constant"
    )
    return int((complete & gaps).sum())


def _redraw(
    dates: list[Floats], gaps: list[Mask], moments: Moments, best: Optimum, rng: np.random.Generator
) -> None:
    # Parameters from a resample, not the optimum: the draws then carry their uncertainty too.
    data = moments.partialled(moments.resample(rng, 1)[0])
    surface = replace(best.surface, data=data, tolerance=1e-9)
    spot = surface.climb(best.spot, best.spot.weights > 0)
    weights, beta = np.split(parameters(surface, spot), [moments.layout.offsets])
    equation = Scaling(np.zeros(len(dates[0])), np.ones(len(dates[0]))).equation(weights, beta)
    sigma = np.sqrt(surface.solve(spot).variance * moments.share)
    for layers, cells in zip(dates, gaps, strict=True):
        errors = layers[0] - equation.fitted(layers) - sigma * rng.standard_normal(cells.shape)
        known = ~np.isnan(layers[0] - equation.own(layers[1:]))
        if cells.any():
            layers[0][cells] += GapSolver(equation, cells, known, present(layers)).solve(
                errors, 1e-6
            )
