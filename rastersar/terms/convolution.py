"""Convolution with kernels, by Fourier transforms: of planes, of whole grids, and of patches."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft

from rastersar.core.arrays import Floats, Raster, trim
from rastersar.core.blocks import Block, blocks_of
from rastersar.core.patches import Box, Patch
from rastersar.core.tiles import Tiles
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.terms.sources import Source

KEPT_VALUES = 40_000_000  # Of kernels, and again of their transforms.


@dataclass(frozen=True, eq=False)
class Convolver:
    """Convolves a plane that has a `margin`, or several planes with one kernel.

    The transform is kept for each size of kernel.
    """

    values: Any
    margin: int
    _kept: dict[int, tuple[Any, list[int]]] = field(default_factory=dict)

    def convolved(self, kernels: Any) -> Any:
        """(kernels, rows, columns), without the margin, in the precision of the values."""
        radius = kernels.shape[-1] // 2
        if radius not in self._kept:
            needed = trim(self.values, self.margin - radius)
            sizes = [fft.next_fast_len(side, True) for side in needed.shape[-2:]]
            self._kept[radius] = fft.rfft2(needed, sizes), sizes
        spectrum, (height, width) = self._kept[radius]
        unused = 2 * (self.margin - radius)
        rows, columns = (slice(2 * radius, side - unused) for side in self.values.shape[-2:])
        # One axis at a time, which skips the rows that are empty or are not wanted.
        product = fft.fft(fft.rfft(kernels, width), height, axis=1, overwrite_x=True)
        product = np.multiply(product, spectrum, product if spectrum.ndim == 2 else None)
        return fft.irfft(fft.ifft(product, axis=1, overwrite_x=True)[:, rows], width)[..., columns]


def convolved(source: Source, kernel: Floats, persistence: Floats, mean: float) -> Raster:
    """Of the source less its `mean`, on a grid of any size. It is NaN where the source is."""
    radius, tiles = len(kernel) // 2, Tiles([source.raster])

    def work(block: Block) -> Floats:
        own, wide = source.around(block.own, radius, persistence)
        values = Convolver(wide - mean, radius).convolved(kernel[None])
        return np.where(np.isnan(own), np.nan, values)

    if len(blocks := blocks_of(tiles.shape, (0,) * 4)) == 1:
        return work(blocks[0])[0]
    done = ordered_map(work, blocks, workers(None, MOST_AT_ONCE))
    return tiles.assembled(blocks, done, "Applying a footprint")[0]


class KernelOperator:
    """An `Operator` that convolves with (kernels, side, side) `values`, in their precision."""

    def __init__(self, values: Any, persistence: Floats) -> None:
        self.values, self.persistence = values, persistence
        self.reach: int = values.shape[-1] // 2
        self._kept: tuple[Any, Any] = None, None

    def __len__(self) -> int:
        return len(self.values)

    def within_reach(self, source: Source, box: Box) -> tuple[Patch, Patch]:
        wide = box.grown(self.reach)
        own, filled = source.filled(wide.rows, wide.columns, self.persistence)
        return Patch(np.nan_to_num(own), wide), Patch(filled * np.isnan(own), wide)

    def around(self, source: Source, box: Box) -> Floats:
        """The values within reach of `box`, without a hole."""
        return source.around(box.slices, self.reach, self.persistence)[1]

    def drawn(self, around: Floats, box: Box) -> Iterator[Floats]:
        return self.convolved(Patch(around, box.grown(self.reach)), box, False)

    def fields(self, source: Source, patch: Patch, box: Box, adjoint: bool) -> Iterator[Floats]:
        return self.convolved(patch, box, adjoint)

    def convolved(
        self, patch: Patch, box: Box, adjoint: bool, factors: Iterator[Floats] | None = None
    ) -> Iterator[Floats]:
        """As `fields`. For each kernel, the patch may first be multiplied by `factors`."""
        values, whole = patch.values.astype(self.values.dtype), patch.box.grown(self.reach)
        cells, step = box.within(whole), -1 if adjoint else 1
        if adjoint:  # Turning the patch and the result round is as good as turning the kernel.
            pairs = zip(cells, whole.shape, strict=True)
            down, across = (slice(n - own.stop, n - own.start) for own, n in pairs)
            cells = down, across
        # The convolution may wrap round, as long as that misses the cells that are wanted.
        shape = tuple(
            _fast_length(max(n - own.start, own.stop, n - 2 * self.reach, 2 * self.reach + 1))
            for own, n in zip(cells, whole.shape, strict=True)
        )
        spectrum = fft.rfft2(values[::step, ::step], shape)
        for kernel in self._spectra(shape):
            if factors:
                spectrum = fft.rfft2((values * next(factors)).astype(values.dtype), shape)
            rows = fft.ifft(kernel * spectrum, axis=0, overwrite_x=True)[cells[0]]
            yield fft.irfft(rows, shape[1])[:, cells[1]][::step, ::step]

    def _spectra(self, shape: tuple[int, ...]) -> Iterable[Any]:
        """Those of the last shape are kept, since zones tend to be alike in size."""
        if len(self) * math.prod(shape) > KEPT_VALUES:
            return (fft.rfft2(kernel, shape) for kernel in self.values)
        if (kept := self._kept)[0] != shape:
            self._kept = kept = shape, [fft.rfft2(kernel, shape) for kernel in self.values]
        return list(kept[1])


def _fast_length(least: int) -> int:
    """One of a few, so that zones share them."""
    step = 1 << max(least.bit_length() - 4, 0)
    return int(fft.next_fast_len(-(-least // step) * step, True))
