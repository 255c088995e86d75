"""Zeros outside a clip, told from real ones such as dry cells and empty land."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rastersar.core.arrays import Floats

_CELLS = 12_000_000  # Of a series, the first ones tell enough.


@dataclass
class ZeroMargin:
    """A clip leaves solid areas of zeros along the edges, and the values do not fade into them."""

    cells: int = 0
    zeros: int = 0
    outer: int = 0  # Zeros that are joined to an edge.
    data: int = 0
    rim: int = 0  # Cells with data beside those.
    abrupt: int = 0  # Those of them whose value is far from 0.

    def add(self, plane: Floats) -> None:
        if self.cells > _CELLS and not self.zeros:
            return
        zero = plane == 0
        data = ~zero & ~np.isnan(plane)
        self.cells, self.data = self.cells + plane.size, self.data + int(data.sum())
        if not zero.any() or self.zeros > _CELLS:
            return
        parts = ndimage.label(~data)[0]
        edges = np.unique(np.r_[parts[0], parts[-1], parts[:, 0], parts[:, -1]])
        outer = zero & np.isin(parts, edges)
        sizes = np.abs(plane[data][:: max(int(data.sum()) // 100_000, 1)])
        rim = np.abs(plane[data & ndimage.binary_dilation(outer)])
        self.zeros, self.outer = self.zeros + int(zero.sum()), self.outer + int(outer.sum())
        self.rim += len(rim)
        if len(np.unique(sizes)) > 2:  # A mask is all edge.
            self.abrupt += int(np.sum(rim > np.median(sizes) / 2))

    def looks_like_a_fill(self) -> bool:
        solid = self.outer >= max(0.01 * self.cells, 0.95 * self.zeros, 1.5 * self.rim, 10)
        sharp = self.abrupt > 0.5 * self.rim
        return solid and sharp and 0 < self.rim < 0.35 * self.data
