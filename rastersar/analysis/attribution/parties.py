"""The sources and the receptors of an attribution, as the rows and columns of its matrix."""

from functools import partial
from typing import Any

import numpy as np

from rastersar import limits
from rastersar.core.arrays import Floats, Raster, present
from rastersar.core.dates import some
from rastersar.core.grid import Grid
from rastersar.core.patches import Box
from rastersar.core.tiles import Tiles
from rastersar.core.zones import Zones
from rastersar.errors import RasterSARError, warn

ALL, REST, BEYOND, TWICE = "all", "rest of the area", "beyond the area", "counted twice"


def zones_in(given: Any, grid: Grid, excess: Raster, role: str) -> Zones:
    """Those that hold any cell of the area, in which `excess` has a value."""
    from rastersar.readers.vectors.zones import read_zones  # It loads geopandas.

    if given is None:
        return Zones.whole(ALL, grid.shape)
    zones = read_zones(given, grid, role)
    kept = totals(zones, excess)[0] > 0
    if not kept.any():
        raise RasterSARError(
            f"All the {role}s lie outside the area, or where a covariate has no data. Check "
            "their file and its CRS."
        )
    if lost := [name for name, inside in zip(zones.names, kept, strict=True) if not inside]:
        where = f" What they add is in the row '{BEYOND}'." * (role == "source")
        warn(
            f"{len(lost):,} of the {role}s ({some(lost)}) lie outside the area, or where a "
            f"covariate has no data, and are left out.{where} To include them, load a larger area."
        )
    return zones.only(kept)


def require_size(sources: Zones, receptors: Zones) -> None:
    if len(sources) * len(receptors) > limits.MAX_MATRIX_ENTRIES:
        raise RasterSARError(
            f"{len(sources):,} sources and {len(receptors):,} receptors make a matrix of over "
            f"{limits.MAX_MATRIX_ENTRIES:,} entries. Group them by an attribute with field=, or "
            "take the receptors in several runs."
        )


def completed(sources: Zones, grid: Grid, additive: bool) -> tuple[Zones, Floats]:
    """With the further zones that make the rows add up to the area, and the sign of each row."""
    gaps, overlaps = sources.gaps_and_overlaps(grid.shape)
    if len(overlaps):
        shared = sources.touching(overlaps)
        undone = f" The row '{TWICE}' takes that off again, so the rows add up." * additive
        warn(f"Some sources overlap ({some(shared)}), and each gets its cells in full.{undone}")
    signs = [1.0] * len(sources)
    if len(overlaps) and additive:
        sources, signs = sources.with_another(TWICE, overlaps), [*signs, -1.0]
    return sources.with_another(REST, gaps), np.array([*signs, 1.0], float)


def totals(zones: Zones, raster: Raster, *others: Raster) -> Floats:
    """(2, zones): the cells at which all have a value, and the first one's sum, over all dates."""
    parts = Tiles([raster, *others]).map(partial(_tile_totals, zones), 0, "Summing the zones")
    return np.asarray(sum(parts))


def _tile_totals(zones: Zones, tile: Floats, rows: range) -> Floats:
    sums, known = zones.summing(Box(rows, range(tile.shape[2]))), present(tile)
    return np.array([sums(known.astype(float)), sums(np.where(known, tile[0], 0))])
