"""The bundled coastlines and borders around a grid, in its CRS. Nothing is downloaded."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
import pyogrio.raw
import shapely

from rastersar.bundle import bundled
from rastersar.core.grid import WGS84, Grid
from rastersar.core.transforms import transformer
from rastersar.readers.alignment import boxes

_WIDEST_WITH_STATES = 60  # Degrees.


@lru_cache(maxsize=8)
def boundaries(grid: Grid) -> dict[str, Any]:
    """Arrays of LineStrings by kind, cut to the grid."""
    box = grid.bounds if grid.crs.is_geographic else boxes.footprint(grid.bounds, grid.crs, WGS84)
    if box is None:
        return {}
    west, south, east, north = box
    kinds = ["states"] * (east - west <= _WIDEST_WITH_STATES) + ["countries", "coastlines"]
    by_kind = {}
    for kind in kinds:
        pieces = []
        for turn in (-360, 0, 360):
            lines = _cut(_world(kind), (west - turn - 1, south - 1, east - turn + 1, north + 1))
            pieces.append(shapely.transform(lines, lambda xy, turn=turn: xy + np.array([turn, 0])))
        lines = np.concatenate(pieces)
        by_kind[kind] = _cut(
            lines if grid.crs.is_geographic else _projected(lines, grid), grid.bounds
        )
    return by_kind


@cache
def _world(kind: str) -> Any:
    return shapely.from_wkb(pyogrio.raw.read(bundled("boundaries.gpkg"), kind, columns=[])[2])


def _cut(lines: Any, box: tuple[float, float, float, float]) -> Any:
    return shapely.get_parts(shapely.clip_by_rect(lines, *box))


def _projected(lines: Any, grid: Grid) -> Any:
    """Lines that the projection cannot show, or tears apart, are left out."""
    move = transformer(WGS84, grid.crs).transform
    lines = shapely.segmentize(lines, 0.25)
    lines = shapely.transform(lines, lambda xy: np.column_stack(move(*xy.T)))
    tear = 2e6 / grid.crs.axis_info[0].unit_conversion_factor
    with np.errstate(invalid="ignore"):
        steps = (np.abs(np.diff(shapely.get_coordinates(line), axis=0)).max() for line in lines)
        return lines[np.array([step < tear for step in steps], dtype=bool)]
