"""What each measure makes of features: a function from a window of the grid to its values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import shapely
from pyproj import CRS

from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.readers.alignment.resample import MIN_COVERAGE
from rastersar.readers.vectors.distance import Distance
from rastersar.readers.vectors.placing import POLYGONS, clipped
from rastersar.readers.vectors.tracing import Trace, dissolved

Measured: TypeAlias = Callable[[range, range], Floats]


@dataclass(frozen=True, eq=False)
class Features:
    """Single parts, each with the value of its attribute, or with 1."""

    shapes: Any
    values: Floats
    crs: CRS
    grid: Grid
    fill: float | None = None  # The value of ground that no polygon covers.

    def near(self) -> tuple[Any, Floats, CRS, Grid]:
        parts, owners = clipped(self.shapes, self.crs, self.grid)
        return parts, self.values[owners], self.crs, self.grid

    def length(self) -> Measured:
        shapes, values = self.shapes, self.values
        if np.all(shapely.get_dimensions(shapes) == POLYGONS):
            shapes, owners = shapely.get_rings(shapes, return_index=True)
            values = values[owners]
        return Trace.of_lines(*Features(shapes, values, self.crs, self.grid).near())

    def share(self) -> Measured:
        parts = self.near()[0]
        parts = dissolved(parts) if len(parts) else parts
        return partial(
            _at_most_1, Trace.of_polygons(parts, np.ones(len(parts)), self.crs, self.grid)
        )

    def weighted_share(self) -> Measured:
        return Trace.of_polygons(*self.near())

    def mean(self) -> Measured:
        parts, values, crs, grid = self.near()
        total, cover = (
            Trace.of_polygons(parts, w, crs, grid) for w in (values, np.ones(len(parts)))
        )
        return partial(_ratio, total, cover, self.fill)

    def mode(self) -> Measured:
        parts, values, crs, grid = self.near()
        own = {code: parts[values == code] for code in np.unique(values).tolist()}
        traces = {c: Trace.of_polygons(p, np.ones(len(p)), crs, grid) for c, p in own.items()}
        return partial(_commonest, traces, self.fill)

    def distance(self) -> Measured:
        return Distance.of(self.shapes, self.crs, self.grid)


def _at_most_1(trace: Trace, rows: range, columns: range) -> Floats:
    return trace(rows, columns).clip(0, 1)


def _ratio(total: Trace, cover: Trace, fill: float | None, rows: range, columns: range) -> Floats:
    share = cover(rows, columns)
    if fill is not None:
        return np.asarray((total(rows, columns) + fill * (1 - share).clip(0)) / share.clip(1))
    return total(rows, columns) / np.where(share >= MIN_COVERAGE - 1e-9, share, np.nan)


def _commonest(
    traces: dict[float, Trace], fill: float | None, rows: range, columns: range
) -> Floats:
    commonest, best, cover = np.zeros((3, len(rows), len(columns)))
    for code, trace in traces.items():
        cover += (share := trace(rows, columns))
        ahead = share > best + 1e-9
        commonest[ahead], best[ahead] = code, share[ahead]
    if fill is not None:
        own = traces[fill](rows, columns) if fill in traces else 0
        return np.where(1 - cover + own > best, fill, commonest)
    return np.where(cover >= MIN_COVERAGE - 1e-9, commonest, np.nan)
