"""A factor on the listed amount of each point source, since no list of sources is exact."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask, Vectors, as_saved
from rastersar.core.patches import Box, Patch
from rastersar.core.tiles import Tiles
from rastersar.terms.convolution import KernelOperator
from rastersar.terms.sources import Source


@dataclass(frozen=True, eq=False)
class Strengths:
    """Points at `places`, column + i row from the grid's corner, with these `shares` of their
    cells.

    `listed` has their amounts, and then that of the rest of the layer. So have the rows of
    `factors`: the estimate, and its draws. In each, the mean over the listed amounts is 1.
    `spreads` say, row by row, how far a factor of which nothing is known may lie from the rest's.
    """

    places: Vectors
    shares: Floats
    listed: Floats
    factors: Floats
    spreads: Floats

    def __getitem__(self, rows: slice | Ints) -> "Strengths":
        return replace(self, factors=self.factors[rows], spreads=self.spreads[rows])

    def with_amounts(self, amounts: Floats, spreads: Floats) -> tuple["Strengths", Floats]:
        """From rows of `amounts` for one listed unit each. Also returns each row's mean."""
        means = np.asarray(amounts @ self.listed / self.listed.sum())
        factors = as_saved(amounts / means[:, None])
        return replace(self, factors=factors, spreads=as_saved(spreads)), means

    @cached_property
    def cells(self) -> Ints:
        """(2, points): their rows and columns."""
        return np.floor(np.array([self.places.imag, self.places.real]) + 1e-9).astype(np.int64)

    def inside(self, box: Box) -> tuple[Mask, tuple[Ints, Ints]]:
        """Which points are, and their rows and columns in it."""
        rows, columns = self.cells - [[box.rows.start], [box.columns.start]]
        kept = (rows >= 0) & (rows < box.shape[0]) & (columns >= 0) & (columns < box.shape[1])
        return kept, (rows[kept], columns[kept])

    def planes(self, box: Box) -> Iterator[Floats]:
        """For each row: the factor of each cell."""
        kept, cells = self.inside(box)
        for row in self.factors:
            plane = np.full(box.shape, row[-1])
            np.add.at(plane, cells, (self.shares * (row[:-1] - row[-1]))[kept])
            yield plane

    def of(self, source: Source) -> Source:
        """Times the estimate."""

        def work(tile: Floats, rows: range) -> Floats:
            return np.asarray(tile[0] * next(self.planes(Box(rows, range(tile.shape[2])))))

        def beyond(rows: range, columns: range, own: Floats) -> Floats:
            return source.window(rows, columns)[1] * next(self.planes(Box(rows, columns)))

        raster = Tiles([source.raster]).raster(work, 0, "Weighing the sources")
        return Source(raster, beyond if source.beyond else None)


@dataclass(frozen=True, eq=False)
class WeighedOperator:
    """An `Operator`, with a row of the `strengths` for each of the `kernels`."""

    kernels: KernelOperator
    strengths: Strengths

    @property
    def reach(self) -> int:
        return self.kernels.reach

    def __len__(self) -> int:
        return len(self.kernels)

    def around(self, source: Source, box: Box) -> Floats:
        return self.kernels.around(source, box)

    def drawn(self, around: Floats, box: Box) -> Iterator[Floats]:
        patch = Patch(around, box.grown(self.reach))
        return self.kernels.convolved(patch, box, False, self.strengths.planes(patch.box))

    def within_reach(self, source: Source, box: Box) -> tuple[Patch, Patch]:
        return self.kernels.within_reach(source, box)

    def fields(self, source: Source, patch: Patch, box: Box, adjoint: bool) -> Iterator[Floats]:
        factors = self.strengths.planes(box if adjoint else patch.box)
        if adjoint or patch.box.size == 1:
            return map(np.multiply, self.kernels.convolved(patch, box, adjoint), factors)
        return self.kernels.convolved(patch, box, False, factors)
