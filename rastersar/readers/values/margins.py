"""Zeros outside a clip or under clouds, told from real ones such as dry cells and empty land."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from rastersar.core.arrays import Floats, Mask

_CELLS = 12_000_000  # Of a series, the first ones tell enough.
_MANY = 40  # More distinct values than this are no codes or counts.
_WITHIN_A_DATE = ndimage.generate_binary_structure(3, 1) & (np.arange(3) == 1)[:, None, None]


@dataclass
class _Patches:
    """Some of the zeros, and the cells with data beside them."""

    zeros: int = 0
    rim: int = 0
    abrupt: int = 0  # Cells of the rim whose value is far from 0.

    def add(self, zero: Mask, planes: Floats, data: Mask, typical: float) -> None:
        rim = np.abs(planes[data & ndimage.binary_dilation(zero, _WITHIN_A_DATE)])
        self.zeros, self.rim = self.zeros + int(zero.sum()), self.rim + len(rim)
        self.abrupt += int(np.sum(rim > typical / 2))

    @property
    def sharp(self) -> bool:
        return self.abrupt > 0.5 * self.rim


@dataclass
class ZeroMargin:
    """Real zeros are the end of a range: values fade into them, or at least come near them."""

    cells: int = 0
    data: int = 0
    every: _Patches = field(default_factory=_Patches)
    outer: _Patches = field(default_factory=_Patches)  # Those that are joined to an edge.
    # Of a sample of the other values: how many there are, how many differ from their median size
    # by over four times, and how many are under half of it.
    sizes: Floats = field(default_factory=lambda: np.zeros(3))
    continuous: bool = False

    @property
    def zeros(self) -> int:
        return self.every.zeros

    def add(self, planes: Floats) -> None:
        """`planes` are (dates, rows, columns)."""
        if self.cells > _CELLS and not self.zeros:
            return
        zero = planes == 0
        data = ~zero & ~np.isnan(planes)
        self.cells, self.data = self.cells + planes.size, self.data + int(data.sum())
        if not zero.any() or self.zeros > _CELLS:
            return
        parts = ndimage.label(~data, _WITHIN_A_DATE)[0]
        edges = np.union1d(parts[:, [0, -1]], parts[:, :, [0, -1]])
        sample = np.abs(planes[data][:: max(int(data.sum()) // 100_000, 1)])
        distinct = len(np.unique(sample))
        typical = float(np.median(sample)) if distinct > 2 else np.inf  # A mask is all edge.
        self.continuous |= distinct > _MANY
        unlike = (sample < typical / 4) | (sample > 4 * typical)
        self.sizes += [len(sample), unlike.sum(), np.sum(sample < typical / 2)]
        self.outer.add(zero & np.isin(parts, edges), planes, data, typical)
        self.every.add(zero, planes, data, typical)

    def why_a_fill(self) -> str:
        """Empty if the zeros look real."""
        outer, every, (sampled, unlike, below_half) = self.outer, self.every, self.sizes
        solid = outer.zeros >= max(0.01 * self.cells, 0.95 * self.zeros, 1.5 * outer.rim, 10)
        if solid and outer.sharp and 0 < outer.rim < 0.35 * self.data:
            return "lie around the rest with a sharp edge, as outside a clip"
        patches = every.zeros >= every.rim and every.sharp
        # What clouds hide is a field: its cells lie together, and are of one size. Towns are not.
        field_like = self.continuous and unlike < 0.01 * sampled and every.rim < 0.8 * self.data
        if 10 <= self.zeros < 0.9 * self.cells and field_like and (patches or not below_half):
            return "stand apart from the other values, as cells do that were masked for clouds"
        return ""
