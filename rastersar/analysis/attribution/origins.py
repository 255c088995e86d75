"""For each receptor, the map of what each cell adds to its mean."""

from dataclasses import dataclass
from uuid import uuid4

import numpy as np

from rastersar import limits
from rastersar.analysis.attribution.periods import Periods
from rastersar.core.arrays import Floats, Raster
from rastersar.core.blocks import blocks_of
from rastersar.core.patches import Box, Patch
from rastersar.core.tiles import Tiles
from rastersar.core.zones import Zones
from rastersar.terms.term import Operator

ROUNDING = 1e-13  # Of the largest value. A transform leaves that much where there is nothing.


@dataclass(frozen=True, eq=False)
class Origins:
    """`counts` are each receptor's cells, summed over the periods."""

    operator: Operator
    periods: Periods
    receptors: Zones
    counts: Floats

    def raster(self) -> Raster:
        """(receptors, rows, columns). If that is large it is backed by dask, and made on demand."""
        import dask.array

        shape = self.periods.tiles.shape
        boxes = [Box.of_slices(block.own) for block in blocks_of(shape, (0,) * 4)]
        rows = list(dict.fromkeys(box.rows for box in boxes))
        columns = list(dict.fromkeys(box.columns for box in boxes))

        def block(block_id: tuple[int, ...] = (0, 0, 0)) -> Floats:
            return self._on(block_id[0], Box(rows[block_id[1]], columns[block_id[2]]))[None]

        chunks = (1,) * len(self.receptors), tuple(map(len, rows)), tuple(map(len, columns))
        name, meta = f"origins-{uuid4().hex}", np.empty((0, 0, 0))
        lazy = dask.array.map_blocks(block, name=name, chunks=chunks, meta=meta)
        return lazy if lazy.size > limits.MAX_CELLS_IN_MEMORY else lazy.compute(scheduler="sync")

    def _on(self, receptor: int, box: Box) -> Floats:
        total, in_area = np.zeros(box.shape), np.zeros(box.shape, bool)
        for date in self.periods:
            excess = Tiles([date.excess.raster]).window(*box.slices)[0]
            in_area |= ~np.isnan(excess)
            if sensitivity := self._sensitivity(receptor, box, date):
                total += sensitivity.on(box) * np.nan_to_num(excess)
        return np.where(in_area, total / self.counts[receptor], np.nan)

    def _sensitivity(self, receptor: int, box: Box, date: Periods) -> Patch | None:
        """What one unit in each cell of `box` adds to the receptor's sum, if any reaches it."""
        near = box.grown(self.operator.reach) & self.receptors.boxes[receptor]
        if not near.size:
            return None
        patch = self.receptors.clipped(near).patch(receptor, date.weights_on(near))
        if not patch or not (reached := patch.box.grown(self.operator.reach) & box).size:
            return None
        [field] = self.operator.fields(date.excess, patch, reached, adjoint=True)
        return Patch(np.where(np.abs(field) > ROUNDING * np.abs(field).max(), field, 0), reached)
