"""Fixed effects for cells, dates or both, taken from (dates, rows, columns) layers.

Each cell's mean uses up one of its dates. The variance is corrected for that, as in Lee and Yu
(2010).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rastersar.algebra.inpainting import inpainted
from rastersar.core.arrays import Floats, Mask, Raster, present
from rastersar.core.series import Series, on_date
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError
from rastersar.fitters.panels.edge_effects import without_edge_effects
from rastersar.fitters.problem import Problem, pose
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.runtime.progress import track

_ROUNDS = 3  # With gaps.
_ABSORBED = 1e-10  # Of a layer's variance.


@dataclass(frozen=True)
class Effects:
    """Of each layer, about its `mean`. They are 0 where not asked for, and NaN without data."""

    mean: Floats
    cells: Floats  # (layers, rows, columns)
    dates: Floats  # (layers, dates)
    changes: Mask  # (layers, rows, columns): is the cell not the same on all dates?
    balanced: bool  # Do all dates with data have the same cells?

    def of(self, layers: Sequence[int]) -> "Effects":
        own = list(layers)
        parts = self.mean[own], self.cells[own], self.dates[own], self.changes[own]
        return Effects(*parts, self.balanced)

    def without(self, raster: Raster, layer: int) -> Series:
        cells = self.cells[layer]
        if layer and (unseen := np.isnan(cells)).any():
            # Where the response is never seen, a covariate is still known, and still acts.
            cells = np.where(unseen, _own_means(raster, self.dates[layer]), cells)

        def plane(date: int) -> Floats:
            return np.asarray(on_date(raster, date) - cells - self.dates[layer, date])

        return Series(plane, (self.dates.shape[1], *self.cells.shape[1:]))


def _own_means(raster: Raster, date_effects: Floats) -> Floats:
    total, count = np.zeros((2, *raster.shape[-2:]))
    for date, effect in enumerate(date_effects):
        seen = ~np.isnan(plane := on_date(raster, date) - effect)
        total[seen] += plane[seen]
        count += seen
    return np.asarray(total / np.where(count > 0, count, np.nan))


def effects_of(tiles: Tiles, fixed: str) -> tuple[Effects, Floats]:
    """The effects, and the share of each layer's variance that they leave.

    A plain mean would jump at the edge of each cloud, and so put false edges into every date. So a
    gap counts with its date's anomaly, carried in from around it.
    """
    count, dates = len(tiles.rasters), np.zeros((len(tiles.rasters), tiles.dates))
    by_cell, by_date = fixed in ("both", "cells"), fixed in ("both", "dates")
    seen, total = np.zeros(tiles.shape), np.zeros((count, *tiles.shape))
    low, high = np.full((2, count, *tiles.shape), np.nan)
    uneven, cells_on = np.zeros(count, bool), np.zeros(tiles.dates)
    for date, layers in enumerate(_each(tiles, lambda layers: layers)):
        valid = ~np.isnan(layers[0])
        cells_on[date] = valid.sum()
        dates[:, date] = layers[:, valid].mean(axis=1) if valid.any() else np.nan
        uneven |= np.ptp(layers[:, valid], axis=1) > 0 if valid.any() else False
        seen += valid
        total += np.nan_to_num(layers - dates[:, date, None, None])
        low, high = np.fmin(low, layers), np.fmax(high, layers)
    mean = np.nan_to_num(dates) @ cells_on / max(cells_on.sum(), 1)
    cells = total / np.where(seen > 0, seen, np.nan) if by_cell else np.zeros(total.shape)
    balanced = seen[seen > 0].min(initial=tiles.dates) == np.count_nonzero(cells_on)
    for _ in range(0 if balanced or not by_cell else _ROUNDS):
        work = partial(_anomalies, cells)
        cells = cells + sum(_each(tiles, work)) / np.count_nonzero(cells_on)

    sums = np.array(list(_each(tiles, partial(_moments, mean, cells))))
    dates = np.where(cells_on > 0, sums[:, 0].T / np.maximum(cells_on, 1), np.nan)
    within = sums[:, 1].sum(axis=0) - by_date * np.nansum(dates**2 * cells_on, axis=1)
    left = within / np.maximum(sums[:, 2].sum(axis=0), 1e-300)
    if by_cell:
        left[~(high > low).any(axis=(1, 2))] = 0
    if by_date:
        left[~uneven] = 0
    dates = dates if by_date else np.zeros(dates.shape)
    return Effects(mean, cells, dates, high > low, bool(balanced)), left


def _each(tiles: Tiles, work: Callable[[Floats], Floats]) -> Iterable[Floats]:
    """`work` on the layers of each date, which are NaN wherever one of them is."""

    def on(date: int) -> Floats:
        layers = tiles.on(date).whole("Several dates")
        layers[:, ~present(layers)] = np.nan
        return work(layers)

    jobs = workers(tiles.jobs, MOST_AT_ONCE)
    return track(ordered_map(on, range(tiles.dates), jobs), "Fixed effects", tiles.dates)


def _anomalies(cells: Floats, layers: Floats) -> Floats:
    rest = layers - cells
    if np.isnan(rest).all():
        return np.zeros(rest.shape)
    return np.array([inpainted(plane - np.nanmean(plane)) for plane in rest])


def _moments(mean: Floats, cells: Floats, layers: Floats) -> Floats:
    layers -= mean[:, None, None]
    rest = layers - cells
    return np.asarray(np.nansum([rest, rest**2, layers**2], axis=(2, 3)))


@dataclass(frozen=True)
class Within:
    """The `problem` without its fixed effects, and the `raw` one with them.

    `names` are the layers that the effects leave something of.
    """

    problem: Problem
    raw: Problem
    names: list[str]
    effects: Effects


def within(tiles: Tiles, names: Sequence[str], fixed: str, for_footprints: bool = False) -> Within:
    effects, left = effects_of(tiles, fixed)
    if np.isnan(effects.cells).all() or np.isnan(effects.dates).all() or fixed == "none":
        left[:] = 1  # `pose` names what is wrong, if anything is.
    kept = np.flatnonzero(left > _ABSORBED).tolist()
    if 0 not in kept:
        raise RasterSARError(
            f"With --fixed {fixed}, the effects absorb all of {names[0]}: it does not change "
            "between dates, or between cells. Give it time=all, or use --fixed none."
        )
    names, effects = [names[i] for i in kept], effects.of(kept)
    raw = pose(replace(tiles, rasters=[tiles.rasters[i] for i in kept]), names)
    rasters: list[Raster] = [
        effects.without(raster, i) for i, raster in enumerate(raw.tiles.rasters)
    ]
    if for_footprints and fixed in ("both", "dates"):
        rasters[0] = without_edge_effects(rasters[0], effects.dates[0])
    area = np.count_nonzero(~np.isnan(effects.cells[0])) if fixed in ("both", "cells") else 0
    # Each cell's mean uses up one of its dates.
    share = 1 - area / raw.cells
    if share < 0.05:
        raise RasterSARError(
            "Hardly any cell has data on two dates, so cell effects leave nothing to fit. Use "
            "--fixed dates."
        )
    inner = pose(replace(tiles, rasters=rasters), names)
    inner = replace(
        inner,
        scaling=raw.scaling,
        share=share,
        fixed=fixed,
        balanced=effects.balanced,
        variance_left=float(left[0]),
    )
    return Within(inner, raw, names, effects)
