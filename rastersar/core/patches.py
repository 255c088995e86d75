"""Rectangles of cells, which may lie beyond the grid, and values on them."""

from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats


@dataclass(frozen=True)
class Box:
    """Rows and columns of a grid's lattice.

    >>> Box.of((2, 3)).grown(1) & Box(range(2, 9), range(0, 9))
    Box(rows=range(2, 3), columns=range(0, 4))
    """

    rows: range
    columns: range

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> "Box":
        """A whole grid."""
        return cls(range(shape[-2]), range(shape[-1]))

    @classmethod
    def of_slices(cls, cells: tuple[slice, slice]) -> "Box":
        return cls(*(range(span.start, span.stop) for span in cells))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    @property
    def slices(self) -> tuple[slice, slice]:
        return self.within(Box.of((0, 0)))

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """Its place in an array that starts at the corner of `outer`."""
        top, left = self.rows.start - outer.rows.start, self.columns.start - outer.columns.start
        return slice(top, top + len(self.rows)), slice(left, left + len(self.columns))

    def grown(self, margin: int) -> "Box":
        return Box(*(range(s.start - margin, s.stop + margin) for s in (self.rows, self.columns)))

    def __and__(self, other: "Box") -> "Box":
        pairs = (self.rows, other.rows), (self.columns, other.columns)
        return Box(*(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs))


@dataclass(frozen=True, eq=False)
class Patch:
    """Values on a `box`, and 0 everywhere else."""

    values: Floats
    box: Box

    def on(self, box: Box) -> Floats:
        """A fresh array for any other cells."""
        values, common = np.zeros(box.shape), self.box & box
        if common.size:
            values[common.within(box)] = self.values[common.within(self.box)]
        return values

    def trimmed(self) -> "Patch | None":
        """Without the rows and columns of zeros around it. None if it is all zeros."""
        rows, columns = (np.flatnonzero(self.values.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return None
        down, across = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        return Patch(self.values[down, across], Box(self.box.rows[down], self.box.columns[across]))
