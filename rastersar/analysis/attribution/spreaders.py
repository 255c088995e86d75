"""A covariate's footprint as an operator on patches of the grid: forward, or transposed.

Forward, it takes sources to what they add to each cell. Transposed, it takes a receptor to what
one unit in each cell adds to the receptor's sum.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import fft

from rastersar.algebra.mean import EXACT_CELLS
from rastersar.algebra.tiled import is_capped
from rastersar.analysis.scenarios.stencil_response import StencilResponse
from rastersar.core.arrays import Floats
from rastersar.core.intervals import FEWEST_DRAWS
from rastersar.core.patches import Box, Patch
from rastersar.core.tiles import Tiles
from rastersar.fitters.footprints.convolution import Source
from rastersar.fitters.footprints.kernel import Kernels
from rastersar.fitters.footprints.plumes import Ground
from rastersar.model.result import Model

ROUNDING = 1e-13  # Of the largest value. A transform leaves that much where there is nothing.
_KEPT_VALUES = 40_000_000  # Of kernels, and again of their transforms.
_KERNELS_AT_ONCE = 40
# Draws times the cells that each is applied to. A solve costs more than a convolution.
_CONVOLVED, _SOLVED = 1e9, 1e8


class ByKernels:
    """Convolution with each of some kernels, which are the estimate or else `draws`."""

    def __init__(self, kernels: Kernels, ground: Ground, persistence: Floats, draws: bool) -> None:
        dtype, values = (np.float32, Kernels.drawn_values) if draws else (float, Kernels.values)
        window = kernels.window(ground)
        self.reach, self.persistence = window.radius, persistence
        self.values: Any = np.empty((len(kernels), *window.cells.shape), dtype)
        for start in range(0, len(kernels), _KERNELS_AT_ONCE):
            some = slice(start, start + _KERNELS_AT_ONCE)
            self.values[some] = values(kernels[some], window)
        self._kept: tuple[Any, Any] = None, None

    def __len__(self) -> int:
        return len(self.values)

    def within_reach(self, excess: Source, box: Box) -> tuple[Patch, Patch]:
        """The sources around `box`: those in the area, and those beyond it or in its holes."""
        wide = box.grown(self.reach)
        own, filled = excess.filled(wide.rows, wide.columns, self.persistence)
        return Patch(np.nan_to_num(own), wide), Patch(filled * np.isnan(own), wide)

    def fields(self, excess: Source, patch: Patch, box: Box, transposed: bool) -> Iterator[Floats]:
        """For each kernel, on a `box` within reach of the patch."""
        values, whole = patch.values.astype(self.values.dtype), patch.box.grown(self.reach)
        cells, step = box.within(whole), -1 if transposed else 1
        if transposed:  # Turning the patch and the result round is as good as turning the kernel.
            down, across = (
                slice(n - own.stop, n - own.start)
                for own, n in zip(cells, whole.shape, strict=True)
            )
            cells = down, across
        # The convolution may wrap round, as long as that misses the cells that are wanted.
        shape = tuple(
            _fast_length(max(n - own.start, own.stop, n - 2 * self.reach, 2 * self.reach + 1))
            for own, n in zip(cells, whole.shape, strict=True)
        )
        spectrum = fft.rfft2(values[::step, ::step], shape)
        for kernel in self._spectra(shape):
            rows = fft.ifft(kernel * spectrum, axis=0, overwrite_x=True)[cells[0]]
            yield fft.irfft(rows, shape[1])[:, cells[1]][::step, ::step]

    def _spectra(self, shape: tuple[int, ...]) -> Iterable[Any]:
        """Those of the last shape are kept, since zones tend to be alike in size."""
        if len(self) * math.prod(shape) > _KEPT_VALUES:
            return (fft.rfft2(kernel, shape) for kernel in self.values)
        if (kept := self._kept)[0] != shape:
            self._kept = kept = shape, [fft.rfft2(kernel, shape) for kernel in self.values]
        return list(kept[1])


def _fast_length(least: int) -> int:
    """One of a few, so that zones share them."""
    step = 1 << max(least.bit_length() - 4, 0)
    return int(fft.next_fast_len(-(-least // step) * step, True))


@dataclass(frozen=True, eq=False)
class ByStencil:
    """Solves within `reach` of a patch. Weights are rescaled at edges, so nothing comes in."""

    response: StencilResponse
    reach: int

    def __len__(self) -> int:
        return 1 + len(self.response.replicates)

    def within_reach(self, excess: Source, box: Box) -> tuple[Patch, Patch]:
        wide = box.grown(self.reach) & Box.of(excess.raster.shape)
        own = Tiles([excess.raster]).window(*wide.slices)[0]
        return Patch(np.nan_to_num(own), wide), Patch(np.zeros(wide.shape), wide)

    def fields(self, excess: Source, patch: Patch, box: Box, transposed: bool) -> Iterator[Floats]:
        """For the estimate and each replicate, on a `box` in the grid within reach of the patch."""
        wide = patch.box.grown(self.reach) & Box.of(excess.raster.shape)
        outside = np.isnan(Tiles([excess.raster]).window(*wide.slices))
        inland = self.reach and wide == patch.box.grown(self.reach) and not outside.any()
        solve = self.response.inland_fields if inland else self.response.fields
        for field in solve(np.where(outside, np.nan, patch.on(wide)), transposed):
            yield np.where(outside[0], 0, field)[box.within(wide)]


Spreader: TypeAlias = ByKernels | ByStencil


@dataclass(frozen=True, eq=False)
class Spreading:
    """How a covariate of a model spreads on some `tiles`."""

    model: Model
    covariate: str
    ground: Ground
    tiles: Tiles

    @cached_property
    def reach(self) -> int:
        """In cells, of any draw."""
        if footprint := self.model.footprints.get(self.covariate):
            return footprint.kernels.window(self.ground).radius
        halo = StencilResponse.of(self.model, [self.covariate]).limited(FEWEST_DRAWS).halo
        if is_capped(halo) and self.tiles.fits_in_memory:
            return max(self.tiles.shape)
        return halo * (2 if math.prod(self.tiles.shape) <= EXACT_CELLS else 1)

    def work(self, box: Box) -> int:
        """About how many cells a pass over `box` takes."""
        margin = self.reach // 2 if self.covariate in self.model.footprints else 0
        return (box.grown(self.reach) & Box.of(self.tiles.shape).grown(margin)).size

    def estimate(self) -> Spreader:
        if footprint := self.model.footprints.get(self.covariate):
            return ByKernels(footprint.estimate, self.ground, footprint.persistence, draws=False)
        return ByStencil(StencilResponse.of(self.model, [self.covariate]).limited(0), self.reach)

    def with_draws(self, cells: float, most: int) -> list[Spreader]:
        """The estimate, and then as many draws as work on that many `cells` affords."""
        footprint = self.model.footprints.get(self.covariate)
        count = min(int((_CONVOLVED if footprint else _SOLVED) / max(cells, 1)), most)
        if not footprint:
            response = StencilResponse.of(self.model, [self.covariate])
            return [ByStencil(response.limited(max(count, FEWEST_DRAWS), cells), self.reach)]
        count = max(min(count, _KEPT_VALUES // (2 * self.reach + 1) ** 2), FEWEST_DRAWS)
        draws = footprint.kernels[1 : 1 + count]
        return [self.estimate(), ByKernels(draws, self.ground, footprint.persistence, draws=True)]
