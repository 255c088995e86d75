"""Wild cells: a few that each outweigh all the other cells of their layer together.

Such a cell has a leverage over a half (Huber 1981). It may be a power station, or a code for
missing data. Only a fit without it can tell whether the other cells agree with it (Cook 1977).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from rastersar.core.arrays import Floats, trim
from rastersar.core.series import as_array
from rastersar.core.stack import Stack
from rastersar.core.tables import listed, number
from rastersar.model.profiles import profile_of
from rastersar.model.result import Model
from rastersar.terms.footprint import SPREADS

_MOST = 20  # In a layer, and at most a quarter of its peaks and pits.
_NAMED = 3


class WildCell(NamedTuple):
    row: int
    column: int
    value: float


Wild: TypeAlias = Mapping[str, Sequence[WildCell]]  # By layer.


def wild_cells(stack: Stack, means: Mapping[str, float]) -> Wild:
    """In the layers with these `means`: by their distance from that, or from their neighbours."""
    found = {}
    for name, mean in means.items():
        tiles = stack.tiles([name]).map(partial(_tile_figures, mean), 1, "Looking for wild cells")
        sums, tops = zip(*tiles, strict=True)
        *wholes, extremes = np.sum(sums, axis=0)
        cells = list[WildCell]()
        for whole, top in zip(wholes, np.concatenate(tops, axis=1), strict=True):
            top = top[np.argsort(-top[:, 0])][: min(_MOST, int(extremes) // 4)]
            count = 1 + np.flatnonzero(top[:, 0] > whole - np.cumsum(top[:, 0])).max(initial=-1)
            cells += [WildCell(int(i), int(j), value) for size, i, j, value in top[:count] if size]
        found[name] = list(dict.fromkeys(cells))
    return {name: cells for name, cells in found.items() if cells}


def without(stack: Stack, wild: Wild) -> Stack:
    rasters = dict(stack.rasters)
    for name, cells in wild.items():
        rasters[name] = as_array(stack.tiles([name]).raster(partial(_blanked, cells), 0, name))
    # Their files would give the values back, as sources in a hole.
    files = {name: own for name, own in stack.surroundings.items() if name not in wild}
    return replace(stack, rasters=rasters, surroundings=files)


def wild_cell_warnings(model: Model, refit: Model, wild: Wild) -> Iterator[str]:
    """If they hide a spillover of the `refit`, double its interval, or move a total by half that.

    A sound cell would only narrow the interval, and would seldom do the rest (Hausman 1978).
    """
    changed = []
    for name in set(model.covariates) & set(refit.covariates):
        given, tame = profile_of(model, name), profile_of(refit, name)
        total, other = given.effects["total"], tame.effects["total"]
        wide, width = ((own.high or 0) - (own.low or 0) for own in (total, other))
        moved = 0 < width < max(2 * abs(total.estimate - other.estimate), wide / 2)
        if moved or tame.verdict == SPREADS != given.verdict:
            changed.append(
                f"the total effect of {name} is {number(other.estimate, '.3g')} ({tame.verdict}), "
                f"not {number(total.estimate, '.3g')} ({given.verdict})"
            )
    if changed:
        name, cells = next(iter(wild.items()))
        where = ". ".join(_described(*pair) for pair in wild.items())
        yield (
            f"A few wild cells decide the answer. {where}, counted from 0 in the north-west. "
            f"Without them, {listed(sorted(changed))}. If they are errors, mend or mask them: for "
            f"{name}, as with nodata={cells[0].value:.9g}."
        )


def _described(name: str, cells: Sequence[WildCell]) -> str:
    named = [f"{cell.value:g} in row {cell.row}, column {cell.column}" for cell in cells[:_NAMED]]
    more = f", and has {len(cells) - _NAMED} more" * (len(cells) > _NAMED)
    return f"The layer {name} is {'; '.join(named)}{more}"


def _blanked(cells: Sequence[WildCell], tile: Floats, rows: range) -> Floats:
    for cell in (cell for cell in cells if cell.row in rows):
        if tile[0, cell.row - rows.start, cell.column] == cell.value:  # On other dates it stays.
            tile[0, cell.row - rows.start, cell.column] = np.nan
    return np.asarray(tile[0])


def _tile_figures(mean: float, tile: Floats, rows: range) -> tuple[list[float], Floats]:
    """Of two squared distances of a cell: from the `mean`, and from the range of its neighbours.

    Returns the sum that each is a part of, and the number of peaks and pits. Also (2, cells, 4):
    the largest squares of each kind, with their rows, columns and values.
    """
    plane, values = tile[0], trim(tile[0], 1)
    around = np.array([plane[:-2, 1:-1], plane[2:, 1:-1], plane[1:-1, :-2], plane[1:-1, 2:]])
    around -= values
    beyond = np.maximum(np.fmin.reduce(around), -np.fmax.reduce(around)).clip(0)
    squares = np.nan_to_num(np.square([values - mean, beyond])).reshape(2, -1)
    extremes = np.sum((beyond != 0) & ~np.isnan(values))  # A station, without neighbours, is one.
    places = np.argpartition(-squares, min(_MOST, values.size - 1))[:, :_MOST]
    down, across = np.divmod(places, values.shape[1])
    largest = np.take_along_axis(squares, places, 1), rows.start + down, across, values.flat[places]
    return [squares[0].sum(), np.nansum(around**2) / 8, extremes], np.dstack(largest)
