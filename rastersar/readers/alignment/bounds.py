"""The box that the user asks for, and the usual mistakes in it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyproj import CRS

from rastersar.core.grid import WGS84, Bounds, Grid, bounds_text, crs_name, unit_of
from rastersar.errors import RasterSARError, warn
from rastersar.readers.alignment import boxes
from rastersar.readers.georeferencing import axes
from rastersar.readers.layer import Layer

_POLAR_CELLS = 2  # A model's half cells at a pole make this many uneven.


def wanted_box(bounds: Any, lonlat_bounds: Any, crs: CRS, grids: Sequence[Grid]) -> Bounds | None:
    """In `crs`. `grids` are those of the layers, which show what the user may have meant."""
    if lonlat_bounds is None:
        return None if bounds is None else _checked(bounds, crs, grids, "--bounds")
    if bounds is not None:
        raise RasterSARError("Give either --bounds or --lonlat-bounds, not both.")
    degrees = _checked(lonlat_bounds, WGS84, grids, "--lonlat-bounds")
    if not (box := boxes.footprint(degrees, WGS84, crs)):
        raise RasterSARError(
            f"The box {bounds_text(degrees)} has no place in {crs_name(crs)}. Check its order: "
            "west, south, east, north."
        )
    return box


def middle_of(bounds: Any) -> tuple[float, float] | None:
    try:
        west, south, east, north = map(float, bounds)
    except (TypeError, ValueError):
        return None
    return (west + east) / 2, (south + north) / 2


def _checked(bounds: Any, crs: CRS, grids: Sequence[Grid], flag: str) -> Bounds:
    try:
        west, south, east, north = given = tuple(map(float, bounds))
    except (TypeError, ValueError):
        raise RasterSARError("bounds takes four numbers: west, south, east, north.") from None
    text, box = " ".join(f"{edge:.8g}" for edge in given), _box(west, south, east, north, crs)
    inside, swapped = _inside(box, crs, grids), _box(west, east, south, north, crs)
    readings = _box(west, south, east, north, WGS84), _box(west, east, south, north, WGS84)
    if crs.is_projected and any(readings) and grids:
        cell = (
            min(grid.reach(1, 0)[1] for grid in grids)
            * 1000
            / crs.axis_info[0].unit_conversion_factor
        )
        if max(inside, _inside(swapped, crs, grids)) == 0 or np.ptp(given) < cell:
            raise RasterSARError(
                f"The bounds {text} look like degrees, but the grid's CRS, {crs_name(crs)}, counts "
                f"in units of a {unit_of(crs)}. Use --lonlat-bounds, with west, south, east, north."
            )
    likely = _inside(swapped, crs, grids, either_way=not inside) > (0.9 if inside else 0.5)
    if likely and inside < 0.5:
        mistake = (
            f"The bounds {text} look like QGIS's order: west, east, south, north. Here it is west, "
            f"south, east, north: {flag} {bounds_text((west, east, south, north))}"
        )
        if not inside:
            raise RasterSARError(mistake)
        warn(f"{mistake}. They were taken as given.")
    if box:
        return box
    if _box(west, south, east, north, None):
        cure = "in degrees" if flag != "--bounds" else "in degrees, or load the layers in that CRS"
        raise RasterSARError(
            f"The bounds {text} are not degrees, as those of {crs_name(crs)} must be. Give west, "
            f"south, east, north {cure}."
        )
    raise RasterSARError(
        f"The bounds {text} enclose nothing. Give them as west, south, east, north."
    )


def _box(west: float, south: float, east: float, north: float, crs: CRS | None) -> Bounds | None:
    degrees = crs is not None and crs.is_geographic
    if degrees and east < west and (east < 0 < west or east < 180 < west):
        east += 360  # Across the seam.
    if not (west < east and south < north and math.isfinite(east - west + north - south)):
        return None
    if degrees and (max(-south, north) > 91 or max(-west, east - 180) > 361):
        return None
    return boxes.wrapped((west, south, east, north)) if degrees else (west, south, east, north)


def _inside(box: Bounds | None, crs: CRS, grids: Sequence[Grid], either_way: bool = False) -> float:
    """The share of the box that each grid covers at least, or `either_way` of it in the box."""
    if box is None:
        return 0.0
    shares = [1.0]
    for grid in grids:
        own = boxes.footprint(box, crs, grid.crs)
        common = own and boxes.intersection(own, grid.bounds, grid.crs.is_geographic)
        whole = [own, grid.bounds] if either_way else [own]
        shares.append(_area(common) / min(_area(b) for b in whole if b) if common else 0.0)
    return min(shares)


def _area(box: Bounds) -> float:
    return (box[2] - box[0]) * (box[3] - box[1])


def require_even(layer: Layer, area: Bounds | None, grid: Grid) -> None:
    """Refuse an `area` that goes into the uneven part of a layer. None is as much as there is."""
    cut, own = layer.sources[0].layout.cut, layer.grid
    if not any(cut) or not (box := boxes.footprint(area or grid.bounds, grid.crs, own.crs)):
        return
    beyond = (np.array(box) - boxes.near(own, box).bounds) * [-1, -1, 1, 1] / ([own.dx, own.dy] * 2)
    lost = np.array(cut)[beyond > (0.5 if area else -0.5)].max(initial=0)
    even = f"even steps only within {bounds_text(boxes.conventional(own).bounds)}"
    if lost > _POLAR_CELLS:
        cause = f"has {even}. Keep to that with --bounds, since beyond it there are uneven steps"
        raise axes.not_a_grid(layer.label, cause)
    if lost:
        warn(f"{layer.label} has {even}, so the outermost cells beyond that are left out.")
