"""The mean over each cell of the pixels that cover it, which may be any quadrilaterals."""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.grid import WGS84, Grid
from rastersar.core.transforms import transformer

_LEAST_COVER = 0.5  # Of a cell. A sliver of one pixel is no measurement of it.
_WIDEST = 10.0  # Degrees of longitude. A pixel on a pole, or across a projection's seam, has more.
_PAIRS_AT_ONCE = 500_000


def area_means(corners: Floats, values: Floats, grid: Grid) -> Floats:
    """`corners` is (2, pixels, 4) in degrees, in turn around each pixel."""
    x, y = _in_cells(corners, grid)
    ends = np.array([[own.min(axis=1), own.max(axis=1)] for own in (y, x)])
    usable = np.isfinite(ends).all(axis=(0, 1))
    ends = np.nan_to_num(ends).clip(0, np.reshape(grid.shape, (2, 1, 1)))
    first = np.floor(ends[:, 0]).astype(int)
    spans = (np.ceil(ends[:, 1]).astype(int) - first) * usable
    counts, sums = spans.prod(axis=0), np.zeros((2, grid.rows * grid.columns))
    pixels = np.flatnonzero(counts)
    for some in np.array_split(pixels, 1 + counts.sum() // _PAIRS_AT_ONCE):
        pixel = np.repeat(some, counts[some])
        number = np.arange(len(pixel)) - np.repeat(
            np.cumsum(counts[some]) - counts[some], counts[some]
        )
        rows, columns = first[:, pixel] + np.divmod(number, spans[1, pixel])
        areas = _in_unit_square(x[pixel] - columns[:, None], y[pixel] - rows[:, None])
        for total, own in zip(sums, (areas * values[pixel], areas), strict=True):
            total += np.bincount(rows * grid.columns + columns, own, len(total))
    return np.asarray(sums[0] / np.where(sums[1] >= _LEAST_COVER, sums[1], np.nan)).reshape(
        grid.shape
    )


def _in_cells(corners: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """Columns and rows from the grid's corner. They are NaN for a pixel that it cannot hold."""
    x, y = transformer(WGS84, grid.crs).transform(*corners)
    if grid.crs.is_geographic:
        first = grid.centre[0] + (x[:, :1] - grid.centre[0] + 180) % 360 - 180
        x = first + (x - first + 180) % 360 - 180
    widest = _WIDEST * (
        1 if grid.crs.is_geographic else 1e5 / grid.crs.axis_info[0].unit_conversion_factor
    )
    x, y = (np.where(np.isfinite(own), own, np.nan) for own in (x, y))
    x[~(np.maximum(np.ptp(x, axis=1), np.ptp(y, axis=1)) < widest)] = np.nan
    return (x - grid.west) / grid.dx, (grid.north - y) / grid.dy


def _in_unit_square(x: Floats, y: Floats) -> Floats:
    """The area of each polygon there: the sum of what lies under each edge, by Green's theorem."""
    run, rise = np.roll(x, -1, axis=1) - x, np.roll(y, -1, axis=1) - y
    start, end = x.clip(0, 1), (x + run).clip(0, 1)
    slope = np.divide(rise, run, np.zeros(run.shape), where=start != end)
    low, high = y + slope * (start - x), y + slope * (end - x)
    under = _integral(high) - _integral(low)
    mean = np.divide(under, high - low, low.clip(0, 1), where=np.abs(high - low) > 1e-9)
    return np.asarray(np.abs(np.sum((end - start) * mean, axis=1)))


def _integral(y: Floats) -> Floats:
    """Of y clipped to the square."""
    return np.asarray(y.clip(0, 1) ** 2 / 2 + (y - 1).clip(0))
