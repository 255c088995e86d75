"""For each receptor, the map of what each cell adds to its mean."""

from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import numpy as np

from rastersar import limits
from rastersar.analysis.attribution.periods import Periods
from rastersar.core.arrays import Floats, Mask, Raster
from rastersar.core.blocks import blocks_of
from rastersar.core.patches import Box, Patch
from rastersar.core.tiles import Tiles
from rastersar.core.zones import Zones
from rastersar.runtime.parallel import serial_blas
from rastersar.terms.term import Operator

ROUNDING = 1e-13  # Of the largest value. A transform leaves that much where there is nothing.
_BEHIND: WeakValueDictionary[str, "Origins"] = WeakValueDictionary()  # By the name of a dask array.


def patch_of(origins: Raster, receptor: int, box: Box) -> Patch | None:
    """What is not 0 in a block of `Origins.raster`. It spares dask the many that are empty."""
    if own := _BEHIND.get(getattr(origins, "name", "")):
        return own.on(receptor, box).trimmed()
    return Patch(np.asarray(origins[receptor, *box.slices]), box).trimmed()


@dataclass(frozen=True, eq=False)
class Origins:
    """`counts` are each receptor's cells, summed over the periods."""

    operator: Operator
    periods: Periods
    receptors: Zones
    counts: Floats
    _kept: dict[Box, Any] = field(default_factory=dict)

    def raster(self) -> Raster:
        """(receptors, rows, columns). If that is large it is backed by dask, and made on demand."""
        import dask.array

        shape = self.periods.tiles.shape
        boxes = [Box.of_slices(block.own) for block in blocks_of(shape, (0,) * 4)]
        rows = list(dict.fromkeys(box.rows for box in boxes))
        columns = list(dict.fromkeys(box.columns for box in boxes))

        def block(block_id: tuple[int, ...] = (0, 0, 0)) -> Floats:
            box = Box(rows[block_id[1]], columns[block_id[2]])
            return self.on(block_id[0], box).on(box)[None]

        chunks = (1,) * len(self.receptors), tuple(map(len, rows)), tuple(map(len, columns))
        name, meta = f"origins-{uuid4().hex}", np.empty((0, 0, 0))
        lazy = dask.array.map_blocks(block, name=name, chunks=chunks, meta=meta)
        _BEHIND[lazy.name] = self
        if lazy.size > limits.MAX_CELLS_IN_MEMORY:
            return lazy
        with serial_blas():
            return lazy.compute(scheduler="sync")

    def on(self, receptor: int, box: Box) -> Patch:
        """It is 0 on the rest of the `box`."""
        outside, total = self._outside(box), Patch(np.zeros((0, 0)), Box.of((0, 0)))
        for date in self.periods:
            if reached := self._sensitivity(receptor, box, date):
                excess = np.nan_to_num(Tiles([date.excess.raster]).window(*reached.box.slices)[0])
                added = Patch(reached.values * excess / self.counts[receptor], reached.box)
                total = Patch(total.on(box) + added.on(box), box) if total.box.size else added
        return Patch(np.where(outside, np.nan, total.on(box)), box) if outside.any() else total

    def _outside(self, box: Box) -> Mask:
        """The cells that lack the excess on all dates. They are kept, at a bit each."""
        if box not in self._kept:
            outside = np.ones(box.shape, bool)
            for date in self.periods:
                outside &= np.isnan(Tiles([date.excess.raster]).window(*box.slices)[0])
            self._kept[box] = np.packbits(outside)
        return np.unpackbits(self._kept[box], count=box.size).view(bool).reshape(box.shape)

    def _sensitivity(self, receptor: int, box: Box, date: Periods) -> Patch | None:
        """What one unit in each cell of `box` adds to the receptor's sum, if any reaches it."""
        near = box.grown(self.operator.reach) & self.receptors.boxes[receptor]
        if not near.size:
            return None
        patch = self.receptors.clipped(near).patch(receptor, date.weights_on(near))
        if not patch or not (reached := patch.box.grown(self.operator.reach) & box).size:
            return None
        [own] = self.operator.fields(date.excess, patch, reached, adjoint=True)
        return Patch(np.where(np.abs(own) > ROUNDING * np.abs(own).max(), own, 0), reached)
