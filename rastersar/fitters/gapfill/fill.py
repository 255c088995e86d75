"""The response in its gaps, with standard errors, on a grid of any size.

Both results are (rows, columns). A large grid is filled in blocks with a halo, all with one
covariance, which is learned on a few squares from all over it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from rastersar.algebra.mean import predicted
from rastersar.core.arrays import Floats, Raster, present
from rastersar.core.blocks import Block, blocks_of
from rastersar.core.tiles import Tiles
from rastersar.fitters.gapfill.fillers import (
    EquationFiller,
    Filler,
    FillSettings,
    Window,
    choose_filler,
)
from rastersar.fitters.gapfill.other_dates import other_dates
from rastersar.runtime.cluster import far_map
from rastersar.runtime.progress import shown_by

_FEWEST_CELLS = 10  # With fewer observed, a date is filled by its predicted map.
_HALO = 128
_SQUARE = 448  # The side of a sample, where the grid has several blocks.
_SQUARES = 4


def fill(
    settings: FillSettings, tiles: Tiles, mean: Raster, with_se: bool
) -> tuple[Raster, Raster]:
    """The response with its gaps filled, and the standard error, which is 0 where it is observed.

    `mean` is the predicted map. Both results are lazy if the grid is too large for memory.
    """
    return _fill(settings, tiles, mean, [], [settings.seed], with_se)


def fill_date(
    settings: FillSettings, tiles: Tiles, date: int, mean: Floats, level: Floats, with_se: bool
) -> tuple[Floats, Floats]:
    """As `fill`, drawing on the other dates. `mean` is the predicted map, `level` included."""
    layers = tiles.on(date).whole("Filling gaps")
    response, missing = layers[0].copy(), np.isnan(layers[0])
    gaps, se = missing & ~np.isnan(mean), np.where(missing, np.nan, 0.0)
    if not gaps.any():
        return response, se
    if (observed := int(present(layers).sum())) < _FEWEST_CELLS:
        response[gaps], se[gaps] = mean[gaps], settings.map_error
        return response, se
    others = other_dates(tiles, date, observed) if tiles.dates else []
    # Its edges are not the equation's, once the other dates have had their say.
    free, seed = replace(settings.equation, bounded=False), [settings.seed, date]
    unlevelled = np.where(np.isnan(mean), np.nan, predicted(free, layers[1:], 1e-6))
    settings = replace(settings, equation=free)
    return _fill(settings, Tiles(list(layers)), unlevelled, others or [level], seed, with_se)


def _fill(
    settings: FillSettings,
    tiles: Tiles,
    mean: Raster,
    others: Sequence[Floats],
    seed: list[int],
    with_se: bool,
) -> tuple[Raster, Raster]:
    gaps, observed, least = _census(Tiles([tiles.rasters[0], mean]))
    response = Tiles(tiles.rasters[:1])
    if not gaps.any():
        return response.raster(_as_it_is, 0, "Gaps"), response.raster(_no_error, 0, "Gaps")
    count, everything = len(tiles.rasters), Tiles([*tiles.rasters, mean, *others])

    def window(planes: Floats) -> Window:
        return Window(planes[:count], planes[count], list(planes[count + 1 :]))

    blocks, rng = blocks_of(tiles.shape, (_HALO,) * 4), np.random.default_rng(seed)
    if len(blocks) == 1:
        sample = window(everything.window(*blocks[0].window))
        filler = choose_filler(settings, sample, least, rng)
        rng = np.random.default_rng(seed) if isinstance(filler, EquationFiller) else rng
        return _fill_block(filler, sample, blocks[0], rng if with_se else None)
    filler = choose_filler(settings, window(_sample(everything, gaps, observed)), least, rng)

    def read(index: int) -> tuple[Window, Block, np.random.Generator | None]:
        own = np.random.default_rng([*seed, index]) if with_se else None
        return window(everything.window(*blocks[index].window)), blocks[index], own

    done = far_map(partial(_quietly, filler), read, range(len(blocks)))
    filled, se = tiles.assembled(blocks, done, "Filling the gaps")
    return filled, se


def _as_it_is(tile: Floats, rows: range) -> Floats:
    return np.asarray(tile[0])


def _no_error(tile: Floats, rows: range) -> Floats:
    return np.where(np.isnan(tile[0]), np.nan, 0.0)


def _census(tiles: Tiles) -> tuple[Floats, Floats, float]:
    """The gaps and the observed cells in each square, and the least observation."""
    counts, least = np.zeros((2, *(-(-side // _SQUARE) for side in tiles.shape))), np.inf
    for rows, by_row, low in tiles.map(_count, 0, "Finding the gaps"):
        np.add.at(counts.swapaxes(0, 1), np.array(rows) // _SQUARE, by_row.swapaxes(0, 1))
        least = min(least, low)
    return counts[0], counts[1], least


def _count(tile: Floats, rows: range) -> tuple[range, Floats, float]:
    missing, inside = np.isnan(tile[0]), ~np.isnan(tile[1])
    starts = np.arange(0, tile.shape[2], _SQUARE)
    by_row = np.add.reduceat([missing & inside, ~missing & inside], starts, axis=2, dtype=float)
    return rows, by_row, float(np.fmin.reduce(tile[0], None, initial=np.inf))


def _sample(tiles: Tiles, gaps: Floats, observed: Floats) -> Floats:
    """A few squares from all over the grid that have both, side by side and well apart."""
    ample = observed >= 0.25 * observed.max()
    places = np.argwhere(next(filter(np.any, (ample & (gaps > 0), observed * gaps > 0, ample))))
    chosen = places[np.unique((np.arange(_SQUARES) + 0.5) * len(places) // _SQUARES).astype(int)]
    planes = np.full((len(tiles.rasters), _SQUARE, len(chosen) * (_SQUARE + _HALO)), np.nan)
    for number, place in enumerate(chosen * _SQUARE):
        square = tiles.window(*(slice(at, at + _SQUARE) for at in place))
        left = number * (_SQUARE + _HALO)
        planes[:, : square.shape[1], left : left + square.shape[2]] = square
    return planes


def _quietly(
    filler: Filler, window: Window, block: Block, rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    with shown_by(None):
        return _fill_block(filler, window, block, rng)


def _fill_block(
    filler: Filler, window: Window, block: Block, rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    response, missing = window.layers[0].copy(), np.isnan(window.layers[0])
    gaps, se = missing & ~np.isnan(window.mean), np.where(missing, np.nan, 0.0)
    if block.own != block.window:  # Those in the halo count only if they adjoin one of its own.
        parts = ndimage.label(ndimage.maximum_filter(gaps, 2 * filler.equation.reach + 1))[0]
        gaps &= np.isin(parts, parts[block.inner][gaps[block.inner]])
    if gaps.any():
        response[gaps], se[gaps] = filler(window, gaps, rng)
    return response[block.inner], se[block.inner]
