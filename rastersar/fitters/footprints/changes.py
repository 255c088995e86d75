"""What a change in covariates does through their footprints, with its interval."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rastersar.core.arrays import Floats, Raster
from rastersar.core.blocks import Block, DiskPlane, blocks_of
from rastersar.core.intervals import FEWEST_DRAWS, interval_around
from rastersar.core.tiles import Tiles, as_raster
from rastersar.fitters.footprints.convolution import Convolver, Source, contribution
from rastersar.fitters.footprints.kernel import Footprint
from rastersar.fitters.footprints.plumes import Ground
from rastersar.runtime.parallel import ordered_map, workers
from rastersar.runtime.progress import shown_by, track

_DRAWN_VALUES = 40_000_000  # Cells of a block, on all dates, times draws.
_VALUES_AT_ONCE = 2_000_000
_BLOCKS_AT_ONCE = 2


def change_through(steps: Sequence[tuple[Source, Footprint]], ground: Ground) -> list[Raster]:
    """The change, and the two ends of its 95% interval."""
    if not (dates := Tiles([source.raster for source, _ in steps]).dates):
        return _on_one_date(steps, ground, 1)
    parts = []
    for date in track(range(dates), "Dates", dates):
        with shown_by(None):
            parts.append(_on_one_date([(s.on(date), own) for s, own in steps], ground, dates))
    return list(np.swapaxes(parts, 0, 1))


def _on_one_date(
    steps: Sequence[tuple[Source, Footprint]], ground: Ground, dates: int
) -> list[Raster]:
    parts = Tiles([contribution(source, footprint, ground, 0.0) for source, footprint in steps])
    change = Tiles([parts.raster(_summed, 0, "The change")])
    ends = [(np.empty if parts.fits_in_memory else DiskPlane)(parts.shape) for _ in range(2)]
    blocks = blocks_of(parts.shape, (0,) * 4)
    work = partial(_block_interval, steps, ground, dates, change)
    done = ordered_map(work, blocks, workers(None, _BLOCKS_AT_ONCE), 1)
    for block, interval in zip(blocks, track(done, "Intervals", len(blocks)), strict=True):
        ends[0][block.own], ends[1][block.own] = interval
    return [change.rasters[0], *map(as_raster, ends)]


def _summed(tile: Floats, rows: range) -> Floats:
    return np.asarray(tile.sum(axis=0))


def _block_interval(
    steps: Sequence[tuple[Source, Footprint]],
    ground: Ground,
    dates: int,
    change: Tiles,
    block: Block,
) -> Floats:
    estimate = change.window(*block.own)[0]
    most = min(len(footprint.kernels) - 1 for _, footprint in steps)
    count = min(max(_DRAWN_VALUES // (estimate.size * dates), FEWEST_DRAWS), most)
    drawn = np.zeros((count, *estimate.shape), np.float32)
    for source, footprint in steps:
        kernels = footprint.kernels[1 : 1 + count]
        window = kernels.window(ground)
        wide = source.around(block.own, window.radius, footprint.persistence)[1]
        if not wide.any():
            continue
        spectra, values = Convolver(wide, window.radius), kernels.drawn_values(window)
        for start in range(0, count, step := max(_VALUES_AT_ONCE // wide.size, 1)):
            drawn[start : start + step] += spectra.convolved(values[start : start + step])
    rows = np.array_split(np.arange(len(estimate)), drawn.size // _VALUES_AT_ONCE + 1)
    ends = [interval_around(estimate[some], drawn[:, some].astype(float)) for some in rows]
    return np.where(np.isnan(estimate), np.nan, np.concatenate(ends, axis=1))
