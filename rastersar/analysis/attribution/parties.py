"""The sources and the receptors of an attribution, as the rows and columns of its matrix."""

import math
from functools import partial
from typing import Any

import numpy as np

from rastersar import limits
from rastersar.core.arrays import Floats, Mask, Raster, present
from rastersar.core.dates import some
from rastersar.core.grid import Grid
from rastersar.core.patches import Box
from rastersar.core.points import Points
from rastersar.core.tiles import Tiles
from rastersar.core.zones import Zones
from rastersar.errors import RasterSARError, warn

ALL, REST, BEYOND, TWICE = "all", "rest of the area", "beyond the area", "counted twice"


def sources_and_receptors(
    sources: Any, receptors: Any, grid: Grid, excess: Raster, points: Points | None
) -> tuple[Zones, Zones]:
    """Those that hold any cell of the area, in which `excess` has a value.

    `points` are the covariate's own, if it is made of any.
    """
    from rastersar.readers.vectors.zones import read_outlines  # It loads geopandas.

    outlines = [
        None if given is None else read_outlines(given, grid, role)
        for given, role in ((sources, "source"), (receptors, "receptor"))
    ]
    whole = Zones.whole(ALL, grid.shape)
    if math.prod(len(side.names) for side in outlines if side) > limits.MAX_MATRIX_ENTRIES:
        # Finding all their cells is slow. One cell of each tells that it counts.
        anchors = (side.anchors() if side else whole for side in outlines)
        _require_size(*(np.sum(totals(zones, excess)[0] > 0) for zones in anchors))
    givers, takers = (side.zones() if side else whole for side in outlines)
    kept = _in_the_area(givers, excess, "source")
    if outlines[0] and points:
        shared = outlines[0].sharing(givers, points)
        kept |= totals(shared, excess)[0] > 1e-9
        givers = shared
    _warn_of_lost(givers, kept, "source")
    seen = _in_the_area(takers, excess, "receptor")
    _warn_of_lost(takers, seen, "receptor")
    _require_size(kept.sum(), seen.sum())
    return givers.only(kept), takers.only(seen)


def _in_the_area(zones: Zones, excess: Raster, role: str) -> Mask:
    kept = totals(zones, excess)[0] > 0
    if not kept.any():
        raise RasterSARError(
            f"All the {role}s lie outside the area, or where a covariate has no data. Check "
            "their file and its CRS."
        )
    return np.asarray(kept)


def _warn_of_lost(zones: Zones, kept: Mask, role: str) -> None:
    if lost := [name for name, inside in zip(zones.names, kept, strict=True) if not inside]:
        where = f" What they add is in the row '{BEYOND}'." * (role == "source")
        warn(
            f"{len(lost):,} of the {role}s ({some(lost)}) lie outside the area, or where a "
            f"covariate has no data, and are left out.{where} To include them, load a larger area."
        )


def _require_size(sources: int, receptors: int) -> None:
    if sources * receptors > limits.MAX_MATRIX_ENTRIES:
        raise RasterSARError(
            f"{sources:,} sources and {receptors:,} receptors make a matrix of over "
            f"{limits.MAX_MATRIX_ENTRIES:,} entries. Group them by an attribute with field=, or "
            "take the receptors in several runs."
        )


def completed(sources: Zones, grid: Grid, additive: bool) -> tuple[Zones, Floats]:
    """With the further zones that make the rows add up to the area, and the sign of each row."""
    runs, surplus = sources.surplus(grid.shape)
    gaps, overlaps = runs[surplus < 0], runs[surplus > 0]
    if len(overlaps):
        shared = sources.touching(overlaps)
        undone = f" The row '{TWICE}' takes that off again, so the rows add up." * additive
        warn(f"Some sources overlap ({some(shared)}), and each gets its cells in full.{undone}")
    signs = [1.0] * len(sources)
    if len(overlaps) and additive:
        sources, signs = sources.with_another(TWICE, overlaps, surplus[surplus > 0]), [*signs, -1.0]
    return sources.with_another(REST, gaps, -surplus[surplus < 0]), np.array([*signs, 1.0], float)


def totals(zones: Zones, raster: Raster, *others: Raster) -> Floats:
    """(2, zones): the cells at which all have a value, and the first one's sum, over all dates."""
    parts = Tiles([raster, *others]).map(partial(_tile_totals, zones), 0, "Summing the zones")
    return np.asarray(sum(parts))


def _tile_totals(zones: Zones, tile: Floats, rows: range) -> Floats:
    sums, known = zones.summing(Box(rows, range(tile.shape[2]))), present(tile)
    return np.array([sums(known.astype(float)), sums(np.where(known, tile[0], 0))])
