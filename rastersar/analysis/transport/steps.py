"""Pairs of dates one step apart, as anomalies, and their cross-products block by block."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from rastersar.algebra.inpainting import inpainted
from rastersar.core.arrays import Floats, Mask, Raster, trim
from rastersar.core.series import Series, on_date
from rastersar.core.tiles import Tiles
from rastersar.fitters.cross_products import Parts, block_products
from rastersar.fitters.panels.fixed_effects import effects_of
from rastersar.runtime.jit import kernel
from rastersar.runtime.progress import track

_SPELLS = 32  # Longer series are tested in this many runs of steps.
_COVER = 0.6  # Of a window, where whole ones are scarce.


@dataclass(frozen=True, eq=False)
class Steps:
    """`starts` are the dates that have a successor one step later."""

    raster: Raster
    cells: Floats  # The mean of each cell, about that of its dates.
    changes: Mask  # A cell that is dry throughout, say, tells of no movement.
    starts: Sequence[int]
    wraps: bool  # Round the Earth.
    unit: float  # The anomalies' root mean square, in which they are given.

    @classmethod
    def of(cls, raster: Raster, starts: Sequence[int], wraps: bool) -> "Steps":
        """Only these steps' dates enter the means."""
        dates = sorted({*starts, *(start + 1 for start in starts)})
        shape = len(dates), raster.shape[1], raster.shape[2]
        own = Series(lambda i: on_date(raster, dates[i]), shape)
        effects = effects_of(Tiles([own]), "both")[0]
        steps = cls(raster, effects.cells[0], effects.changes[0], starts, wraps, 1.0)
        some = np.array([steps.anomaly(start) for start in steps.thinned(1e5).starts])
        squares = np.square(some[~np.isnan(some)])
        return replace(steps, unit=float(np.sqrt(squares.mean())) if squares.any() else 1.0)

    def thinned(self, cells: float) -> "Steps":
        """Evenly spaced steps with about that many cells in all."""
        every = int(len(self.starts) / max(cells / self.cells.size, 4)) or 1
        return replace(self, starts=self.starts[::every])

    def values(self, date: int) -> Floats:
        values = on_date(self.raster, date)
        return np.where(np.isfinite(values), values, np.nan)

    def anomaly(self, date: int) -> Floats:
        rest = self.values(date) - self.cells
        return rest if np.isnan(rest).all() else (rest - np.nanmean(rest)) / self.unit

    def pairs(self, label: str) -> Iterator[tuple[Floats, Floats]]:
        held, after = -1, self.cells
        for start in track(self.starts, label, len(self.starts)):
            before = after if held == start else self.anomaly(start)
            held, after = start + 1, self.anomaly(start + 1)
            yield before, after

    def padded(self, plane: Floats, radius: int, beyond: float | None = None) -> Floats:
        """With `beyond` outside the grid, or else its edge."""
        if self.wraps:
            plane = np.pad(plane, [(0, 0), (radius, radius)], "wrap")
        widths = [(radius, radius), (0, 0) if self.wraps else (radius, radius)]
        if beyond is None:
            return np.pad(plane, widths, "edge")
        return np.pad(plane, widths, constant_values=beyond)

    def usable(self, before: Floats, after: Floats, radius: int) -> Mask:
        """The cells with a whole window. If gaps spoil most, those with the greater part of one."""
        seen = ~np.isnan(before + after) & self.changes

        def cover(mask: Mask) -> Floats:
            padded = self.padded(mask.astype(float), radius, 0)
            return trim(ndimage.uniform_filter(padded, 2 * radius + 1), radius)

        seen &= cover(np.ones(seen.shape, bool)) > 1 - 1e-6
        share = cover(~np.isnan(before))
        whole = seen & (share > 1 - 1e-6)
        return whole if whole.sum() > 0.3 * seen.sum() else seen & (share >= _COVER)


@dataclass(frozen=True, eq=False)
class StepMoments:
    """By row and column of blocks.

    `products` are of 1, a cell, and its window one step earlier. `asymmetry` changes sign when time
    runs backwards. It has a row for each spell of steps, and a column for each pair of offsets.
    """

    products: Floats
    asymmetry: Floats


def step_moments(steps: Steps, radius: int, side: int) -> StepMoments:
    (rows, columns), width = steps.cells.shape, 2 * radius + 1
    blocks = -(-rows // side), -(-columns // side)
    places = np.array([(1, radius, radius), *np.ndindex(1, width, width)])
    products = np.zeros((*blocks, width**2 + 2, width**2 + 2))
    parts: Parts = {(i, j): products[i, j] for i, j in np.ndindex(blocks)}
    spells = min(len(steps.starts), _SPELLS)
    asymmetry = np.zeros((spells, *blocks, width**2 // 2))
    for index, pair in enumerate(steps.pairs("Summing windows")):
        if (usable := steps.usable(*pair, radius)).any():
            tile = np.array([steps.padded(inpainted(plane), radius) for plane in pair])
            block_products(tile, usable, places, side, range(rows), parts)
            into = asymmetry[index * spells // len(steps.starts)]
            _add_asymmetry(tile[1] - tile[0], tile[1] + tile[0], usable, side, into)
    return StepMoments(products, np.moveaxis(asymmetry, 0, 2))


@kernel
def _add_asymmetry(change: Floats, level: Floats, usable: Mask, side: int, into: Floats) -> None:
    """The change at a cell, times the difference in level between opposite neighbours."""
    radius = (len(level) - len(usable)) // 2
    for i in range(len(usable)):
        for slot in range(into.shape[2]):
            down, across = divmod(slot, 2 * radius + 1)
            one = level[i + down, across:]
            other = level[i + 2 * radius - down, 2 * radius - across :]
            own, used = change[i + radius, radius:], usable[i]
            for block in range(into.shape[1]):
                total = 0.0
                for j in range(block * side, min((block + 1) * side, len(used))):
                    total += used[j] * own[j] * (one[j] - other[j])
                into[i // side, block, slot] += total


def farthest_match(steps: Steps) -> int:
    """How many cells the fine pattern moves, if one shift stands out among all. Otherwise 0.

    A stencil that is too narrow to see such a shift has no heavy outer ring to give it away.
    """
    shape = steps.cells.shape
    size = 2 * shape[0], shape[1] * (1 if steps.wraps else 2)
    total = np.zeros(size)
    for pair in steps.pairs("Matching patterns"):
        planes = [(inpainted(plane), ~np.isnan(plane)) for plane in pair]
        before, after = ((p - ndimage.gaussian_filter(p, 2)) * seen for p, seen in planes)
        total += fft.irfft2(fft.rfft2(after, size) * fft.rfft2(before, size).conj(), size)
    down, across = (np.abs(fft.fftfreq(n, 1 / n)) for n in size)
    total = total[down <= shape[0] / 2][:, across <= shape[1] / 2]
    distance = np.maximum.outer(down[down <= shape[0] / 2], across[across <= shape[1] / 2])
    far = distance.flat[total.argmax()]
    rest = total[np.abs(distance - far) > 4]
    clear = rest.size and total.max() > max(8 * rest.std(), 1.5 * rest.max())
    return int(far) if clear else 0
