"""Resampling within one CRS, by separable weights. It is exact, which GDAL's `sum` is not."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rastersar.core.arrays import Floats
from rastersar.core.grid import TOLERANCE, Grid
from rastersar.errors import RasterSARError

Reader: TypeAlias = Callable[[range, range], Floats]

MIN_COVERAGE = 0.5
_MOST_VALUES = 1000


def finish(method: str, total: Floats, weight: Floats, coverage: Floats) -> Floats:
    """Cell values from weighted sums. Any coverage will do for a total, and half for the rest."""
    if method == "sum":
        return np.where(weight > 1e-12, total, np.nan)
    enough = (coverage >= MIN_COVERAGE - 1e-9) & (weight > 1e-12)
    return np.asarray(total / np.where(enough, weight, np.nan))


def edges_in(source: Grid, target: Grid) -> tuple[Floats, Floats]:
    """The edges of the target's rows and columns, counted in cells of the source."""
    rows = (source.north - target.north + np.arange(target.rows + 1) * target.dy) / source.dy
    columns = (target.west - source.west + np.arange(target.columns + 1) * target.dx) / source.dx
    return rows, columns


def coincide(edges: Floats) -> bool:
    """Are these the source's own edges?"""
    return bool(np.abs(edges - round(edges[0]) - np.arange(len(edges))).max() <= TOLERANCE)


def reach(edges: Floats) -> range:
    """The source cells that any method may need between these edges."""
    return range(math.floor(edges[0]) - 1, math.ceil(edges[-1]) + 1)


def resample(read: Reader, rows: Floats, columns: Floats, methods: tuple[str, ...]) -> Floats:
    """Values between the given edges, by one method down and one across."""
    if methods == ("none", "none"):
        return read(*(range(round(e[0]), round(e[0]) + len(e) - 1) for e in (rows, columns)))
    values = read(reach(rows), reach(columns))
    valid = ~np.isnan(values)
    values[~valid] = 0
    cover = valid.astype(float)
    down, across = _weights(rows, methods[0]), _weights(columns, methods[1])
    weight = down @ cover @ across.T
    method = "sum" if "sum" in methods else "other"
    coverage = weight
    if "bilinear" in methods:
        areas = (
            _weights(e, "none" if m == "none" else "mean")
            for e, m in zip((rows, columns), methods, strict=True)
        )
        coverage = next(areas) @ cover @ next(areas).T
    return finish(method, down @ values @ across.T, weight, coverage)


def mode(read: Reader, mean: Callable[[Reader], Floats], label: str) -> Floats:
    """The value that covers most of each cell, the lowest of equals. `mean` resamples a reader."""
    read = lru_cache(1)(read)
    codes: list[float] = []

    def shares(code: float | None) -> Floats:
        def is_it(rows: range, columns: range) -> Floats:
            values = read(rows, columns)
            if code is None:
                codes.extend(np.unique(values[~np.isnan(values)]))
            return np.where(np.isnan(values), np.nan, values == code)

        return mean(is_it)

    best = shares(None)
    if len(codes) > _MOST_VALUES:
        raise RasterSARError(
            f"{label} has over {_MOST_VALUES:,} different values, so it has no mode. Use "
            "resampling=mean or nearest."
        )
    commonest = best.copy()
    for code in codes:
        ahead = (share := shares(code)) > best + 1e-9
        commonest[ahead], best[ahead] = code, share[ahead]
    return commonest


def _weights(edges: Floats, method: str) -> sparse.csr_array:
    """A row for each target cell, and a column for each source cell in `reach(edges)`."""
    span = reach(edges)
    edges = edges - span.start
    cells, centres = np.arange(len(edges) - 1), (edges[:-1] + edges[1:]) / 2
    if method in ("none", "nearest"):
        target, source, weight = cells, np.floor(centres + 1e-9), np.ones(len(cells))
    elif method == "bilinear":
        below, part = np.divmod(centres - 0.5, 1)
        target, source, weight = np.r_[cells, cells], np.r_[below, below + 1], np.r_[1 - part, part]
    else:
        # Snapped, so that rounding leaves no sliver of the next cell.
        edges = np.where(np.abs(edges - edges.round()) < 1e-6, edges.round(), edges)
        cuts = np.union1d(edges, np.arange(math.ceil(edges[0]), edges[-1]))
        target = np.searchsorted(edges, cuts[:-1], side="right") - 1
        source, weight = np.floor(cuts[:-1]), np.diff(cuts)
        if method == "mean":
            weight = weight / np.diff(edges)[target]
    return sparse.csr_array((weight, (target, source.astype(int))), (len(cells), len(span)))
