"""The likelihood for a response with gaps, by stochastic EM (Nielsen 2000).

Each round fits the completed (layers, rows, columns) grid, and then redraws the gaps from their
distribution given the observed cells. The estimate is from the mean moments of the later rounds.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count as counter
from itertools import islice
from typing import TypeVar

import numpy as np
from scipy import ndimage

from rastersar.algebra.equation import Equation
from rastersar.algebra.lag import correlate
from rastersar.core.arrays import Floats, Ints, Mask, present, trim
from rastersar.core.options import FitOptions
from rastersar.core.tiles import Tiles
from rastersar.fitters.cross_products import Parts
from rastersar.fitters.gapfill.least_squares import GapSolver
from rastersar.fitters.likelihood.estimator import (
    Optimum,
    bootstrap,
    estimate_at,
    parameters,
    require_windows,
    search,
)
from rastersar.fitters.likelihood.moments import (
    Layout,
    Moments,
    block_moments,
    block_side,
    stacked,
    summed,
    tile_moments,
)
from rastersar.fitters.problem import Estimate, Problem, Scaling
from rastersar.runtime.progress import shown_by, track

_BURN_IN = 30
_KEPT = 20
_SMALL_PANEL = 50_000  # Values. Gaps and cell effects mix slowly, so it keeps more rounds.
_KEPT_IN_TILES = 4  # After as many more to settle. With so many cells, each draw is near the mean.
_HALO = 16
_SWEEPS = 2  # Between the effects of dates and of cells.
T = TypeVar("T")
_SEARCH_EVERY = 5  # Rounds. Between them, the selection starts from the maxima that are known.


def fit_with_gaps(problem: Problem, layout: Layout, options: FitOptions) -> Estimate:
    """Alternate between fitting and redrawing the gaps; estimate from the mean of the moments.

    Bootstrap replicates are shared out among the completed grids, so that their spread includes
    the spread between draws.
    """
    chain, replicates = np.random.default_rng(options.seed).spawn(2)
    small_panel = problem.fixed in ("both", "cells") and problem.cells < _SMALL_PANEL
    kept = _KEPT * (3 if small_panel else 1)
    rounds, count = _rounds(problem, layout, options, chain), _BURN_IN + kept
    if not problem.tiles.fits_in_memory:
        count, kept = _BURN_IN + 2 * _KEPT_IN_TILES, _KEPT_IN_TILES
        rounds = _rounds_in_tiles(problem, layout, options, chain)
    shares = [len(part) for part in np.array_split(np.arange(options.bootstrap), kept)]
    blocks, draws = np.zeros(()), []
    for step, last in enumerate(track(islice(rounds, count), "Filling gaps", count), kept - count):
        if step >= 0:
            blocks = blocks + last.moments.blocks / kept
            with shown_by(None):
                draws.append(bootstrap(last.moments, last.best, options, replicates, shares[step]))
    mean = replace(last.moments, blocks=blocks)
    fit = estimate_at(mean, search(mean, options), draws[0].followed_by(*draws[1:]), replicates)
    return replace(
        fit,
        cells=mean.cells - last.used,
        log_density=None,  # It is that of the completed grids, and not of the observed cells.
        diagnostics=fit.diagnostics | {"gaps_filled": last.filled},
        notes=(
            *fit.notes,
            f"{last.filled:,} gaps in the response were filled by stochastic EM during the "
            "fit. Standard errors include the spread between its draws.",
        ),
    )


@dataclass(frozen=True, eq=False)
class _Round:
    moments: Moments
    best: Optimum
    filled: int
    used: int  # The gaps among the rows of the moments.


def _rounds(
    problem: Problem, layout: Layout, options: FitOptions, rng: np.random.Generator
) -> Iterator[_Round]:
    layers = (
        problem.tiles.whole("Fitting with gaps")
        if problem.tiles.fits_in_memory
        else next(problem.samples())
    )
    dates = list(layers.swapaxes(0, 1)) if problem.tiles.dates else [layers]
    gaps = [started(problem.scaling.apply(planes), options.radius) for planes in dates]
    unit = Scaling.identity(len(layers))
    tiles = Tiles(list(layers), options.jobs)
    completed = replace(problem, tiles=tiles, scaling=unit, balanced=False)
    used = sum(int(_gaps_used(layout, *pair).sum()) for pair in zip(dates, gaps, strict=True))
    share = layers[0].size / max(problem.tiles.dates, 1) / np.prod(problem.tiles.shape)
    side = block_side(replace(problem, cells=round(problem.cells * share)), layout)
    best = None
    for step in counter():
        with shown_by(None):
            moments = block_moments(completed, layout, side)
        require_windows(completed, moments)
        known = None if step % _SEARCH_EVERY == 0 else best
        best = _followed(known, moments) if known else search(moments, options)
        yield _Round(moments, best, int(np.sum(gaps)), used)
        equation = _drawn_equation(moments, best, rng)
        errors = np.array([planes[0] - equation.fitted(planes) for planes in dates])
        errors -= _drawn_effects(errors, equation, problem.fixed, rng)
        for planes, cells, own in zip(dates, gaps, errors, strict=True):
            _redraw(equation, planes, cells, own, rng)


def _rounds_in_tiles(
    problem: Problem, layout: Layout, options: FitOptions, rng: np.random.Generator
) -> Iterator[_Round]:
    """The chain settles on a band that fits in memory, and then goes on over all tiles."""
    for last in islice(_rounds(problem, layout, options, rng), _BURN_IN):
        yield last
    side = block_side(problem, layout)
    for step in counter():
        equation, seed = _drawn_equation(last.moments, last.best, rng), int(rng.integers(2**62))
        work = partial(_completed_moments, problem.scaling, layout, side, equation, seed)
        counts = np.zeros(2, int)
        tiles = problem.tiles.map(work, layout.reach + _HALO, "Redrawing the gaps")
        moments = stacked(layout, *summed(_tallied(tiles, counts)))
        best = _followed(last.best, moments) if step else search(moments, options)
        yield (last := _Round(moments, best, *counts.tolist()))


def _completed_moments(
    scaling: Scaling,
    layout: Layout,
    side: int,
    equation: Equation,
    seed: int,
    tile: Floats,
    rows: range,
) -> tuple[tuple[Parts, int], tuple[int, int]]:
    """Also the tile's own gaps, and those of them that are used."""
    gaps = started(scaling.apply(tile), layout.radius)
    errors = tile[0] - equation.fitted(tile)
    _redraw(equation, tile, gaps, errors, np.random.default_rng([seed, rows.start]))
    masks = gaps, _gaps_used(layout, tile, gaps)
    filled, used = (int(trim(mask, layout.reach + _HALO).sum()) for mask in masks)
    unit = Scaling.identity(len(tile))
    return tile_moments(unit, layout, side, trim(tile, _HALO).copy(), rows), (filled, used)


def _tallied(tiles: Iterable[tuple[T, tuple[int, int]]], counts: Ints) -> Iterator[T]:
    for result, own in tiles:
        counts += own
        yield result


def _followed(best: Optimum, moments: Moments) -> Optimum:
    likelihood, spatial = best.refit(moments.partial_covariance())
    return replace(best, likelihood=likelihood, spatial=spatial)


def started(layers: Floats, radius: int) -> Mask:
    """Gives the gaps their nearest value, and returns them."""
    missing = np.isnan(layers[0])
    distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    # Gaps deep inside a void tell nothing and slow the chain, so they stay outside the area.
    gaps = missing & present(layers[1:]) & (distance <= radius * 2**0.5) & ~missing.all()
    layers[0][gaps] = layers[0][tuple(nearest)][gaps]
    return np.asarray(gaps)


def _gaps_used(layout: Layout, layers: Floats, gaps: Mask) -> Mask:
    have_all = present(layers[: layout.layers])
    complete = ndimage.minimum_filter(have_all, layout.side, mode="constant")
    return np.asarray(complete & gaps)


def _drawn_equation(moments: Moments, best: Optimum, rng: np.random.Generator) -> Equation:
    # Parameters from a resample, not the optimum: the draws then carry their uncertainty too.
    data = moments.partial_covariance(moments.resample(rng, 1)[0])
    likelihood = replace(best.likelihood, data=data, tolerance=1e-9)
    spatial = likelihood.maximise(best.spatial, best.spatial.weights > 0)
    identity = Scaling.identity(1 + moments.layout.covariates)
    equation = identity.equation(parameters(likelihood, spatial))
    return replace(equation, variance=likelihood.solve(spatial).variance)


def _drawn_effects(
    errors: Floats, equation: Equation, fixed: str, rng: np.random.Generator
) -> Floats:
    """The fixed effects that are left in the (dates, rows, columns) errors of a completed panel.

    Those of the cells are drawn, since a few dates leave them uncertain. A date's effect also
    shows along the edges, in proportion to the weight that falls beyond them.
    """
    by_date, by_cell = np.zeros(errors.shape), np.zeros(errors.shape[1:])
    if fixed == "none":
        return by_date
    known = ~np.isnan(errors)
    counts = known.sum(axis=0).clip(1)
    beyond = [equation.kernel.sum() - correlate(1.0 * own, equation.kernel) for own in known]
    for _ in range(_SWEEPS):
        for date in range(len(errors)) if fixed != "cells" else ():
            design = np.column_stack([np.ones(known[date].sum()), beyond[date][known[date]]])
            rest = (errors[date] - by_cell)[known[date]]
            level, slope = np.linalg.lstsq(design.T @ design, design.T @ rest, 1e-10)[0]
            by_date[date] = level + slope * beyond[date]
        if fixed != "dates":
            by_cell = np.nansum(errors - by_date, axis=0) / counts
    if fixed != "dates":
        by_cell += np.sqrt(equation.variance / counts) * rng.standard_normal(counts.shape)
    return by_date + by_cell


def _redraw(
    equation: Equation, layers: Floats, gaps: Mask, errors: Floats, rng: np.random.Generator
) -> None:
    noise = equation.variance**0.5 * rng.standard_normal(gaps.shape)
    if gaps.any():
        known = ~np.isnan(layers[0] - equation.own(layers[1:]))
        solver = GapSolver(equation, gaps, known, present(layers))
        layers[0][gaps] += solver.solve(errors - noise, 1e-6)
