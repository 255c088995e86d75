"""Convolution with kernels, by Fourier transforms: of planes, of whole grids, and of patches."""

import math
from collections.abc import Iterable, Iterator, Sequence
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
_ROUNDING = 1e-12  # Of a sum of squares in single precision.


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
        return next(convolved_alike([self], kernels))

    def spectrum(self, radius: int) -> tuple[Any, list[int]]:
        """Of what kernels of that radius reach, and the sides that it was padded to."""
        if radius not in self._kept:
            needed = trim(self.values, self.margin - radius)
            sizes = [fft.next_fast_len(side, True) for side in needed.shape[-2:]]
            self._kept[radius] = fft.rfft2(needed, sizes), sizes
        return self._kept[radius]


def convolved_alike(planes: Sequence[Convolver], kernels: Any) -> Iterator[Any]:
    """Each one `convolved`. They have one shape and margin, so the kernels are transformed once."""
    first, radius = planes[0], kernels.shape[-1] // 2
    unused, (height, width) = 2 * (first.margin - radius), first.spectrum(radius)[1]
    rows, columns = (slice(2 * radius, side - unused) for side in first.values.shape[-2:])
    spectra = _transformed(kernels, (height, width))
    for own in planes:
        spare = spectra if own is planes[-1] and own.values.ndim == 2 else None
        product = np.multiply(spectra, own.spectrum(radius)[0], spare)
        yield fft.irfft(fft.ifft(product, axis=1, overwrite_x=True)[:, rows], width)[..., columns]


def _transformed(values: Any, shape: tuple[int, ...]) -> Any:
    """As `fft.rfft2`. One axis at a time skips the empty rows, and on the way back the unwanted."""
    return fft.fft(fft.rfft(values, shape[1]), shape[0], axis=-2, overwrite_x=True)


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
        spectrum = _transformed(values[::step, ::step], shape)
        for kernel in self._spectra(shape):
            if factors:
                spectrum = _transformed((values * next(factors)).astype(values.dtype), shape)
            rows = fft.ifft(kernel * spectrum, axis=0, overwrite_x=True)[cells[0]]
            yield fft.irfft(rows, shape[1])[:, cells[1]][::step, ::step]

    def split(self) -> tuple[list["KernelOperator"], Floats]:
        """Operators that take less work, and (kernels, their kernels) weights that restore these.

        Draws differ near the source. Further out they are mixtures of the same few broad plumes,
        so their principal components stand for them there.
        """
        count, rim = len(self), self.reach - self.reach // 4
        far = np.ones(self.values.shape[1:], bool)
        trim(far, rim)[:] = False
        lines = (self.values[:, row, own].astype(float) for row, own in enumerate(far))
        sizes, weights = np.linalg.eigh(sum(line @ line.T for line in lines))
        weights = weights[:, sizes >= _ROUNDING * sizes[-1]]
        if weights.shape[1] > count / 2:
            return [self], np.eye(count)
        tails = far * np.tensordot(weights.T.astype(self.values.dtype), self.values, 1)
        parts = [KernelOperator(own, self.persistence) for own in (trim(self.values, rim), tails)]
        return parts, np.c_[np.eye(count), weights]

    def _spectra(self, shape: tuple[int, ...]) -> Iterable[Any]:
        """Those of the last shape are kept, since zones tend to be alike in size."""
        if len(self) * math.prod(shape) > KEPT_VALUES:
            return (_transformed(kernel, shape) for kernel in self.values)
        if (kept := self._kept)[0] != shape:
            self._kept = kept = shape, [_transformed(kernel, shape) for kernel in self.values]
        return list(kept[1])


def _fast_length(least: int) -> int:
    """One of a few, so that zones share them."""
    step = 1 << max(least.bit_length() - 4, 0)
    return int(fft.next_fast_len(-(-least // step) * step, True))
