"""The grid that the layers are put on."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from pyproj import CRS

from rastersar import limits
from rastersar.core.grid import WGS84, Bounds, Grid, bounds_text, crs_name, same_crs, unit_of
from rastersar.core.transforms import transformer
from rastersar.errors import RasterSARError
from rastersar.readers.alignment import boxes
from rastersar.readers.layer import Layer

_SLACK = 1e-6  # Of a cell, so that a centre on the edge of a box is inside it.


def checked_resolution(resolution: Any) -> tuple[float, float]:
    sizes = tuple(resolution) if isinstance(resolution, tuple | list) else (resolution, resolution)
    if len(sizes) != 2 or not all(isinstance(s, Real) and 0 < float(s) < math.inf for s in sizes):
        raise RasterSARError(f"resolution must be a cell size above 0, not {resolution!r}.")
    return float(sizes[0]), float(sizes[1])


def study_area(layers: Sequence[Layer], crs: CRS, box: Bounds | None, what: str) -> Bounds:
    """The part of `box` that all layers cover. `what` names the box in a message."""
    area: Bounds | None = box
    if box is None and not same_crs(crs, layers[0].grid.crs):
        # Through degrees first: a global layer has no sensible outline in a local CRS.
        area = boxes.footprint(study_area(layers, WGS84, (-180, -90, 180, 90), what), WGS84, crs)
    elif box is None:
        area = boxes.conventional(layers[0].grid).bounds
    for number, layer in enumerate(layers):
        covered = area and _cover(layer.grid, area, crs)
        previous, area = (
            area,
            area and covered and boxes.intersection(area, covered, crs.is_geographic),
        )
        if area is None:
            others = [what] * (box is not None) + [other.name for other in layers[:number]]
            raise RasterSARError(
                f"{layer.label} does not overlap {' and '.join(others) or 'the CRS'}: it covers "
                f"{bounds_text(boxes.conventional(layer.grid).bounds)} (west, south, east, north "
                f"in {crs_name(layer.grid.crs)}), and the area wanted is "
                f"{bounds_text(previous) if previous else 'nowhere'} in {crs_name(crs)}. Check the "
                "files, their CRSs, and the order and units of any bounds."
            )
    assert area is not None
    return area


def _cover(grid: Grid, area: Bounds, crs: CRS) -> Bounds | None:
    """The box that `grid` covers in `crs`, at least around `area`."""
    if same_crs(grid.crs, crs):
        return grid.bounds
    own, wanted = boxes.footprint(grid.bounds, grid.crs, WGS84), boxes.footprint(area, crs, WGS84)
    if own is None or wanted is None:
        return None
    if crs.is_geographic:
        return own
    common = boxes.intersection(wanted, own, True)
    if common is None or np.allclose(common, wanted):
        return common and area
    if own[2] - own[0] < 60:
        return boxes.footprint(grid.bounds, grid.crs, crs)
    return boxes.footprint(common, WGS84, crs)


def cells_within(grid: Grid, area: Bounds, outwards: bool = False) -> Grid:
    """The cells of `grid`, continued as far as needed, whose centres lie in `area`.

    With `outwards`, all cells that `area` touches.
    """
    west, south, east, north = area
    margin = _SLACK + (0.5 - 2 * _SLACK) * outwards

    def span(low: float, high: float) -> range:
        return range(math.ceil(low - 0.5 - margin), math.floor(high - 0.5 + margin) + 1)

    _require_affordable((north - south) / grid.dy, (east - west) / grid.dx, grid)
    rows = span((grid.north - north) / grid.dy, (grid.north - south) / grid.dy)
    columns = span((west - grid.west) / grid.dx, (east - grid.west) / grid.dx)[: grid.period]
    if not (rows and columns):
        raise RasterSARError(
            f"The study area ({bounds_text(area)}) holds the centre of no cell of "
            f"{grid.cell_text()}. Use a larger area or a finer --resolution."
        )
    return grid.window(rows, columns)


def choose_grid(
    layers: Sequence[Layer],
    crs: CRS,
    bounds: Bounds | None,
    region: Bounds | None,
    resolution: tuple[float, float] | None,
    like: Grid | None,
    anchor: Grid | None,
) -> Grid:
    """New cells line up with those of `anchor`, or else with the corner of `bounds`."""
    box = bounds or region
    what = "the bounds" if bounds else "the region"
    if bounds and region and not (box := boxes.intersection(bounds, region, crs.is_geographic)):
        raise RasterSARError("The region lies outside the bounds. Leave one of them out.")
    if like:
        like = boxes.conventional(like)
        area = boxes.intersection(box, like.bounds, crs.is_geographic) if box else like.bounds
        if area is None:
            raise RasterSARError(f"The grid given with --like does not overlap {what}.")
        study_area(layers, crs, area, "the grid given with --like")
        return cells_within(boxes.near(like, area), area)

    area = study_area(layers, crs, box, what)
    first = boxes.conventional(layers[0].grid)
    if same_crs(crs, first.crs):
        first = boxes.near(first, area)
        if resolution is None or np.allclose(resolution, (first.dx, first.dy), rtol=1e-6, atol=0):
            return cells_within(first, area)
        west, _, _, north = first.bounds
    else:
        resolution = resolution or (_cell_size_in(first, crs, area),) * 2
        west = north = 0.0
    if anchor and same_crs(anchor.crs, crs):
        west, _, _, north = boxes.near(anchor, area).bounds
    elif bounds:
        west, _, _, north = bounds
    dx, dy = resolution
    # New cells go a little beyond the layers, not short of them, so that `sum` loses nothing.
    return cells_within(Grid(1, 1, west, north, dx, dy, crs), area, outwards=box is None)


def grid_over(
    box: Bounds | None, extent: Grid, crs: CRS, size: tuple[float, float], anchor: Grid | None
) -> Grid:
    """For vector layers alone: over `box`, or else around their `extent`."""
    if not (area := box or boxes.footprint(extent.bounds, extent.crs, crs)):
        raise RasterSARError(f"The features have no place in {crs_name(crs)}. Check their CRS.")
    west, _, _, north = boxes.near(anchor, area).bounds if anchor else box or (0.0,) * 4
    if not box:  # So that a point on the edge is inside.
        area = area[0], area[1] - 1e-3 * size[1], area[2] + 1e-3 * size[0], area[3]
    return cells_within(Grid(1, 1, west, north, *size, crs), area, outwards=box is None)


def cell_size_ratio(source: Grid, target: Grid) -> tuple[float, float]:
    """How many source cells the middle cell of `target` spans, across and down."""
    if same_crs(source.crs, target.crs):
        return target.dx / source.dx, target.dy / source.dy
    x, y = target.centre
    xs, ys = transformer(target.crs, source.crs).transform(
        [x, x + target.dx, x], [y, y, y + target.dy]
    )
    across = np.array(xs[1:]) - xs[0]
    if source.crs.is_geographic:
        across = (across + 180) % 360 - 180
    ratio = np.hypot(across / source.dx, (np.array(ys[1:]) - ys[0]) / source.dy)
    return (float(ratio[0]), float(ratio[1])) if np.isfinite(ratio).all() else (1.0, 1.0)


def _cell_size_in(source: Grid, crs: CRS, area: Bounds) -> float:
    """The side of a square cell in `crs` about as large as the source's, to three digits."""
    size = min(area[2] - area[0], area[3] - area[1]) / 1000
    probe = Grid(1, 1, (area[0] + area[2]) / 2, (area[1] + area[3]) / 2, size, size, crs)
    side = size / math.sqrt(math.prod(cell_size_ratio(source, probe)))
    digit = 10.0 ** (math.floor(math.log10(side)) - 2)
    return float(f"{math.ceil(side / digit - 1e-6) * digit:.3g}")  # Up: never a finer grid.


def _require_affordable(rows: float, columns: float, grid: Grid) -> None:
    if rows * columns > limits.MAX_GRID_CELLS or max(rows, columns) > limits.MAX_GRID_SIDE:
        raise RasterSARError(
            f"Cells of {grid.cell_text()} make a grid of {rows:,.0f} x {columns:,.0f}, over the "
            f"limit of {limits.MAX_GRID_CELLS:,} cells or {limits.MAX_GRID_SIDE:,} a side. Use a "
            f"coarser --resolution (its unit is the {unit_of(grid.crs)}) or smaller --bounds."
        )
