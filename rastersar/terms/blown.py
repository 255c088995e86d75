"""The term of a covariate that blows with the wind. Its sources carry their date's wind."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats, Raster
from rastersar.core.blocks import Block
from rastersar.core.intervals import FEWEST_DRAWS
from rastersar.core.patches import Box, Patch
from rastersar.core.series import Series
from rastersar.core.tiles import Tiles
from rastersar.terms.footprint import Footprint, FootprintTerm
from rastersar.terms.sources import Source
from rastersar.terms.strengths import Strengths
from rastersar.terms.term import Operator
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.advection import Advection
from rastersar.terms.wind.points import PointPlumes
from rastersar.terms.wind.rasters import RasterPlume, starts_of

_DRAWN_CELLS = 5e7  # Draws times the cells that each is applied to.


@dataclass(frozen=True, eq=False)
class WindOperator:
    """An `Operator` for some rows of a footprint. It reaches all over a grid of this `side`."""

    advection: Advection
    strengths: Strengths
    side: int

    @classmethod
    def of(cls, footprint: Footprint, rows: slice, shape: tuple[int, ...]) -> "WindOperator":
        assert footprint.advection
        assert footprint.strengths
        return cls(footprint.advection[rows], footprint.strengths[rows], max(shape[-2:]))

    @property
    def reach(self) -> int:
        return self.side + self.advection.margin

    def __len__(self) -> int:
        return len(self.advection)

    def within_reach(self, source: Source, box: Box) -> tuple[Patch, Patch]:
        """Sources that are not known count as none: what they add is background."""
        wide = Box.of(source.raster.shape).grown(self.advection.margin)
        own, known = np.nan_to_num(source.window(wide.rows, wide.columns))
        return Patch(own, wide), Patch(known - own, wide)

    def everywhere(self, source: Source) -> Patch:
        inside, beyond = self.within_reach(source, Box.of(source.raster.shape))
        return Patch(inside.values + beyond.values, inside.box)

    def maps(self, source: Source) -> Iterator[Floats]:
        """Of the whole source, and NaN outside its area."""
        outside = 0 * np.asarray(source.raster)
        fields = self.fields(source, self.everywhere(source), Box.of(outside.shape), False)
        return (field + outside for field in fields)

    def fields(self, source: Source, patch: Patch, box: Box, adjoint: bool) -> Iterator[Floats]:
        """The adjoint is given only where the `source` has anything."""
        assert source.wind
        paths = self.advection.paths(source.wind)
        values = Patch(self.everywhere(source).on(box), box) if adjoint else patch
        kept, cells = self.strengths.inside(values.box)
        there = values.values[cells] != 0
        points, cells = np.flatnonzero(kept)[there], (cells[0][there], cells[1][there])
        shares, left = self.strengths.shares[points], np.ones(values.box.shape)
        np.subtract.at(left, cells, shares)
        left[(left < 1e-9) | (values.values == 0)] = 0
        starts, amounts = starts_of(Patch(left if adjoint else left * values.values, values.box))
        whole, per_km2 = Box.of(paths.air.shape), paths.air.metric.per_km2
        for row, factors in enumerate(self.advection.per_unit[:, None] * self.strengths.factors):
            common = self.advection.common[row]
            plumes = PointPlumes(paths.only(points, common), self.strengths.places[points])
            rest = RasterPlume(paths.only(np.array([len(factors) - 1]), common))
            if adjoint:
                field, weights = np.zeros(box.shape), patch.on(whole) * per_km2
                if len(starts):
                    field[left != 0] = factors[-1] * amounts * rest.met(starts, weights[None])[:, 0]
                np.add.at(
                    field, cells, shares * factors[points] * plumes.met(Patch(weights, whole))
                )
                yield field
            else:
                field = plumes.total(shares * factors[points] * values.values[cells], whole)
                field += factors[-1] * rest.total(starts, amounts) if len(starts) else 0
                yield Patch(field * per_km2, whole).on(box)

    def unlisted(self, source: Source) -> Floats:
        """The map of the sources that no list has."""
        assert source.wind
        own, paths = self.advection, self.advection.paths(source.wind)
        plumes = PointPlumes(paths.only(np.arange(-len(own.places), 0), own.common[0]), own.places)
        total = plumes.total(own.unlisted[0], Box.of(paths.air.shape))
        return np.asarray(total * paths.air.metric.per_km2)


@dataclass(frozen=True, eq=False)
class WindTerm(FootprintTerm):
    """Its kernel is the mean over the winds of the fit. Its maps follow the wind that is given."""

    cost: float = 25.0

    def _rows(self, rows: slice, shape: tuple[int, ...]) -> WindOperator:
        return WindOperator.of(self.footprint, rows, shape)

    def apply(self, sources: Mapping[str, Source]) -> Raster:
        source = sources[self.covariates[0]]
        return next(self._rows(slice(1), source.raster.shape).maps(source))

    def contribution(self, source: Source, mean: float) -> Raster:
        """The unlisted sources are in it, though no change in the covariate moves them."""
        estimate, level = self._rows(slice(1), source.raster.shape), self.footprint.total * mean

        def on(today: Source) -> Floats:
            return next(estimate.maps(today)) + estimate.unlisted(today) - level

        if source.raster.ndim == 2:
            return on(source)
        return Series(lambda date: on(source.on(date)), source.raster.shape)

    def blocks(self, tiles: Tiles) -> list[Block]:
        return [Block.whole(tiles.shape)]

    def around(self, sources: Mapping[str, Source], block: Block) -> Source:
        return sources[self.covariates[0]]

    def drawn(self, around: Source, block: Block, estimate: Floats) -> Iterator[Floats]:
        return self._rows(slice(1, None), estimate.shape).maps(around)

    def work(self, tiles: Tiles, box: Box) -> int:
        return Box.of(tiles.shape).size

    def operators(self, tiles: Tiles, cells: float, draws: int) -> list[Operator]:
        count = max(min(int(_DRAWN_CELLS // max(cells, 1)), draws), FEWEST_DRAWS)
        rows = [slice(1), slice(1, 1 + count)] if draws else [slice(1)]
        return [self._rows(own, tiles.shape) for own in rows]

    def headings(self) -> Floats | None:
        if (mean := super().headings()) is None or not self.footprint.advection:
            return None
        turns = self.footprint.advection.common[:, at.TURN]
        headings = complex(*mean[0]) * np.exp(1j * (turns - turns[0]))
        return np.column_stack([headings.real, headings.imag])
