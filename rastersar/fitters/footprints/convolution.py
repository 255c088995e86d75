"""A covariate with its surroundings, and its convolution with kernels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import fft, ndimage

from rastersar.algebra.inpainting import inpainted
from rastersar.core.arrays import Floats, Raster, trim
from rastersar.core.blocks import Block, DiskPlane, blocks_of
from rastersar.core.series import Series, on_date
from rastersar.core.tiles import Tiles, as_raster
from rastersar.fitters.footprints.kernel import Footprint
from rastersar.fitters.footprints.plumes import Ground
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.runtime.progress import track

LAGS = np.array([1, 2, 4, 8, 16])  # Cells, at which a covariate's persistence is measured.
# Given a window's rows and columns, and its values with NaN beyond the area: those with more known.
Beyond: TypeAlias = Callable[[range, range, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Source:
    """A covariate on the grid, and what is known of it beyond the area."""

    raster: Raster
    beyond: Beyond | None = None

    def on(self, date: int) -> "Source":
        return Source(on_date(self.raster, date), self.beyond)

    def window(self, rows: range, columns: range) -> tuple[Floats, Floats]:
        """Cells that may lie beyond the grid: as the area has them, and with what else is known."""
        inside = [
            slice(min(max(span.start, 0), size), max(min(span.stop, size), 0))
            for span, size in zip((rows, columns), self.raster.shape, strict=True)
        ]
        own = np.full((len(rows), len(columns)), np.nan)
        if all(part.stop > part.start for part in inside):
            there = (
                slice(part.start - span.start, part.stop - span.start)
                for part, span in zip(inside, (rows, columns), strict=True)
            )
            own[tuple(there)] = Tiles([self.raster]).window(*inside)[0]
        return own, self.beyond(rows, columns, own) if self.beyond and np.isnan(own).any() else own

    def around(
        self, cells: tuple[slice, slice], margin: int, persistence: Floats
    ) -> tuple[Floats, Floats]:
        """These cells, and the same with a margin and without any hole."""
        rows, columns = (range(s.start - margin, s.stop + margin) for s in cells)
        own, wide = self.filled(rows, columns, persistence)
        return trim(own, margin), wide

    def filled(self, rows: range, columns: range, persistence: Floats) -> tuple[Floats, Floats]:
        """As `window`, but the second has no hole."""
        own, known = self.window(rows, columns)
        return own, extrapolated(known, _mean(own), persistence)


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0


def persistence_of(planes: list[Floats]) -> Floats:
    """At each of `LAGS`: how much of a local mean carries on. It falls with the autocorrelation."""
    anomalies = [a for plane in planes for own in [plane - _mean(plane)] for a in (own, own.T)]
    by_lag = []
    for lag in LAGS:
        # Both sums are over the same pairs of cells. A cell on the edge is in fewer of them.
        products = sum(np.nansum(a[lag:] * a[:-lag]) for a in anomalies)
        squares = sum(np.nansum(a[lag:] ** 2 + a[:-lag] ** 2) for a in anomalies)
        by_lag.append(2 * products / squares if squares else 1.0)
    correlations = np.minimum.accumulate(by_lag).clip(0, 1)
    return np.asarray(
        2 * correlations / (1 + correlations)
    )  # A mean of two cells is surer than one.


def extrapolated(values: Floats, mean: float, persistence: Floats) -> Floats:
    """Holes take the values around them, which fade to the `mean` as the covariate's own do.

    So terrain goes on smoothly beyond an edge, and a power station on the edge does not. The result
    is linear in the values and the mean.
    """
    holes = np.isnan(values)
    if not holes.any():
        return values
    share = np.interp(ndimage.distance_transform_cdt(holes), LAGS, persistence)
    return np.where(holes, mean + share * inpainted(values - mean), values)


@dataclass(frozen=True, eq=False)
class Convolver:
    """Convolves a plane that has a `margin`. Its transform is kept for each size of kernel."""

    values: Any
    margin: int
    _kept: dict[int, tuple[Any, list[int]]] = field(default_factory=dict)

    def convolved(self, kernels: Any) -> Any:
        """(kernels, rows, columns), without the margin, in the precision of the values."""
        radius = kernels.shape[-1] // 2
        if radius not in self._kept:
            needed = trim(self.values, self.margin - radius)
            sizes = [fft.next_fast_len(side, True) for side in needed.shape]
            self._kept[radius] = fft.rfft2(needed, sizes), sizes
        spectrum, (height, width) = self._kept[radius]
        rows, columns = (
            slice(2 * radius, side - 2 * (self.margin - radius)) for side in self.values.shape
        )
        # One axis at a time, which skips the rows that are empty or are not wanted.
        product = fft.fft(fft.rfft(kernels, width), height, axis=1, overwrite_x=True)
        product *= spectrum
        return fft.irfft(fft.ifft(product, axis=1, overwrite_x=True)[:, rows], width)[..., columns]


def contribution(source: Source, footprint: Footprint, ground: Ground, mean: float) -> Raster:
    """K * (x - mean) on a grid of any size, and NaN where the area lacks the covariate."""
    tiles = Tiles([source.raster])
    if not footprint.reaches_other_cells:
        return tiles.raster(partial(_scaled, footprint.total, mean), 0, "Applying a footprint")
    kernel = footprint.estimate.values(footprint.estimate.window(ground))[0]
    if not tiles.dates:
        return _convolved(source, kernel, footprint.persistence, mean)
    return Series(
        lambda date: _convolved(source.on(date), kernel, footprint.persistence, mean),
        source.raster.shape,
    )


def _scaled(slope: float, mean: float, tile: Floats, rows: range) -> Floats:
    return np.asarray(slope * (tile[0] - mean))


def _convolved(source: Source, kernel: Floats, persistence: Floats, mean: float) -> Raster:
    radius, tiles = len(kernel) // 2, Tiles([source.raster])

    def work(block: Block) -> Floats:
        own, wide = source.around(block.own, radius, persistence)
        convolved = Convolver(wide - mean, radius).convolved(kernel[None])[0]
        return np.where(np.isnan(own), np.nan, convolved)

    blocks = blocks_of(tiles.shape, (0,) * 4)
    if len(blocks) == 1:
        return work(blocks[0])
    plane = (np.empty if tiles.fits_in_memory else DiskPlane)(tiles.shape)
    done = ordered_map(work, blocks, workers(None, MOST_AT_ONCE))
    for block, values in zip(blocks, track(done, "Applying a footprint", len(blocks)), strict=True):
        plane[block.own] = values
    return as_raster(plane)
