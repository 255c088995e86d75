"""The within transformation (Lee and Yu 2010) of a panel's cross-products.

Taking each cell's and each date's mean from the layers removes the fixed effects only if all dates
have the same cells and the grid has no edge. In general the means must be those of the regression's
own columns, over its own rows: the cells and dates that have a complete window. That is least
squares with dummies for cells and dates, which are swept out here without ever being formed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.fitters.cross_products import Parts
from rastersar.fitters.problem import Problem
from rastersar.runtime.jit import kernel
from rastersar.runtime.progress import track

# From a tile with its halo: the layers that the columns are cut from, and the rows' cells.
Rows: TypeAlias = Callable[[Floats], tuple[Floats, Mask]]

_SUMS_AT_ONCE = 2.5e7  # Cells times columns.
_FEW_DATES = 100
_SWEEPS, _SETTLED = 100, 1e-6


@dataclass
class _Block:
    """`by_date` is (dates, columns): sums over the block's rows, after any cell means."""

    by_date: Floats
    counts: Floats  # Of its rows on each date.
    # With cell effects: (dates, cells), whether the cell has a row on that date.
    rows: Mask = field(default_factory=lambda: np.empty((0, 0), bool))

    def dummies_times(self, effects: Floats) -> Floats:
        """The cross-products of the date dummies, after any cell means, times (dates, columns)."""
        product = self.counts[:, None] * effects
        if self.rows.size:
            rows = self.rows.astype(float)
            product -= rows @ (rows.T @ effects / rows.sum(axis=0)[:, None])
        return product


def sweep_out_effects(
    parts: Parts, problem: Problem, rows_of: Rows, places: Ints, reach: int, side: int
) -> float:
    """Take the fixed effects from each block's cross-products, in place. Columns keep their means.

    `places` are the layer, row and column in the window of each column but the constant.
    Returns the share of the rows that remain as degrees of freedom.
    """
    # On a balanced panel, the cell means of the layers are those of the columns.
    by_cell = problem.fixed in ("both", "cells") and not problem.balanced
    by_date = problem.fixed in ("both", "dates")
    if not parts or not (by_cell or by_date):
        return problem.share
    first_row = np.sum([products[0] for products in parts.values()], axis=0)
    mean = first_row / first_row[0]
    blocks = _blocks(parts, problem, rows_of, places, reach, side, by_cell)
    if by_date:
        effects = _date_effects(list(blocks.values()), mean * (not by_cell))
        for place, block in blocks.items():
            cross = block.by_date.T @ effects
            parts[place] += effects.T @ block.dummies_times(effects) - cross - cross.T
    if not by_cell:
        return problem.share
    for place, block in blocks.items():
        parts[place][0] = parts[place][:, 0] = 0
        parts[place] += block.counts.sum() * np.outer(mean, mean)
    return float(1 - sum(block.rows.shape[1] for block in blocks.values()) / first_row[0])


def _blocks(
    parts: Parts,
    problem: Problem,
    rows_of: Rows,
    places: Ints,
    reach: int,
    side: int,
    by_cell: bool,
) -> dict[tuple[int, int], _Block]:
    """The sums that the date effects need. If asked, the cell means leave `parts` on the way."""
    tiles, size, blocks = problem.tiles, len(places) + 1, {}
    height, width = tiles.shape
    step = side * max(int(_SUMS_AT_ONCE / (side * width * size)), 1) if by_cell else height
    for top in range(0, height, step):
        band = range(top, min(top + step, height))
        by_date = np.zeros((tiles.dates, -(-len(band) // side), -(-width // side), size))
        sums = np.zeros((len(band) * by_cell, width, size))
        masks = np.zeros((tiles.dates * by_cell, len(band), width), bool)
        for date in track(range(tiles.dates), "Sweeping out the effects", tiles.dates):
            layers, usable = rows_of(tiles.on(date).around(band, reach))
            _add_rows(layers, np.ascontiguousarray(usable), places, side, by_date[date], sums)
            masks[date : date + 1] = usable
        for i, j in np.argwhere(by_date[..., 0].any(axis=0)).tolist():
            place, own = (top // side + i, j), by_date[:, i, j].copy()
            blocks[place] = block = _Block(own, own[:, 0].copy())
            if by_cell:
                window = np.s_[i * side : (i + 1) * side, j * side : (j + 1) * side]
                used = sums[window][..., 0] > 0
                totals, block.rows = sums[window][used], masks[:, *window][:, used]
                means = totals / totals[:, :1]
                parts[place] -= totals.T @ means
                own -= block.rows @ means
    return blocks


def _date_effects(blocks: list[_Block], mean: Floats) -> Floats:
    """(dates, columns), about `mean`. Many are found by alternating with the cell effects."""
    sums = np.sum([block.by_date for block in blocks], axis=0)
    if len(sums) <= _FEW_DATES:
        dummies = np.sum([block.dummies_times(np.eye(len(sums))) for block in blocks], axis=0)
        return np.asarray(np.linalg.lstsq(dummies, sums, 1e-10)[0] - mean)
    counts = np.sum([block.counts for block in blocks], axis=0).clip(1)[:, None]
    effects = sums / counts
    for _ in range(_SWEEPS):
        change = (sums - sum(block.dummies_times(effects) for block in blocks)) / counts
        effects += change
        if np.abs(change).max() <= _SETTLED * np.abs(effects).max():
            break
    return np.asarray(effects - mean)


@kernel
def _add_rows(
    layers: Floats, usable: Mask, places: Ints, side: int, by_block: Floats, by_cell: Floats
) -> None:
    """Add each row's columns to the sums of its block, and of its cell if `by_cell` has room."""
    for i in range(usable.shape[0]):
        for j in range(usable.shape[1]):
            if not usable[i, j]:
                continue
            block = by_block[i // side, j // side]
            for k in range(len(places) + 1):
                value = 1.0
                if k:
                    value = layers[places[k - 1, 0], i + places[k - 1, 1], j + places[k - 1, 2]]
                block[k] += value
                if len(by_cell):
                    by_cell[i, j, k] += value
